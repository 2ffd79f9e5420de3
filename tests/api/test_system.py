from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support import DIRECT, TIGHT, skip_without

import parskel
from parskel import Convection, Dirichlet, Neumann, Problem, Region, Robin

FIRST = Problem(
    diffusion=[2, 3],
    reaction="1 + x",
    source=1,
    boundary={"xmin": Dirichlet(1), "ymax": Robin(2, 1), "default": Neumann(0)},
)
SECOND = replace(
    FIRST, source="sin(3*x*y)", boundary={"xmin": Dirichlet("y"), "ymax": Robin(2, "x"), "default": Neumann(1)}
)


def assert_same(solution, expected):
    assert (solution.energy, solution.integral) == pytest.approx(
        (expected.energy, expected.integral), rel=1e-9, abs=1e-12
    )
    assert solution.outflow == pytest.approx(expected.outflow, abs=1e-9)
    assert np.allclose(solution.cell_means, expected.cell_means, rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["hho", "hdg", "cr", "ncvem", "rt0", "mvem"])
def test_a_second_load_gives_what_a_fresh_solve_does(method):
    mesh = parskel.load_mesh("jittered-tri:12")
    with parskel.System(mesh, FIRST, method, TIGHT) as system:
        for problem in FIRST, SECOND, FIRST:
            assert_same(system.solve(problem), parskel.solve(mesh, problem, method, DIRECT))


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["hypre", "gamg", "bddc", "direct"])
def test_nothing_is_assembled_or_set_up_again(preconditioner, monkeypatch):
    skip_without(preconditioner)
    mesh = parskel.load_mesh("voronoi2d:8")
    expected = parskel.solve(mesh, SECOND, solver=DIRECT)
    with parskel.System(mesh, FIRST, solver=parskel.Solver(preconditioner, 1e-12)) as system:
        first = system.solve()
        monkeypatch.delattr("parskel.drivers.linear.system.FaceSolver")
        monkeypatch.delattr(parskel.Method, "hybrid")
        second = system.solve(source=SECOND.source, boundary=SECOND.boundary)
    assert_same(second, expected)
    assert second.solver.iterations <= first.solver.iterations + 3


def test_each_load_of_a_floating_problem_is_made_compatible():
    insulated = {"default": Neumann(0)}
    system = parskel.System("quad:4", Problem(source="x - 0.5", boundary=insulated), solver=TIGHT)
    second = system.solve(Problem(exact="x**2 - 1/3", boundary={"xmax": Neumann(2)} | insulated), guess=system.solve())
    assert second.errors.l2 < 1e-11
    with pytest.raises(parskel.InputError, match="add up"):
        system.solve(source=1)


def test_a_function_is_evaluated_again_for_each_solve():
    strength = [1.0]
    system = parskel.System("quad:4", Problem(source=lambda x, y: strength[0]))
    first = system.solve()
    strength[0] = 3
    assert system.solve().integral == pytest.approx(3 * first.integral)


@pytest.mark.mpi
def test_a_guess_saves_iterations_and_a_poor_one_does_no_harm():
    system = parskel.System("jittered-tri:20", SECOND)
    cold = system.solve()
    nearly = system.solve(source="sin(3*x*y) + 1e-5*x", guess=cold)
    assert system.solve(guess=cold).solver.iterations <= 3 and nearly.solver.iterations <= cold.solver.iterations - 4
    poor = system.solve(guess=system.solve(source="1e9*cos(9*y)"))
    assert poor.energy == pytest.approx(cold.energy, rel=1e-7) and poor.solver.iterations <= cold.solver.iterations + 3
    system.close()


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"problem": replace(FIRST, diffusion=[2, 4])}, "problem.diffusion is not what"),
        ({"problem": replace(FIRST, reaction=0)}, "problem.reaction is not what"),
        ({"problem": replace(FIRST, regions={"a": Region(where="x < 0.5", diffusion=1)})}, "regions is not what"),
        ({"boundary": {"xmax": Dirichlet(0)}}, "Dirichlet faces"),
        ({"boundary": {"ymax": Convection(3, 1)}}, "factor on u"),
        ({"guess": 0.0}, "must be a Solution"),
    ],
)
def test_what_would_change_the_matrix_is_refused(keys, words):
    with pytest.raises(parskel.InputError, match=words):
        parskel.System("quad:2", FIRST).solve(**keys)


def test_an_array_that_was_changed_in_place_is_noticed():
    diffusion = np.array([1.0, 2.0])
    system = parskel.System("quad:2", Problem(diffusion=diffusion, source=1))
    diffusion[0] = 5
    with pytest.raises(parskel.InputError, match="diffusion is not what"):
        system.solve()


def test_a_guess_must_fit():
    system = parskel.System("quad:2", FIRST)
    for mesh, degree, words in ("quad:3", 1, "another mesh"), ("quad:2", 2, "another face degree"):
        with pytest.raises(parskel.InputError, match=words):
            system.solve(guess=parskel.solve(mesh, FIRST, parskel.method("hho", degree)))


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", ["voronoi2d:6", "quad:1"])
def test_the_matrix_and_the_load_serve_other_solvers(mesh):
    from petsc4py import PETSc

    system = parskel.System(mesh, FIRST, solver=DIRECT)
    expected = system.solve(SECOND)
    assert_same(system.recover(spsolve(system.matrix(), system.load(problem=SECOND)), SECOND), expected)
    matrix = system.matrix("petsc")
    load = system.load("petsc", SECOND)
    values = load.duplicate()
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.pc.setType("jacobi")
    ksp.setTolerances(rtol=1e-13)
    ksp.solve(load, values)
    assert_same(system.recover(values, SECOND), expected)
    for item in ksp, values, load, matrix:
        item.destroy()
    system.close()


def test_face_values_that_are_wrong_get_a_notice_or_are_refused():
    system = parskel.System("quad:4", FIRST)
    assert "balance only to" in system.recover(np.zeros(system.unknowns)).notices[0]
    with pytest.raises(parskel.InputError, match="finite numbers"):
        system.recover(np.zeros(3))


def test_laws_on_one_boundary_add_up():
    """With u = 10 + a x, the flux a = 35 − 4 (10 + a − 20) gives a = 15."""
    boundary = {"xmin": Dirichlet(10), "xmax": [Neumann(35), Convection(4, 20)], "default": Neumann(0)}
    assert parskel.solve("tri:2", Problem(boundary=boundary)).outflow["xmax"] == pytest.approx(-15)
    with pytest.raises(parskel.InputError, match="only conditions on the flux add up"):
        parskel.solve("tri:2", Problem(boundary={"xmin": [Dirichlet(1), Neumann(1)]}))
    with pytest.raises(parskel.InputError, match=r"convection\.coefficient is negative"):
        parskel.solve("tri:2", Problem(boundary={"xmin": Convection(-1, 0)}))


def test_data_that_are_all_zero_get_a_notice():
    assert "are zero" in parskel.solve("quad:2", Problem(diffusion=3)).notices[0]
