"""Choose the column of the variable, and that of the values."""

import re
from collections.abc import Sequence

from parskel.base.errors import InputError, unknown_name
from parskel.io.tables.digits import are_full_dates
from parskel.io.tables.numbers import Entry, is_number
from parskel.io.tables.sheet import TIME_HEADING, Row, Sheet
from parskel.io.tables.timestamps import CLOCK, DATE, ZONES, is_timestamp, parse

_COUNTER_HEADING = re.compile(r"(?:|#|n|no|nr|id|index|row|record|sample|scan|step|unnamed: 0)\.?", re.IGNORECASE)
_STATION_HEADING = re.compile(r"(?:stn|stations?|site|well|sensor|logger|wban)(?:[ _]?(?:id|no|nr))?", re.IGNORECASE)
_DATE_HEADING = re.compile(r"(?:date|datum|fecha|y*yymm|ddmm|mmdd|hhmm).*", re.IGNORECASE)
_YEAR_HEADING = re.compile(r"year|yr|yy|yyyy|jahr", re.IGNORECASE)
_PART_OF_DATE = re.compile(r"month|mo|day|doy|hour|hh|minute|second|ms|time|zeit|uhrzeit", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[].*")


class Columns:
    """The columns of a sheet, counted from 0, and their headings."""

    def __init__(self, sheet: Sheet, time_format: str | None) -> None:
        self.data = sheet.data
        self.time_format = time_format
        width = max(len(row.texts) for row in sheet.data)
        self.filled = [column for column in range(width) if any(row.entry(column).text for row in sheet.data)]
        self.headings = _aligned(sheet.headings, self.filled, width) or _aligned(sheet.comments, self.filled, width)
        named = [row for row in sheet.headings[-1:] if _names_columns(row)]
        self.numeric = [column for column in self.filled if any(is_number(row.entry(column).text) for row in self.data)]
        if sheet.separator == "," and named and len(named[0].texts) <= max(self.numeric, default=0):
            raise InputError(
                f"line {sheet.data[0].line} has more columns than the heading in line {named[0].line}. "
                "If its numbers hold commas, put them in quotes, or separate the columns with semicolons"
            )

    def entries(self, columns: Sequence[int], rows: int | None = None) -> list[Entry]:
        """Return the text in some columns, with spaces between them, of each row or of the first `rows`."""
        if len(columns) == 1:
            return [row.entry(columns[0]) for row in self.data[:rows]]
        return [Entry(row.line, _joined(row, columns)) for row in self.data[:rows]]

    def names(self, column: int) -> list[str]:
        return [name for row in self.headings if (name := row.entry(column).text)]

    def describe(self, column: int) -> str:
        return " ".join([str(column + 1), *(f"({name})" for name in self.names(column)[:1])])

    def of_variable(self, chosen: str | int | None) -> list[int]:
        """Return the variable's column, and with it the next ones if they hold more of a date and a clock time."""
        column = self._usual_variable() if chosen is None else self._find(chosen, "of_column")
        columns = self._usual_span(column)
        if formatted := self._formatted_span(column):
            return max(formatted, columns[:2], key=len)
        if len(columns) == 1 and self._is_spread(column, is_chosen=chosen is not None):
            raise InputError(
                f"the time may be spread over the columns {self.describe(column)} and {self.describe(column + 1)}. "
                'Give a format with a word for each column, such as time_format = "%Y %m %d %H", '
                f"or name the one that holds all of it, as in of_column = {column + 1}"
            )
        return columns

    def labels(self, variable: Sequence[int]) -> list[int]:
        """Return the columns before the variable's that say where a row comes from."""
        return [column for column in self.filled if column < variable[0] and self._is_label(column)]

    def alternating(self, variable: Sequence[int]) -> list[int]:
        """Return the columns in which two texts take turns, if each time has two rows, as in a list of two series."""

        pairs = list(zip(self.data[::2], self.data[1::2], strict=False))
        if len(pairs) < 2 or any(_joined(one, variable) != _joined(other, variable) for one, other in pairs):
            return []
        return [
            column
            for column in self.filled
            if len({(one.entry(column).text, other.entry(column).text) for one, other in pairs}) == 1
        ]

    def of_values(self, chosen: str | int | None, variable: Sequence[int]) -> int:
        """Return the chosen column, or else the only one that can hold the values."""
        if chosen is not None:
            column = self._find(chosen, "column")
            if column in variable:
                raise InputError(f"column = {chosen!r} is the column of the time. Columns are counted from 1")
            return column
        taken = [*variable, *self.labels(variable)]
        others = [column for column in self.filled if column not in taken and not self._counts_rows(column)]
        candidates = [column for column in others if column in self.numeric or self._has_digits(column)] or others
        if len(candidates) > 1:
            listed = ", ".join(map(self.describe, candidates[:12]))
            raise InputError(
                f"there are several columns of values: {listed}. Choose one, as in column = {others[0] + 1}"
            )
        if not candidates:
            raise InputError("there is no column of values beside that of the time")
        return candidates[0]

    def check_is_no_date(self, column: int) -> None:
        """Refuse numbers under the heading of a date, which may count days or read as 20240131."""
        line, text = self.data[0].entry(column)
        if any(map(_DATE_HEADING.fullmatch, self.names(column))):
            raise InputError(
                f"line {line}: the date {text} is a plain number. Save it as a date, give a format such as "
                f'time_format = "%Y%m%d", or take it as it is with of_column = {column + 1}'
            )

    def _usual_variable(self) -> int:
        """Return the first column, unless it names or numbers the rows, or another one looks more like the time."""
        first, *others = self.filled
        if self._is_time(first):
            return first
        times = [column for column in others if self._is_time(column)]
        before = [column for column in self.filled if times and column < times[0]]
        if before and all(
            self._is_label(each) or self._is_constant(each) or self._counts_rows(each) for each in before
        ):
            return times[0]
        if self._is_label(first) and self._is_constant(first) and len(others) == 2:
            return others[0]
        is_label = self._is_label(first) or (self._is_constant(first) and not self._is_spread(first, is_chosen=False))
        if times or self._counts_rows(first) or (is_label and len(others) > 1):
            likely = (times or others)[0]
            advice = ", or give the time_format if a date starts in the first" * is_label
            raise InputError(
                f"the time may be in column {self.describe(first)} or in column {self.describe(likely)}. "
                f"Say which, as in of_column = {likely + 1}{advice}"
            )
        return first

    def _usual_span(self, column: int) -> list[int]:
        """Return a column, with those of the clock time and of the zone if these stand apart from the date."""
        first = self.data[0]
        is_date = DATE.fullmatch(first.entry(column).text) or are_full_dates([first.entry(column)])
        columns = [column, column + 1] if is_date and CLOCK.fullmatch(first.entry(column + 1).text) else [column]
        with_zone = [*columns, columns[-1] + 1]
        has_zone = all(row.entry(with_zone[-1]).text in ZONES for row in self.data)
        return with_zone if has_zone and not self.time_format and is_timestamp(_joined(first, with_zone)) else columns

    def _formatted_span(self, column: int) -> list[int]:
        """Return the fewest columns from this one on that fit the `time_format`, or none."""
        time_format = self.time_format or ""
        spans = (list(range(column, column + count + 1)) for count in range(len(time_format.split())))
        return next((span for span in spans if parse(_joined(self.data[0], span), time_format)), [])

    def _is_spread(self, column: int, is_chosen: bool) -> bool:
        """Tell whether the next column may hold the month, the hour or the like."""
        if not is_chosen and any(map(_PART_OF_DATE.fullmatch, self.names(column + 1)[:1])):
            return True
        own, following = self.entries([column], 100), self.entries([column + 1], 100)
        is_date = (
            DATE.fullmatch(own[0].text) or are_full_dates(own) or any(map(_YEAR_HEADING.fullmatch, self.names(column)))
        )
        repeats = len(own) > len({text for _, text in own})
        return bool(
            is_date and repeats and column + 1 < self.filled[-1] and all(text.isdecimal() for _, text in following)
        )

    def _is_time(self, column: int) -> bool:
        first = self.data[0].entry(column)
        if is_timestamp(first.text, self.time_format) or len(self._formatted_span(column)) > 1:
            return True
        is_named = any(map(TIME_HEADING.fullmatch, self.names(column)))
        return is_named or (are_full_dates([first]) and are_full_dates(self.entries([column])))

    def _is_label(self, column: int) -> bool:
        is_text = column not in self.numeric and not is_timestamp(self.data[0].entry(column).text)
        return is_text or any(map(_STATION_HEADING.fullmatch, self.names(column)))

    def _is_constant(self, column: int) -> bool:
        return len(self.data) > 1 and all(
            row.entry(column).text == self.data[0].entry(column).text for row in self.data
        )

    def _has_digits(self, column: int) -> bool:
        """Tell whether a column starts like numbers, perhaps with units, and so is no column of remarks."""
        return bool(re.match(r"\W*\d", self.data[0].entry(column).text))

    def _counts_rows(self, column: int) -> bool:
        names = self.names(column)
        if column != self.filled[0] or len(self.filled) < 3:
            return False
        if self.headings and not _COUNTER_HEADING.fullmatch(names[0] if names else ""):
            return False
        if not self.headings and not self._is_time(self.filled[1]):
            return False
        return all(row.entry(column).text.isdecimal() for row in self.data)

    def _find(self, chosen: str | int, key: str) -> int:
        """Return the column with a number, or with a heading, whose case and unit matter only if they must."""
        if isinstance(chosen, int):
            if chosen - 1 not in self.filled:
                raise InputError(f"{key} = {chosen}, but the columns are {', '.join(map(self.describe, self.filled))}")
            return chosen - 1
        names = [(column, name) for column in self.filled for name in self.names(column)]
        if not names:
            raise InputError(f"{key} = {chosen!r}, but no line has a heading for each column. Give the column's number")
        for fits in (
            lambda name: name == chosen,
            lambda name: _UNIT.sub("", name) == chosen,
            lambda name: chosen.casefold() in (name.casefold(), _UNIT.sub("", name).casefold()),
        ):
            found = sorted({column for column, name in names if fits(name)})
            if len(found) > 1:
                raise InputError(f"{key} = {chosen!r} fits the columns {', '.join(map(self.describe, found))}")
            if found:
                return found[0]
        raise unknown_name(key, chosen, [name for _, name in names])


def _names_columns(row: Row) -> bool:
    """Tell a heading from a title, and from a note with several numbers."""
    is_note = sum(map(is_number, row.texts)) > 1 and not any(map(TIME_HEADING.fullmatch, row.texts))
    return sum(map(bool, row.texts)) > 1 and not is_note


def _joined(row: Row, columns: Sequence[int]) -> str:
    return " ".join(row.entry(column).text for column in columns).strip()


def _aligned(rows: Sequence[Row], filled: Sequence[int], width: int) -> list[Row]:
    """Return the rows that can be headings of the columns. Titles and notes are narrower or wider than the data."""
    spanning = [row for row in rows if len(row.texts) > filled[-1] and not any(row.texts[width:])]
    return [row for row in spanning if any(row.entry(column).text for column in filled[1:])]
