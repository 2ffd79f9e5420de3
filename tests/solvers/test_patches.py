import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.spatial import Delaunay
from support import DIRECT, skip_without

import parskel
from parskel.mesh.distributed import distribute
from parskel.mesh.generate.generators import generate
from parskel.solvers import patches

ENDS = {"xmin": parskel.Dirichlet(1), "xmax": parskel.Dirichlet(0), "default": parskel.Neumann(0)}
SCALINGS = "face", "auto"  # The weights of the second may double the iterations.
UNALIGNED = parskel.Problem(diffusion=[1, 1e6], source=1, boundary=ENDS)


def multigrid():
    skip_without("hypre")
    return parskel.Solver("hypre")


@pytest.mark.mpi
@pytest.mark.parametrize("name, k", [("tri:24", 1), ("quad:24", 2), ("tet:6", 1), ("tri:24", 0)])
def test_thin_cells(world, name, k):
    share = generate(name, world.rank, world.size)
    flattened = share.points * np.append(np.ones(share.dimension - 1), 1e-3)
    mesh = distribute(world, replace(share, points=flattened), name)
    problem = parskel.Problem(source=1, boundary=ENDS)
    face, auto = (
        parskel.solve(mesh, problem, parskel.method("hho", k, scaling=each), multigrid()) for each in SCALINGS
    )
    assert face.solver.iterations <= 25 and auto.solver.iterations <= 2 * face.solver.iterations
    assert "patches" in auto.solver.detail
    assert auto.outflow["xmax"] == pytest.approx(1.5e-3, rel=1e-4)  # u = 1 − x + x (1 − x) / 2


def reservoir(widths, layers, diffusion, solver, velocity=None, scaling="auto"):
    """Let water sink into layers of thickness 1, on columns of these `widths` both ways, and leave by the sides."""
    count = len(widths)
    lines = np.cumsum([0, *widths])
    points = np.array(list(product(lines, lines, range(layers + 1))))
    numbers = np.arange(len(points)).reshape(count + 1, count + 1, layers + 1)
    corners = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
    cells = np.column_stack([numbers[i : i + count, j : j + count, k : k + layers].ravel() for i, j, k in corners])
    sealed = dict.fromkeys(["zmin", "zmax"], parskel.Neumann(0))
    problem = parskel.Problem(diffusion=diffusion, source=1, velocity=velocity, boundary=sealed)
    solution = parskel.solve(parskel.mesh_from_arrays(points, cells), problem, parskel.method(scaling=scaling), solver)
    assert sum(solution.outflow.values()) == pytest.approx(lines[-1] ** 2 * layers, rel=1e-6)
    return solution.solver


@pytest.mark.mpi
def test_layers_of_flat_hexahedra_with_a_scattered_coefficient():
    K = "10^sin(1e4*sin(floor(z) + 3*floor(x/100)))"
    face, auto = (reservoir([100.0] * 6, 8, K, multigrid(), scaling=each) for each in SCALINGS)
    assert face.iterations <= 28 and auto.iterations <= 2 * face.iterations and "patches" in auto.detail


@pytest.mark.mpi
def test_hexahedra_that_grow_away_from_a_well():
    report = reservoir(1.5 ** np.arange(20), 6, 1, multigrid())
    assert report.iterations <= 110 and "patches" in report.detail


@pytest.mark.mpi
def test_with_a_velocity_they_get_patches_after_a_slow_start():
    face, auto = (reservoir(1.5 ** np.arange(20), 6, 1, multigrid(), [1e-6, 0, 0], each) for each in SCALINGS)
    assert 40 < face.iterations <= 110 and auto.iterations <= 2 * face.iterations and "patches" in auto.detail


def test_uniform_layers_get_patches_too():
    assert "patches" in reservoir([100.0] * 6, 8, 1, multigrid()).detail


def test_gamg_does_not_smooth_the_aggregates_of_flat_cells(capfd):
    skip_without("gamg")
    reservoir([100.0] * 8, 20, 1, parskel.Solver("gamg", options="-ksp_view"))
    complexity = re.search(r"Complexity: +grid = \S+ +operator = (\S+)", capfd.readouterr().out)
    assert float(complexity[1]) < 4


@pytest.mark.mpi
def test_slivers():
    points = np.random.default_rng(1).random((400, 3))
    mesh = parskel.mesh_from_arrays(points, Delaunay(points).simplices)
    solution = parskel.solve(mesh, parskel.Problem(exact="x*y + z**2"), solver=multigrid())
    assert solution.solver.iterations <= 35 and solution.errors.l2 < 1e-6


@pytest.mark.mpi
def test_anisotropy_that_does_not_follow_the_cells():
    assert parskel.solve(parskel.load_mesh("jittered-tri:24"), UNALIGNED, solver=multigrid()).solver.iterations <= 20


@pytest.mark.mpi
def test_auto_factorises_when_progress_is_slow(monkeypatch):
    monkeypatch.setattr(patches, "_LARGEST", 100)
    mesh = parskel.load_mesh("jittered-tri:24")
    solution = parskel.solve(mesh, UNALIGNED)
    report = solution.solver
    assert report.preconditioner == "direct" and 40 <= report.iterations <= 50 and "had not converged" in report.detail
    assert solution.outflow["xmax"] == pytest.approx(parskel.solve(mesh, UNALIGNED, solver=DIRECT).outflow["xmax"])


def test_a_stall_too_large_to_factorise_does_not_suggest_a_weaker_multigrid(monkeypatch):
    skip_without("hypre")
    monkeypatch.setattr(patches, "_LARGEST", 100)
    monkeypatch.setattr("parskel.solvers.fallback.node_memory", lambda: 1000)
    with pytest.raises(parskel.ConvergenceError, match=r"after 50 iterations with hypre.*direct or bddc$"):
        parskel.solve(parskel.load_mesh("jittered-tri:24"), UNALIGNED, solver=parskel.Solver(max_iterations=50))
