"""Divide polyhedra, none of whose faces crosses a plane, into their pieces above and below it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parskel.mesh.cut.caps import area_vectors, make_caps
from parskel.mesh.cut.outlines import Outline
from parskel.mesh.cut.points import Points
from parskel.mesh.matching import match_faces
from parskel.mesh.ragged import Ragged

_THINNEST = 1e-2  # tolerances: the least ratio of a piece's volume to the area of its caps
_SHORTEST = 10  # tolerances: the least length of a crease
_REFLEX = 1e-9  # the least sine of the angle between the faces at a crease


@dataclass(frozen=True)
class Surfaces:
    """The faces of some cells, cell by cell, and where they are with respect to a plane."""

    cells: Ragged  # twice each face's number, plus 1 if its normal points inwards
    loops: Ragged  # the points of each, in the order that makes its normal point outwards
    sides: Ragged  # of these points
    reaches_below: np.ndarray
    reaches_above: np.ndarray
    is_upper: np.ndarray  # whether it bounds the part of its cell above the plane

    @cached_property
    def owners(self) -> np.ndarray:
        return self.cells.rows()

    @property
    def is_in_plane(self) -> np.ndarray:
        return ~(self.reaches_below | self.reaches_above)


class Division(NamedTuple):
    """The pieces of some cells. They list rows of the cells' faces, then of the caps, then of the reversed caps."""

    caps: Ragged  # the new faces, which face upwards
    pieces: Ragged
    counts: np.ndarray  # of each cell's pieces
    is_level: np.ndarray  # whether each of the cells' faces counts as lying in the plane


def divide(points: Points, surfaces: Surfaces, outline: Outline) -> Division:
    """Close the parts of the cells' surfaces on each side of a shape's plane with caps.

    Snapping can leave a piece without volume. Its faces then go to the other side, and count as lying in the plane.
    """
    loops = surfaces.loops
    is_upper = surfaces.is_upper.copy()
    is_level = surfaces.is_in_plane
    while True:
        caps, cap_owners = make_caps(points, outline, *_rim_and_creases(points.table, surfaces, is_upper, is_level))
        halves = np.concatenate([2 * surfaces.owners + is_upper, 2 * cap_owners, 2 * cap_owners + 1])
        labels = np.zeros(len(halves), np.int64)
        is_irregular = np.bincount(np.append(cap_owners, surfaces.owners[is_level]), minlength=len(surfaces.cells)) > 1
        moved = rows = np.flatnonzero(is_irregular[halves >> 1])
        if len(rows):
            outward = Ragged.stack([loops, caps, caps.reversed(np.ones(len(caps), bool))]).take(rows)
            is_cap = rows >= len(loops)
            labels[rows] = firsts = _components(outward, halves[rows], is_cap)
            empty = np.flatnonzero(_is_empty(points.table, outward, firsts, is_cap) & ~is_cap)
            # One piece of a cell at a time, so that two do not swap their sides for ever.
            empty = empty[np.unique(halves[rows[empty]] >> 1, return_index=True)[1]]
            moved = rows[np.isin(firsts, empty) & ~is_cap]
        if not len(moved):
            break
        is_upper[moved] ^= True
        is_level[moved] = True
    order = np.lexsort((labels, halves))
    begins = np.flatnonzero(np.diff(halves[order], prepend=-1) | np.diff(labels[order], prepend=-1))
    return Division(
        caps, Ragged(np.append(begins, len(order)), order), np.bincount(halves[order[begins]] >> 1), is_level
    )


def _rim_and_creases(
    points: np.ndarray, surfaces: Surfaces, is_upper: np.ndarray, is_level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges between upper and lower faces, and the notches on the plane, as `make_caps` takes them."""
    loops = surfaces.loops
    corners = np.flatnonzero((surfaces.sides.values == 0) & (surfaces.sides.following() == 0))
    faces = loops.rows()[corners]
    edges = np.column_stack([surfaces.owners[faces], loops.values[corners], loops.following()[corners]])
    numbers = _edge_numbers(edges)
    directions = np.sign(edges[:, 2] - edges[:, 1]) * is_upper[faces]
    surplus = np.bincount(numbers, directions)[numbers]
    creases = np.flatnonzero((surplus == 0) & (np.bincount(numbers, is_level[faces])[numbers] == 0))
    if len(creases):
        creases = creases[np.argsort(numbers[creases], kind="stable")]
        normals, _ = area_vectors(points, loops.take(faces[creases]))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        starts, stops = points[edges[creases, 1:].T]
        spans = (stops - starts)[:, :3]
        bends = (np.cross(normals, normals[np.arange(len(creases)) ^ 1]) * spans).sum(axis=1)
        is_long = np.linalg.norm(spans / starts[:, 3:], axis=1) > _SHORTEST
        creases = np.sort(creases[is_long & (bends < -_REFLEX * np.linalg.norm(spans, axis=1))])
    return edges[surplus * directions > 0], edges[creases]


def _is_empty(points: np.ndarray, loops: Ragged, firsts: np.ndarray, is_cap: np.ndarray) -> np.ndarray:
    """Mark the first loop of each piece that has caps but next to no volume. `firsts` gives that loop for all."""
    normals, _ = area_vectors(points, loops)
    corners = points[loops.values[loops.offsets[:-1]]]
    cones = ((corners - corners[firsts])[:, :3] * normals).sum(axis=1) / 3
    least = _THINNEST * np.bincount(firsts, is_cap * np.linalg.norm(normals * corners[:, 3:], axis=1), len(loops))
    return (least > 0) & (np.bincount(firsts, cones, len(loops)) < least)


def _edge_numbers(edges: np.ndarray) -> np.ndarray:
    """Number the distinct rows of a group and two points, whichever of the points is first."""
    return match_faces(Ragged.from_table(np.column_stack([edges[:, 0], np.sort(edges[:, 1:], axis=1)])))[0]


def _components(loops: Ragged, groups: np.ndarray, is_cap: np.ndarray) -> np.ndarray:
    """Label each outward loop by the first one in its group that it is connected to through edges."""
    rows = loops.rows()
    edges = np.column_stack([groups[rows], loops.values, loops.following()])
    numbers = _edge_numbers(edges)
    # Where two pieces touch in a crease, each face goes with the cap that runs against it.
    is_second = (np.bincount(numbers)[numbers] > 2) & ((edges[:, 1] < edges[:, 2]) ^ is_cap[rows])
    numbers = 2 * numbers + is_second
    labels = np.arange(len(loops))
    while True:
        lowest = np.full(numbers.max() + 1, len(loops))
        np.minimum.at(lowest, numbers, labels[rows])
        labels, before = np.minimum.reduceat(lowest[numbers], loops.offsets[:-1]), labels
        if (labels == before).all():
            return labels
