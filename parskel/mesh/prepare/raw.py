"""A mesh as files hold it: elements of any dimension, neither oriented nor connected nor checked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parskel.mesh.ragged import Ragged
from parskel.mesh.shapes import POLYGON, POLYHEDRON, dimensions
from partition import Comm, SerialComm, global_max
from partition.comm import distinct_everywhere


class Group(NamedTuple):
    """Elements under a name, a number, or both. Cells among them form a region, and faces a boundary."""

    members: np.ndarray
    name: str | None = None
    number: int | None = None


class Polyhedra(NamedTuple):
    """The faces of the elements of type `POLYHEDRON`, element by element."""

    loops: Ragged
    counts: np.ndarray  # of each polyhedron's faces

    def select(self, is_kept: np.ndarray) -> "Polyhedra":
        """Return the polyhedra that are marked."""
        faces = np.flatnonzero(np.repeat(is_kept, self.counts))
        return Polyhedra(self.loops.take(faces), self.counts[is_kept])


@dataclass
class RawMesh:
    """Points, and elements of any dimension, with the file's groups and cell data.

    It may be spread over ranks. Then the points are numbered rank by rank, and a rank has any of the elements, which
    may name any points. All ranks list the same groups, cell data and notices.
    """

    points: np.ndarray  # (points, 2 or 3)
    types: np.ndarray  # see `shapes`
    corners: Ragged  # not used for polyhedra
    polyhedra: Polyhedra | None = None
    groups: list[Group] = field(default_factory=list)
    data: dict[str, np.ndarray] = field(default_factory=dict)  # (elements, components)
    notices: list[str] = field(default_factory=list)
    repeats_points: bool = False  # The file's pieces repeat the points that they share.
    # Face elements that the file joins to the tied ones that they face, whether their points match or not.
    tied: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    exact: bool = False  # Points that should lie on one line or face do so to round-off, and any gap is meant.
    pillars: np.ndarray | None = None  # of each point of a corner-point grid, as `join_faults` takes them
    columns: np.ndarray | None = None  # (elements, 2): such a grid's j and i, not counting rows that have no width
    node_order: str | None = None  # of elements of higher order, from `node_orders`; without it, only corners are used
    comm: Comm = field(default_factory=SerialComm)
    numbers: np.ndarray | None = None  # of the elements in the file, unless they simply count from 0

    @property
    def element_numbers(self) -> np.ndarray:
        return np.arange(len(self.types)) if self.numbers is None else self.numbers

    def top_dimension(self) -> int:
        """Return the highest dimension among the elements, which is that of the cells. Collective."""
        return int(global_max(self.comm, dimensions(self.types).max(initial=0)))

    def shift_points(self, shift: int) -> None:
        """Add `shift` to the number of every point that an element names."""
        self.corners = self.corners.with_values(self.corners.values + shift)
        if self.polyhedra is not None:
            loops = self.polyhedra.loops
            self.polyhedra = self.polyhedra._replace(loops=loops.with_values(loops.values + shift))


def polygon_elements(points: np.ndarray, polygons: Ragged) -> RawMesh:
    return RawMesh(points, np.full(len(polygons), POLYGON), polygons)


def polyhedron_elements(points: np.ndarray, polyhedra: Polyhedra, faces: Ragged | None = None) -> RawMesh:
    """Return the polyhedra, followed by `faces` that groups can name."""
    cells = len(polyhedra.counts)
    extra = [] if faces is None else [faces]
    corners = Ragged.stack([Ragged.from_table(np.empty((cells, 0))), *extra])
    return RawMesh(points, np.where(np.arange(len(corners)) < cells, POLYHEDRON, POLYGON), corners, polyhedra)


def block_elements(points: np.ndarray, blocks: Sequence[tuple[int, np.ndarray]]) -> RawMesh:
    """Join blocks, each a type and its corners `(elements, corners)`."""
    types = np.repeat(np.array([kind for kind, _ in blocks], np.int64), [len(corners) for _, corners in blocks])
    return RawMesh(points, types, Ragged.stack(Ragged.from_table(corners) for _, corners in blocks))


def numbered_groups(numbers: np.ndarray, comm: Comm = None) -> list[Group]:
    """Make a group of the elements that have each number, on any rank of `comm`. Collective, if that is given."""
    order = np.argsort(numbers, kind="stable")
    ascending = numbers[order]
    values = distinct_everywhere(comm or SerialComm(), ascending)
    members = np.split(order, np.searchsorted(ascending, values[1:]))
    return [Group(rows, None, int(value)) for value, rows in zip(values, members, strict=False)]
