import math

import numpy as np
import pytest
from support import TIGHT, skip_without

import parskel
from parskel import CellData, Convection, Dirichlet, Neumann, Problem, Region, Table, Time
from parskel.drivers.time.stages import StageSolver
from parskel.methods.catalogue import CATALOGUE

INSULATED = {"default": Neumann(0)}
COLD_SIDE = {"xmin": Dirichlet(0), **INSULATED}
WAVE = "(1 + x + 2*y)*sin(3*t + 1)"  # Space is resolved exactly, so that the error is that of the steps.


def quenched_mean(t):
    """The mean of a unit slab that starts at 1, and is held at 0 on one side."""
    n = np.arange(1, 4000, 2) * np.pi
    return np.sum(8 / n**2 * np.exp(-(n**2) * t / 4))


def lumped(time, **keys):
    """Solve on an insulated square, where u is the solution of an ordinary differential equation."""
    return parskel.solve("quad:2", Problem(**{"boundary": INSULATED, **keys}), time=time)


@pytest.mark.parametrize("scheme, order, outflow_order", [("euler", 1, 1), ("esdirk3", 3, 3)])
def test_the_orders_with_a_flux_on_the_boundary(scheme, order, outflow_order):
    cooled = {"xmax": Convection(2, "(2.5 + 2*y)*sin(3*t + 1)"), "xmin": Neumann("-sin(3*t + 1)")}
    sides = {"ymin": Neumann("-2*sin(3*t + 1)"), "ymax": Neumann("2*sin(3*t + 1)")}
    problem = Problem(exact=WAVE, capacity=100, boundary=cooled | sides)
    runs = [
        parskel.solve("quad:2", problem, solver=TIGHT, time=Time(0.5, step=0.5 / n, scheme=scheme)) for n in (16, 32)
    ]
    assert math.log2(runs[0].errors.l2 / runs[1].errors.l2) == pytest.approx(order, abs=0.15)
    coarse, fine = (run.outflow["xmax"] + math.sin(2.5) for run in runs)
    assert math.log2(coarse / fine) == pytest.approx(outflow_order, abs=0.25)


@pytest.mark.parametrize("scheme, order, outflow_order", [("euler", 0.9, 0.9), ("esdirk3", 2.5, 2)])
def test_the_orders_with_dirichlet_data_in_time(scheme, order, outflow_order):
    problem = Problem(exact=WAVE, capacity=3)
    runs = [
        parskel.solve("tri:2", problem, solver=TIGHT, time=Time(0.5, step=0.5 / n, scheme=scheme)) for n in (16, 32)
    ]
    assert math.log2(runs[0].errors.l2 / runs[1].errors.l2) > order
    coarse, fine = (run.outflow["xmax"] + math.sin(2.5) for run in runs)
    assert math.log2(coarse / fine) > outflow_order


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_method_lets_a_sine_decay(name):
    problem = Problem(initial="sin(pi*x/2)", capacity=2, boundary=COLD_SIDE)
    solution = parskel.solve("tri:6", problem, name, time=Time(0.4, step=0.1))
    decay = math.exp(-(math.pi**2) / 4 * 0.2)
    assert solution.integral == pytest.approx(2 / math.pi * decay, rel=0.01)
    assert solution.outflow["xmin"] == pytest.approx(math.pi / 2 * decay, rel=0.015)
    assert solution.time.balance < 1e-9 and solution.time.assemblies == 1


@pytest.mark.mpi
@pytest.mark.parametrize("preconditioner", ["auto", "gamg", "hypre", "bddc", "direct"])
def test_every_preconditioner_steps(world, preconditioner):
    skip_without(preconditioner)
    problem = Problem(exact="(x*x + 2*y)*(1 + t)", regions={"heavy": Region(where="x < 0.5", capacity=30)})
    mesh = parskel.load_mesh("quad:6", world)
    solution = parskel.solve(
        mesh, problem, parskel.method("hho", 2), parskel.Solver(preconditioner), time=Time(1, step=0.3)
    )
    assert solution.errors.l2 < 1e-7 and solution.time.balance < 1e-8
    assert (solution.time.steps, solution.time.assemblies) == (4, 2)


@pytest.mark.mpi
def test_ranks_agree_on_data_that_one_of_them_has(world):
    pulses = Region(where="x < 0.25 and y < 0.25", source=Table([[3, 0], [3, 16], [3.5, 16], [3.5, 0]], "t"))
    problem = Problem(diffusion=1e4, regions={"corner": pulses}, boundary={"xmax": Neumann("t > 9"), **INSULATED})
    solution = parskel.solve(parskel.load_mesh("quad:4", world), problem, time=Time(10, step=5))
    assert solution.integral == pytest.approx(1.5) and solution.time.steps == 5


def test_steps_adapt_over_decades():
    mesh = parskel.load_mesh("quad:16x1")
    with parskel.Transient(mesh, Problem(initial=1, boundary=COLD_SIDE), Time(30), parskel.method("hho", 2)) as run:
        steps = list(run)
        report = run.solution().time
    assert max(step.size for step in steps) > 1e4 * steps[0].size
    assert report.steps < 200 and report.assemblies < report.steps / 4
    assert max(abs(step.stored - quenched_mean(step.time)) for step in steps if step.time > 1e-3) < 2e-4
    assert report.outflow["xmin"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("scheme, tolerance", [("euler", 1e-3), ("esdirk3", 1e-4)])
def test_a_smaller_tolerance_gives_a_smaller_error(scheme, tolerance):
    times = [Time(3, tolerance=each, scheme=scheme, max_step=3) for each in (tolerance * 30, tolerance)]
    loose, tight = (abs(lumped(time, initial=1, reaction=1).integral - math.exp(-3)) for time in times)
    assert tight < loose / 3 and tight < 10 * tolerance


def test_one_huge_step_does_not_ring():
    solution = parskel.solve("quad:4", Problem(initial=1), time=Time(1000, step=1000))
    assert max(-solution.range.min, solution.range.max) < 1e-3


@pytest.mark.parametrize("level, start", [(1e7, 0), (0, 1.7e9), (0, -0.25)])
def test_neither_the_level_of_u_nor_that_of_t_matters(level, start):
    problem = Problem(initial=level + 1, boundary={"xmin": Dirichlet(level), **INSULATED})
    solution = parskel.solve("quad:8x1", problem, time=Time(start + 0.5, start=start, tolerance=1e-3))
    assert solution.integral - level == pytest.approx(quenched_mean(0.5), rel=2e-3)


def test_a_body_drains_through_a_barrier():
    barrier = Region(where="x < 0.25", diffusion=1e-8, capacity=0)
    problem = Problem(initial=1, regions={"barrier": barrier}, boundary=COLD_SIDE)
    solution = parskel.solve("quad:4x1", problem, time=Time(0.75 * 0.25e8))
    assert solution.outflow["xmin"] == pytest.approx(4e-8 / math.e, rel=1e-4)


@pytest.mark.parametrize(
    "capacity",
    [
        {"regions": {"heavy": Region(where="x > 0.5", capacity=3)}},
        {"capacity": CellData([1, 3])},
        {"capacity": "where(x > 0.5, 3, 1)"},
        {"capacity": lambda x, y: np.where(x > 0.5, 3, 1)},
    ],
)
def test_two_blocks_meet_at_the_weighted_mean(capacity):
    problem = Problem(initial="where(x < 0.5, 100, 20)", boundary=INSULATED, **capacity)
    solution = parskel.solve("quad:2x1", problem, time=Time(400, step=100))
    assert (solution.range.min, solution.range.max, solution.time.stored) == pytest.approx((40, 40, 80))


def test_a_region_without_capacity_follows_at_once():
    regions = {"gap": Region(where="x < 0.5", capacity=0), "body": Region(where="x > 0.5", diffusion=1e6)}
    solution = parskel.solve("quad:2x1", Problem(initial=1, regions=regions, boundary=COLD_SIDE), time=Time(0.25))
    assert solution.regions["body"].mean == pytest.approx(1 / math.e, rel=1e-4)
    assert solution.regions["gap"].mean == pytest.approx(0.5 / math.e, rel=1e-4)


@pytest.mark.parametrize(
    "keys, expected",
    [
        ({"capacity": "1 + t", "source": 1}, math.log(2)),
        ({"capacity": Table([[0, 1], [1, 2]], "t"), "source": 1}, math.log(2)),
        ({"reaction": "2*t", "initial": 1}, math.exp(-1)),
        ({"diffusion": 1e6, "initial": 1, "boundary": {"default": Convection("t/2", 0)}}, math.exp(-1)),
        ({"source": lambda t: math.sin(t)}, 1 - math.cos(1)),
        ({"source": lambda x, y, t: 4 * x * t}, 1),
        ({"boundary": {"default": Neumann(lambda t: t)}}, 2),
    ],
)
def test_coefficients_in_time(keys, expected):
    solution = lumped(Time(1, step=0.125), **keys)
    assert solution.integral == pytest.approx(expected, rel=3e-4) and solution.time.balance < 1e-8


def test_a_tensor_in_time():
    problem = Problem(exact="(x*x + x*y)*(1 + t)", diffusion=[["1 + t", "t/2"], ["t/2", 2]])
    assert parskel.solve("quad:2", problem, parskel.method("hho", 2), TIGHT, time=Time(1, step=0.5)).errors.l2 < 1e-10


def test_data_in_time_need_no_new_matrix():
    problem = Problem(source="sin(x*t)", boundary={"xmin": Dirichlet("t"), "default": Convection(2, "cos(t)")})
    report = parskel.solve("quad:2", problem, time=Time(0.7, step=0.1)).time
    assert (report.steps, report.stages, report.assemblies) == (7, 21, 1)


def test_the_account_of_a_run():
    problem = Problem(exact="x*x + t", capacity=3, reaction=2)
    report = parskel.solve("quad:2", problem, parskel.method("hho", 2), TIGHT, time=Time(2, step=1)).time
    assert (report.stored, report.gained, report.absorbed, report.supplied) == pytest.approx((7, 6, 16 / 3, 22 / 3))
    assert report.outflow["xmax"] == pytest.approx(-4) and report.balance < 1e-12


def test_a_loop_changes_the_data():
    with parskel.Transient("quad:2", Problem(source=2, boundary=INSULATED), Time(4, step=1)) as run:
        for step in run:
            if step.number == 1:
                run.change(source=0, boundary={"xmin": Neumann(-1)})
            if step.number == 2:
                break
        assert (run.time, run.solution().integral, run.solution().time.assemblies) == pytest.approx((2, 1, 1))
        run.change(Problem(source=6, capacity=3, boundary=INSULATED))
        solution = run.finish()
    assert solution.integral == pytest.approx(5) and solution.time.balance < 1e-9


def test_a_loop_turns_a_wall_into_a_fixed_value():
    with parskel.Transient("quad:4x1", Problem(initial=1, boundary=INSULATED), Time(1, step=0.05)) as run:
        for step in run:
            if step.number == 10:
                run.change(boundary={"xmin": Dirichlet(0)})
        assert run.solution().integral == pytest.approx(quenched_mean(0.5), rel=2e-3)


@pytest.fixture
def failing_above(monkeypatch):
    """Make the linear solver fail in every backward Euler step that is longer than some size."""
    solve = StageSolver.solve

    def failing_above(size):
        def fragile(self, instant, storage, *arguments):
            if 1 / storage.weight > size:
                raise parskel.ConvergenceError("the solver did not converge")
            return solve(self, instant, storage, *arguments)

        monkeypatch.setattr(StageSolver, "solve", fragile)

    return failing_above


def test_a_failed_step_is_retried_smaller(failing_above):
    failing_above(0.3)
    solution = lumped(Time(2, step=1, scheme="euler"), source=1)
    assert solution.integral == pytest.approx(2) and solution.time.steps >= 7 and solution.time.rejected


def test_a_step_that_always_fails_ends_the_run(failing_above):
    failing_above(0)
    with pytest.raises(parskel.ConvergenceError, match=r"at t = 0, even with a step of .* did not converge"):
        lumped(Time(2, scheme="euler"), source=1)


@pytest.mark.parametrize(
    "keys, complaint",
    [
        ({"capacity": -1}, "capacity"),
        ({"capacity": 0}, "undetermined"),
        ({"diffusion": "1 - 2*t"}, r"problem.diffusion at t = 0\.\d+ is not positive"),
        ({"source": "sqrt(0.6 - t)"}, r"problem.source is not finite at t = 0\.\d+"),
    ],
)
def test_faulty_data_are_refused(keys, complaint):
    with pytest.raises(parskel.InputError, match=complaint):
        lumped(Time(1, step=0.5), **keys)


@pytest.mark.parametrize(
    "keys, complaint",
    [
        ({"end": 0}, "later than the start"),
        ({"end": math.inf}, "finite"),
        ({"end": "1 h"}, "finite number"),
        ({"end": 1, "step": -1}, "time.step must be positive"),
        ({"end": 1, "step": 0.1, "max_step": 1}, "together"),
        ({"end": 1, "tolerance": 1}, "tolerance"),
        ({"end": 1, "scheme": "eulre"}, "euler"),
    ],
)
def test_a_faulty_time_is_refused(keys, complaint):
    with pytest.raises(parskel.InputError, match=complaint):
        Time(**keys)


def test_what_does_not_go_together_is_refused():
    with pytest.raises(parskel.InputError, match="formulation"):
        parskel.solve("quad:2", Problem(), "mho", parskel.Solver(formulation="mixed"), time=Time(1))
    with pytest.raises(parskel.InputError, match="depends on the time t, but the run is steady"):
        parskel.solve("quad:2", Problem(source=Table([[0, 1]], "t")))
