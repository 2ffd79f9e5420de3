"""Tell the readings in a column from what a logger writes when it has none."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from parskel.io.tables.numbers import Entry, numbers

BLANK = re.compile(r"[-–—?.*]*|#?n/?[av]|-?nan|null|none|missing", re.IGNORECASE)

# Without their signs: nines, the limits of Campbell's loggers and of 16 bits, and the null value of well logs.
_USUAL_CODE = re.compile(r"(?:99+|[67]999+)(?:\.9+)?|7777+|8888+|3276[78]|65535|999\.25")
_FILL_VALUE = 1e30  # NetCDF's and the like are at least as large.
_ROUND = 999  # People type the positive codes up to this one as values too.


def readings(
    entries: Sequence[Entry], mark: str, knots: np.ndarray, codes: Collection[float | str] | None
) -> np.ndarray:
    """Convert a column of values, with NaN for each gap. Without `codes`, the usual ones are looked for."""
    words = {code for code in codes or () if isinstance(code, str)}
    present = [row for row, (_, text) in enumerate(entries) if text not in words and not BLANK.fullmatch(text)]
    values = np.full(len(entries), np.nan)
    values[present] = numbers([entries[row] for row in present], mark)
    if codes is None:
        codes = _codes_among(values[present], knots[present])
    values[np.isin(values, [code for code in codes if not isinstance(code, str)])] = np.nan
    return values


def _codes_among(values: np.ndarray, knots: np.ndarray) -> list[float]:
    """List the values that are spelt like a code and do not belong with the others, however often they occur."""
    suspects = sorted(filter(_is_spelt_like_code, np.unique(values).tolist()), key=abs)
    is_schedule = 5 * np.count_nonzero(np.diff(knots) == 0) >= len(knots)  # A logger records no jumps.
    is_reading = ~np.isin(values, suspects)
    codes = []
    for suspect in suspects:
        with_suspect = is_reading | (values == suspect)
        is_meant = (is_schedule and suspect > 0) or _continues_trend(values[with_suspect], suspect)
        if is_meant or _is_near(suspect, values[is_reading]):
            is_reading = with_suspect
        else:
            codes.append(suspect)
    return codes


def _is_spelt_like_code(value: float) -> bool:
    """Seven digits find a code that has been stored in single precision."""
    return abs(value) >= _FILL_VALUE or any(_USUAL_CODE.fullmatch(f"{abs(value):.{digits}g}") for digits in (7, 15))


def _is_near(value: float, others: np.ndarray) -> bool:
    if not others.any():  # Zeros have no scale.
        return 0 < value <= _ROUND
    low, high = others.min(), others.max()
    if value < 0:
        return value >= 2 * low
    if value < low / 2:
        return low == high or low - value <= 5 * (high - low)
    return value <= (5 if value < 100 else 2) * high


def _continues_trend(values: np.ndarray, value: float) -> bool:
    """Tell whether all values rise, or all fall, and the steps to `value` are at most ten times the largest other."""
    steps = np.diff(values)
    is_beside = (values[:-1] == value) | (values[1:] == value)
    if is_beside.all() or not ((steps > 0).all() or (steps < 0).all()):
        return False
    return np.abs(steps[is_beside]).max() <= 10 * np.abs(steps[~is_beside]).max()
