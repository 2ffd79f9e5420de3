"""Which faces carry unknowns, the system on them, and what a linear solver may know about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.mesh.local import number_by_first_use
from parskel.mesh.ragged import Ragged
from parskel.polynomials.faces import affine_weights
from parskel.system.faces.blocks import BlockMatrix
from parskel.system.faces.difficulty import Difficulty
from parskel.system.faces.nodes import Nodes
from parskel.system.layout import Layout
from partition import Halo, find_links, global_max, global_sum, number_shared


@dataclass(frozen=True)
class FaceSpace:
    """The numbering of one rank's faces, and of any nodes. Vectors on it are `(rows, block)`.

    The faces that a Dirichlet condition fixes come first, and then the fixed nodes. The free ones follow in the order
    of the `halo`, which says who owns them and which are the same on other ranks. A periodic face and its partner have
    one row, and so have all faces of a terminal.
    """

    mesh: Mesh
    rows: np.ndarray  # the block row of each place: each local face, and then each node
    fixed: int  # the number of fixed rows
    halo: Halo
    block: int  # the number of unknowns on a face
    components: int = 1
    nodes: Nodes | None = None  # on all ranks, or on none

    @property
    def face_rows(self) -> np.ndarray:
        return self.rows[: len(self.mesh.local.faces)]

    @cached_property
    def idle(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the entries of the unknowns that nodes do not use."""
        sizes = np.empty(0, np.int64) if self.nodes is None else self.nodes.sizes.copy()
        if self.nodes is not None:
            merged = self.nodes.merged[0] - self.nodes.first
            sizes[merged[merged >= 0]] = self.block
        nodes, entries = np.nonzero(np.arange(self.block) >= sizes[:, None])
        return self.rows[len(self.face_rows) + nodes], entries

    @cached_property
    def ports(self) -> Ragged | None:
        """The nodes in the equations of each cell, if any cell has one."""
        return self.nodes.of_cells(self.mesh.local) if self.nodes and self.nodes.ports.size else None

    @property
    def means(self) -> slice:
        """The columns of a vector that hold the faces' means."""
        return slice(self.components)

    @property
    def free(self) -> slice:
        return slice(self.fixed, None)

    @property
    def owned(self) -> slice:
        """The free rows that this rank counts in a sum over the mesh."""
        return slice(self.fixed, self.fixed + self.halo.owned)

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.fixed + self.halo.size

    def zeros(self) -> np.ndarray:
        return np.zeros((self.size, self.block))

    def rows_of_cells(self, cells: np.ndarray) -> np.ndarray:
        """Return the block rows of `places_of_cells`."""
        return self.rows[self.places_of_cells(cells)]

    def places_of_cells(self, cells: np.ndarray) -> np.ndarray:
        """Return the faces and then the ports `(places, cells)` of cells that have equally many of each."""
        local = self.mesh.local
        faces = local.cells.values[local.sides(cells)]
        if self.ports is None:
            return faces
        return np.concatenate([faces, self.ports.take(cells).values.reshape(len(cells), -1).T])

    def without_idle(self, vector: np.ndarray) -> np.ndarray:
        """Set the idle entries of a vector to zero, in place."""
        if self.nodes is not None:
            vector[self.idle] = 0
        return vector

    def summed(self, terms: np.ndarray) -> np.ndarray:
        """Add the neighbours' terms on shared faces to this rank's, in place. Collective among neighbours."""
        self.halo.links.accumulate(terms[self.free])
        return terms

    def dot(self, x: np.ndarray, y: np.ndarray) -> float:
        """Return the scalar product over the free faces. Collective."""
        return global_sum(self.mesh.comm, float(np.vdot(x[self.owned], y[self.owned])))


@dataclass(frozen=True)
class FaceSystem:
    """One rank's terms of the face system. On a face that two ranks share, their terms are still to be added."""

    mesh: Mesh
    rows: np.ndarray  # each place's block row, or -1 if it is fixed
    halo: Halo
    matrix: BlockMatrix
    difficulty: Difficulty
    components: int = 1  # whose means come first on each face
    nodes: Nodes | None = None

    @property
    def unknowns(self) -> int:
        return self.halo.total * self.matrix.block

    def place_of_row(self) -> np.ndarray:
        """Return a local face or node for each block row."""
        faces = np.empty(self.halo.size + 1, np.int64)  # The fixed faces land on a spare last row.
        faces[self.rows] = np.arange(len(self.rows))
        return faces[:-1]

    def rows_of(self, cells: np.ndarray) -> np.ndarray:
        """Mark the block rows of the faces of the marked local `cells`."""
        rows = self.rows[self.mesh.local.cells.take(np.flatnonzero(cells)).values]
        return np.bincount(rows[rows >= 0], minlength=self.matrix.rows) > 0


@dataclass(frozen=True)
class Corners:
    """The vertices that are not fixed, of a mesh whose faces are simplices."""

    numbers: np.ndarray  # (rows, d): each face's vertices, -1 for a fixed one
    halo: Halo
    weights: np.ndarray  # (d, d): from values at a face's vertices to its first coefficients
    reach: int  # the most vertices that a face's two cells have besides its own


def face_space(mesh: Mesh, fixed: np.ndarray, layout: Layout, nodes: Nodes | None = None) -> FaceSpace:
    """Number the local faces, of which some are `fixed`, and any `nodes`. Collective."""
    links = mesh.graph.links
    merged = mesh.pairs.within_rank[::-1] if mesh.pairs else np.empty((2, 0), np.int64)
    if nodes is not None:
        fixed = np.append(fixed, nodes.first + np.flatnonzero(nodes.fixed))
        links, merged = links + nodes.links, np.hstack([merged, nodes.merged])
    is_free = np.ones(nodes.stop if nodes else len(mesh.local.faces), bool)
    is_free[fixed] = is_free[merged[0]] = False
    rows, halo = number_shared(links, is_free)
    rows[merged[0]] = rows[merged[1]]
    rows += len(fixed)
    rows[fixed] = np.arange(len(fixed))
    return FaceSpace(mesh, rows, len(fixed), halo, layout.block, layout.components, nodes)


def gather(face_values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the local unknowns `(unknowns, cells)` on the block `rows` `(faces, cells)`."""
    return np.moveaxis(face_values.take(rows, axis=0), 2, 0).reshape(-1, rows.shape[1])


def number_corners(system: FaceSystem, most_edges: int = 3) -> Corners | None:
    """Number the free vertices, if there are any, of tetrahedra or of polygons with few edges. Collective."""
    mesh = system.mesh
    if mesh.pairs is not None or system.nodes is not None:  # Neither has vertices that would tell its values.
        return None
    local = mesh.local
    d = mesh.dimension
    faces_per_cell = int(global_max(mesh.comm, local.cells.counts.max(initial=0)))
    if faces_per_cell > (most_edges if d == 2 else 4) or global_sum(mesh.comm, (local.faces.counts != d).any()):
        return None
    # In this order the vertices lie as close together in memory as the faces do, whatever the mesh's own order is.
    corners, points = number_by_first_use(local.faces.values, len(local.points))
    corners = corners.reshape(-1, d)
    may_be_shared = np.unique(corners[local.face_cells[1] < 0]) if mesh.comm.size > 1 else np.empty(0, np.int64)
    links = find_links(mesh.comm, may_be_shared, local.point_ids[points[may_be_shared], None])
    is_free = np.ones(len(points), np.int8)
    is_free[corners[system.rows < 0]] = 0
    numbers, halo = number_shared(links, links.accumulate(is_free, np.minimum) > 0)
    if not halo.total:
        return None
    table = numbers.astype(np.int32)[corners.take(system.place_of_row(), axis=0)]
    return Corners(table, halo, affine_weights(d - 1), 2 * (faces_per_cell - d))
