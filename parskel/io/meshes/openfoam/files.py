"""The syntax of the files in a polyMesh folder."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.integers import counted_rows, rows_between
from parskel.io.meshes.stream import Stream, gunzipped
from parskel.io.text import decode, read_bytes
from parskel.mesh.prepare.raw import Group
from parskel.mesh.ragged import Ragged

T = TypeVar("T")

_GAP = rb"(?:\s|//[^\n]*|/\*.*?\*/)*+"  # white space and comments
_LIST_START = re.compile(_GAP + rb"(\d{1,18})?" + _GAP + rb"([({]?)", re.DOTALL)
_COMMENT = re.compile(rb"//[^\n]*|/\*.*?\*/", re.DOTALL)
_ENTRY = rb"([^\s{}();]+)\s*\{"
_NESTED = rb"\{(?:[^{}]|\{[^{}]*+\})*+\}"  # a dictionary, which may hold others
_HEADER = re.compile(rb"FoamFile" + _GAP + rb"\{((?:[^{}]++|" + _NESTED + rb")*+)\}", re.DOTALL)
_ZONE = re.compile(_ENTRY + rb"(?:[^{}]|" + _NESTED + rb")*?cellLabels\s*(?:List<label>)?")


class Patch(NamedTuple):
    """A named run of boundary faces."""

    name: str
    start: int
    size: int
    kind: str


class ListStart(NamedTuple):
    length: int | None  # None if the file does not give it
    bracket: bytes  # "(" before the entries, "{" before one value for all, or nothing if the list is empty


class FoamFile(Stream):
    """A stream that starts after the file's header. A text file's comments are removed."""

    def __init__(self, raw: bytes) -> None:
        self.header = _header_entries(raw)
        self.is_binary = self.header.get("format") == "binary"
        if not self.is_binary:
            # A comment leaves its line breaks, so that messages name the right line.
            raw = _COMMENT.sub(lambda comment: b"\n" * comment[0].count(b"\n"), raw)
        header = _HEADER.search(raw)
        super().__init__(raw, header.end() if header else 0)

    def open_list(self, what: str) -> ListStart:
        found = _LIST_START.match(self.raw, self.position)
        assert found is not None
        self.position = found.end()
        digits, bracket = found.groups()
        if not bracket and digits != b"0":
            self.fail(f"expected the list of {what}")
        return ListStart(int(digits) if digits else None, bracket)

    def nested_numbers(self, what: str) -> np.ndarray:
        """Read a text list of lists, which is the last thing in its file."""
        if not self.raw.rstrip(b"; \t\r\n").endswith(b")") or self.raw.count(b"(") != self.raw.count(b")"):
            raise InputError(f"the file is cut short: the list of {what} does not end")
        self.raw = self.raw.translate(bytes.maketrans(b"();", b"   "))
        return self.numbers_until(rb"\Z", what)

    def labels(self, what: str, most: int = 0) -> np.ndarray:
        """Read a list of integers. One that is given as a count and one value may have `most` entries."""
        count, bracket = self.open_list(what)
        if bracket == b"{" and (count is None or count > most):
            self.fail(f"the list has {count} {what}, which is more than the mesh can have")
        if not bracket:
            return np.empty(0, np.int64)
        if self.is_binary and count is not None and bracket == b"(":
            values = self.binary(self.dtype("label", 32, "i"), count, what)
        else:
            values = self.numbers_until(rb"[)}]", what)
        is_closed = self.raw[self.position : self.position + 1] in (b")", b"}")
        if not is_closed or (bracket == b"(" and count not in (None, len(values))):
            self.fail(f"the list of {what} is cut short, or does not have {count} entries")
        self.position += 1
        if bracket == b"{":
            values = np.repeat(values[:1], count or 0)
        return self.as_integers(values, what)

    def dtype(self, name: str, usual_bits: int, code: str) -> str:
        """Return NumPy's type for a binary "label" or "scalar", from the header's `arch`."""
        arch = self.header.get("arch", "")
        stated = re.search(rf"{name}=(32|64)", arch)
        bits = int(stated[1]) if stated else usual_bits
        order = ">" if "MSB" in arch else "<"
        return f"{order}{code}{bits // 8}"


def _header_entries(raw: bytes) -> dict[str, str]:
    """Return the keys and values in a file's header, without those of nested dictionaries."""
    header = _HEADER.search(raw)
    if header is None:
        return {}
    entries = re.sub(_NESTED, b";", _COMMENT.sub(b"", header[1]))
    return dict(re.findall(r"(\w+)\s+(\"[^\"]*\"|[^;]*);", decode(entries)))


def existing_file(path: Path) -> Path | None:
    """Return the file or its gzipped form, whichever exists."""
    return next((name for name in (path, path.with_name(f"{path.name}.gz")) if name.is_file()), None)


def read_file(path: Path, parse: Callable[[FoamFile], T]) -> T:
    """Parse a file, and name it in any message."""
    raw = read_bytes(existing_file(path) or path)
    try:
        return parse(FoamFile(gunzipped(raw)))
    except (InputError, EOFError, OSError) as error:
        raise InputError(f"{path.name}: {error}") from None


def parse_points(file: FoamFile) -> np.ndarray:
    count = file.open_list("points").length
    if file.is_binary:
        return file.binary(file.dtype("scalar", 64, "f"), 3 * (count or 0), "the points").reshape(-1, 3)
    values = file.nested_numbers("the points")
    if len(values) % 3 or count not in (None, len(values) // 3):
        raise InputError(f"it has {len(values)} coordinates for {count} points")
    return values.reshape(-1, 3)


def parse_faces(file: FoamFile) -> Ragged:
    if file.header.get("class") == "faceCompactList":
        offsets = file.labels("offsets")
        return rows_between(offsets[1:], file.labels("points of faces"), "the faces")
    count = file.open_list("faces").length
    if file.is_binary:
        return Ragged.stack(Ragged.from_table(file.labels("points of a face")[None]) for _ in range(count or 0))
    return counted_rows(file.as_integers(file.nested_numbers("the faces"), "the faces"), "the faces", count)


def parse_patches(file: FoamFile) -> list[Patch]:
    count = file.open_list("patches").length
    patches = []
    for name, body in re.findall(_ENTRY + rb"((?:[^{}]|\{[^{}]*\})*+)\}", file.raw[file.position :]):
        keys = dict(re.findall(r"(\w+)\s+([^;]*);", decode(body)))
        patches.append(
            Patch(decode(name).strip('"'), int(keys["startFace"]), int(keys["nFaces"]), keys.get("type", ""))
        )
    if count not in (None, len(patches)):
        raise InputError(f"the file is cut short: it lists {len(patches)} of its {count} patches")
    return patches


def parse_zones(file: FoamFile, cell_count: int) -> list[Group]:
    count = file.open_list("zones").length
    zones = []
    while found := _ZONE.search(file.raw, file.position):
        file.position = found.end()
        name = decode(found[1]).strip('"')
        cells = file.labels("cells of a zone", cell_count)
        if ((cells < 0) | (cells >= cell_count)).any():
            raise InputError(f"the zone {name} has a cell that does not exist")
        zones.append(Group(cells, name))
    if count not in (None, len(zones)):
        raise InputError(f"the file is cut short: it lists {len(zones)} of its {count} zones")
    return zones
