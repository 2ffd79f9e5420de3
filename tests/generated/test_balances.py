"""What a body stores and conducts, against integrals that SciPy takes."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_cases import Case, Frame, Statement, cases
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.integrate import quad

import parskel
from parskel import Dirichlet, Neumann, Periodic, Problem, Table, Time

# Peaks of width W near A, as functions of V, that have the area 1.
PEAKS = {
    "box": "where(V > A and V < A + W, 1/W, 0)",
    "window": "(abs(V - A) <= W/2)/W",
    "bell": "exp(-((V - A)/W)^2)/(W*sqrt(pi))",
    "product": "exp(-(V - A)*(V - A)/(W*W))/(W*sqrt(pi))",
    "hat": "max(0, 1 - abs(V - A)/W)/W",
    "slope": "(1 - tanh((V - A)/W)^2)/(2*W)",
    "decay": "where(V > A, exp(-abs(V - A)/W)/W, 0)",
    "table": None,
}
peaks = st.tuples(st.sampled_from(list(PEAKS)), st.sampled_from([0.3, 0.5, 0.617]), st.sampled_from([1e-2, 1e-3, 1e-5]))
frames = st.sampled_from([Frame(), Frame(offset=273.15, unit=50, length=0.1, duration=3600, conductivity=2)])


def peak(statement, variable, shape, level, factor):
    """Return `factor` times a `level` plus a peak in T or in U."""
    name, A, W = shape
    frame = statement.frame
    if name == "table":
        unit, origin = (frame.unit, frame.offset) if variable == "U" else (frame.duration, frame.start)
        rows = [(-9, 0), (A - W, 0), (A, 1 / W), (A + W, 0), (9, 0)]
        return Table([(origin + unit * at, factor * (level + value)) for at, value in rows], variable.lower())
    text = PEAKS[name].replace("V", variable).replace("A", repr(A)).replace("W", repr(W))
    return statement.value(f"{level} + {text}", factor)


@given(cases(timed=True), frames, peaks)
@example(Case(time="adaptive"), Frame(), ("hat", 0.617, 1e-3))
@example(Case("tri:4", ("ncvem", 1), layer=1e-3, time="adaptive"), Frame(), ("product", 0.5, 1e-5))
def test_a_closed_body_stores_the_pulse_that_it_is_supplied(case, frame, pulse):
    case = replace(
        case, diffusion="1 + X", reaction="0", well=None, capacity="1", axis=False, velocity=None, sheet=None
    )
    case = replace(case, velocity="vortex") if not case.contact and case.mesh != "curved" else case
    statement = Statement(case, frame)
    per_area = frame.conductivity / frame.length**2
    problem = statement.problem()
    closed = {name: each for name, each in problem.boundary.items() if isinstance(each, Periodic)}
    source = peak(statement, "T", pulse, 0.5, per_area * frame.unit)
    problem = replace(problem, source=source, boundary=closed | {"default": Neumann(0)})
    time = Time(frame.duration, tolerance=1e-3, max_step=frame.duration)
    solution = parskel.solve(statement.mesh, problem, parskel.method(*case.method), time=time)
    mean = solution.integral / np.prod(statement.sides)
    assert (mean - frame.offset) / frame.unit == pytest.approx(0.1 + 0.5 + 1, rel=1e-2)


@given(frames, peaks, st.sampled_from([None, 0.5, 3]), st.sampled_from(["esdirk3", "euler"]), st.sampled_from([1, -1]))
@example(Frame(), ("decay", 0.5, 0.01), 3, "esdirk3", 1)
def test_all_latent_heat_is_taken_up_or_given_back(frame, latent, step, scheme, sign):
    statement = Statement(Case(), frame)
    per_area = frame.conductivity / frame.length**2
    problem = Problem(
        diffusion=frame.conductivity,
        capacity=peak(statement, "U", latent, 1, per_area * frame.duration),
        source=sign * per_area * frame.unit,
        initial=frame.offset + frame.unit * (0.5 - sign),
        boundary={"default": Neumann(0)},
    )
    time = Time(3 * frame.duration, step=step and step * frame.duration, scheme=scheme, tolerance=1e-2)
    found = parskel.solve(statement.mesh, problem, time=time).cell_means
    assert (found - frame.offset) / frame.unit == pytest.approx(0.5 + sign, rel=1e-5)


@given(
    st.sampled_from(["quad:4", "tri:5", "voronoi2d:4", "hex:3x1x1", "quad:30x20"]),
    st.integers(0, 2),
    st.sampled_from(["{a} + x", "exp(x/{a})", "1.01 + sin(x/{a})", "where(x < {a}, 30, 1)", "0.1 + abs(x - {a})"]),
    st.sampled_from([0.5, 0.2505, 0.05, 2]),
)
def test_a_guaranteed_interval_holds_the_flow_through_layers(mesh, degree, diffusion, a):
    diffusion = diffusion.format(a=a)
    ends = {"xmin": Dirichlet(1), "xmax": Dirichlet(0), "default": Neumann(0)}
    problem = Problem(diffusion=diffusion, boundary=ends)
    estimate = parskel.solve(mesh, problem, parskel.method("hho", degree), estimate=True).estimate
    resistance, _ = quad(lambda x: 1 / eval(diffusion, vars(np) | {"x": x}), 0, 1, points=[min(a, 1)], epsrel=1e-13)
    assert estimate.flow.lower <= 1 / resistance <= estimate.flow.upper if estimate.guaranteed else not estimate.flow
