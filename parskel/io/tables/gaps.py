"""Tell the readings in a column from what a logger writes when it has none."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from parskel.base.errors import InputError
from parskel.io.tables.numbers import Entry, numbers

BLANK = re.compile(r"[-–—?.*/]*|#?n/?[av]|<na>|#[a-z/0]+[!?]|-?nan|null|none|missing", re.IGNORECASE)

# Without their signs: nines, a repeated digit, the limits of Campbell's loggers and of integers, which may have been
# scaled, and the null value of well logs.
_USUAL_CODE = re.compile(
    r"(?:99+|[67]999+)(?:\.9+)?|999+[078]|([5-8])\1\1+(?:\.\1+|\1)|999\.25"
    r"|32\.?7\.?6\.?[78]|65\.?5\.?3\.?5|214748364[78]|4294967295"
)
_FILL_VALUE = 1e30  # NetCDF's and the like are at least as large.
_ROUND = 999  # People type the positive codes up to this one as values too.
_RECORD = 4  # different readings, from which a column shows how it varies


def readings(
    entries: Sequence[Entry], mark: str, knots: np.ndarray, codes: Collection[float | str] | None
) -> np.ndarray:
    """Convert a column of values, with NaN for each gap. Without `codes`, the usual ones are looked for.

    Raises:
        InputError: An entry is no number, or may be either a reading or a code.
    """
    words = {code for code in codes or () if isinstance(code, str)}
    present = [row for row, (_, text) in enumerate(entries) if text not in words and not BLANK.fullmatch(text)]
    for line, text in (entries[row] for row in present):
        if not re.search(r"\d", text):
            raise InputError(
                f'line {line}: {text[:40]!r} is not a number. If it marks a gap, give gap_codes = ["{text[:40]}"]'
            )
    values = np.full(len(entries), np.nan)
    values[present] = numbers([entries[row] for row in present], mark)
    if codes is not None:
        return _without(values, [code for code in codes if not isinstance(code, str)])
    is_schedule = 5 * np.count_nonzero(np.diff(knots) == 0) >= len(knots)  # A logger records no jumps.
    found = _codes_among(values[present], is_schedule)
    values = _without(values, found)
    outlier = None if is_schedule else _suspected_code(values[~np.isnan(values)])
    if outlier is not None:
        line, text = entries[values.tolist().index(outlier)]
        raise InputError(
            f"line {line}: {text} stands out from the other values, and may be a code for a gap. "
            f"If it is, give gap_codes = {[*found, outlier]}, and if it is a value, gap_codes = {found}"
        )
    return values


def _without(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    return np.where(np.isin(values, codes), np.nan, values)


def _codes_among(values: np.ndarray, is_schedule: bool) -> list[float]:
    """List the values that are spelt like a code and do not belong with the others, however often they occur."""
    suspects = _spelt_like_codes(values)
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


def _suspected_code(values: np.ndarray) -> float | None:
    """Return a value that is spelt like a code and stands out a little, or is spelt otherwise and stands out a lot."""
    if len(np.unique(values)) <= _RECORD:
        return None
    suspects = _spelt_like_codes(values)
    for value in *suspects, float(values.min()), float(values.max()):
        others = values[values != value]
        beyond = max(others.min() - value, value - others.max())
        if value in suspects:
            beside, elsewhere = _steps(values, value)
            leaps = len(elsewhere) >= _RECORD and np.median(beside[beside > 0]) > 2 * elsewhere.max()
            stands_out = leaps or beyond > (value > 0) * np.ptp(others) / 4
        else:
            is_far = beyond > max(10 * np.ptp(others), 3 * np.abs(others).max())
            stands_out = is_far and (value < 0 or len(others) < len(values) - 1)  # A peak is not measured twice.
        if stands_out and not _continues_trend(values, value):
            return value
    return None


def _spelt_like_codes(values: np.ndarray) -> list[float]:
    """List them from the smallest. Seven digits find a code that has been stored in single precision."""
    return [
        value
        for value in sorted(np.unique(values[np.abs(values) >= 99]).tolist(), key=abs)
        if abs(value) >= _FILL_VALUE or any(_USUAL_CODE.fullmatch(f"{abs(value):.{digits}g}") for digits in (7, 15))
    ]


def _is_near(value: float, others: np.ndarray) -> bool:
    if not others.any():  # Zeros have no scale.
        return 0 < value <= _ROUND
    low, high = others.min(), others.max()
    if value < 0:
        return value >= 2 * low
    if value < low / 2:
        return low == high or low - value <= 5 * (high - low)
    return value <= (5 if value < 100 else 2) * high


def _steps(values: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the sizes of the steps to and from `value`, and of the others."""
    steps = np.abs(np.diff(values))
    is_beside = (values[:-1] == value) | (values[1:] == value)
    return steps[is_beside], steps[~is_beside]


def _continues_trend(values: np.ndarray, value: float) -> bool:
    """Tell whether all values rise, or all fall, and the steps to `value` are at most ten times the largest other."""
    beside, elsewhere = _steps(values, value)
    is_monotonic = (np.diff(values) > 0).all() or (np.diff(values) < 0).all()
    return bool(is_monotonic and len(elsewhere) and beside.max() <= 10 * elsewhere.max())
