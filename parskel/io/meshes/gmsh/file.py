"""An MSH file while it is read: how it writes numbers, and what its sections have given so far."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parskel.io.meshes.stream import Stream
from parskel.mesh import shapes
from parskel.mesh.curved import node_orders
from partition.routes import own_slice

# For each shape: Gmsh's element types, with their numbers of nodes. All list their corners first.
_NODES = {
    shapes.VERTEX: {15: 1},
    shapes.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    shapes.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    shapes.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    shapes.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 137: 16, 32: 22},
    shapes.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 99: 32, 100: 44},
    shapes.WEDGE: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 111: 24, 112: 33},
    shapes.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 125: 21, 126: 29},
}
_AMBIGUOUS = (24, 40)  # serendipity elements that have as many nodes as the complete ones of the order below


class GmshType(NamedTuple):
    shape: int
    node_count: int


_TYPES = {number: GmshType(shape, nodes) for shape, types in _NODES.items() for number, nodes in types.items()}


class NodeBlock(NamedTuple):
    tags: np.ndarray
    points: np.ndarray  # (nodes, 3)


@dataclass
class MshBlock:
    """Elements of one type, or this rank's part of them."""

    shape: int
    tags: np.ndarray
    nodes: np.ndarray  # (elements, nodes), as tags
    numbers: np.ndarray  # where the elements are among all in the file
    entity: tuple[int, int] | None = None  # in version 4, where entities carry the physical groups
    physical: np.ndarray | None = None  # in version 2, where each element names its physical group


class ElementData(NamedTuple):
    name: str
    tags: np.ndarray
    values: np.ndarray  # (elements, components)


@dataclass
class MshFile:
    """Physical groups and entities are known by their dimension and their tag."""

    stream: Stream
    is_version_2: bool = False
    dtypes: dict[str, str] = field(default_factory=dict)  # of "int", "size" and "real"; none in a text file
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # of the physical groups
    physicals: dict[tuple[int, int], list[int]] = field(default_factory=dict)  # the groups of each entity
    nodes: list[NodeBlock] = field(default_factory=list)
    blocks: list[MshBlock] = field(default_factory=list)
    data: list[ElementData] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    node_order: str = node_orders.GMSH
    element_count: int = 0  # in the blocks so far, on all ranks

    @property
    def is_binary(self) -> bool:
        return bool(self.dtypes)

    def read(self, kind: str, count: int, what: str) -> np.ndarray:
        """Read `count` numbers of the kind "int", "size" or "real"."""
        if not self.is_binary:
            return self.stream.numbers(count, what) if kind == "real" else self.stream.integers(count, what)
        values = self.stream.binary(self.dtypes[kind], count, what)
        return values if kind == "real" else self.stream.as_integers(values, what)

    def own_rows(self, count: int, before: int = 0, total: int | None = None) -> slice:
        """Return this rank's rows of a block of `count`, which has `before` it some of its section's `total`."""
        comm = self.stream.comm
        own = own_slice(comm, count if total is None else total)
        start = min(max(own.start - before, 0), count)
        stop = min(max(own.stop - before, 0), count) if comm.rank < comm.size - 1 else count
        return slice(start, stop) if comm.size > 1 else slice(0, count)

    def table(self, kind: str, count: int, width: int, rows: slice, what: str) -> np.ndarray:
        """Read some `rows` of a table of `count`, and move past the others."""
        if self.is_binary:
            values = self.stream.binary(self.dtypes[kind], count * width, what).reshape(count, width)[rows]
            return values if kind == "real" else self.stream.as_integers(values, what)
        self.stream.skip_words(rows.start * width)
        values = self.read(kind, (rows.stop - rows.start) * width, what)
        self.stream.skip_words((count - rows.stop) * width)
        return values.reshape(rows.stop - rows.start, width)

    def one(self, kind: str, what: str) -> int:
        return int(self.read(kind, 1, what)[0])

    def counted_tags(self, what: str) -> np.ndarray:
        """Read a count, and then that many tags."""
        return self.read("int", self.one("size", what), what)

    def tagged_reals(self, count: int, width: int, what: str) -> tuple[np.ndarray, np.ndarray]:
        """Read this rank's part of `count` rows of one integer and `width` real numbers."""
        if not self.is_binary:
            table = self.table("real", count, width + 1, self.own_rows(count), what)
            return self.stream.as_integers(table[:, 0], what), table[:, 1:]
        row_type = np.dtype([("tag", self.dtypes["int"]), ("values", self.dtypes["real"], (width,))])
        rows = self.stream.binary(row_type, count, what)[self.own_rows(count)]
        return rows["tag"].astype(np.int64), rows["values"]

    def next_elements(self, count: int, rows: slice) -> np.ndarray:
        """Count a block's elements, and return the numbers of these `rows`."""
        self.element_count += count
        return np.arange(rows.start, rows.stop) + (self.element_count - count)

    def element_type(self, number: int) -> GmshType:
        if number not in _TYPES:
            self.stream.fail(f"element type {number} is not supported")
        if number in _AMBIGUOUS:
            self.node_order = node_orders.GMSH_SERENDIPITY
        return _TYPES[number]
