"""Cut the cells of a 3D mesh along flat polygons."""

import numpy as np

from parskel.mesh.cut.caps import area_vectors
from parskel.mesh.cut.outlines import Outline
from parskel.mesh.cut.overlap import Regions
from parskel.mesh.cut.pieces import Surfaces, divide
from parskel.mesh.cut.planes import intersections, side_range, sides_of
from parskel.mesh.cut.points import Points
from parskel.mesh.cut.polygons import Polygons
from parskel.mesh.cut.tables import Forest
from parskel.mesh.distributed import Mesh
from parskel.mesh.ragged import Ragged, offsets_of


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
        """Return the faces that each piece has by now, as `Surfaces.cells` has them."""
        listed = self.cells.rows(pieces)
        parts = self.polygons.forest.leaves(listed.values >> 1)
        return Ragged(parts.offsets[listed.offsets], 2 * parts.values + np.repeat(listed.values & 1, parts.counts))

    def _surfaces(self, pieces: np.ndarray, outline: Outline) -> Surfaces:
        cells = self.faces_of(pieces)
        loops = self.polygons.loops(cells.values >> 1).reversed(cells.values & 1)
        sides = sides_of(self.points.table, loops, outline.plane)
        below, above = side_range(sides)
        is_upper = above.copy()
        if len(level := np.flatnonzero(~(below | above))):
            normals, _ = area_vectors(self.points.table, loops.take(level))
            is_upper[level] = (normals * outline.plane[:, 3:]).sum(axis=1) < 0
        return Surfaces(cells, loops, sides, below, above, is_upper)

    def _is_met(self, surfaces: Surfaces, outline: Outline) -> np.ndarray:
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
            found = table[lower]
            below = lower_sides < 0
            found[below] = intersections(table[upper[below]], found[below], outline.plane)
            return found

        # A face's crossings lie on one line, so it does not matter which way down is joined to which way up.
        crosses = surfaces.reaches_below[rows]
        down = np.flatnonzero(crosses & (sides.values > 0) & (side_after <= 0))
        up = np.flatnonzero(crosses & (sides.values <= 0) & (side_after > 0))
        level = np.flatnonzero(~crosses & (sides.values == 0) & (side_after == 0))
        starts = np.concatenate([on_plane(here[down], after[down], side_after[down]), table[here[level]]])
        stops = np.concatenate([on_plane(after[up], here[up], sides.values[up]), table[after[level]]])
        cells = owners[rows[np.append(down, level)]]
        ends = np.hstack([starts, stops])[np.argsort(cells, kind="stable")].reshape(-1, 6)
        sections = Regions(offsets_of(np.bincount(cells, minlength=count)), ends)
        area, common, tolerance = sections.areas(outline)
        is_crossed = sections.first_crossing(outline.borders, np.roll(outline.corners, -1, axis=0)) >= 0
        return is_crossed | (common > np.minimum(area / 2, tolerance))

    def _split_cells(self, cells: np.ndarray, outline: Outline) -> np.ndarray:
        """Split cells none of whose faces crosses the plane, and return the faces that make up their sections."""
        surfaces = self._surfaces(cells, outline)
        division = divide(self.points, surfaces, outline)
        new = self.polygons.add(division.caps)
        listed = np.concatenate([surfaces.cells.values, 2 * new, 2 * new + 1])
        self.cells.split(cells, division.counts, division.pieces.with_values(listed[division.pieces.values]))
        return np.append(new, surfaces.cells.values[division.is_level] >> 1)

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
