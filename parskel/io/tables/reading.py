"""Read the pairs of a time and a value from a CSV file. What could mean two things is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from pathlib import Path

import numpy as np

from parskel.base.errors import InputError
from parskel.io.tables.columns import Columns
from parskel.io.tables.digits import format_of_digits
from parskel.io.tables.gaps import readings
from parskel.io.tables.numbers import MARKS, Entry, decimal_mark, is_number, number, numbers
from parskel.io.tables.sheet import SPACES, SUMMARY, TIME_HEADING, Row, Sheet, numbers_columns, split_sheet
from parskel.io.tables.timestamps import is_timestamp, seconds
from parskel.io.text import decode, read_bytes

_FIELD_WIDTH = re.compile(r"\d+[sdn]")  # The line below the headings of a USGS file has one for each column.
_WEEKDAY = re.compile(r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?", re.IGNORECASE)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class TableOptions:
    """What a user can say about a file. `parskel.load_table` describes each."""

    column: str | int | None = None
    of_column: str | int | None = None
    decimal: str | None = None
    time_format: str | None = None
    skip_gaps: bool = False
    gap_codes: Sequence[float | str] | None = None

    def __post_init__(self) -> None:
        for key in "column", "of_column":
            value = getattr(self, key)
            if isinstance(value, bool) or not isinstance(value, str | int | None):
                raise InputError(f"{key} must be a heading or the number of a column, not {value!r}")
        if self.decimal not in (None, *MARKS):
            raise InputError(f'decimal must be "." or ",", not {self.decimal!r}')
        if not isinstance(self.time_format, str | None):
            raise InputError(f'time_format must be text such as "%d/%m/%Y %H:%M", not {self.time_format!r}')
        if not isinstance(self.skip_gaps, bool):
            raise InputError(f"skip_gaps must be true or false, not {self.skip_gaps!r}")
        codes = () if self.gap_codes is None else self.gap_codes
        if not isinstance(codes, list | tuple) or not all(isinstance(code, Real | str) for code in codes):
            raise InputError(f'gap_codes must be a list such as [-1, "Ice"], not {self.gap_codes!r}')


def read_table(path: Path, options: TableOptions) -> np.ndarray:
    """Return the pairs `(rows, 2)` of a file, in ascending order of time."""
    raw = read_bytes(path)
    if raw.startswith(_WORKBOOKS) or b"\0" in raw:
        raise InputError(f"{path} is not a text file. Save the sheet as CSV")
    try:
        return _pairs(split_sheet(decode(raw), options.time_format, options.column), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _pairs(sheet: Sheet, options: TableOptions) -> np.ndarray:
    columns = Columns(sheet, options.time_format)
    of_time = columns.of_variable(options.of_column)
    of_values = columns.of_values(options.column, of_time)
    times = columns.entries(of_time)
    values = columns.entries([of_values])
    time_format = options.time_format
    if time_format is None:
        time_format = format_of_digits(times, columns.names(of_time[0]))
    has_timestamps = time_format is not None or is_timestamp(times[0].text)
    unsure = [row for row in sheet.headings[-1:] if not _is_heading(row, of_time[0], has_timestamps, options)]
    if len(times) > 1 and not has_timestamps and (not times[0].text or is_timestamp(times[1].text)):
        unsure.append(sheet.data[0])
    _check_nothing_is_left_out([*unsure, *sheet.footers], of_time[0], of_values)
    mark = options.decimal or _decimal_mark(sheet, values, times)
    knots = seconds(times, time_format) if has_timestamps else numbers(times, mark)
    if not has_timestamps and options.of_column is None:
        columns.check_is_no_date(of_time[0])
    for column in sorted({*columns.labels(of_time), *columns.alternating(of_time)} - {of_values}):
        _check_one_series(knots, columns.entries([column]), columns.describe(column))
    _check_order(knots, times)
    ordinates = readings(values, mark, knots, options.gap_codes)
    gaps = np.isnan(ordinates)
    line, text = values[gaps.argmax()]
    if_meant = f". If {text} is meant as a value, give gap_codes = []" * (is_number(text) and options.gap_codes is None)
    if gaps.all():
        raise InputError(f"column {of_values + 1} has no numbers{' but codes for gaps' * is_number(text)}{if_meant}")
    if gaps.any() and not options.skip_gaps:
        raise InputError(
            f"line {line} has {f'{text} in place of a' if text else 'no'} value. "
            f"Fill it in, or give skip_gaps = true to interpolate across such rows{if_meant}"
        )
    return np.column_stack([knots, ordinates])[~gaps]


def _decimal_mark(sheet: Sheet, values: Sequence[Entry], times: Sequence[Entry]) -> str:
    """Refuse a comma within quotes if other columns have decimal points: it may set off a flag, as in "+0050,1"."""
    mark = decimal_mark([*values, *times], point_is_usual=sheet.separator in (",", SPACES))
    with_point = [text for text in sheet.data[0].texts if is_number(text) and number(text, ",") is None]
    if mark == sheet.separator and any("." in text for text in with_point) and "," in values[0].text:
        raise InputError(
            f"line {values[0].line} has decimal points, so {values[0].text} may be a value and a flag. "
            'Save the values alone, or give decimal = "," if it is one number'
        )
    return mark


def _is_heading(row: Row, of_time: int, has_timestamps: bool, options: TableOptions) -> bool:
    """Tell whether the line above the data is a heading, whatever digits it has."""
    is_by_pandas = numbers_columns(row) and (has_timestamps or not row.texts[0]) and not re.search(r"\d", row.texts[0])
    is_named = options.column in row.texts or options.of_column in row.texts
    return is_by_pandas or is_named or all(map(_FIELD_WIDTH.fullmatch, row.texts))


def _check_nothing_is_left_out(rows: Sequence[Row], of_time: int, of_values: int) -> None:
    """Refuse a line beside the data that may be a row of them with a faulty time."""
    for row in rows:
        time = row.entry(of_time).text
        value = row.entry(of_values).text
        if TIME_HEADING.fullmatch(time) or SUMMARY.fullmatch(next(filter(None, row.texts))):
            continue
        if is_number(value) or re.match(r"[-+.,]?\d", time):
            raise InputError(
                f"line {row.line}: {time[:40]!r} is not a number or a time like those of the table. "
                "If the line is a heading or a note, start it with #"
            )


def _check_one_series(knots: np.ndarray, labels: Sequence[Entry], column: str) -> None:
    """Refuse labels, such as the names of two stations, whose rows cover the same times."""
    spans: dict[str, tuple[float, float]] = {}
    for knot, (_, label) in zip(knots.tolist(), labels, strict=True):
        if label and not _WEEKDAY.fullmatch(label):
            start, end = spans.get(label, (knot, knot))
            spans[label] = min(start, knot), max(end, knot)
    for one, other in pairwise(sorted(spans, key=spans.__getitem__)):
        if spans[other][0] < spans[one][1] or spans[other] == spans[one]:
            raise InputError(
                f"column {column} has rows of {one[:40]!r} and of {other[:40]!r} for the same times. "
                "Keep the rows of one, or remove the column if all rows are one series"
            )


def _check_order(knots: np.ndarray, times: Sequence[Entry]) -> None:
    for before in np.flatnonzero(np.diff(knots) < 0)[:1]:
        line, text = times[before + 1]
        advice = ". Past midnight, clock times need dates, and a change of the clocks needs zones" * (":" in text)
        raise InputError(f"line {line}: the rows must ascend, but {text} follows {times[before].text}{advice}")
    for first in np.flatnonzero(knots[2:] == knots[:-2])[:1]:
        line, text = times[first + 2]
        raise InputError(
            f"line {line} is the third with {text}, but a jump needs only two. "
            "Save more digits, or give of_column if the time is in another column"
        )
