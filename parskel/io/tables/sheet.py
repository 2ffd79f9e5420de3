"""Split the text of a CSV file into headings, rows of data, and what follows them."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

from parskel.base.errors import InputError
from parskel.io.tables.gaps import BLANK
from parskel.io.tables.numbers import Entry, is_number
from parskel.io.tables.timestamps import is_timestamp

TIME_HEADING = re.compile(
    r"(?:t|(?i:time|timestamp|date|datetime|elapsed|seconds|secs?|zeit|datum|temps|tiempo))(?![^\W\d_]).*"
)
SUMMARY = re.compile(r"(?:grand )?(?:total|sum|summe|mean|average|avg|min|max|count)(?:imum)?\W*", re.IGNORECASE)
SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # A comma comes late, since it may be a decimal mark.
_SAMPLE = 500  # lines, from which the separator is found
# A spreadsheet's #N/A, #DIV/0! or #### is no comment.
_COMMENT = re.compile(r"\s*(?:#(?!N/?[AV]|[A-Z/0]+[!?]|#+\s*[,;\t])+|%|!|//)")
_LAST_WORDS = re.compile(r'\s+#\s[^"]*$')


class Row(NamedTuple):
    line: int
    texts: list[str]

    def entry(self, column: int) -> Entry:
        return Entry(self.line, self.texts[column] if column < len(self.texts) else "")


@dataclass(frozen=True)
class Sheet:
    """The rows of a file, without blank ones."""

    separator: str
    headings: list[Row]  # the lines of text before the data, but for comments
    comments: list[Row]  # before the data, without their marks
    data: list[Row]
    footers: list[Row]


@dataclass(frozen=True)
class _Layout:
    """How a row of data is written."""

    separator: str
    labels: int  # the columns of text, such as a station's name, before the first number or time
    time_format: str | None

    def kind(self, text: str) -> str:
        """Return "number" or "time" for a value, and an empty text for anything else."""
        return "number" if is_number(text) else "time" if is_timestamp(text, self.time_format) else ""

    def kinds(self, row: Row) -> list[str]:
        return [self.kind(text) for text in row.texts]

    def starts_with_value(self, row: Row) -> bool:
        is_summary = self.labels and SUMMARY.fullmatch(row.texts[0])
        return not is_summary and bool(self.kind(next(filter(None, row.texts[self.labels :]), "")))

    def is_data(self, row: Row) -> bool:
        return sum(map(bool, row.texts[self.labels :])) > 1 and self.starts_with_value(row)


def split_sheet(text: str, time_format: str | None, heading: str | int | None, is_ragged: bool = False) -> Sheet:
    """Find the separator and the rows of data. A `heading` may be a number. Unless `is_ragged`, rows must line up."""
    lines = [Entry(*each) for each in enumerate(re.split(r"\r\n|\r|\n", text.rstrip("\x1a")), start=1)]
    plain = [Entry(line, _LAST_WORDS.sub("", text)) for line, text in lines if not _COMMENT.match(text)]
    layout = _find_layout([line for line in plain if line.text.strip()][:_SAMPLE], time_format)
    separator = layout.separator
    rows = [row for line in plain if any((row := _split(line, separator)).texts)]
    top = _end_of_preamble(rows[:_SAMPLE], layout)
    has_index = len(rows) > top + 1 and not rows[top].texts[0] and bool(rows[top + 1].texts[0])
    least = top + (has_index and (numbers_columns(rows[top]) or heading in rows[top].texts))
    first = next((position for position in range(least, len(rows)) if layout.is_data(rows[position])), least)
    while first > least and layout.starts_with_value(rows[first - 1]):
        first -= 1
    end = len(rows)
    while end > first + 1 and not layout.starts_with_value(rows[end - 1]):
        end -= 1
    repeated = [row.texts for row in rows[:first]]  # Files that were joined have their headings again.
    data = [row for row in rows[first:end] if row.texts not in repeated]
    _check_rows(data, layout)
    if not is_ragged:
        _check_widths(data)
    before = lines[: data[0].line - 1]
    comments = [_split(Entry(line, text.lstrip(" #%!/")), separator) for line, text in before if _COMMENT.match(text)]
    return Sheet(separator, rows[top:first], comments, data, rows[end:])


def _find_layout(lines: Sequence[Entry], time_format: str | None) -> _Layout:
    """Return the first layout that makes data of about as many lines as any other does."""
    rows = {separator: [_split(line, separator) for line in lines] for separator in _SEPARATORS}
    plain = [_Layout(separator, 0, time_format) for separator in _SEPARATORS]
    last_plain = max((row.line for each in plain for row in rows[each.separator] if each.is_data(row)), default=0)
    data: dict[_Layout, list[Row]] = {}
    for layout in plain:
        data[layout] = list(filter(layout.is_data, rows[layout.separator]))
        labelled = _Layout(layout.separator, _count_labels(rows[layout.separator], layout), time_format)
        found = list(filter(labelled.is_data, rows[layout.separator])) if labelled.labels else []
        if found and found[-1].line >= last_plain:  # Otherwise they are notes above the data.
            data[labelled] = found
    if _is_headed_with_commas(lines, [row for each in data if each.separator == SPACES for row in data[each]]):
        data |= {layout: [] for layout in data if layout.separator == SPACES}
    if not any(data.values()):
        example = (
            f" Line {lines[-1].line} reads {lines[-1].text[:60]!r}. If that has a time, give its time_format"
            if lines
            else ""
        )
        raise InputError(f"no line starts with a number or a time and has a value beside it.{example}".rstrip("."))
    by_commas, by_spaces = (
        max((each for each in data if each.separator == separator), key=lambda each: len(data[each]))
        for separator in (",", SPACES)
    )
    if len(data[by_spaces]) >= len(data[by_commas]) and _are_commas_in_numbers(
        data[by_spaces], by_spaces, data[by_commas]
    ):
        data = {layout: found for layout, found in data.items() if layout.separator != ","}
    most = max(map(len, data.values()))
    return next(layout for layout, found in data.items() if 2 * len(found) > most)


def _is_headed_with_commas(lines: Sequence[Entry], by_spaces: Sequence[Row]) -> bool:
    """Tell whether the line above these rows has as many commas as they do, each of them within a word."""
    numbers = {row.line for row in by_spaces}
    above = [text for line, text in lines if line < min(numbers, default=0)]
    commas = {text.count(",") for line, text in lines if line in numbers}
    return bool(above) and commas == {len(re.findall(r",[^\s\d]", above[-1]))} - {0}


def _count_labels(rows: Sequence[Row], layout: _Layout) -> int:
    """Return the usual number of columns before the first value, in rows that start with text and have two values."""
    counts: Counter[int] = Counter()
    for row in reversed(rows):
        if not layout.starts_with_value(row):
            values = [column for column, kind in enumerate(layout.kinds(row)) if kind]
            counts.update(values[:1] if len(values) > 1 else [])
    return max(counts, key=counts.__getitem__, default=0)


def _are_commas_in_numbers(by_spaces: Sequence[Row], layout: _Layout, by_commas: Sequence[Row]) -> bool:
    """Tell whether spaces separate nothing but values, unless each space follows a comma or a date."""
    if all(layout.kind(text) == "time" for row in by_commas for text in row.texts[layout.labels :] if " " in text):
        return False
    return all(layout.kind(text) for row in by_spaces for text in row.texts[layout.labels :])


def _end_of_preamble(rows: Sequence[Row], layout: _Layout) -> int:
    """Return where the headings start, if lines with values stand above them, as one about the station does, or else 0.

    The table starts with the first two rows of values that are alike, and dates count for more than numbers. What
    stands above its headings may be data if it is like the table, or is a table itself. It is then passed over only
    if these headings are the first to name a time.
    """
    starts = [layout.starts_with_value(row) for row in rows]
    data = [position for position, row in enumerate(rows) if layout.is_data(row)]
    pairs = [one for one, other in pairwise(data) if other == one + 1 and _are_alike(rows[one], rows[other], layout)]
    dated = (position for position in pairs if "time" in layout.kinds(rows[position]))
    model = first = next(chain(dated, pairs, reversed(data)), 0)
    while first and starts[first - 1]:
        first -= 1
    above = [position for position in range(first) if starts[position]]
    if not above:
        return 0
    top = above[-1] + 1
    earlier = [row.texts for row in rows[: above[0]]]
    headings = [row.texts for row in rows[top:first] if sum(map(bool, row.texts)) > 1]
    if not headings or headings[-1] in earlier:
        return 0
    may_be_data = any(position in pairs or _are_alike(rows[model], rows[position], layout) for position in above)
    return top if not may_be_data or (_name_time(headings) and not _name_time(earlier)) else 0


def _are_alike(model: Row, row: Row, layout: _Layout) -> bool:
    """Tell whether `model` has two values, and `row` has the same kind of value, or a gap, wherever it has one."""
    values = [(kind, row.entry(column).text) for column, kind in enumerate(layout.kinds(model)) if kind]
    return len(values) > 1 and all(layout.kind(text) == kind or BLANK.fullmatch(text) for kind, text in values)


def _name_time(headings: Sequence[list[str]]) -> bool:
    return any(TIME_HEADING.fullmatch(text) for texts in headings for text in texts)


def numbers_columns(row: Row) -> bool:
    """Tell whether a row has 0, 1, 2... after its first cell, as pandas heads the columns that have no names."""
    return len(row.texts) > 1 and row.texts[1:] == [str(column) for column in range(len(row.texts) - 1)]


def _split(line: Entry, separator: str) -> Row:
    text = line.text.strip().replace("\t", " ") if separator == SPACES else line.text
    try:
        texts = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {line.line}: {error}") from None
    return Row(line.line, [each.strip().strip("'\ufeff\u200b") for each in texts])


def _check_rows(data: Sequence[Row], layout: _Layout) -> None:
    """Refuse a line of text."""
    for row in data:
        if not any(map(layout.kind, reversed(row.texts))):
            raise InputError(
                f"line {row.line}: {next(filter(None, row.texts))[:40]!r} stands among the rows of numbers. "
                "Start it with # if it is a note, or the lines above it if it is the heading"
            )


def _check_widths(data: Sequence[Row]) -> None:
    """Refuse a number in a column that another row lacks, which may be a part of the one before."""
    narrowest = min(data, key=lambda row: len(row.texts))
    for row in data:
        if any(map(is_number, row.texts[len(narrowest.texts) :])):
            advice = f". If line {row.line} is a note, start it with #" * (row is data[0])
            raise InputError(
                f"line {row.line} has {len(row.texts)} columns, but line {narrowest.line} has {len(narrowest.texts)}. "
                f"A value may be missing, or a number may hold the separator{advice}"
            )
