"""A preconditioner that is kept while the matrix changes."""

import numpy as np
import pytest
from face_systems import face_system, kept, random_load, relative_residual
from support import DIRECT, skip_without

import parskel
from parskel.base.progress import Progress
from parskel.solvers import choice, export
from parskel.solvers.choice import FaceSolver
from partition import SerialComm

either_symmetry = pytest.mark.parametrize("keys", [{}, {"velocity": [1, 0.6]}], ids=["symmetric", "general"])


@pytest.fixture(params=["default", "without PETSc"])
def comm(request, monkeypatch):
    monkeypatch.setitem(choice._TINY, 2, 0)
    return None if request.param == "default" else SerialComm()


def iterations(solver):
    """Solve with the solver's present matrix, and check the result."""
    load = random_load(solver.system)
    solver.begin(Progress())
    assert relative_residual(solver.system, solver.solve(load, 1e-10), load) < 1e-7
    return solver.report.iterations


@pytest.mark.mpi
@either_symmetry
def test_a_small_change_keeps_the_preconditioner_and_a_large_one_does_not(comm, keys):
    with kept(face_system("quad:16", comm, diffusion="1 + 0.1*y", **keys)) as solver:
        first = iterations(solver)
        solver.replace_matrix(face_system("quad:16", comm, diffusion="1 + 0.2*x", **keys))
        assert iterations(solver) <= first + 3 and solver.set_ups == 1
        solver.replace_matrix(face_system("quad:16", comm, diffusion="1000^x", **keys))
        assert iterations(solver) <= first + 5 and solver.set_ups == 2


@pytest.mark.mpi
def test_a_slow_solve_is_given_up_for_a_new_preconditioner(comm):
    """The flow turns round, which hardly changes the diagonal."""
    with kept(face_system("quad:16", comm, diffusion=1e-3, velocity=[1, 1])) as solver:
        first = iterations(solver)
        solver.replace_matrix(face_system("quad:16", comm, diffusion=1e-3, velocity=[-1, -1]))
        assert solver.can_keep_preconditioner
        assert first < iterations(solver) <= 2 * first + 10 and solver.set_ups == 2
        assert iterations(solver) <= first + 2 and solver.set_ups == 2


@pytest.mark.mpi
@either_symmetry
def test_a_scale_factor_does_not_change_the_error_that_is_enough(comm, keys):
    factor = 2.0**-20
    system = face_system("quad:16", comm, **keys)
    scaled = face_system("quad:16", comm, **keys)
    scaled.matrix.scale(factor)
    load = random_load(system)
    with kept(system) as solver:
        expected = solver.solve(load, 1e-14, 1e-3)
        solver.replace_matrix(scaled)
        solution = solver.solve(factor * load, 1e-14, 1e-3 * factor**0.5 if system.matrix.is_symmetric else 1e-3)
    assert solver.set_ups == 1
    assert export.numpy_vector(system, solution) == pytest.approx(export.numpy_vector(system, expected), abs=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["direct", "bddc"])
def test_factorisations_follow_the_matrix(preconditioner):
    skip_without(preconditioner)
    with kept(face_system("quad:8"), preconditioner) as solver:
        solver.replace_matrix(face_system("quad:8", diffusion="1 + 0.2*x"))
        assert iterations(solver) > 0 and solver.set_ups == 2


@pytest.mark.mpi
@either_symmetry
def test_a_coefficient_in_time_needs_few_set_ups(comm, keys, monkeypatch):
    mesh = parskel.load_mesh("quad:8", comm)
    problem = parskel.Problem(diffusion="1 + t*x", source=1, **keys)
    time = parskel.Time(0.2, step=0.05)
    expected = parskel.solve(mesh, problem, solver=DIRECT, time=time)
    set_ups = []
    original = FaceSolver._set_up
    monkeypatch.setattr(FaceSolver, "_set_up", lambda self: set_ups.append(self.name) or original(self))
    solution = parskel.solve(mesh, problem, time=time)
    assert solution.time.assemblies >= 8 and 1 <= len(set_ups) <= 2
    assert np.isclose(solution.integral, expected.integral, rtol=1e-6, atol=0)
