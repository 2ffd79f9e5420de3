from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf

import parskel
from parskel import Dirichlet, Neumann, Problem, Radiation, Solver, Table, Time
from parskel.base.progress import Progress
from parskel.methods.catalogue import CATALOGUE
from parskel.physics.scalar.binding import bind
from parskel.physics.scalar.equation import discretize
from parskel.problem.formulas.instants import Instant
from parskel.system.context import Span, TimeStep
from parskel.system.initial import project_initial

DIRECT = Solver("direct", rtol=1e-12)
INSULATED = {"default": Neumann(0)}
ENDS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0), **INSULATED}
COLD_ENDS = ENDS | {"xmin": Dirichlet(0)}
SIGMA = 5.670374419e-8


def local_residual(discrete, about, storage):
    """Return the first batch's Jacobian, its iterate, and the nonlinear terms there."""
    system = next(iter(discrete.in_context(step=storage).linearized(about)))[1].system()
    jacobian = system.matrix()
    iterate = system.iterate[:, 0]
    return jacobian, iterate, np.einsum("ijc,jc->ic", jacobian, iterate) - system.load()[:, 0]


@pytest.mark.parametrize("span", [None, Span(-0.5, 0.8, (True, False))], ids=["plain", "kirchhoff"])
@pytest.mark.parametrize(("name", "axis"), [("hho", None), ("hdg", "y"), ("mho", None), ("mvem", None), ("rt0", None)])
def test_the_jacobian_against_differences(name, axis, span):
    problem = Problem(
        diffusion=[["2*exp(u)", "exp(u)/2"], ["exp(u)/2", "exp(u)"]],
        reaction="1 + u^2",
        source=lambda x, y, u: x * np.sin(u),
        capacity="1 + exp(-u^2)",
        sources={"well": parskel.Source(at=[0.3, 0.2], rate="-u^3")},
    )
    mesh = parskel.load_mesh("tri:2", axis=axis)
    discrete = discretize(*bind(mesh, problem), parskel.method(name), None, Instant(0, 0), transient=True)

    discrete = discrete.in_context(span=span)

    def state(size):
        def u(rule):
            x, y = rule.points
            return np.sin(3 * x + y) + size * np.cos(5 * x * y + rule.cells)

        return project_initial(discrete, u, Progress()).state

    storage = TimeStep(3.0, state(0.5).tested, np.zeros_like(state(0).tested))
    jacobian, _, _ = local_residual(discrete, state(0), storage)
    (_, below, low), (_, above, high) = (local_residual(discrete, state(size), storage) for size in (-1e-5, 1e-5))
    change = (high - low)[:, :8]
    assert np.einsum("ijc,jc->ic", jacobian, above - below)[:, :8] == pytest.approx(
        change, abs=1e-7 * abs(change).max()
    )


@pytest.mark.parametrize("name", CATALOGUE)
def test_the_order_and_quadratic_convergence(name):
    problem = Problem(diffusion="1 + u^2", reaction="u^2", exact="sin(3*x)*cos(2*y)")
    coarse, fine = (parskel.solve(f"tri:{n}", problem, name, DIRECT) for n in (4, 8))
    assert np.log2(coarse.errors.l2 / fine.errors.l2) > fine.method["degree"] + 1.75
    residuals = np.array(fine.nonlinear.residuals[1:])
    near = residuals[(residuals < 0.1) & (residuals > 1e-12)]
    assert len(near) > 1
    assert (near[1:] < 3 * near[:-1] ** 2).all()


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("diffusion", "flow"),
    [
        ("exp(3*u)", (np.exp(3) - 1) / 3),
        (Table([[0, 54], [0.5, 40], [1, 27]], "u"), 40.25),
        (lambda u: 1 + u**2, 4 / 3),
    ],
)
def test_kirchhoffs_transform(diffusion, flow):
    solution = parskel.solve("quad:16x2", Problem(diffusion=diffusion, boundary=ENDS), parskel.method("hho", 2))
    assert solution.outflow["xmax"] == pytest.approx(flow, rel=1e-5)
    assert solution.nonlinear.iterations <= 8
    assert not solution.notices


@pytest.mark.mpi
def test_radiation_alone_fixes_the_level():
    boundary = {"xmin": Neumann(1400), "xmax": Radiation(0.8, 3), **INSULATED}
    solution = parskel.solve("tri:3", Problem(diffusion=150, boundary=boundary))
    assert solution.boundaries["xmax"].mean == pytest.approx((1400 / (0.8 * SIGMA) + 3**4) ** 0.25)


def test_laws_in_u_add_up():
    natural = parskel.Convection("1.3*abs(u - 300)^0.25", 300)
    boundary = {"xmin": Neumann(500), "xmax": [natural, Radiation(0.9, 280)], **INSULATED}
    wall = brentq(lambda u: 1.3 * (u - 300) ** 1.25 + 0.9 * SIGMA * (u**4 - 280**4) - 500, 300, 999)
    assert parskel.solve("quad:2", Problem(boundary=boundary)).boundaries["xmax"].mean == pytest.approx(wall)


def test_the_first_guess_chooses_between_bratus_solutions():
    problem = Problem(source="3*exp(u)", boundary=COLD_ENDS)
    for initial, ends in (None, (0, 4)), ("8*x*(1 - x)", (5, 9)):
        theta = brentq(lambda theta: theta - np.sqrt(6) * np.cosh(theta / 4), *ends)
        solution = parskel.solve("quad:8x1", replace(problem, initial=initial), parskel.method("hho", 2))
        assert solution.probe({"top": [0.5, 0.5]})["top"] == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=1e-3)
        assert any("unstable" in notice for notice in solution.notices) == bool(initial)


@pytest.mark.parametrize(
    ("capacity", "latent"),
    [
        ("1 + where(abs(u - 0.5) < 1e-4, 5000, 0)", 1),
        ("1 + 1e4*exp(-((u - 0.5)*1e4)^2)", np.pi**0.5),
        ("1 + 1e4*exp(-(u - 0.5)*(u - 0.5)/1e-8)", np.pi**0.5),
        ("1 + 1e4/exp((0.5 - u)*(u - 0.5)*-1e8)", np.pi**0.5),
        (Table([[-1, 1], [0.49, 1], [0.5, 151], [0.51, 1], [9, 1]], "u"), 1.5),
        (lambda x, y, u: 1 + 20 * np.exp(-(((u - 0.5) / 0.05) ** 2)), np.pi**0.5),
    ],
)
def test_latent_heat_is_not_stepped_over(capacity, latent):
    problem = Problem(capacity=capacity, source=1, boundary=INSULATED)
    solution = parskel.solve("quad:1", problem, time=Time(3, step=3, scheme="euler"))
    assert solution.integral == pytest.approx(3 - latent, rel=1e-6)
    assert (solution.time.stored, solution.time.balance) == pytest.approx((3, 0), abs=1e-7)


@pytest.mark.parametrize("step", [None, 250])
def test_ice_takes_up_all_its_latent_heat(step):
    problem = Problem(capacity="2e6 + where(abs(u) < 1, 3.3e8/2, 0)", source=1e6, initial=-15, boundary=INSULATED)
    assert parskel.solve("quad:2", problem, time=Time(500, step=step)).integral == pytest.approx(70, rel=1e-6)


@pytest.mark.mpi
def test_a_solution_that_is_zero():
    assert parskel.solve("quad:4", Problem(diffusion="1 + u", initial=1)).integral == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("inflow", [1000, 0])
def test_natural_convection_may_start_at_its_ambient(inflow):
    boundary = {"xmin": Neumann(inflow), "xmax": parskel.Convection("1.3*abs(u - 25)^0.25", 25), **INSULATED}
    solution = parskel.solve("quad:4x1", Problem(diffusion=200, initial=25, boundary=boundary))
    assert solution.boundaries["xmax"].mean == pytest.approx(25 + (inflow / 1.3) ** 0.8, rel=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("keys", "critical"),
    [
        (lambda a: {"source": f"1 + {a}*u", "boundary": COLD_ENDS}, np.pi**2),
        (lambda a: {"boundary": COLD_ENDS | {"xmax": Neumann(f"1 + {a}*u")}}, 1),
    ],
    ids=["source", "boundary"],
)
def test_the_root_beyond_thermal_runaway_is_called_unstable(keys, critical):
    for share in 0.95, 1.05, 1.2:
        notices = parskel.solve("quad:8x2", Problem(**keys(share * critical))).notices
        assert any("unstable" in notice for notice in notices) == (share > 1)


def test_a_long_fixed_step_does_not_turn_growth_into_a_change_of_sign():
    problem = Problem(source="3*u", initial=1, boundary=INSULATED)
    assert parskel.solve("quad:1", problem, time=Time(1, step=1, scheme="euler")).integral > 1


def test_a_periodic_jump():
    sides = {"xmin": parskel.Periodic("xmax", jump=1), **INSULATED}
    problem = Problem(diffusion="2 + sin(2*pi*u)", reaction="u^2", exact="x + 0.05*sin(2*pi*x)", boundary=sides)
    assert parskel.solve("quad:16x1", problem, parskel.method("hho", 2)).errors.l2 < 1e-4


def test_a_melting_front_follows_stefan():
    problem = Problem(capacity="1 + where(abs(u) < 0.01, 50, 0)", initial=-0.01, boundary=ENDS | {"xmax": Neumann(0)})
    solution = parskel.solve("quad:20x1", problem, solver=Solver("direct"), time=Time(0.2, step=0.025))
    speed = brentq(lambda s: s * np.exp(s**2) * erf(s) * np.pi**0.5 - 1, 0.1, 2)
    assert solution.time.stored == pytest.approx(2 * (0.2 / np.pi) ** 0.5 / erf(speed), rel=0.02)


def test_the_order_in_time():
    problem = Problem(capacity="1 + u^2", diffusion="1 + u", exact="(1 + x)*exp(-3*t)")
    coarse, fine = (
        parskel.solve("quad:2x1", problem, solver=DIRECT, time=Time(0.4, step=step)) for step in (0.1, 0.05)
    )
    assert np.log2(coarse.errors.l2 / fine.errors.l2) > 2.3


def test_a_table_beyond_its_ends_gets_a_notice():
    short = Problem(diffusion=Table([[0, 2], [0.5, 1]], "u"), boundary=ENDS)
    assert "problem.diffusion goes from u = 0 to 0.5, but u reaches 1" in parskel.solve("quad:4x1", short).notices[0]


@pytest.mark.mpi
@pytest.mark.parametrize("time", [None, Time(1, step=1)], ids=["steady", "transient"])
@pytest.mark.parametrize(
    ("wall", "law", "words"),
    [
        (-10, Radiation(1, 0), "needs u in kelvin"),
        (500, Radiation(0.9, 20), "needs u in kelvin"),
        (500, Radiation("0.5 + y*u/500", 293), "has an emissivity of 1.4"),
        (500, Radiation(1, 3), ""),
    ],
)
def test_radiation_in_celsius_or_with_an_emissivity_above_one(wall, law, words, time):
    problem = Problem(diffusion=1e6, initial=wall, boundary=ENDS | {"xmin": Dirichlet(wall), "xmax": law})
    notices = parskel.solve("quad:1x4", problem, time=time).notices
    found = [f"boundary.xmax.radiation {words}" in notice for notice in notices if "radiation" in notice]
    assert found == [True] * bool(words)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source": "5*exp(u)"}, r"do not lower the residual. The residual went \d.\d\de.0\d, .* unstable"),
        ({"diffusion": "1 - u", "source": 20}, r"problem.diffusion falls to zero near u = 1(\.0\d)?, "),
        ({"diffusion": "max(1 - u, 0)", "source": 20}, "problem.diffusion falls to zero near u = 1"),
    ],
)
def test_no_solution(keys, words):
    with pytest.raises(parskel.ConvergenceError, match=words):
        parskel.solve("quad:6x1", Problem(boundary=COLD_ENDS, **keys), solver=Solver("direct"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"diffusion": "-1 - u^2", "boundary": COLD_ENDS}, "for u = 0, in cell .* first guess"),
        ({"diffusion": "1 + u^2", "boundary": INSULATED}, "nothing fixes the level of u"),
        ({"boundary": {"default": Dirichlet("u")}}, "boundary.default.dirichlet cannot depend on the unknown u"),
        ({"exact": "u"}, "problem.exact cannot depend on the unknown u"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(parskel.InputError, match=words):
        parskel.solve("quad:2", Problem(**keys))


def test_a_kept_system_and_a_capacity_in_u_and_t_are_refused():
    with pytest.raises(parskel.InputError, match="depends on u"):
        parskel.System("quad:2", Problem(source="u"))
    with pytest.raises(parskel.InputError, match="on u or on t, but not on both"):
        parskel.solve("quad:2", Problem(capacity="1 + t*u"), time=Time(1))


MONOD = "-u/(0.01 + u)"
FED = {"xmin": Dirichlet(1), "default": Neumann(0)}
DEAD_CORE = (0.02 * (1 - 0.01 * np.log(101))) ** 0.5  # the first integral of 0.01 u'' = u/(0.01 + u)


@pytest.mark.parametrize(
    ("keys", "uptake"),
    [
        ({"source": MONOD}, DEAD_CORE),
        ({"source": lambda x, y, u: -u / (0.01 + u)}, DEAD_CORE),
        ({"boundary": FED | {"xmax": Neumann(MONOD)}}, 0.009999),
    ],
)
def test_no_step_crosses_a_pole(keys, uptake):
    problem = Problem(**{"diffusion": 0.01, "boundary": FED} | keys)
    assert parskel.solve("quad:32x1", problem).outflow["xmin"] == pytest.approx(-uptake, rel=1e-3)


def test_an_ideal_thermostat_ends_with_a_message():
    problem = Problem(source="where(u < 20, 100, 0)", initial=19.9, reaction=1, boundary=INSULATED)
    with pytest.raises(parskel.ConvergenceError, match=r"If problem\.source jumps"):
        parskel.solve("quad:1", problem, parskel.method("hho", 0), Solver("direct"), time=Time(10))


def test_local_checks_and_effective_tensors_refuse_what_they_cannot_use():
    with pytest.raises(parskel.InputError, match=r"problem\.diffusion depends on u"):
        parskel.verify(parskel.load_mesh("quad:2"), parskel.method("hho"), "1 + u")
    with pytest.raises(parskel.InputError, match=r"problem\.diffusion depends on u"):
        parskel.homogenize("quad:2", Problem(diffusion="1 + u"))
    with pytest.raises(parskel.InputError, match="velocity"):
        parskel.homogenize("quad:2", Problem(velocity=[1, 0]))


def test_the_first_level_is_found_in_any_unit():
    """The balance alone fixes u = unit, so the first guess is the solution."""

    def iterations(unit):
        problem = Problem(source=f"{unit}*(2 - u/{unit} - (u/{unit})^3)", boundary={"default": parskel.Neumann(0)})
        solution = parskel.solve("quad:2", problem)
        assert solution.integral == pytest.approx(unit, rel=1e-6, abs=0)
        return solution.nonlinear.iterations

    assert max(iterations(1e-9), iterations(1.0), iterations(1e7)) <= 3
