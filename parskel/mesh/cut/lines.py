"""Cut the cells of a 2D mesh along segments."""

import numpy as np

from parskel.mesh.cut.outlines import Outline
from parskel.mesh.cut.overlap import Regions
from parskel.mesh.cut.planes import sides_of
from parskel.mesh.cut.points import Points
from parskel.mesh.cut.polygons import Polygons
from parskel.mesh.cut.tables import Growing
from parskel.mesh.distributed import Mesh
from parskel.mesh.ragged import Ragged


class PolygonCutter:
    """The cells of one rank, and the pieces into which they have been cut."""

    def __init__(self, mesh: Mesh, points: Points) -> None:
        self.points = points
        self.polygons = Polygons(mesh.comm, points, mesh.local.cell_points, np.empty(0, np.int64))
        self.cells = self.polygons.forest
        self.covered = Growing(np.empty((0, 3), np.int64))  # the ends of an edge, which may be split later, and a shape

    def cut(self, cells: np.ndarray, outline: Outline, shape: int) -> np.ndarray:
        """Cut those of some cells of the first mesh that a segment meets, and return them. Collective."""
        points = self.points
        pieces = self.cells.leaves(cells)
        regions = Regions.inside(points.table, self.polygons.loops(pieces.values))
        met = np.flatnonzero(regions.first_crossing(outline.plane, outline.corners[1:]) >= 0)
        self.polygons.split(pieces.values[met], outline.plane, np.zeros_like(met))

        loops = self.polygons.loops(self.cells.leaves(pieces.values).values)
        sides = sides_of(points.table, loops, outline.plane)
        edges = np.column_stack([loops.values, loops.following()])[(sides.values == 0) & (sides.following() == 0)]
        # Both ranks of a shared edge find it here, so they need not tell each other.
        points.split_edges(np.repeat(edges, 2, axis=0), outline.borders, np.tile([0, 1], len(edges)))
        parts = points.completed(Ragged.from_table(edges))
        edges = np.column_stack([parts.values, parts.following()])
        offsets = points.table[edges, None, :3] - outline.borders[:, :3]
        edges = edges[((offsets * outline.borders[:, 3:]).sum(axis=(1, 3)) > 0).all(axis=1)]
        self.covered.append(np.column_stack([edges, np.full(len(edges), shape)]))
        return cells[pieces.rows()[met]]
