"""The estimate of the error that every run reports."""

import numpy as np
import pytest
from support import SINES, TIGHT, read_grid, vtk_array

import parskel
from parskel import Dirichlet, Neumann, Problem, Time
from parskel.physics.scalar.materials import exact_solution
from parskel.polynomials.measures import true_volumes
from parskel.polynomials.quadrature import CellRule

ENDS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0), "default": Neumann(0)}


def true_relative_error(solution, exact):
    local = solution.mesh.local
    rule = CellRule(local, np.arange(len(local.cells)), 8)
    u = exact_solution(local, Problem(exact=exact)).at(rule)[0]
    variance = (rule.weights * (u - np.average(u, weights=rule.weights)) ** 2).sum()
    return solution.errors.l2 / variance**0.5


def problems(d):
    yield Problem(exact=SINES[d])
    yield Problem(exact="300 + exp(x + 2*y)", diffusion="1 + x")
    yield Problem(exact="sin(3*x + y)", reaction=1e4)
    yield Problem(exact="sin(3*x + y)", diffusion=1e-3, velocity=[1, 0.5, 0][:d])
    yield Problem(exact="(x*x + y*y)^(1/3)*sin(2/3*atan2(y, x))", source=0)
    yield Problem(exact="sin(3*x + y)", diffusion="1 + u*u")


@pytest.mark.parametrize(("name", "k"), [("hho", 0), ("hho", 1), ("hho", 2), ("hho", 3), ("hdg", 1), ("mho", 1)])
@pytest.mark.parametrize(
    "mesh", ["quad:8", "jittered-tri:8", "voronoi2d:8", "kershaw2d:12", "hex:3", "jittered-tet:3", "voronoi3d:3"]
)
def test_the_figure_is_within_five_times_the_error(mesh, name, k):
    mesh = parskel.load_mesh(mesh)
    for problem in list(problems(mesh.dimension))[: 5 if mesh.dimension == 3 and k > 1 else None]:
        solution = parskel.solve(mesh, problem, parskel.method(name, k), TIGHT)
        assert 0.2 < solution.accuracy.relative / true_relative_error(solution, problem.exact) < 5, problem


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("name", ["hex:6x6x2", "tet:6x6x2", "hanging3d:4", "kershaw3d:6"])
def test_so_it_is_on_flat_cells(name, k):
    mesh = parskel.load_mesh(name, box=[[0, 0, 0], [1, 1, 0.01]])
    along = Problem(exact=SINES[2], boundary={"zmin": Neumann(0), "zmax": Neumann(0)})
    for problem in along, Problem(exact=f"{SINES[2]}*sin(100*pi*z)"):
        solution = parskel.solve(mesh, problem, parskel.method("hho", k))
        error = min(true_relative_error(solution, problem.exact), 1)  # The figure is relative to the run's own u.
        assert 0.2 < solution.accuracy.relative / error < 5


def test_so_it_is_in_time():
    problem = Problem(exact=f"exp(-t)*{SINES[2]}")
    solution = parskel.solve("tri:6", problem, time=Time(1, tolerance=1e-5))
    assert 0.2 < solution.accuracy.relative / true_relative_error(solution, f"exp(-1)*{SINES[2]}") < 5


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "k"), [("hho", 1), ("hho", 3), ("cr", 0), ("ncvem", 2)])
def test_a_skin_that_the_mesh_misses_is_located(name, k):
    (notice,) = parskel.solve("tri:16", Problem(reaction=1e6, boundary=ENDS), parskel.method(name, k)).notices
    assert "too coarse" in notice and "near (0.0" in notice and "Refine" in notice


@pytest.mark.mpi
def test_a_singularity_that_spoils_only_the_flows_is_located():
    """The flow through this chequerboard is 10."""
    solution = parskel.solve("tri:16", Problem(diffusion="where((x - 0.5)*(y - 0.5) > 0, 100, 1)", boundary=ENDS))
    (notice,) = solution.notices
    assert solution.outflow["xmax"] < 6 and "too coarse for the flows" in notice and "near (0." in notice


def test_a_flash_that_the_mesh_misses_gets_a_notice():
    mesh = parskel.load_mesh("quad:10x1", box=[[0, 0], [0.02, 0.002]])
    flash = Problem(diffusion=45, capacity=3.6e6, initial=20, boundary={"xmin": Neumann(1e8), "default": Neumann(0)})
    (notice,) = parskel.solve(mesh, flash, time=Time(1e-3)).notices
    assert "too coarse" in notice and "near (0.001, 0.001)" in notice


def test_flat_cells_that_nothing_mends_are_named_as_the_cause():
    problem = Problem(exact=SINES[2], diffusion=[1, 1e-4])
    (notice,) = parskel.solve("jittered-tri:8", problem, parskel.method("hho", 0)).notices
    assert "too coarse" in notice and "flat for this K" in notice


@pytest.mark.parametrize(
    ("problem", "time"),
    [
        (Problem(reaction=100, boundary=ENDS), None),
        (Problem(reaction=1e8, source=3e10, boundary={"default": Dirichlet(300)}), None),
        (Problem(diffusion="where(x < 0.5, 1e8, 1)", source=1), None),
        (Problem(boundary={"default": Dirichlet(300)}), None),
        (Problem(boundary={"default": parskel.Convection(5, 300)}), None),
        (Problem(initial=1), Time(10)),
    ],
)
def test_a_resolved_run_is_quiet(problem, time):
    assert parskel.solve("quad:8", problem, time=time).notices == ()


@pytest.mark.mpi
def test_the_figure_is_the_same_on_any_ranks_and_is_stored(alone, shared_path):
    problem = Problem(source="x")
    solution = parskel.solve("voronoi2d:5", problem, solver=TIGHT)
    serial = parskel.solve(parskel.load_mesh("voronoi2d:5", comm=alone), problem, solver=TIGHT)
    assert solution.accuracy.relative == pytest.approx(serial.accuracy.relative)
    assert solution.accuracy.worst_at == pytest.approx(serial.accuracy.worst_at)
    volumes = true_volumes(serial.mesh.local)[serial.mesh.file_order]
    assert volumes @ serial.cell_accuracy**2 == pytest.approx(serial.accuracy.relative**2)

    summary = solution.write(shared_path, parskel.Output(save=True))
    loaded = parskel.load_solution(shared_path / "solution.h5", alone)
    assert summary["accuracy"]["relative"] == loaded.accuracy.relative == solution.accuracy.relative
    assert loaded.cell_accuracy == pytest.approx(serial.cell_accuracy) and loaded.range.max_at == solution.range.max_at
    in_vtk = vtk_array(read_grid(shared_path / "solution.pvtu").GetCellData(), "accuracy")
    assert np.sort(in_vtk) == pytest.approx(np.sort(serial.cell_accuracy))
