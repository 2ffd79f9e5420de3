"""Find the cells near a shape, and the tolerance within which a point counts as lying on it."""

import numpy as np

from parskel.mesh.boxes import BoxTree
from parskel.mesh.cut.outlines import Outline
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh
from parskel.mesh.vectors import in_space
from partition import Links

# Bounds on the tolerance along an axis. The first is the usual one, and the only one that cutting does not change.
_OF_MESH = 3e-6  # of the mesh's extent along an axis: files often hold six digits
_OF_CELL = 1e-3  # of that of the largest cell at a point
_OF_THINNEST = 0.25  # of the least volume over surface of a cell at a point, so that no cell lies wholly on a shape
_OF_LENGTH = 1e-7  # of a flat cell's length, from below: the equations of thinner slivers are singular
_ROUNDINGS = 256  # the least tolerance, in units of a coordinate's last place
_LEVELS = 4  # of the tree, which one step of the search descends


class CellSearch:
    """The bounding boxes of a rank's cells. Making it is collective, over the `links` between the ranks' points."""

    def __init__(self, mesh: Mesh, links: Links) -> None:
        local = mesh.local
        corners = local.cell_points
        least = _ROUNDINGS * np.spacing(np.abs(mesh.box).max(axis=0))
        most = _OF_MESH * np.ptp(mesh.box, axis=0)
        low, high = np.empty((2, len(corners), mesh.dimension))
        sizes = np.zeros((mesh.dimension, len(local.points)))
        for axis, coordinates in enumerate(local.points.T):
            values = coordinates.take(corners.values)
            low[:, axis] = np.minimum.reduceat(values, corners.offsets[:-1])
            high[:, axis] = np.maximum.reduceat(values, corners.offsets[:-1])
            np.maximum.at(sizes[axis], corners.values, np.repeat(high[:, axis] - low[:, axis], corners.counts))
        sizes = links.accumulate(sizes.T, np.maximum)
        thinnest = links.accumulate(_least_depths(local), np.minimum)[:, None]
        wanted = np.maximum(np.minimum(most, _OF_THINNEST * thinnest), _OF_LENGTH * sizes.max(axis=1, keepdims=True))
        self.tolerances = in_space(np.minimum(wanted, _OF_CELL * sizes) + least)
        margin = 2 * (np.maximum(most, _OF_LENGTH * np.ptp(mesh.box, axis=0).max()) + least)
        self._tree = BoxTree(in_space(low - margin), in_space(high + margin)) if len(corners) else None

    def near(self, outline: Outline) -> np.ndarray:
        """Return the cells whose boxes meet both the shape's box and its plane."""
        if self._tree is None:
            return np.empty(0, np.int64)
        bounds = np.stack([outline.corners.max(axis=0), -outline.corners.min(axis=0)])
        origin, normal = outline.plane.reshape(2, 3)
        first_leaf = len(self._tree.nodes) // 2
        depth = first_leaf.bit_length() - 1
        nodes = np.ones(1, np.int64)
        for levels in [depth % _LEVELS] + [_LEVELS] * (depth // _LEVELS):
            nodes = ((nodes[:, None] << levels) + np.arange(1 << levels)).ravel()
            nodes = nodes[(self._tree.nodes[nodes] <= bounds).all(axis=(1, 2))]
            low = self._tree.nodes[nodes, 0] - origin
            high = -self._tree.nodes[nodes, 1] - origin
            nodes = nodes[np.abs((low + high) @ normal) <= (high - low) @ np.abs(normal)]
        return self._tree.order[nodes - first_leaf]


def _least_depths(mesh: LocalMesh) -> np.ndarray:
    """Return for each point the least ratio of volume to surface among its cells."""
    surfaces = np.add.reduceat(mesh.geometry.areas[mesh.cells.values], mesh.cells.offsets[:-1])
    depths = np.full(len(mesh.points), np.inf)
    np.minimum.at(depths, mesh.cell_points.values, np.repeat(mesh.geometry.volumes / surfaces, mesh.cell_points.counts))
    return depths
