"""Flows that are small beside the load, and levels that a weak term fixes. The expected values are closed forms."""

import numpy as np
import pytest
from support import skip_without

import parskel
from parskel import Dirichlet, Neumann, Problem, Robin, Solver

INSULATED = {"default": Neumann(0)}
ENDS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0)} | INSULATED


def solve(mesh, solver=None, method="hho", **keys):
    solver = solver or Solver()
    skip_without(solver.preconditioner)
    return parskel.solve(parskel.load_mesh(mesh), Problem(**keys), method, solver)


def barrier(conductivity):
    return f"where(0.375 < x < 0.5, {conductivity}, 1)"


@pytest.mark.mpi
@pytest.mark.parametrize(
    "preconditioner, conductivity",
    [("hypre", 1e-9), ("hypre", 1e-16), ("gamg", 1e-9), ("bddc", 1e-12), ("direct", 1e-16)],
)
def test_the_flow_through_a_barrier(preconditioner, conductivity):
    solution = solve("tri:16", Solver(preconditioner), diffusion=barrier(conductivity), boundary=ENDS)
    flow = 1 / (0.875 + 0.125 / conductivity)
    results = [solution.outflow["xmax"], -solution.outflow["xmin"], solution.energy]
    assert np.allclose(results, flow, rtol=1e-4, atol=0)
    assert solution.conservation < 5e-5 and not solution.notices


def test_a_leak_beside_a_large_flow():
    """The large flow goes in and out through x = 0, where u has the mean 1, and has died away at the barrier."""
    boundary = ENDS | {"xmin": Dirichlet("1 + cos(4*pi*y)")}
    solution = solve("quad:32", diffusion=barrier(1e-10), boundary=boundary)
    assert solution.outflow["xmax"] / 8e-10 == pytest.approx(1, rel=1e-4)


def test_a_weak_film_beside_a_large_flow():
    solution = solve("tri:16", boundary=ENDS | {"ymax": Robin(1e-10)})
    assert solution.outflow["ymax"] / 0.5e-10 == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("seal", [1e-14, 1e-16])
@pytest.mark.parametrize("preconditioner", ["auto", "direct"])
def test_the_level_in_a_sealed_lens(preconditioner, seal):
    """Rounding can make the matrix indefinite here, and whether it does depends on the processor."""
    diffusion = f"where(0.125 < x < 0.25 or 0.5 < x < 0.75, {seal}, 1)"
    solution = solve("quad:32", Solver(preconditioner), diffusion=diffusion, boundary=ENDS)
    assert solution.evaluate([(0.4, 0.5)]).potential == pytest.approx(2 / 3, rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["hho", "mho", "cr"])
def test_a_small_rise_over_a_large_level(method):
    boundary = {"xmin": Neumann(0.01)} | INSULATED
    solution = solve("tri:16", method=method, diffusion=0.5, reaction=2000, source=620000, boundary=boundary)
    assert solution.outflow["xmin"] == pytest.approx(-0.01, rel=1e-5) and solution.conservation < 1e-5
    assert method == "cr" or solution.integral == pytest.approx(310.000005, abs=1e-10)


def test_tiny_data_do_not_underflow():
    assert solve("tri:8", source=1e-200, boundary=ENDS | {"xmin": Dirichlet(0)}).integral * 12e200 == pytest.approx(1)


def test_a_penalty_stands_for_a_dirichlet_condition():
    solution = solve("tri:16", boundary={"xmin": Robin(1e14, 1e14), "xmax": Robin(1e14)} | INSULATED)
    assert (solution.outflow["xmax"], solution.energy) == pytest.approx((1, 1), rel=1e-6) and not solution.notices


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["hypre", "gamg", "bddc", "direct"])
def test_a_weak_term_fixes_the_level(preconditioner):
    solver = Solver(preconditioner)
    reacting = solve("voronoi2d:8", solver, reaction=1e-18, source="600e-18*x", boundary=INSULATED)
    cooled = solve("voronoi2d:8", solver, source=1e-13, boundary={"default": Robin(1e-13)})
    assert (reacting.integral, cooled.integral) == pytest.approx((300, 0.25), rel=1e-9)
    assert not reacting.notices and not cooled.notices


def test_each_piece_of_a_mesh_has_its_own_level():
    points = [(x + start, y) for start in (0, 2, 4) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    mesh = parskel.mesh_from_arrays(points, np.arange(12).reshape(3, 4))
    problem = Problem(reaction=1e-15, source="1e-15*floor(x)", boundary={"xmin": Dirichlet(7)} | INSULATED)
    potential = parskel.solve(mesh, problem).evaluate([(0.5, 0.5), (2.5, 0.5), (4.5, 0.5)]).potential
    assert potential == pytest.approx([7, 2, 4], rel=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"reaction": 1e-11, "exact": "300 + cos(pi*x)", "boundary": INSULATED},
        {"reaction": 1e-20, "source": 3e-18, "boundary": {"xmin": Neumann(1), "xmax": Neumann(-1)} | INSULATED},
    ],
    ids=["quadrature", "rounding"],
)
def test_a_level_that_errors_decide_is_refused(keys):
    with pytest.raises(parskel.InputError, match=r"level of u is uncertain.*reaction"):
        solve("voronoi2d:4", **keys)


@pytest.mark.parametrize("solver", [Solver(), Solver(formulation="mixed")])
def test_no_flow_is_no_imbalance(solver):
    solution = solve("tri:8", solver, reaction="3 + x", source="300.1*(3 + x)", boundary={"default": Robin(7, 2100.7)})
    assert solution.integral == pytest.approx(300.1, rel=1e-13)
    assert solution.conservation < 5e-5 and not solution.notices


def test_a_saddle_point_solve_refuses_a_level_that_it_cannot_resolve():
    with pytest.raises(parskel.ConvergenceError, match="condensed"):
        solve("voronoi2d:8", Solver(formulation="mixed"), reaction=1e-20, source=3e-18, boundary=INSULATED)


@pytest.mark.parametrize("solver", [Solver(rtol=1e-4), Solver(options="-ksp_rtol 1e-4")])
def test_a_loose_rtol_is_honoured_with_a_notice(solver):
    solution = solve("tri:16", solver, diffusion=barrier(1e-9), boundary=ENDS)
    assert 1e-8 < solution.solver.residual < 1e-4 and "rtol = 0.0001, the fluxes balance only to" in solution.notices[0]


def test_fluxes_that_cannot_balance_are_refused_with_the_figure():
    first = solve("tri:16", Solver(rtol=1.0001e-8), diffusion=barrier(1e-12), boundary=ENDS).solver.iterations
    with pytest.raises(parskel.ConvergenceError, match=r"balance only to \d\.\de.*max_iterations"):
        solve("tri:16", Solver(max_iterations=first + 1), diffusion=barrier(1e-12), boundary=ENDS)


@pytest.mark.parametrize("keys", [{"exact": "x"}, {"source": 1}, {"boundary": ENDS}])
def test_an_easy_problem_takes_one_linear_solve(keys):
    once = solve("jittered-tri:24", Solver(rtol=1.0001e-8), **keys)
    assert solve("jittered-tri:24", **keys).solver.iterations == once.solver.iterations


@pytest.mark.mpi
def test_a_factorisation_without_memory_is_reported_as_that():
    skip_without("mumps")
    with pytest.raises(parskel.ConvergenceError, match=r"DIVERGED_PC_FAILED.*lack of memory"):
        solve("tet:8", Solver("direct", options="-mat_mumps_icntl_23 1"), source=1)
