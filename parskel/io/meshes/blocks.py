"""Put a raw mesh together from the blocks or pieces in a file, with their cell data and named sets."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.io.text import decode
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import Group, Polyhedra, RawMesh
from parskel.mesh.ragged import Ragged, offsets_of
from partition import Comm, global_sum, offset
from partition.routes import own_slice


class ElementBlock(NamedTuple):
    """Elements of one shape: all that a block of the file has, or this rank's `own_slice` of a `total`."""

    shape: int
    corners: Ragged
    polyhedra: Polyhedra | None = None
    total: int | None = None

    @property
    def size(self) -> int:
        return len(self.corners) if self.total is None else self.total


def polyhedron_block(polyhedra: Polyhedra, total: int | None = None) -> ElementBlock:
    """Return a block of polyhedra, which list faces and no corners."""
    return ElementBlock(shapes.POLYHEDRON, Ragged.from_table(np.empty((len(polyhedra.counts), 0))), polyhedra, total)


def join_polyhedra(parts: Sequence[Polyhedra | None]) -> Polyhedra | None:
    given = [part for part in parts if part is not None]
    if not given:
        return None
    return Polyhedra(Ragged.stack(part.loops for part in given), np.concatenate([part.counts for part in given]))


def join_blocks(points: np.ndarray, blocks: Sequence[ElementBlock], comm: Comm = None) -> RawMesh:
    """Return the elements of all blocks, one block after another."""
    if not blocks:
        raise InputError("it has no elements")
    types = np.repeat([block.shape for block in blocks], [len(block.corners) for block in blocks])
    corners = Ragged.stack(block.corners for block in blocks)
    raw_mesh = RawMesh(points, types, corners, join_polyhedra([block.polyhedra for block in blocks]))
    if comm is not None:
        starts = offsets_of(np.array([block.size for block in blocks]))
        own = [start + np.r_[own_slice(comm, block.size)] for start, block in zip(starts, blocks, strict=False)]
        raw_mesh = replace(raw_mesh, comm=comm, numbers=np.concatenate(own))
    return raw_mesh


def sliced_rows(comm: Comm, values: Any, counts: np.ndarray, what: str) -> Ragged:
    """Read this rank's rows, of these lengths, from stored `values` that hold all ranks' rows in turn. Collective."""
    size = int(counts.sum())
    start = offset(comm, size)
    if counts.min(initial=0) < 0 or not 0 <= start <= values.shape[0] - size:
        raise InputError(f"the offsets of {what} do not match their {values.shape[0]} entries")
    return Ragged.from_counts(counts, values[start : start + size])


def join_pieces(pieces: Sequence[RawMesh]) -> RawMesh:
    """Join meshes that each have points of their own, and keep the cell data that all have. The pieces are changed."""
    if len(pieces) == 1:
        return pieces[0]
    groups = []
    first_point = 0
    first_element = 0
    for piece in pieces:
        piece.shift_points(first_point)
        groups += [group._replace(members=first_element + group.members) for group in piece.groups]
        first_point += len(piece.points)
        first_element += len(piece.types)
    names = [name for name in pieces[0].data if all(name in piece.data for piece in pieces)]
    return RawMesh(
        points=np.concatenate([piece.points for piece in pieces]),
        types=np.concatenate([piece.types for piece in pieces]),
        corners=Ragged.stack(piece.corners for piece in pieces),
        polyhedra=join_polyhedra([piece.polyhedra for piece in pieces]),
        groups=groups,
        data={name: np.concatenate([piece.data[name] for piece in pieces]) for name in names},
        repeats_points=True,
    )


def padded_text(characters: np.ndarray | bytes | str) -> str:
    """Return a name that is stored with a fixed length, filled up with zeros or blanks."""
    if isinstance(characters, str):
        return characters.strip()
    raw = characters if isinstance(characters, bytes) else np.asarray(characters).tobytes()
    return decode(raw.partition(b"\0")[0]).strip()


def store_data(raw_mesh: RawMesh, name: str, members: np.ndarray | slice, values: np.ndarray) -> None:
    """Set cell data `(members, components)`. Elements that never get a value have NaN."""
    if name not in raw_mesh.data:
        raw_mesh.data[name] = np.full((len(raw_mesh.types), values.shape[1]), np.nan)
    raw_mesh.data[name][members] = values


def add_faces(raw_mesh: RawMesh, loops: Ragged) -> np.ndarray:
    """Append edges or polygons for groups to name, and return their numbers as elements."""
    first = len(raw_mesh.types)
    raw_mesh.types = np.concatenate([raw_mesh.types, np.where(loops.counts == 2, shapes.LINE, shapes.POLYGON)])
    raw_mesh.corners = Ragged.stack([raw_mesh.corners, loops])
    if raw_mesh.numbers is not None:  # The new ones are not in the file, and no message names them.
        raw_mesh.numbers = np.append(raw_mesh.numbers, np.full(len(loops), -1))
    for name, values in raw_mesh.data.items():
        raw_mesh.data[name] = np.vstack([values, np.full((len(loops), values.shape[1]), np.nan)])
    return np.arange(first, len(raw_mesh.types))


def without_used_labels(raw_mesh: RawMesh, groups: Sequence[Group], dimension: int) -> list[Group]:
    """Return the groups without the numbers that sets of this dimension use already. Collective.

    A group is left out if its name is in use, or if it has no name and its number is in use.
    """
    is_alike = shapes.dimensions(raw_mesh.types) == dimension
    is_rival = global_sum(raw_mesh.comm, np.array([is_alike[group.members].any() for group in raw_mesh.groups], int))
    rivals = compress(raw_mesh.groups, is_rival)
    taken = {str(label) for group in rivals for label in (group.name, group.number)}
    free = []
    for members, name, number in groups:
        free_number = None if str(number) in taken else number
        if (name and name not in taken) or (not name and free_number is not None):
            free.append(Group(members, name, free_number))
    return free


def spans(blocks: Sequence[ElementBlock]) -> list[slice]:
    """Return this rank's elements of each block, as `join_blocks` numbers them."""
    starts = offsets_of(np.array([len(block.corners) for block in blocks])).tolist()
    return [slice(start, stop) for start, stop in pairwise(starts)]


def with_own_points(points: np.ndarray, loops: Ragged, chosen: np.ndarray) -> tuple[np.ndarray, Ragged]:
    """Append copies of the points of the `chosen` loops, and let those loops use the copies."""
    places = loops.positions(chosen).values
    copied, copy_of_corner = np.unique(loops.values[places], return_inverse=True)
    values = loops.values.copy()
    values[places] = len(points) + copy_of_corner
    return np.concatenate([points, points[copied]]), loops.with_values(values)
