"""The sections of a Fluent mesh or case file, as text or binary: what the file says, before any cell is built."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np

from parskel.io.meshes import characters as char
from parskel.io.meshes.integers import counted_rows
from parskel.io.meshes.stream import Stream
from parskel.io.text import decode
from parskel.kernels.compile import kernel
from parskel.mesh.ragged import Ragged, ranges

_DIMENSION = 2
_NODES = 10
_CELLS = 12
_FACES = 13
_CELL_TREE = 58
_FACE_TREE = 59
_INTERFACE_FACES = 61
_INTERFACE_PAIRS = 62
_ZONES = (39, 45)
_TABLES = (_NODES, _CELLS, _FACES, _CELL_TREE, _FACE_TREE, _INTERFACE_FACES, _INTERFACE_PAIRS)
_BINARY_REALS = {2: "<f4", 3: "<f8"}  # by the thousands of a section's index
_OPENING = re.compile(rb"\(\s*(\d{1,9})")
_HEADER = re.compile(rb"\s*\(([^()]*)\)\s*(\(?)")
_BRACKET_OR_STRING = re.compile(rb'[()]|"(?:[^"\\]|\\.)*+"', re.DOTALL)


class CellZone(NamedTuple):
    number: int
    first: int
    last: int
    kind: int


class FaceZone(NamedTuple):
    number: int
    kind: int  # of boundary condition
    ids: np.ndarray
    nodes: Ragged
    cells: np.ndarray  # (faces, 2), with 0 for no cell


@dataclass
class Contents:
    """Nodes, faces and cells go by the file's own ids."""

    dimension: int = 0
    totals: dict[str, int] = field(default_factory=dict)  # of "nodes", "faces" and "cells", as declared
    nodes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # ids and coordinates
    cell_zones: list[CellZone] = field(default_factory=list)
    face_zones: list[FaceZone] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)  # of zones
    kinds: dict[int, str] = field(default_factory=dict)  # of zones, such as "wall"
    refined_cells: list[tuple[int, int]] = field(default_factory=list)  # first and last
    face_trees: list[np.ndarray] = field(default_factory=list)  # rows of a child and its parent
    intersections: list[np.ndarray] = field(default_factory=list)  # the faces that Fluent cut from interfaces


class _Section(NamedTuple):
    kind: int  # the index that it has in a text file
    header: list[str]
    raw: bytes  # the whole file
    start: int  # of the section's data
    stop: int
    real: str | None  # the type of a binary section's real numbers

    def stream(self) -> Stream:
        return Stream(self.raw, self.start)

    def fail(self, fault: str) -> NoReturn:
        self.stream().fail(f"section {self.kind} {fault}")

    def fields(self, least: int) -> list[int]:
        if len(self.header) < least or not all(re.fullmatch("[0-9a-fA-F]{1,15}", word) for word in self.header):
            self.fail(f"should start with {least} hexadecimal numbers")
        return [int(word, 16) for word in self.header]


def read_contents(raw: bytes) -> Contents:
    contents = Contents()
    for section in _sections(Stream(raw)):
        if section.kind == _DIMENSION:
            contents.dimension = int(section.header[0])
        elif section.kind in _ZONES and len(section.header) >= 3:
            number = int(section.header[0])  # This id alone is decimal.
            contents.kinds[number] = section.header[1].lower()
            contents.names[number] = section.header[2].strip('"')
        elif section.kind in (_NODES, _CELLS, _FACES):
            _read_zone(section, contents)
        elif section.kind == _CELL_TREE:
            first, last = section.fields(2)[:2]
            contents.refined_cells.append((first, last))
        elif section.kind == _FACE_TREE:
            first, last = section.fields(2)[:2]
            children = counted_rows(_integers(section), "the face tree", last - first + 1)
            contents.face_trees.append(np.column_stack([children.values, first + children.rows()]))
        elif section.kind == _INTERFACE_FACES:
            contents.intersections.append(section.fields(2)[0] + np.arange(len(_integers(section)) // 2))
        elif section.kind == _INTERFACE_PAIRS:
            contents.intersections.append(_integers(section)[::2])
    return contents


def _sections(stream: Stream) -> Iterator[_Section]:
    """Yield the sections that describe the mesh, and skip the others."""
    raw = stream.raw
    while opening := _OPENING.search(raw, stream.position):
        stream.position = opening.end()
        encoding, index = divmod(int(opening[1]), 1000)
        header = _HEADER.match(raw, stream.position)
        if index in _TABLES and encoding not in (0, *_BINARY_REALS):
            stream.fail(
                f"the binary section {int(opening[1])} is not supported; "
                "write the file from Fluent with 'Write Binary Files' off"
            )
        if index == _DIMENSION and not encoding:
            if not (dimension := re.compile(rb"\s*([23])\b").match(raw, stream.position)):
                stream.fail("section 2 should give the dimension, 2 or 3")
            yield _Section(index, [decode(dimension[1])], raw, 0, 0, None)
        start = header.end() if header else stream.position
        stop = start
        if encoding and header and header[2]:
            end = raw.find(b"End of Binary Section", start)
            if end < 0:
                stream.fail(f"the file is cut short: the binary section {int(opening[1])} does not end")
            stop = raw.rfind(b")", start, end)
            stream.position = end
        elif index in _TABLES and header and header[2]:
            if (stop := raw.find(b")", start)) < 0:
                stream.fail(f"the file is cut short: section {index} does not end")
            stream.position = stop + 1
        _close_section(stream, index)
        if header and index in _TABLES + _ZONES:
            yield _Section(index, decode(header[1]).split(), raw, start, stop, _BINARY_REALS.get(encoding))


def _close_section(stream: Stream, index: int) -> None:
    depth = 1
    for found in _BRACKET_OR_STRING.finditer(stream.raw, stream.position):
        depth += {b"(": 1, b")": -1}.get(found[0], 0)
        if depth == 0:
            stream.position = found.end()
            return
    stream.fail(f"the file is cut short: section {index} does not end")


def _read_zone(section: _Section, contents: Contents) -> None:
    number, first, last, *rest = section.fields(3)
    count = last - first + 1
    if number == 0:
        contents.totals[{_NODES: "nodes", _CELLS: "cells", _FACES: "faces"}[section.kind]] = count
    elif count <= 0:
        return
    elif section.kind == _CELLS:
        contents.cell_zones.append(CellZone(number, first, last, rest[0] if rest else 1))
    elif section.kind == _NODES:
        values = _reals(section)
        dimension = rest[1] if len(rest) > 1 else contents.dimension or len(values) // count
        if dimension not in (2, 3) or len(values) != count * dimension:
            section.fail(f"has {len(values)} coordinates for {count} nodes")
        contents.nodes.append((first + np.arange(count), values.reshape(count, dimension)))
    else:
        contents.face_zones.append(_read_faces(section))


def _read_faces(section: _Section) -> FaceZone:
    """Each face lists its nodes and its two cells. In a mixed or polygonal zone, its number of nodes comes first."""
    number, first, last, kind, shape = section.fields(5)[:5]
    values = _integers(section)
    size = shape if shape in (2, 3, 4) else 0
    offsets = _face_offsets(values, size)
    if len(offsets) - 1 != last - first + 1 or offsets[-1] != len(values):
        section.fail(f"does not list the {last - first + 1} faces of zone {number}")
    starts = offsets[:-1] if size else offsets[:-1] + 1
    places = ranges(starts, offsets[1:] - 2 - starts)
    cells = values[offsets[1:, None] + np.arange(-2, 0)]
    return FaceZone(number, kind, first + np.arange(len(cells)), places.with_values(values[places.values]), cells)


def _reals(section: _Section) -> np.ndarray:
    if section.real:
        return _binary(section, section.real).astype(float)
    return section.stream().numbers_until(rb"\)", "the nodes")


def _integers(section: _Section) -> np.ndarray:
    if section.real:
        return _binary(section, "<i4").astype(np.int64)
    text = np.frombuffer(section.raw, np.uint8)[section.start : section.stop]
    values, parsed = _hexadecimals(text)
    if parsed < len(text):
        section._replace(start=section.start + parsed).fail("has something other than a hexadecimal number")
    return values


def _binary(section: _Section, dtype: str) -> np.ndarray:
    """Some writers put a line break before the closing bracket, which is shorter than any number."""
    count = (section.stop - section.start) // np.dtype(dtype).itemsize
    return section.stream().binary(dtype, count, f"section {section.kind}")


@kernel(f"Tuple((i8[::1], i8))({char.BYTES})")
def _hexadecimals(text: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the numbers, and how many bytes were read before anything else came."""
    values = np.zeros(len(text) // 2 + 1, np.int64)
    count = 0
    digits = 0
    for position in range(len(text)):
        byte = np.int64(text[position])
        if byte <= char.SPACE:
            digits = 0
            continue
        lower = byte | char.LOWER_CASE
        if digits == 15 or not (char.ZERO <= byte <= char.NINE or char.SMALL_A <= lower <= char.SMALL_F):
            return values[:0], position
        if digits == 0:
            count += 1
        digits += 1
        digit = byte - char.ZERO if byte <= char.NINE else lower - char.SMALL_A + 10
        values[count - 1] = 16 * values[count - 1] + digit
    return values[:count], len(text)


@kernel("i8[::1](i8[::1], i8)")
def _face_offsets(values: np.ndarray, size: int) -> np.ndarray:
    """Return where each face starts and the last ends. With `size` 0, each gives its own. Stop at a faulty one."""
    offsets = np.zeros(len(values) // 4 + 1, np.int64)
    count = 0
    while offsets[count] < len(values):
        nodes = size if size else values[offsets[count]]
        end = offsets[count] + nodes + (2 if size else 3)
        if nodes < 2 or end > len(values):
            break
        count += 1
        offsets[count] = end
    return offsets[: count + 1]
