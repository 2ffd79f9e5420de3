"""Read words, lines and arrays from a file's bytes. No count is believed before the bytes to back it are there."""

import gzip
import re
import warnings
from typing import NoReturn

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.characters import BYTES, NEWLINE, NINE, SPACE, ZERO
from parskel.io.meshes.integers import as_integers
from parskel.io.text import decode
from parskel.kernels.compile import kernel
from partition import Comm, SerialComm

_WORD = re.compile(rb"\s*(\S*)")
_FORTRAN = bytes.maketrans(b"dD", b"ee")  # Fortran writes 1e3 as 1d3.


class Stream:
    """The bytes of a file, and a position in them. The argument `what` names the thing being read, for messages."""

    def __init__(self, raw: bytes, position: int = 0) -> None:
        self.raw = raw
        self.position = position
        self.comm: Comm = SerialComm()  # the ranks that read the file together

    def prepare_skipping(self) -> None:
        """Get ready for `skip_words` and `skip_lines`. Collective."""

    def skip_words(self, count: int) -> None:
        """Pass over the words that other ranks read. One rank alone has none to pass."""
        assert count == 0

    def skip_lines(self, count: int) -> None:
        """Do the same with lines that are not blank."""
        assert count == 0

    def fail(self, fault: str) -> NoReturn:
        """Refuse the file, naming the current line, or the current byte if the file is binary."""
        if b"\0" in self.raw[: self.position]:
            raise InputError(f"byte {self.position}: {fault}")
        line = self.raw.count(b"\n", 0, self.position) + 1
        raise InputError(f"line {line}: {fault}")

    def fail_at_word(self, expected: str, word: str) -> NoReturn:
        """Refuse a word that stands where a section should start. Usually the section before it is too long."""
        self.fail(f"expected {expected}, but found '{word[:30]}'; is the count before it too small?")

    def word(self) -> str:
        """Return the next word, or nothing at the end."""
        found = _WORD.match(self.raw, self.position)
        assert found is not None
        self.position = found.end()
        return decode(found[1])

    def peek(self) -> str:
        """Return the next word without moving past it."""
        position = self.position
        word = self.word()
        self.position = position
        return word

    def line(self) -> str:
        """Return the rest of this line."""
        start = self.position
        stop = self.raw.find(b"\n", self.position)
        self.position = len(self.raw) if stop < 0 else stop + 1
        return decode(self.raw[start : self.position]).strip()

    def seek(self, pattern: bytes, what: str) -> None:
        """Move past the next match of a pattern, in any case."""
        found = re.compile(pattern, re.IGNORECASE).search(self.raw, self.position)
        if found is None:
            raise InputError(f"it lacks {what}; is the file cut short?")
        self.position = found.end()

    def count(self, what: str) -> int:
        """Return the next word, which must be a whole number that is not negative."""
        word = self.word()
        if not re.fullmatch("[0-9]{1,18}", word):
            instead = f"found '{word[:30]}'" if word else "the file ends"
            self.fail(f"expected the number of {what}, but {instead}")
        return int(word)

    def numbers(self, count: int, what: str) -> np.ndarray:
        """Return `count` numbers that are written as text."""
        return self._numbers(count, what).astype(float, copy=False)

    def integers(self, count: int, what: str) -> np.ndarray:
        values = self._numbers(count, what)
        return values if values.dtype == np.int64 else self.as_integers(values, what)

    def _numbers(self, count: int, what: str) -> np.ndarray:
        stop = _skip_words(self._bytes, self.position, count) if 0 <= count <= len(self.raw) else -1
        if stop < 0:
            self.fail(f"the file is cut short: it ends before the {count} numbers of {what}")
        return self._parse(stop, what, count)

    def numbers_until(self, pattern: bytes, what: str) -> np.ndarray:
        """Return the numbers up to the next match of a pattern, or to the end."""
        found = re.compile(pattern).search(self.raw, self.position)
        return self._parse(found.start() if found else len(self.raw), what)

    def integers_until(self, pattern: bytes, what: str) -> np.ndarray:
        return self.as_integers(self.numbers_until(pattern, what), what)

    def rows(self, count: int, what: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers on the next `count` lines that are not blank, and the offset of each line among them."""
        values, offsets = self._rows(count, what)
        return values.astype(float, copy=False), offsets

    def integer_rows(self, count: int, what: str) -> tuple[np.ndarray, np.ndarray]:
        values, offsets = self._rows(count, what)
        return values if values.dtype == np.int64 else self.as_integers(values, what), offsets

    def _rows(self, count: int, what: str) -> tuple[np.ndarray, np.ndarray]:
        stop, offsets = _skip_lines(self._bytes, self.position, min(count, len(self.raw)))
        if len(offsets) <= count:
            self.fail(f"the file is cut short: it ends before the {count} lines of {what}")
        return self._parse(stop, what, offsets[-1]), offsets

    def binary(self, dtype: str | np.dtype, count: int, what: str) -> np.ndarray:
        """Return `count` binary values, as a view of the file's bytes."""
        size = int(count) * np.dtype(dtype).itemsize
        if not 0 <= size <= len(self.raw) - self.position:
            self.fail(f"the file is cut short: it ends before the {count} numbers of {what}")
        self.position += size
        return np.frombuffer(self.raw, dtype, count, self.position - size)

    def remaining(self, dtype: str) -> np.ndarray:
        """Return a view of the rest of the file as binary values, without moving past them."""
        count = (len(self.raw) - self.position) // np.dtype(dtype).itemsize
        return np.frombuffer(self.raw, dtype, count, self.position)

    def as_integers(self, values: np.ndarray, what: str) -> np.ndarray:
        """Return numbers that were just read as 64-bit integers, or refuse the file at the current line."""
        try:
            return as_integers(values, what)
        except InputError as error:
            self.fail(f"{error} (it is on this line or an earlier one)")

    @property
    def _bytes(self) -> np.ndarray:
        return np.frombuffer(self.raw, np.uint8)

    def _parse(self, stop: int, what: str, count: int | None = None) -> np.ndarray:
        """Convert the text up to `stop`, or fail at its first word that is not a number. Whole numbers may stay so."""
        if count is not None and len(whole := _whole_numbers(self._bytes[self.position : stop], count)) == count:
            self.position = stop
            return whole
        text = self.raw[self.position : stop].translate(_FORTRAN)
        try:
            with warnings.catch_warnings(action="error"):
                values = np.fromstring(text, sep=" ") if text and not text.isspace() else np.empty(0)
            if count in (None, len(values)):
                self.position = stop
                return values
        except (ValueError, DeprecationWarning):
            pass
        start = self.position
        for word in re.finditer(rb"\S+", text):
            if not re.fullmatch(rb"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf)", word[0], re.IGNORECASE):
                self.position = start + word.start()
                break
        self.fail(f"expected a number in {what}, but found '{self.peek()[:30]}'")


def gunzipped(raw: bytes) -> bytes:
    """Return a file's bytes, unpacked if they are gzipped."""
    return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw


@kernel(f"i8({BYTES}, i8, i8)")
def _skip_words(raw: np.ndarray, position: int, count: int) -> int:
    """Return the position after `count` words, or -1 if there are fewer."""
    for _ in range(count):
        while position < len(raw) and raw[position] <= SPACE:
            position += 1
        if position == len(raw):
            return -1
        while position < len(raw) and raw[position] > SPACE:
            position += 1
    return position


@kernel(f"Tuple((i8, i8[::1]))({BYTES}, i8, i8)")
def _skip_lines(raw: np.ndarray, position: int, count: int) -> tuple[int, np.ndarray]:
    """Return the position after `count` lines that are not blank, and the offsets of their words."""
    offsets = np.zeros(count + 1, np.int64)
    lines = 0
    words = 0
    after_space = True
    while lines < count and position <= len(raw):
        byte = raw[position] if position < len(raw) else NEWLINE
        words += after_space and byte > SPACE
        after_space = byte <= SPACE
        position += 1
        if byte == NEWLINE and words > offsets[lines]:
            lines += 1
            offsets[lines] = words
    return min(position, len(raw)), offsets[: lines + 1]


@kernel(f"i8[::1]({BYTES}, i8)")
def _whole_numbers(text: np.ndarray, count: int) -> np.ndarray:
    """Convert `count` words of up to 15 digits, ten times faster than NumPy. Any other text gives nothing."""
    values = np.empty(count, np.int64)
    found = 0
    value = 0
    digits = 0
    for position in range(len(text) + 1):
        byte = text[position] if position < len(text) else SPACE
        if ZERO <= byte <= NINE and digits < 15:
            value = 10 * value + (byte - ZERO)
            digits += 1
        elif byte != SPACE and not 9 <= byte <= 13:  # These are the tab and the ends of lines.
            return values[:0]
        elif digits:
            if found == count:
                return values[:0]
            values[found] = value
            found += 1
            value = 0
            digits = 0
    return values[:found]
