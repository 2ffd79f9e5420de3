"""Tell dates without marks, such as 20230130, from times that are plain numbers."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from parskel.base.errors import InputError
from parskel.io.tables.numbers import Entry
from parskel.io.tables.timestamps import parse

# By their number of digits. A full date has the century and starts with the year, as in ISO 8601.
_FULL = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_OTHERS = {
    6: ("%Y%m", "%y%m%d", "%d%m%y", "%m%d%y"),
    7: ("%Y%j",),
    8: ("%d%m%Y", "%m%d%Y", "%y%m%d%H"),
    10: ("%y%m%d%H%M",),
    12: ("%y%m%d%H%M%S", "%d%m%Y%H%M"),
    17: ("%Y%m%d%H%M%S%f",),
}
_CLOCKS = {4: "%H%M", 6: "%H%M%S"}
_YEARS = range(1750, 2200)
_SAMPLE = 500  # rows
_DIGITS = re.compile(r"(\d{4,17})(?:\.\d*)?")
_DATE_HEADING = re.compile(r"(?<![a-z])(?:date|datum|fecha|yyyy|aaaa|jjjj)", re.IGNORECASE)
_UNIT_HEADING = re.compile(r"(?<![a-z'’])(?:[mnuµ]?s|sec|secs|seconds?|unix|epoch)(?![a-z])", re.IGNORECASE)


def are_full_dates(entries: Sequence[Entry]) -> bool:
    """Tell whether the entries could all be dates such as 20230130 or 2023013012."""
    texts = _digits(entries)
    return bool(texts) and len(texts[0]) in _FULL and not np.isnan(_seconds(texts, _FULL[len(texts[0])])).any()


def format_of_digits(entries: Sequence[Entry], headings: Sequence[str]) -> str | None:
    """Return the `time_format` of a column of numbers that are dates, or None if they are times.

    Dates show themselves by their heading, or by steps that are more even in the calendar than as numbers.

    Raises:
        InputError: They may be either, or the order of day, month and year is open.
    """
    texts = _digits(entries)
    if not texts or any(map(_UNIT_HEADING.search, headings)):
        return None
    as_numbers = _evenness(np.array(texts, float))
    width = max(map(len, texts))
    if full := _FULL.get(width):
        moments = _seconds(texts, full)
        is_date = ~np.isnan(moments)
        is_named = any(map(_DATE_HEADING.search, headings))
        # A mistyped date must not turn the others into seconds.
        if is_date.all() or (is_date.mean() >= 0.8 and (is_named or as_numbers < 1)):
            is_plain = is_named or _evenness(moments[is_date]) > max(as_numbers, 0.5)
            if is_plain and all(parse(entry.text, full) for entry in entries[:2]):
                return full
            raise _ambiguity_error(entries[0], full)
    for other in _OTHERS.get(width, ()):
        if not np.isnan(_seconds(texts, other)).any() and len(set(texts)) > 1:
            raise _ambiguity_error(entries[0], other)
    # Many round numbers are clock times too, so these must skip from 59 minutes to the hour.
    clock = _CLOCKS.get(width)
    if clock and len(texts) > 3 and _evenness(_seconds(texts, clock)) > max(as_numbers, 0.8):
        raise _ambiguity_error(entries[0], clock)
    return None


def _digits(entries: Sequence[Entry]) -> list[str]:
    """Return the digits of the first entries, without fractions, or nothing unless all are long enough."""
    found = [_DIGITS.fullmatch(entry.text) for entry in entries[:_SAMPLE]]
    return [each[1] for each in found if each] if all(found) else []


def _seconds(texts: Sequence[str], time_format: str) -> np.ndarray:
    """Return each text's moment in seconds, or NaN if it does not fit the format digit for digit."""
    width = len(datetime(2000, 1, 1).strftime(time_format.replace("%f", "000")))
    seconds = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        moment = parse(text, time_format) if len(text) == width or not time_format.startswith("%Y") else None
        if moment and datetime.fromordinal(moment.day).year in _YEARS:
            seconds[row] = 86400 * moment.day + moment.clock
    return seconds


def _evenness(times: np.ndarray) -> float:
    """Return the share of the steps that are as long as the median one, give or take what months differ by."""
    steps = np.diff(times)
    if np.isnan(steps).any() or (steps < 0).any() or not steps.any():
        return 0.0
    steps = np.sort(steps[steps > 0])
    return float(np.mean(np.abs(steps / steps[(len(steps) - 1) // 2] - 1) < 0.12))


def _ambiguity_error(entry: Entry, time_format: str) -> InputError:
    kind = "clock time" if time_format in _CLOCKS.values() else "date"
    return InputError(
        f"line {entry.line}: {entry.text} may be a {kind} or a number. "
        f'If it is no number, give its format, such as time_format = "{time_format}". '
        "If it is one, name the unit in the column's heading, as in t [s]"
    )
