"""Rows of different lengths in two flat arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from parskel.kernels.compile import kernel


@dataclass(frozen=True)
class Ragged:
    """Row `i` is `values[offsets[i] : offsets[i + 1]]`. Both arrays hold 64-bit integers."""

    offsets: np.ndarray
    values: np.ndarray

    @classmethod
    def from_counts(cls, counts: np.ndarray, values: np.ndarray) -> "Ragged":
        return cls(offsets_of(counts), np.ascontiguousarray(values, np.int64))

    @classmethod
    def from_table(cls, table: np.ndarray) -> "Ragged":
        """Return the rows of a 2D array."""
        return cls(np.arange(len(table) + 1) * table.shape[1], np.ascontiguousarray(table, np.int64).ravel())

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[int]]) -> "Ragged":
        return cls.from_counts(np.array([len(row) for row in rows]), np.array([item for row in rows for item in row]))

    @classmethod
    def stack(cls, parts: Iterable["Ragged"]) -> "Ragged":
        """Return the rows of all the parts, one part after another."""
        parts = list(parts)
        offsets = np.zeros(sum(map(len, parts)) + 1, np.int64)
        row = 0
        for part in parts:
            np.add(part.offsets[1:], offsets[row], out=offsets[row + 1 : row + 1 + len(part)])
            row += len(part)
        return cls(offsets, np.concatenate([offsets[:0], *(part.values for part in parts)]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> np.ndarray:
        return self.values[self.offsets[row] : self.offsets[row + 1]]

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    def rows(self) -> np.ndarray:
        """Return the row of each value."""
        return np.repeat(np.arange(len(self)), self.counts)

    def positions(self, rows: np.ndarray) -> "Ragged":
        """Return, for the given rows, where their values are."""
        starts = self.offsets[rows]
        return ranges(starts, self.offsets[rows + 1] - starts)

    def take(self, rows: np.ndarray) -> "Ragged":
        """Return the given rows."""
        rows = _integers(rows)
        if len(rows) and not 0 <= rows.min() <= rows.max() < len(self):  # The compiled loops check nothing.
            raise IndexError(f"there are only {len(self)} rows")
        offsets = np.empty(len(rows) + 1, np.int64)
        _take_offsets(_integers(self.offsets), rows, offsets)
        values = np.empty(offsets[-1], np.int64)
        if not _take_values(_integers(self.offsets), _integers(self.values), rows, values):
            raise IndexError("a row reaches beyond the values")
        return Ragged(offsets, values)

    def with_values(self, values: np.ndarray) -> "Ragged":
        """Return rows of the same lengths that hold other values."""
        return Ragged(self.offsets, np.ascontiguousarray(values, np.int64))

    def following(self) -> np.ndarray:
        """Return the value after each value, going round in each row. No row may be empty."""
        after = np.roll(self.values, -1)
        after[self.offsets[1:] - 1] = self.values[self.offsets[:-1]]
        return after

    def reversed(self, flip: np.ndarray) -> "Ragged":
        """Reverse the rows that `flip` marks."""
        if not flip.any():
            return self
        values = self.values.copy()
        _reverse(_integers(self.offsets), values, flip.astype(bool))
        return self.with_values(values)


def offsets_of(counts: np.ndarray) -> np.ndarray:
    """Return where each row starts, and where the last one ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(np.asarray(counts, np.int64), out=offsets[1:])
    return offsets


def ranges(starts: np.ndarray, counts: np.ndarray) -> Ragged:
    """Return rows of `counts` consecutive integers from `starts`."""
    offsets = offsets_of(counts)
    if len(starts) != len(counts) or np.min(counts, initial=0) < 0:  # The compiled loop would write outside its array.
        raise ValueError("each row needs one start, and a length that is not negative")
    values = np.empty(offsets[-1], np.int64)  # Unlike Numba, NumPy asks for huge pages.
    _fill_consecutive(_integers(starts), offsets, values)
    return Ragged(offsets, values)


def _integers(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.int64, ["C", "W"])


@kernel("void(i8[::1], i8[::1], i8[::1])")
def _fill_consecutive(starts: np.ndarray, offsets: np.ndarray, values: np.ndarray) -> None:
    for row in range(len(starts)):
        for step in range(offsets[row + 1] - offsets[row]):
            values[offsets[row] + step] = starts[row] + step


@kernel("void(i8[::1], i8[::1], i8[::1])")
def _take_offsets(offsets: np.ndarray, rows: np.ndarray, taken: np.ndarray) -> None:
    taken[0] = 0
    for place, row in enumerate(rows):
        taken[place + 1] = taken[place] + offsets[row + 1] - offsets[row]


@kernel("b1(i8[::1], i8[::1], i8[::1], i8[::1])")
def _take_values(offsets: np.ndarray, values: np.ndarray, rows: np.ndarray, taken: np.ndarray) -> bool:
    """Copy the rows, and tell whether all lie within the values."""
    place = 0
    for row in rows:
        start = offsets[row]
        stop = offsets[row + 1]
        if not 0 <= start <= stop <= len(values) or place + stop - start > len(taken):
            return False
        for position in range(start, stop):
            taken[place] = values[position]
            place += 1
    return True


@kernel("void(i8[::1], i8[::1], b1[::1])")
def _reverse(offsets: np.ndarray, values: np.ndarray, flip: np.ndarray) -> None:
    for row in range(len(flip)):
        if flip[row]:
            first = offsets[row]
            last = offsets[row + 1] - 1
            for step in range((last + 1 - first) // 2):
                values[first + step], values[last - step] = values[last - step], values[first + step]
