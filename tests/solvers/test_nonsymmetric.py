"""The solvers on the nonsymmetric matrices of transport."""

import numpy as np
import pytest
import scipy.sparse as sparse
from face_systems import face_system, kept, random_load
from support import skip_without

import parskel
from parskel.base.progress import Progress
from parskel.solvers import choice, export
from parskel.solvers.coarse import Vertices
from parskel.solvers.gmres import RESTART, gmres
from parskel.solvers.incomplete import IncompleteLU
from parskel.solvers.monitor import Monitor, Tolerances
from parskel.solvers.two_level import GeneralTwoLevel
from parskel.system.faces.space import number_corners
from partition import SerialComm

INLET = {"xmin": parskel.Dirichlet(1), "default": parskel.Neumann(0)}
ENDS = INLET | {"xmax": parskel.Dirichlet(0)}
VORTEX = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"]
# Each has a mesh, the keys of its problem, and the most iterations for ten decades.
CASES = {
    "diffusive": ("quad:24", {"velocity": [1, 0.6]}, 25),
    "pure transport": ("tri:16", {"diffusion": 0, "velocity": [1, 0.6]}, 6),
    "along faces": ("quad:24", {"diffusion": 0, "velocity": [1, 0], "boundary": INLET}, 6),
    "vortex": ("quad:24", {"diffusion": 1e-3, "velocity": VORTEX, "boundary": ENDS}, 25),
    "thin cells": ("tri:16", {"diffusion": [1, 1e4], "velocity": [0.1, 0], "boundary": ENDS}, 25),
}


def error(solver):
    """The largest error of a solve over ten decades, whose solution is of order one."""
    system = solver.system
    solution = solver.solve(load_with_solution_of_order_one(system), 1e-10)
    return np.abs(export.numpy_vector(system, solution - random_load(system))).max()


def load_with_solution_of_order_one(system):
    values = export.numpy_vector(system, random_load(system))
    return (export.scipy_matrix(system, 1.0) @ values).reshape(-1, system.matrix.block)[system.halo.numbers]


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["hypre", "gamg", "bddc", "direct"])
@pytest.mark.parametrize("case", CASES)
def test_each_preconditioner_bounds_the_error_in_few_iterations(case, preconditioner):
    skip_without(preconditioner)
    mesh, keys, most = CASES[case]
    system = face_system(mesh, **keys)
    with kept(system, preconditioner) as solver:
        assert error(solver) < 1e-7
    assert solver.report.iterations <= {"direct": 2, "bddc": 60}.get(preconditioner, most)


@pytest.mark.parametrize("case", CASES)
def test_so_does_the_solver_without_petsc(case, monkeypatch):
    monkeypatch.setitem(choice._TINY, 2, 0)
    mesh, keys, most = CASES[case]
    system = face_system(mesh, SerialComm(), **keys)
    with kept(system) as solver:
        assert error(solver) < 1e-7
    assert solver.report.preconditioner == "pyamg" and solver.report.iterations <= most


@pytest.mark.mpi
def test_enough_is_the_euclidean_norm_of_the_error():
    system = face_system("quad:24", velocity=[1, 0.6])
    load = load_with_solution_of_order_one(system)
    with kept(system, "gamg") as solver:
        left = export.numpy_vector(system, solver.solve(load, 1e-14, enough=1e-4) - random_load(system))
    assert 1e-6 < np.linalg.norm(left) < 3e-4


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["gamg", "bddc", "direct"])
def test_ranks_may_have_no_faces(preconditioner):
    skip_without(preconditioner)
    problem = parskel.Problem(velocity=[1, 0.6], exact="1 + x - 2*y")
    assert parskel.solve("tri:1", problem, solver=parskel.Solver(preconditioner)).errors.l2 < 1e-9


@pytest.mark.mpi
def test_petsc_gets_the_same_matrix_as_scipy():
    skip_without("gamg")
    system = face_system("tri:4", velocity=[10, 6])
    x = export.petsc_vector(system, random_load(system))
    product = export.petsc_matrix(system, 2.0) * x
    expected = export.scipy_matrix(system, 2.0) @ export.numpy_vector(system, random_load(system))
    assert product.array == pytest.approx(expected[slice(*x.getOwnershipRange())], abs=1e-13)


@pytest.mark.parametrize("gauss_seidel", [False, True])
def test_the_smoother_solves_pure_transport(gauss_seidel):
    system = face_system("voronoi2d:8", SerialComm(), diffusion=0, velocity=[-1, 0.6])
    smoother = IncompleteLU(SerialComm(), system.matrix, system.halo, gauss_seidel)
    solution = smoother.solve(load_with_solution_of_order_one(system).ravel())
    assert solution == pytest.approx(random_load(system).ravel(), abs=1e-5)


def test_the_matrix_on_the_vertices_is_the_galerkin_product():
    system = face_system("tri:4", SerialComm(), velocity=[10, 6])
    space = Vertices(system, number_corners(system))
    x = np.random.default_rng(0).random(space.halo.size)
    on_faces = np.zeros((system.matrix.rows, 2))
    space.prolong(x, on_faces)
    product = (system.matrix.to_scipy() @ on_faces.ravel()).reshape(-1, 2)
    assert space.matrix.to_scipy() @ x == pytest.approx(space.restrict(product), abs=1e-13)


def test_gmres_goes_on_after_a_restart_and_reports_a_failure():
    A = sparse.diags([-1.2, 2.05, -0.8], [-1, 0, 1], shape=(200, 200), format="csr")

    def run(precondition, most):
        return gmres(A.dot, precondition, A @ np.ones(200), Tolerances(1e-11, 0, most), Monitor(Progress()))

    result = run(np.copy, 2000)
    assert result.converged and result.iterations > RESTART
    assert result.solution == pytest.approx(1, abs=1e-8)
    assert run(np.copy, 5).reason == "DIVERGED_MAX_IT"
    assert run(lambda x: x * np.nan, 5).reason == "DIVERGED_NANORINF"


@pytest.mark.mpi
@pytest.mark.parametrize("inflation", [np.nan, 1e14])
def test_auto_factorises_if_the_preconditioner_is_unstable(inflation, monkeypatch):
    monkeypatch.setitem(choice._TINY, 2, 0)
    stable = GeneralTwoLevel.apply

    def unstable(self, load, z):
        return np.add(stable(self, load, z), inflation * load[:1], out=z)

    monkeypatch.setattr(GeneralTwoLevel, "apply", unstable)
    system = face_system("quad:8", velocity=[1, 0.6])
    with kept(system) as solver:
        assert error(solver) < 1e-10
    assert solver.report.preconditioner == "direct" and "had not converged" in solver.report.detail
