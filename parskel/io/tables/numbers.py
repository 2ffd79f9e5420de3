"""Numbers with a decimal point or a decimal comma, whose thousands may be separated."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError

MARKS = (".", ",")

_SPELLINGS = str.maketrans("−–dD’\xa0\u202f\u2009", "--ee'   ")


class Entry(NamedTuple):
    """The text between two separators, and the number of its line."""

    line: int
    text: str


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+" for separator in (other, "'", " "))
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def number(text: str, mark: str) -> float | None:
    """Return the value of a text with a certain decimal mark, or None if it is no such number."""
    text = text.translate(_SPELLINGS)
    return float(text.translate(_TO_PYTHON[mark])) if _PATTERNS[mark].fullmatch(text) else None


def is_number(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


def decimal_mark(entries: Sequence[Entry], point_is_usual: bool) -> str:
    """Return the mark that the entries show. If they show none, 1.234 is a fraction only if `point_is_usual`."""
    ambiguous = None
    for entry in entries:
        if "." not in entry.text and "," not in entry.text:
            continue
        marks = [mark for mark in MARKS if number(entry.text, mark) is not None]
        if len(marks) == 1:
            return marks[0]
        if marks and not (point_is_usual and "." in entry.text):
            ambiguous = ambiguous or entry
    if ambiguous:
        raise InputError(
            f"line {ambiguous.line}: {ambiguous.text} may be {number(ambiguous.text, '.'):g} or "
            f'{number(ambiguous.text, ","):g}. Give the decimal mark: decimal = "." or decimal = ","'
        )
    return "."


def numbers(entries: Sequence[Entry], mark: str) -> np.ndarray:
    """Convert entries that must all be finite numbers with this decimal mark."""
    values = np.array([number(entry.text, mark) for entry in entries], float)
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        line, text = entries[position]
        if is_number(text) and np.isnan(values[position]):
            raise InputError(f"line {line}: {text} does not have the table's decimal mark, which is '{mark}'")
        raise InputError(f"line {line}: {text[:40]!r} is not a finite number")
    return values
