"""Cut the cells of a 3D mesh along flat polygons."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.mesh.cut.caps import area_vectors, make_caps
from parskel.mesh.cut.outlines import Outline
from parskel.mesh.cut.overlap import Regions
from parskel.mesh.cut.planes import intersections, side_range, sides_of
from parskel.mesh.cut.points import Points
from parskel.mesh.cut.polygons import Polygons
from parskel.mesh.cut.tables import Forest
from parskel.mesh.distributed import Mesh
from parskel.mesh.matching import match_faces
from parskel.mesh.ragged import Ragged, offsets_of


@dataclass(frozen=True)
class _Surfaces:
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


class PolyhedronCutter:
    """The cells of one rank, and the pieces into which they have been cut."""

    def __init__(self, mesh: Mesh, points: Points) -> None:
        local = mesh.local
        self.points = points
        self.polygons = Polygons(mesh.comm, points, local.faces, np.flatnonzero(mesh.links.shared(len(local.faces))))
        self.cells = Forest(local.cells.with_values(2 * local.cells.values + (local.signs < 0)))

    def cut(self, cells: np.ndarray, outline: Outline, shape: int) -> np.ndarray:
        """Cut those of some cells of the first mesh that a shape meets, and return them. Collective."""
        pieces = self.cells.leaves(cells)
        surfaces = self._surfaces(pieces.values, outline)
        is_met = self._is_met(surfaces, outline)
        faces = surfaces.cells.values >> 1
        crossed = np.unique(faces[is_met[surfaces.owners] & surfaces.reaches_below & surfaces.reaches_above])
        self.polygons.split(crossed, outline.plane, np.zeros_like(crossed))
        caps = self._split_cells(pieces.values[is_met], outline) if is_met.any() else crossed
        self._cover(np.union1d(faces[surfaces.is_in_plane], caps), outline, shape)
        return cells[pieces.rows()[is_met]]

    def faces_of(self, pieces: np.ndarray) -> Ragged:
        """Return the faces that each piece has by now, as `_Surfaces.cells` has them."""
        listed = self.cells.rows(pieces)
        parts = self.polygons.forest.leaves(listed.values >> 1)
        return Ragged(parts.offsets[listed.offsets], 2 * parts.values + np.repeat(listed.values & 1, parts.counts))

    def _surfaces(self, pieces: np.ndarray, outline: Outline) -> _Surfaces:
        cells = self.faces_of(pieces)
        loops = self.polygons.loops(cells.values >> 1).reversed(cells.values & 1)
        sides = sides_of(self.points.table, loops, outline.plane)
        below, above = side_range(sides)
        is_upper = above.copy()
        if len(level := np.flatnonzero(~(below | above))):
            normals, _ = area_vectors(self.points.table, loops.take(level))
            is_upper[level] = (normals * outline.plane[:, 3:]).sum(axis=1) < 0
        return _Surfaces(cells, loops, sides, below, above, is_upper)

    def _is_met(self, surfaces: _Surfaces, outline: Outline) -> np.ndarray:
        """Mark the cells whose section with the shape's plane overlaps the shape."""
        table = self.points.table
        count = len(surfaces.cells)
        owners = surfaces.owners
        straddles = np.bincount(owners, surfaces.reaches_below, count) > 0
        straddles &= np.bincount(owners, surfaces.reaches_above, count) > 0
        faces = np.flatnonzero(straddles[owners] & surfaces.is_upper)
        loops = surfaces.loops.take(faces)
        sides = surfaces.sides.take(faces)
        here, after, side_after, rows = loops.values, loops.following(), sides.following(), faces[loops.rows()]

        def on_plane(upper: np.ndarray, lower: np.ndarray, lower_sides: np.ndarray) -> np.ndarray:
            crossings = intersections(table[upper], table[lower], outline.plane)
            return np.where(lower_sides[:, None] == 0, table[lower], crossings)

        # A face's crossings lie on one line, so it does not matter which way down is joined to which way up.
        down = np.flatnonzero((sides.values > 0) & (side_after <= 0))
        up = np.flatnonzero((sides.values <= 0) & (side_after > 0))
        level = np.flatnonzero(surfaces.is_in_plane[rows])
        starts = np.concatenate([on_plane(here[down], after[down], side_after[down]), table[here[level]]])
        stops = np.concatenate([on_plane(after[up], here[up], sides.values[up]), table[after[level]]])
        cells = owners[rows[np.append(down, level)]]
        ends = np.hstack([starts, stops])[np.argsort(cells, kind="stable")].reshape(-1, 6)
        sections = Regions(offsets_of(np.bincount(cells, minlength=count)), ends)
        area, common, tolerance = sections.areas(outline)
        is_crossed = sections.first_crossing(outline.borders, np.roll(outline.corners, -1, axis=0)) >= 0
        return is_crossed | (common > np.minimum(area / 2, tolerance))

    def _split_cells(self, cells: np.ndarray, outline: Outline) -> np.ndarray:
        """Split cells none of whose faces crosses the plane, and return the new faces between the pieces."""
        surfaces = self._surfaces(cells, outline)
        loops = surfaces.loops
        corners = np.flatnonzero((surfaces.sides.values == 0) & (surfaces.sides.following() == 0))
        faces = loops.rows()[corners]
        edges = np.column_stack([surfaces.owners[faces], loops.values[corners], loops.following()[corners]])
        numbers = _edge_numbers(edges)
        directions = np.sign(edges[:, 2] - edges[:, 1]) * surfaces.is_upper[faces]
        surplus = np.bincount(numbers, directions)[numbers]
        is_crease = (surplus == 0) & (np.bincount(numbers, surfaces.is_in_plane[faces])[numbers] == 0)
        caps, cap_owners = make_caps(self.points.table, outline, edges[surplus * directions > 0], edges[is_crease])
        new = self.polygons.add(caps)

        listed = np.concatenate([surfaces.cells.values, 2 * new, 2 * new + 1])
        halves = np.concatenate([2 * surfaces.owners + surfaces.is_upper, 2 * cap_owners, 2 * cap_owners + 1])
        labels = np.zeros(len(listed), np.int64)
        may_fall_apart = np.bincount(cap_owners, minlength=len(cells)) > 1
        if len(rows := np.flatnonzero(may_fall_apart[halves >> 1])):
            outward = Ragged.stack([loops, caps, caps.reversed(np.ones(len(caps), bool))]).take(rows)
            labels[rows] = _components(outward, halves[rows], rows >= len(loops))
        order = np.lexsort((labels, halves))
        begins = np.flatnonzero(np.diff(halves[order], prepend=-1) | np.diff(labels[order], prepend=-1))
        pieces = Ragged(np.append(begins, len(order)), listed[order])
        self.cells.split(cells, np.bincount(halves[order[begins]] >> 1), pieces)
        return new

    def _cover(self, faces: np.ndarray, outline: Outline, shape: int) -> None:
        """Split faces in a shape's plane along its edges, and mark the parts within it. Collective."""
        polygons = self.polygons
        stops = np.roll(outline.corners, -1, axis=0)
        pending = faces
        firsts = np.zeros_like(faces)
        while True:
            regions = Regions.inside(self.points.table, polygons.loops(pending))
            edges = regions.first_crossing(outline.borders, stops, firsts)
            pending, edges = pending[edges >= 0], edges[edges >= 0]
            if not polygons.split(pending, outline.borders, edges):
                break
            parts = polygons.forest.leaves(pending)
            pending, firsts = parts.values, np.repeat(edges + 1, parts.counts)
        faces = polygons.forest.leaves(faces).values
        area, common, _ = Regions.inside(self.points.table, polygons.loops(faces)).areas(outline)
        polygons.covering.values[faces[common > area / 2]] = shape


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
