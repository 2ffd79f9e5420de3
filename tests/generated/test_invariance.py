"""The answer does not depend on how a problem is stated, and a constant stays constant."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_cases import Case, Frame, Statement, cases
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from parskel import Convection, Dirichlet, Neumann
from parskel.base.runtime import world
from partition import SerialComm


def frames(**choices):
    return st.builds(Frame, **{name: st.sampled_from(values) for name, values in choices.items()})


def assert_same(case, frame, tolerance=1e-4):
    """Adaptive steps may differ, and so may the choice of Kirchhoff's transform. Each has its own small error."""
    expected = Statement(case, comm=SerialComm()).solve()
    found = Statement(case, frame).solve()
    tolerance = max(tolerance, 3e-2 * (case.time == "adaptive"), 3e-3 * ("U" in case.diffusion))
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


@given(cases(), frames(offset=[273.15, -1e3, 1e5]))
@example(
    Case("tri:4", ("ncvem", 1), 1e-3, False, "exp(U)", 100, contact=True, source="2 - U", inlet="convection"),
    Frame(offset=1e5),
)
@example(Case("nonconvex2d:2", ("mfd", 0), 1e-3, True, source="1 + X", outlet="natural", time="esdirk3"), Frame())
def test_an_offset_in_u(case, frame):
    assert_same(case, frame)


@given(
    cases(),
    frames(unit=[1e7, 1e-9, -1], length=[1e3, 1e-6], duration=[3.15e7, 1e-9], conductivity=[1e-13, 400]),
)
@example(
    Case(
        "jittered-tri:4",
        ("ncvem", 1),
        1e-3,
        True,
        reaction="1 + U*U",
        source="1 + X",
        inlet="convection",
        outlet="convection",
    ),
    Frame(unit=1e-9, length=1e-6, conductivity=1e-13),
)
@example(
    Case("curved", ("hho", 0), axis=True, diffusion="exp(U)", contact=True, inlet="flux", time="esdirk3"),
    Frame(unit=1e-9, length=1e-6, conductivity=1e-13),
)
def test_units(case, frame):
    assert_same(case, frame)


def test_a_terminal_that_holds_flat_cells_weakly():
    case = Case("hex:2", ("mho", 1), 1e-3, anisotropy=100, contact=True, reaction="2", source="2 - U", periodic=True)
    assert_same(replace(case, inlet="convection", outlet="terminal", well="pump", partner="heating"), Frame())


@given(cases(), frames(shift=[-3.7, 5e3]))
def test_a_shift_of_the_domain(case, frame):
    assert_same(case, frame)


@given(cases())
def test_a_mirror(case):
    """The cells turn the other way, which moves their quadrature points. Latent heat lies between those."""
    assert_same(case, Frame(mirror=True), 3e-2 if "where" in case.capacity else 5e-3)


@given(cases(timed=True), frames(start=[-0.1, 1.7e9], duration=[86400]))
@example(
    Case(
        "hex:2",
        thickness=1e-3,
        anisotropy=100,
        reaction="1 + U*U",
        velocity="vortex",
        inlet="convection",
        periodic=True,
        well="pump",
        time="euler",
        capacity="1 + U*U",
    ),
    Frame(),
)
def test_a_shift_in_time(case, frame):
    assert_same(case, frame)


@given(cases(), frames(spelling=["roundabout", "python"]))
def test_the_spelling_of_formulas(case, frame):
    """At a front, a diffusion that is not seen to be a product g(u) K(x) gets the method's primal form."""
    assert_same(case, frame, 2e-2 if "U" in case.diffusion else 1e-4)


@pytest.mark.mpi(min_size=2)
@settings(phases=[Phase.generate], max_examples=1 + settings().max_examples // 3)  # Ranks would not shrink in step.
@given(cases())
@example(
    Case(
        "quad:4",
        ("ncvem", 1),
        1e-3,
        True,
        "exp(U)",
        layer=1e-3,
        reaction="2",
        source="4*T",
        velocity="uniform",
        outlet="natural",
        time="esdirk3",
        capacity="1 + X",
    )
)
def test_the_number_of_ranks(case):
    assert_same(world().bcast(case), Frame())


@given(cases(), frames(offset=[1, 1e5]))
def test_a_constant_stays_constant(case, frame):
    case = replace(case, partner="flow" if case.partner == "flow" else None)
    statement = Statement(replace(case, source="0", well=case.well and "pump", gravity=False), frame)
    problem = statement.problem()
    level = {Dirichlet: {"value": frame.offset}, Convection: {"ambient": frame.offset}, Neumann: {"value": 0}}
    boundary = {name: replace(each, **level.get(type(each), {})) for name, each in problem.boundary.items()}
    found = statement.solve(replace(problem, boundary=boundary, initial=case.time and frame.offset))
    assert np.abs(found).max() < 1e-10 * frame.offset
