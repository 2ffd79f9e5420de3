"""Lines of numbers that hold one point or element each, as SU2, Netgen, MFEM and OBJ files have them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from parskel.io.meshes.integers import integer_mask
from parskel.io.meshes.stream import Stream
from parskel.mesh.ragged import Ragged, ranges


class NumberedElements(NamedTuple):
    """Elements of one section of a file, and the number of the region or boundary that each is in."""

    types: np.ndarray
    corners: Ragged
    numbers: np.ndarray


class Lines:
    """The next `count` lines of a stream that are not blank. A fault in one is reported with its line number."""

    def __init__(self, stream: Stream, count: int, what: str) -> None:
        self.what = what
        self._raw = stream.raw
        self._start = stream.position
        self._values, self._offsets = stream.rows(count, what)
        self.lengths = np.diff(self._offsets)

    def refuse(self, faulty: np.ndarray, fault: str) -> None:
        """Fail at the first of the lines that are marked as faulty, if there is one."""
        if faulty.any():
            stream = Stream(self._raw, self._start)
            stream.rows(int(faulty.argmax()), self.what)
            stream.word()
            stream.fail(fault)

    def coordinates(self, dimension: int) -> np.ndarray:
        """Return the first numbers of each line, `(lines, dimension)`."""
        self.refuse(self.lengths < dimension, f"a point has fewer than {dimension} coordinates; is the file cut short?")
        return self._values[self._offsets[:-1, None] + np.arange(dimension)]

    def integers(self, first: int, counts: np.ndarray) -> Ragged:
        """Return `counts` integers of each line, from column `first` on."""
        self.refuse(self.lengths < first + counts, f"a line of {self.what} has too few numbers; is the file cut short?")
        places = ranges(self._offsets[:-1] + first, counts)
        values = self._values[places.values]
        inexact = ~integer_mask(values)
        self.refuse(np.bincount(places.rows()[inexact]) > 0, f"expected whole numbers in {self.what}")
        return places.with_values(values)

    def column(self, index: int) -> np.ndarray:
        return self.integers(index, np.ones_like(self.lengths)).values

    def look_up(self, index: int, table: Mapping[int, int], fault: str) -> np.ndarray:
        """Translate a column by a table. `fault` has a `{}` for a number that is not in it."""
        keys, positions = np.unique(self.column(index), return_inverse=True)
        for position, key in enumerate(keys.tolist()):
            if key not in table:
                self.refuse(positions == position, fault.format(key))
        return np.array([table[key] for key in keys.tolist()], np.int64)[positions]
