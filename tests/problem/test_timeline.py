import math

import numpy as np
import pytest

import parskel
from parskel import Table, Time

EPOCH = 1.7e9


def heated(source, time, initial=0):
    """Solve on an insulated square, in which u gains the integral of the source over time."""
    problem = parskel.Problem(source=source, initial=initial, boundary={"default": parskel.Neumann(0)})
    return parskel.solve("quad:1", problem, time=time)


@pytest.mark.parametrize(
    "rows, time, gain",
    [
        ([[600, 0], [600.1, 50], [600.2, 50], [600.3, 0]], Time(3600, max_step=3600), 10),
        ([[600, 0], [600.1, 50], [600.2, 50], [600.3, 0]], Time(3600, step=1000), 10),
        ([[0.3, 1], [0.3, 2]], Time(1, step=0.25, scheme="euler"), 1.7),
        ([[0, 0], [0, 1]], Time(0.2, start=-0.3, step=0.1), 0.2),
        ([[0.5, 0], [0.5 + 1e-15, 1]], Time(1, step=0.25), 0.5),
        ([[0, 1], [1 - 1e-15, 1], [1 - 1e-15, 9]], Time(1, step=0.5), 1),
        ([[EPOCH, 0], [EPOCH, 2048], [EPOCH + 2**-11, 2048], [EPOCH + 2**-11, 0]], Time(EPOCH + 9, EPOCH - 9, 6), 1),
    ],
)
def test_a_table_is_integrated_exactly(rows, time, gain):
    solution = heated(Table(rows, "t"), time)
    assert solution.integral == pytest.approx(gain, rel=1e-9) and solution.time.end == time.end


def test_a_tiny_step_does_not_spoil_the_next():
    solution = heated(Table([[0.5, 0], [0.5 + 1e-12, 1]], "t"), Time(1, step=0.25), initial=1e7)
    assert solution.integral - 1e7 == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize(
    "formula, end, gain",
    [
        ("where(abs(t - 600) < 0.1, 100*x, 0)", 3600, 10),
        ("t % 0.1 < 0.025", 0.4, 0.1),
        ("sign(sin(2*pi*t))", 2.5, 0.5),
        ("floor(t)", 4, 6),
        ("t % 1", 3, 1.5),
        ("where(t == 0, 100, 1)", 1, 1),
    ],
)
def test_steps_land_on_the_jumps_of_a_formula(formula, end, gain):
    assert heated(formula, Time(end, step=end)).integral == pytest.approx(gain, rel=1e-9)


@pytest.mark.parametrize(
    "formula, gain", [("exp(-((t - 333)/0.1)^2)", 0.1 * math.sqrt(math.pi)), ("max(0, 1 - abs(t - 333)/0.01)", 0.01)]
)
def test_a_smooth_pulse_is_not_skipped(formula, gain):
    assert heated(formula, Time(1000, tolerance=1e-3, max_step=1000)).integral == pytest.approx(gain, rel=0.01)


@pytest.mark.parametrize(
    "formula, start, gain",
    [
        ("max(0, t)", -0.3, 0.5),
        ("max(0, sin(7*pi*t))", 0, 8 / (7 * math.pi)),
        ("abs(t - 0.3) + (t > 0.3)", 0, 0.99),
        ("max(0, 1 - abs(t - 0.617)/1e-3)", 0, 1e-3),
    ],
)
def test_adaptive_steps_land_on_kinks(formula, start, gain):
    assert heated(formula, Time(1, start, tolerance=1e-3, max_step=2)).integral == pytest.approx(gain, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_no_step_on_a_pulse_passes_by_chance(seed):
    peak, width = (0.5, 0.31)[seed % 2], 10 ** np.random.default_rng(seed).uniform(-6, -2)
    pulse = f"0.5 + exp(-((t - {peak})/{width})^2)/({width}*sqrt(pi))"
    assert heated(pulse, Time(1, tolerance=1e-3, max_step=1)).integral == pytest.approx(1.5, rel=3e-3)


@pytest.mark.parametrize("peak", [0.25, 0.5])
def test_a_pulse_on_the_end_of_a_rejected_step_does_not_loosen_the_tolerance(peak):
    pulse = f"0.5 + exp(-((t - {peak})/1e-5)^2)/(1e-5*sqrt(pi))"
    assert heated(pulse, Time(1)).integral == pytest.approx(1.5, rel=1e-3)


def test_a_small_pulse_on_a_high_level_is_not_skipped():
    air = parskel.Convection(1e-5, "300 + 0.25*exp(-(t - 33)^2)")
    time = Time(100, tolerance=1e-3, max_step=100)
    solution = parskel.solve("quad:1", parskel.Problem(initial=300, boundary={"default": air}), time=time)
    assert solution.integral - 300 == pytest.approx(1e-5 * math.sqrt(math.pi), rel=0.03)


def test_a_fixed_step_that_skips_a_pulse_gives_a_notice():
    (notice,) = heated("20 + exp(-((t - 333)/0.1)^2)", Time(1000, step=250)).notices
    assert "problem.source has a pulse between t = 250 and 500" in notice
    assert not heated("20 + sin(t) - t^2", Time(6, step=1)).notices


@pytest.mark.parametrize(
    "rows, variable, complaint",
    [
        ([[0, 1, 2]], "t", "rows of two"),
        ([[0, math.nan]], "t", "finite"),
        ([[2, 0], [1, 0]], "t", "1 follows 2"),
        ([[1, 0], [1, 5], [1 + 1e-15, 0]], "t", "three rows with t = 1"),
        ([[0, 1]], "x", "not of 'x'"),
    ],
)
def test_a_faulty_table_is_refused(rows, variable, complaint):
    with pytest.raises(parskel.InputError, match=complaint):
        Table(rows, variable)


@pytest.mark.parametrize(
    "formula, gain",
    [
        ("1000*exp(-1000*t)", 1),
        ("1 + where(t > 0.3, 1e4*exp(-1e4*abs(t - 0.3)), 0)", 2),
        ("1e-4/(1e-4 + t)^2", 1 / 1.0001),
    ],
)
def test_a_pulse_that_decays_from_the_start_or_from_a_jump(formula, gain):
    assert heated(formula, Time(1), initial=20).integral - 20 == pytest.approx(gain, rel=2e-3)


@pytest.mark.parametrize(
    "rows, time, is_noticed",
    [
        ([[0, 0], [12, 5], [24, 0]], Time(86400, step=43200), True),
        ([[EPOCH, 0], [EPOCH + 60, 5]], Time(60, step=60), True),
        ([[0, 0], [12, 5], [24, 1]], Time(48, step=24), False),
        ([[900, 0], [901, 5], [902, 5], [902, 0]], Time(86400, step=43200), False),
    ],
)
def test_a_run_far_beyond_its_table_gets_a_notice(rows, time, is_noticed):
    notices = heated(Table(rows, "t"), time, initial=1).notices
    assert ["the table of problem.source goes from" in notice for notice in notices] == [True] * is_noticed
