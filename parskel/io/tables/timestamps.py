"""Dates and clock times, as seconds since the first of them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.io.tables.numbers import Entry, is_number

# The hours ahead of universal time. Only differences matter, so it does no harm that China has a CST too.
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2} | {
    f"{region}{season}T": hours + (season == "D")
    for region, hours in {"A": -4, "E": -5, "C": -6, "M": -7, "P": -8, "AK": -9, "H": -10}.items()
    for season in "SD"
}
DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}|\d+ days?", re.IGNORECASE
)
CLOCK = re.compile(
    r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    rf" ?(?P<zone>{'|'.join(ZONES)}|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)
_BEFORE_CLOCK = r"[-T_,]|,? +|(?<=\d{4}):|(?<=\d[-/.]\d\d):"  # In 5 Mar 23:00:00, the 23 is no year.
_TIMESTAMP = re.compile(rf"(?:(?P<date>{DATE.pattern})(?:{_BEFORE_CLOCK}|$))?T?(?:{CLOCK.pattern})?", re.IGNORECASE)
# A date without marks and a clock time, as in 20230130:0010 or 20230130T001000Z.
_COMPACT = re.compile(
    r"([12]\d{3})([01]\d)([0-3]\d)(?:[-T:_]| (?=\d+:)|(?=\d\d:))(\d\d|\d(?=:))(?::?(\d\d))?(?::?(\d\d))?"
)
_TWO_DIGIT_FIELDS = re.compile(r"%[dmyHM](?:%[dmyYHMS])+")
_DAY = 86400


class Moment(NamedTuple):
    """The number of a day, and the seconds since its midnight, in universal time if a zone is given."""

    day: int
    clock: float


def is_timestamp(text: str, time_format: str | None = None) -> bool:
    """Tell whether a text is a date or a clock time in a usual form or in `time_format`, and no plain number."""
    return bool(_match(text) or (time_format and not is_number(text) and parse(text, time_format)))


def parse(text: str, time_format: str) -> Moment | None:
    """Read a text as `datetime.strptime` does, but let a day end at hour 24. Return None if it does not fit."""
    words, fields = text.split(), time_format.split()
    if len(words) == len(fields):
        text = " ".join(map(_with_leading_zeros, words, fields))
    for pattern, hours in (time_format, 0), (time_format.replace("%H", "24"), 24):
        with suppress(ValueError, re.error):
            moment = datetime.strptime(text, pattern)
            clock = timedelta(0, moment.second, moment.microsecond, minutes=moment.minute, hours=moment.hour + hours)
            return Moment(moment.toordinal(), (clock - (moment.utcoffset() or timedelta())).total_seconds())
    return None


def seconds(entries: Sequence[Entry], time_format: str | None) -> np.ndarray:
    """Return the seconds since the first entry. A `time_format` is one for `datetime.strptime`."""
    if time_format is None:
        days, clocks = _usual_moments(entries)
    else:
        days, clocks = np.array([_formatted(entry, time_format) for entry in entries]).T
        days = _elapsed_days(days)
    return np.round(_DAY * days + clocks - clocks[0], 9)


def _match(text: str) -> re.Match[str] | None:
    if compact := _COMPACT.match(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + text[compact.end() :]
    found = _TIMESTAMP.fullmatch(text)
    return found if found and (found["date"] or found["hours"]) else None


def _with_leading_zeros(word: str, fields: str) -> str:
    """Restore the zeros that a date or a clock time loses as a number: 100 is 01:00, and 20230130.0 is a date."""
    digits = re.fullmatch(r"(\d+)(?:\.0+)?", word)
    if not digits or not re.fullmatch(r"(?:%[dmyYjHMS])+", fields):
        return word
    return digits[1].zfill(len(fields) + 2 * ("%Y" in fields)) if _TWO_DIGIT_FIELDS.fullmatch(fields) else digits[1]


def _formatted(entry: Entry, time_format: str) -> Moment:
    moment = parse(entry.text, time_format)
    if moment is None:
        raise InputError(f'line {entry.line}: {entry.text[:40]!r} does not fit time_format = "{time_format}"')
    return moment


def _usual_moments(entries: Sequence[Entry]) -> tuple[np.ndarray, np.ndarray]:
    """Return the days since the first entry, and the seconds since each midnight."""
    parts: list[re.Match[str]] = []
    for line, text in entries:
        found = _match(text)
        if not found:
            raise InputError(f"line {line}: {text[:40]!r} is not a date or a clock time, as the first row's is")
        if parts and any(bool(found[part]) != bool(parts[0][part]) for part in ("date", "zone")):
            raise InputError(f"line {line}: {text} is not written like the first row's {entries[0].text}")
        if not (found["date"] or found["seconds"] or found["half"]):
            raise InputError(
                f"line {line}: {text} may be hours and minutes, or minutes and seconds. "
                'Give time_format = "%H:%M" or time_format = "%M:%S"'
            )
        parts.append(found)
    clocks = np.array([_time_of_day(found) for found in parts])
    if not parts[0]["date"]:
        return np.zeros(len(parts)), clocks
    return _days([Entry(entry.line, found["date"]) for entry, found in zip(entries, parts, strict=True)]), clocks


def _time_of_day(found: re.Match[str]) -> float:
    """Return the seconds since midnight, in universal time if a zone is given."""
    hours = int(found["hours"] or 0)
    if found["half"]:
        hours = hours % 12 + (12 if found["half"].upper() == "PM" else 0)
    minutes = 60 * hours + int(found["minutes"] or 0)
    if found["sign"]:
        minutes -= int(f"{found['sign']}1") * (60 * int(found["zone_hours"]) + int(found["zone_minutes"] or 0))
    elif found["zone"]:
        minutes -= 60 * ZONES[found["zone"].upper()]
    return 60 * minutes + float((found["seconds"] or "0").replace(",", "."))


def _days(dates: Sequence[Entry]) -> np.ndarray:
    """Return the days since the first date, if all orders of day, month and year that fit agree on them."""
    readings = {order: np.array([_day(date.text, order) for date in dates]) for order in _orders(dates[0].text)}
    fitting = {order: _elapsed_days(days) for order, days in readings.items() if not np.isnan(days).any()}
    if not fitting:
        line, text = dates[max(np.isnan(days).argmax() for days in readings.values())]
        raise InputError(f"line {line}: {text} is not a date, or not written like those before it")
    first, *others = fitting.values()
    for days in others:
        if (days != first).any():
            line, text = dates[(days != first).argmax()]
            raise InputError(
                f"line {line}: it is not clear which part of {text} is the day. "
                'Give the whole format, as in time_format = "%d/%m/%Y %H:%M" or time_format = "%m/%d/%Y"'
            )
    return first


def _elapsed_days(days: np.ndarray) -> np.ndarray:
    """Count days from the first. In a typical meteorological year, a month follows the one before from another year."""
    steps = np.diff(days)
    seams = np.flatnonzero((steps < 0) | (steps > 1))
    if len(seams) < len(steps) and all(_turns_month(int(days[row]), int(days[row + 1])) for row in seams):
        steps[seams] = 1
    return np.concatenate([[0], np.cumsum(steps)])


def _turns_month(one: int, other: int) -> bool:
    """Tell whether two days end a month and start the next, in different years. February may end on the 28th."""
    last, first = datetime.fromordinal(one), datetime.fromordinal(other)
    is_last = (last + timedelta(1)).day == 1 or (last.month, last.day) == (2, 28)
    return is_last and (first.month, first.day) == (last.month + 1, 1) and first.year != last.year


def _orders(date: str) -> list[str]:
    """List the formats that a date may have, with spaces between its parts."""
    if re.search("[a-z]", date, re.IGNORECASE):
        return ["%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y"]
    if "." in date:
        return ["%Y %m %d", "%d %m %Y", "%d %m %y"]
    return ["%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"]


@lru_cache(maxsize=8)
def _day(date: str, order: str) -> float:
    """Return the number of a day, or NaN if the date is not in that order."""
    if elapsed := re.fullmatch(r"(\d{1,6}) days?", date, re.IGNORECASE):  # as pandas writes a duration
        return int(elapsed[1]) + 1
    try:
        return datetime.strptime(re.sub(r"[-/., ]+", " ", date), order).toordinal()
    except ValueError:
        return np.nan
