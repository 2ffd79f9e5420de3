"""`history.csv`, which has a row for the initial state and one for each time step."""

import csv
import io
import math
import os
from array import array
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from parskel.base.errors import InputError
from parskel.io.atomic import replacing, writing

Row = Mapping[str, float]
_END_BYTES = 256


def history_row(time: float, step: int, fields: Mapping[str, tuple[Row, Row, float, Row]]) -> Row:
    """Name the probes, the outflows and the store of each field as the summary does, and add its further columns.

    A prefix also keeps a probe's name from clashing, or from being taken for a formula.
    """
    row = {"time": time, "step": step}
    for field, (probes, outflow, stored, further) in fields.items():
        prefix = field and f"fields.{field}."
        row |= {f"{prefix}probes.{name}": value for name, value in probes.items()}
        row |= {f"{prefix}outflow.{name}": value for name, value in outflow.items()}
        row[f"{prefix}stored"] = stored
        row |= {prefix + name: value for name, value in further.items()}
    return row


def is_history(path: Path) -> bool:
    """Tell whether a file is one that `HistoryFile` has written."""
    try:
        with path.open("rb") as file:
            return file.read(10) == b"time,step,"
    except OSError:
        return False


class HistoryFile:
    """Adds rows to the file, and keeps none in memory. Only one rank may use it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.columns: list[str] = []
        self._end: tuple[int, bytes] | None = None  # as this object has left the file

    def begin(self, row: Row, columns: Iterable[str]) -> None:
        """Replace the file by one with these `columns` and a first row."""
        self.columns = list(columns)
        self._replace([row])

    def resume(self, step: int) -> None:
        """Drop the rows after a `step`."""
        try:
            with self.path.open(encoding="utf-8", errors="replace", newline="") as file:
                self.columns = next(csv.reader(file))
            self._replace(_rows(self.path, step))
        except (OSError, ValueError, csv.Error) as error:
            raise InputError(f"cannot continue {self.path}: {error}. Move it away to begin another history") from None

    def append(self, row: Row) -> None:
        """Add a row, which others can read at once. A name that is new gets a column, which is empty above."""
        if new := [name for name in row if name not in self.columns]:
            self.columns += new
            self._replace(_rows(self.path))
        try:
            with writing(self.path), self.path.open("a", encoding="utf-8", errors="replace", newline="") as file:
                file.write(self._line(row))
        finally:
            self._end = _end_of(self.path)

    def check_unchanged(self) -> None:
        """Raise if the file does not end as this object has left it. Where no lock can, this keeps two runs apart."""
        if _end_of(self.path) != self._end:
            raise InputError(
                f"another run or program has changed or removed {self.path}, so this run writes no more there. "
                "Give each run a folder of its own"
            )

    def _replace(self, rows: Iterable[Row]) -> None:
        with (
            replacing(self.path, durable=True) as temporary,
            temporary.open("w", encoding="utf-8", errors="replace", newline="") as file,
        ):
            csv.writer(file, lineterminator="\n").writerow(self.columns)
            file.writelines(map(self._line, rows))
        self._end = _end_of(self.path)

    def _line(self, row: Row) -> str:
        text = io.StringIO()
        csv.DictWriter(text, self.columns, lineterminator="\n").writerow({**row, "step": int(row["step"])})
        return text.getvalue()


def read_history(path: Path) -> dict[str, np.ndarray]:
    """Return each column by its name, with NaN for an empty entry."""
    columns: dict[str, array[float]] = {}
    for count, row in enumerate(_rows(path)):
        for name in (name for name in row if name not in columns):
            columns[name] = array("d", [math.nan]) * count
        for name, values in columns.items():
            values.append(row.get(name, math.nan))
    return {name: np.asarray(values) for name, values in columns.items()}


def _end_of(path: Path) -> tuple[int, bytes] | None:
    """Return a file's size and its last bytes, or None if there is no such file."""
    with writing(path), suppress(FileNotFoundError), path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - _END_BYTES))
        return size, file.read()
    return None


def _rows(path: Path, last_step: float = math.inf) -> Iterator[Row]:
    """Yield the rows up to a step, without their empty entries. A last line that a kill has cut short is left out."""
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        lines = csv.reader(line for line in file if line.endswith("\n"))
        columns = next(lines)
        for entries in filter(None, lines):
            row = {name: float(text) for name, text in zip(columns, entries, strict=True) if text}
            if row["step"] > last_step:
                return
            yield row
            if row["step"] == last_step:  # A crash of the machine may have left anything after a checkpoint's row.
                return
