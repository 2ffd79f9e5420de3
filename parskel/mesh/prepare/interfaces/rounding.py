"""Tell from the coordinates themselves how precisely a file holds them."""

import numpy as np

_FEWEST_DIGITS = 6  # Rounder numbers than that were chosen, not rounded.
_FEWEST_DECIMALS = 5
_MOST_DIGITS = 13
_SAMPLE = 20_000


def rounding_errors(points: np.ndarray) -> np.ndarray:
    """Return the largest error along each axis of `points` `(points, d)`, from printed digits or single precision."""
    return errors_in_sample(points[:: sample_step(len(points))], np.abs(points).max(axis=0))


def sample_step(count: int) -> int:
    """Return how far apart, among `count` points, those are that make a large enough sample."""
    return count // _SAMPLE + 1


def errors_in_sample(points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Do the same with a sample of the points, and the largest size that any point has along each axis."""
    values = points.ravel()
    values = values[np.abs(values) > 1e-12 * sizes.max()]
    exponents = np.floor(np.log10(np.abs(values)))
    digits = _digits(values / 10**exponents)
    printed = max(_FEWEST_DIGITS, digits.max(initial=0))
    leading = 10 ** np.floor(np.log10(np.maximum(sizes, np.finfo(float).tiny)))
    errors = 4 * np.spacing(sizes)
    quanta = 0.0
    if printed <= _MOST_DIGITS:
        decimals = (digits - 1 - exponents).max(initial=0)
        fixed = 0.5 * 10.0**-decimals
        if decimals < _FEWEST_DECIMALS:
            fixed = np.minimum(fixed, 0.5 * leading * 10.0 ** (1 - _FEWEST_DIGITS))
        errors = np.maximum(fixed, 0.5 * leading * 10.0 ** (1 - printed))
        quanta = 10 ** (exponents + 1 - printed)
    if (np.abs(values - values.astype(np.float32)) <= 0.51 * quanta).all():
        errors = np.maximum(errors, np.spacing(sizes.astype(np.float32)) / 2)
    return errors


def _digits(mantissas: np.ndarray) -> np.ndarray:
    """Count the significant digits of numbers from 1 to 10, up to one more than `_MOST_DIGITS`."""
    digits = np.full(len(mantissas), _MOST_DIGITS + 1)
    for count in range(_MOST_DIGITS, 0, -1):
        digits[np.abs(np.round(mantissas, count - 1) - mantissas) < 1e-14] = count
    return digits
