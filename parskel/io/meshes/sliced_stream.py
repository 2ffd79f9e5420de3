"""A file that all ranks walk through, while each reads only its own rows of the long tables in it."""

import mmap
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.characters import BYTES, NEWLINE, SPACE
from parskel.io.meshes.stream import Stream
from parskel.kernels.compile import kernel
from partition import Comm, from_root
from partition.routes import own_slice

_PAGE = 2**14  # bytes that are scanned, at most, to find a word or a line
_WORDS = 0
_LINES = 1


class SlicedStream(Stream):
    """The ranks count the words and lines in their shares of the file's pages, and so can all skip any number."""

    def __init__(self, comm: Comm, path: Path) -> None:
        with path.open("rb") as file:
            mapped: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        super().__init__(mapped)
        self.comm = comm

    def fail(self, fault: str) -> NoReturn:
        raise InputError(f"byte {self.position}: {fault}")

    def seek(self, pattern: bytes, what: str) -> None:
        """Let rank 0 search, so that no other reads what lies between. Collective."""

        def search() -> int:
            Stream.seek(self, pattern, what)
            return self.position

        self.position = from_root(self.comm, search)

    def prepare_skipping(self) -> None:
        pages = range(0, len(self.raw), _PAGE)
        own = [
            self._count(start, min(start + _PAGE, len(self.raw))) for start in pages[own_slice(self.comm, len(pages))]
        ]
        counts = np.concatenate(self.comm.allgather(np.array(own, np.int64).reshape(-1, 2)))
        self._before_page = np.cumsum(np.vstack([[0, 0], counts]), axis=0).T  # the words, and the lines

    def skip_words(self, count: int) -> None:
        self._skip(_WORDS, count)

    def skip_lines(self, count: int) -> None:
        self._skip(_LINES, count)

    def _count(self, start: int, stop: int) -> tuple[int, int]:
        words, lines, is_plain = _count_plainly(self._bytes[max(start - 1, 0) : stop])
        return (words, lines) if is_plain and start else _scan(self._bytes, start, stop, _WORDS, _PAGE)[1:]

    def _skip(self, unit: int, count: int) -> None:
        """Move to the start of the word or the line that follows the next `count`."""
        if not count:
            return
        before = self._before_page[unit]
        page = self.position // _PAGE
        wanted = int(before[page]) + self._count(page * _PAGE, self.position)[unit] + count
        if count < 0 or wanted >= before[-1]:
            self.fail("the file is cut short")
        page = int(np.searchsorted(before, wanted, "right")) - 1
        self.position = _scan(self._bytes, page * _PAGE, len(self.raw), unit, wanted - before[page])[0]


@kernel(f"Tuple((i8, i8, b1))({BYTES})")
def _count_plainly(raw: np.ndarray) -> tuple[int, int, bool]:
    """Count as `_scan` does from the second byte on, but in vectors. That holds if no line starts with a blank."""
    words = 0
    lines = 0
    blanks = int(len(raw) > 0 and raw[0] <= SPACE and raw[0] != NEWLINE)
    for position in range(len(raw) - 1):
        is_space = raw[position + 1] <= SPACE
        words += (raw[position] <= SPACE) & (not is_space)
        lines += (raw[position] == NEWLINE) & (not is_space)
        blanks += (raw[position] == NEWLINE) & is_space
    return words, lines, blanks == 0


@kernel(f"UniTuple(i8, 3)({BYTES}, i8, i8, i8, i8)")
def _scan(raw: np.ndarray, start: int, stop: int, unit: int, most: int) -> tuple[int, int, int]:
    """Count the words, and the lines that are not blank, up to `stop` or to the start of the one after the `most`.

    Returns the position reached, and the two counts. A line starts with its first word.
    """
    earlier = start - 1
    while earlier >= 0 and raw[earlier] <= SPACE and raw[earlier] != NEWLINE:
        earlier -= 1
    line_is_blank = earlier < 0 or raw[earlier] == NEWLINE
    after_space = start == 0 or raw[start - 1] <= SPACE
    words = 0
    lines = 0
    for position in range(start, stop):
        is_space = raw[position] <= SPACE
        words += after_space & (not is_space)
        lines += line_is_blank & (not is_space)
        if (lines if unit == _LINES else words) > most:
            return position, words, lines
        line_is_blank = (line_is_blank & is_space) | (raw[position] == NEWLINE)
        after_space = is_space
    return stop, words, lines
