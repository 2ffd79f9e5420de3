"""A diffusion that falls by decades, vanishes or jumps as u changes, and the time steps across a front."""

import json
from dataclasses import replace
from itertools import islice

import h5py
import numpy as np
import pytest
from drawn_cases import Case, Statement
from scipy.optimize import brentq
from scipy.special import erf

import parskel
from parskel import Dirichlet, Neumann, Problem, Region, Solver, Time
from parskel.methods.catalogue import CATALOGUE

INSULATED = {"default": Neumann(0)}
FROZEN = "where(u < 0, 2.2, 0.6)"
DIRECT = Solver("direct")
# The amount that K = u takes in from a wall at u = 1, over √t. This and the next come from similarity solutions.
TAKEN_IN = 0.8875
TAKEN_IN_BY_EXP = 64.656  # for K = exp(10 u)


def between(K, left, right, **keys):
    return Problem(diffusion=K, boundary={"xmin": Dirichlet(left), "xmax": Dirichlet(right), **INSULATED}, **keys)


def heated(K, **keys):
    return Problem(**{"diffusion": K, "initial": 0, "boundary": {"xmin": Dirichlet(1), **INSULATED}} | keys)


def stefan_speed(number):
    return brentq(lambda s: s * np.exp(s**2) * erf(s) * np.pi**0.5 - number, 0.01, 2)


@pytest.mark.mpi
@pytest.mark.parametrize(("mesh", "k"), [("quad:4", 1), ("voronoi2d:4", 0), ("tri:4", 3), ("voronoi3d:2", 2)])
@pytest.mark.parametrize(
    ("K", "left", "right", "flow"),
    [
        ("1 + where(abs(u - 0.4) < 0.005, 100, 0)", 1, 0, 2),
        ("where(u < 1e5, 2.2, 0.6)", 1e5 + 5, 1e5 - 10, 25),
        (lambda x, y, u: np.where(u < 0, 2.2, 1.9), 5, -10, 31.5),
        ("exp(-23*u)", 1, 0, 1 / 23),
        ("where(u > 0.5, 1, 1e-10)", 1, 0, 0.5),
        ("max(u, 0)", 1, -1, 0.5),
    ],
)
def test_a_steady_flow_is_the_integral_of_the_diffusion(K, left, right, flow, mesh, k):
    solution = parskel.solve(mesh, between(K, left, right), parskel.method("hho", k))
    assert solution.outflow["xmax"] == pytest.approx(flow, rel=1e-6)


def test_a_small_jump_is_found_wherever_it_lies_in_a_cell():
    for at in np.linspace(0.3, 0.5, 13):
        solution = parskel.solve("quad:4x1", between(f"where(u < {at}, 1.05, 1)", 1, 0), solver=DIRECT)
        assert solution.outflow["xmax"] == pytest.approx(1 + 0.05 * at, rel=1e-6)


@pytest.mark.parametrize("name", CATALOGUE)
def test_frozen_soil_with_every_method(name):
    assert parskel.solve("jittered-tri:3", between(FROZEN, 5, -10), name).outflow["xmax"] == pytest.approx(25)


def test_frozen_soil_on_flat_cells_about_an_axis_and_with_factors():
    flat = parskel.load_mesh("hex:4x4x2", box=[[0, 0, 0], [1, 1, 0.01]])
    solution = parskel.solve(flat, between(FROZEN, 5, -10))
    assert solution.outflow["xmax"] == pytest.approx(0.25) and not solution.notices
    pipe = parskel.load_mesh("quad:8x1", box=[[1, 0], [2, 1]], axis="y")
    assert parskel.solve(pipe, between(FROZEN, 5, -10)).outflow["xmax"] == pytest.approx(50 * np.pi / np.log(2), 1e-5)
    tensor = between([f"(1 + x)*{FROZEN}", f"1e-3*{FROZEN}"], 5, -10)
    assert parskel.solve("quad:8x1", tensor).outflow["xmax"] == pytest.approx(25 / np.log(2), rel=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("resistance", [0, 0.1])
def test_two_materials_in_series(resistance):
    regions = {"soil": Region(where="x < 0.5"), "rock": Region(where="x > 0.5", diffusion="exp(2*(u - 5))")}
    contact = {"gap": parskel.Interface(between=["soil", "rock"], resistance=resistance)}
    solution = parskel.solve("tri:4", between(FROZEN, -10, 5, regions=regions, interfaces=contact))
    flow = brentq(lambda q: 1 - np.exp(2 * (q / 4.4 + resistance * q - 15)) - q, 0, 20, xtol=1e-14)
    assert solution.outflow["xmin"] == pytest.approx(flow, rel=1e-6)


def test_a_dead_core_and_a_source_in_a_medium_that_does_not_conduct_yet():
    core = parskel.solve("quad:16x1", heated("max(u, 0)", reaction=100, initial=None))
    assert core.outflow["xmin"] == pytest.approx(-((200 / 3) ** 0.5), rel=2e-3)
    mound = parskel.solve("quad:8x1", between("u", 0, 0, source=1))
    assert mound.range.max == pytest.approx(0.5, rel=1e-3) and mound.range.min > -1e-6


def test_a_resolved_diffusion_is_not_transformed():
    """The transform of this u is rougher than u, and its error would be several times as large."""
    u = "2*sin(pi*x)*sin(pi*y)"
    frozen, nonlinear = (parskel.solve("tri:16", Problem(exact=u, diffusion=f"1 + ({K})^2")) for K in (u, "u"))
    assert nonlinear.errors.l2 == pytest.approx(frozen.errors.l2, rel=0.3)


@pytest.mark.parametrize("k", [0, 1])
def test_a_front_with_an_exponential_diffusion(k):
    solution = parskel.solve(
        "quad:20x1", heated("exp(10*u)"), parskel.method("hho", k), DIRECT, time=Time(1e-4, step=1e-5)
    )
    assert solution.time.stored == pytest.approx(TAKEN_IN_BY_EXP * 1e-2, rel=0.005) and solution.time.balance < 1e-9
    assert abs(solution.boundaries["xmax"].mean) < 0.01


@pytest.mark.mpi
@pytest.mark.parametrize(("mesh", "k"), [("tri:6x1", 2), ("voronoi2d:4", 1), ("hex:6x2x1", 1)])
def test_a_front_into_a_medium_that_does_not_conduct(mesh, k):
    solution = parskel.solve(mesh, heated("u"), parskel.method("hho", k), time=Time(0.2, step=0.04))
    assert solution.time.stored == pytest.approx(TAKEN_IN * 0.2**0.5, rel=0.01) and solution.range.min > -0.1


def test_a_front_with_a_jump_of_ten_decades_is_stefans():
    solution = parskel.solve("quad:10x1", heated("where(u > 0.5, 1, 1e-10)"), solver=DIRECT, time=Time(0.1, step=0.02))
    assert solution.time.stored == pytest.approx((0.1 / np.pi) ** 0.5 / erf(stefan_speed(1)), rel=0.01)


def test_a_flux_into_a_medium_that_does_not_conduct_yet():
    """The solution is similar to itself, and u at the wall grows like the cube root of t."""
    problem = heated("max(u, 0)", boundary={"xmin": Neumann(1), **INSULATED})
    early, late = (
        parskel.solve("quad:16x1", problem, solver=DIRECT, time=Time(end, step=end / 4)).boundaries["xmin"].mean
        for end in (0.025, 0.2)
    )
    assert late / early == pytest.approx(2, rel=0.03)


def test_celias_infiltration():
    """Celia, Bouloutas and Zarba (1990), in cm and s. The unknown is the total head, so K depends on u − y."""
    head = "min(u - y, 0)"
    saturation = f"((1 + (0.0335*{head})^2)^(-0.5))"
    soil = Problem(
        diffusion=f"0.00922*sqrt({saturation})*(1 - sqrt(1 - {saturation}^2))^2",
        capacity=f"-(0.368 - 0.102)*0.0335^2*{head}*{saturation}^3",
        initial="y - 1000",
        boundary={"ymax": Dirichlet(100 - 75), "ymin": Dirichlet(-1000), **INSULATED},
    )
    column = parskel.load_mesh("quad:1x40", box=[[0, 0], [1, 100]])
    solution = parskel.solve(column, soil, solver=DIRECT, time=Time(86400, step=7200))
    assert solution.time.stored == pytest.approx(4.11, rel=0.005)


def test_the_default_steps_suit_latent_heat():
    water = Problem(
        diffusion=2,
        capacity="2e6 + where(-0.1 < u < 0, 3e9, 0)",
        initial=0,
        boundary={"xmin": Dirichlet(-20), **INSULATED},
    )
    bar = parskel.load_mesh("quad:40x1", box=[[0, 0], [0.2, 0.01]])
    solution = parskel.solve(bar, water, solver=DIRECT, time=Time(36000))
    wall = 20 / erf(stefan_speed(20 * 2e6 / 3e8))
    assert solution.probe({"a": [0.05, 0.005]})["a"] == pytest.approx(wall * erf(0.05 / 0.144**0.5) - 20, rel=0.01)
    assert solution.time.stages < 500


@pytest.mark.mpi
def test_a_front_goes_on_from_a_checkpoint(shared_path):
    mesh, problem, time = "quad:6x1", heated("max(u, 0)^2"), Time(0.2, step=0.05)
    with parskel.Transient(mesh, problem, time, folder=shared_path) as run:
        next(step for step in run if step.number == 2)
    resumed = parskel.Transient(mesh, problem, time, folder=shared_path, restart=True).finish()
    assert resumed.integral == pytest.approx(parskel.solve(mesh, problem, time=time).integral, rel=1e-6)


def test_a_front_in_a_step_that_fails_is_not_in_the_checkpoint(tmp_path):
    """The wall heats up in the third step, whose last stage has no valid source."""
    wall = {"xmin": Dirichlet("where(t > 0.1, 1, 0.001)"), **INSULATED}
    problem = heated("u*u + 0.01", boundary=wall, source=lambda t: 0.0 if t < 0.149 else np.nan)
    with pytest.raises(parskel.InputError, match=r"holds t = 0\.1,"):
        parskel.Transient("quad:6x1", problem, Time(0.2, step=0.05), folder=tmp_path).finish()
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        assert json.loads(file["header"][:].tobytes())["checkpoint"]["front"] is False


def test_a_front_that_begins_with_a_change_of_the_problem():
    """The wall that has heated the bar is gone by then, and no longer bounds u."""
    later = Problem(diffusion="max(u - 0.3, 0)", boundary=INSULATED)
    with parskel.Transient("quad:8x1", heated(1), Time(0.2, step=0.05), solver=DIRECT) as run:
        next(iter(run))
        first = run.solution()
        run.change(later)
        changed = run.finish()
    afresh = parskel.solve("quad:8x1", replace(later, initial=first), time=Time(0.15, step=0.05))
    assert changed.range.max == pytest.approx(afresh.range.max, rel=0.01) and changed.range.max < 0.8


def test_stages_do_not_change_back_and_forth_between_the_two_forms():
    """The well keeps K just about doubling across its cell."""
    keys = {"diffusion": "exp(U)", "reaction": "1 + U*U", "source": "2 - U", "velocity": "vortex", "well": "point"}
    statement = Statement(Case("voronoi2d:4", ("hho", 2), 1e-3, time="adaptive", **keys))
    run = parskel.Transient(statement.mesh, statement.problem(), statement.time(), parskel.method("hho", 2))
    assert len(list(islice(run, 40))) < 40
