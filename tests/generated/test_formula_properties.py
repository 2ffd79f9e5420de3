"""Derivatives, enclosures and Taylor remainders of random formulas, against their values."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import comb

from parskel.problem.formulas.derivative import derivative
from parskel.problem.formulas.expression import FUNCTIONS, Program
from parskel.problem.formulas.intervals import Interval, enclose
from parskel.problem.formulas.parsing import parse
from parskel.problem.formulas.taylor import TaylorBounds

OF_TWO = ["atan2", "hypot", "min", "max"]
UNARY = [f"{name}({{}})" for name in FUNCTIONS if name not in OF_TWO] + ["-{}", "{}^2", "{}^3", "{}^-2", "{}^0.7"]
BINARY = [f"{{}} {sign} {{}}" for sign in ("+", "-", "*", "/", "^", "%", "<", ">=", "==", "and", "or")]
BINARY += [f"{name}({{}}, {{}})" for name in OF_TWO]
quick = settings(max_examples=40 * settings().max_examples)


def combined(parts):
    def filled(patterns, count):
        return st.builds(lambda text, *each: f"({text.format(*each)})", st.sampled_from(patterns), *[parts] * count)

    return filled(UNARY, 1) | filled(BINARY, 2) | filled(["where({} < {}, {}, {})"], 4)


formulas = st.recursive(st.sampled_from(["x", "y", "(x - y)", "(2*x + 0.3)", "0.5", "3"]), combined, max_leaves=6)
seeds = st.integers(0, 99)


def values(root, points):
    (found,) = Program([root])(points, None)
    return np.broadcast_to(found, points.shape[1:])


def triangles(seed):
    """Return the corners `(2, 3, triangles)` of triangles of many sizes."""
    rng = np.random.default_rng(seed)
    return rng.uniform(-2, 2, (2, 1, 200)) + rng.normal(size=(2, 3, 200)) * np.geomspace(1e-3, 2, 200)


def rounding(samples):
    return 1e-9 * (1 + np.abs(samples).max(axis=0))


@quick
@given(formulas, seeds)
@example("x^where(y < 0, y, 3)", 0)
def test_a_derivative_is_the_limit_of_differences(text, seed):
    root = parse(text, "formula")
    points = triangles(seed)[:, 0]
    with np.errstate(all="ignore"):
        for axis, direction in enumerate(np.eye(2)):
            f = values(root, points[:, None] + direction[:, None, None] * 1e-6 * np.arange(-2, 3)[:, None])
            slopes = np.diff(f, axis=0) / 1e-6
            noise = 1e-4 * np.abs(slopes).max(axis=0) + 1e-7 * (1 + np.abs(f[2]))
            is_smooth = np.isfinite(f).all(axis=0) & (np.ptp(slopes, axis=0) < noise)
            found = values(derivative(root, axis), points)
            assert not (np.abs(found - slopes.mean(axis=0)) > noise)[is_smooth].any()
            assert np.isfinite(found[is_smooth & (np.abs(slopes).min(axis=0) > noise)]).all()


@quick
@given(formulas, seeds)
@example("y < sqrt(1 - x*x)", 0)
def test_an_enclosure_holds_all_values(text, seed):
    root = parse(text, "formula")
    corners = triangles(seed)
    box = Interval(corners.min(axis=1), corners.max(axis=1))
    shares = np.random.default_rng(seed).uniform(size=(2, 30, 1))
    f = values(root, box.low[:, None] + shares * (box.high - box.low)[:, None])
    low, high = enclose(root, box)
    with np.errstate(all="ignore"):
        assert not ((f < low - rounding(f)) | (f > high + rounding(f))).any()


@quick
@given(formulas, seeds, st.integers(0, 5))
def test_no_polynomial_is_further_than_the_remainder(text, seed, degree):
    """A difference of a higher order vanishes for polynomials, and so bounds the distance to them from below."""
    root = parse(text, "formula")
    corners = triangles(seed)
    steps = np.arange(degree + 2)
    f = values(root, corners[:, :1] + (steps / (degree + 1))[:, None] * (corners[:, 1:2] - corners[:, :1]))
    with np.errstate(all="ignore"):
        least_distance = np.abs((-1) ** steps * comb(degree + 1, steps) @ f) / 2 ** (degree + 1)
        found = TaylorBounds(corners, None, 5).remainders(root)[degree]
        assert not ((least_distance > found + rounding(f)) & (found < 1e50)).any()
