"""The maps from the straight cells of a mesh onto its curved elements."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parskel.mesh.curved.elements import Elements
from parskel.mesh.curved.reference import CORNERS, reference_cell
from parskel.mesh.ragged import offsets_of, ranges

_BATCH_SIZE = 2048


@dataclass(frozen=True)
class Curves:
    """The curved elements of a mesh's cells. All have one order, and are complete Lagrange elements.

    A point of a straight cell has coordinates in the reference cell, through the element of order 1 with the same
    corners. The cell's map takes it to the point of the curved element that has the same coordinates. So the map is
    smooth in each cell, and on a flat face it depends only on that face's nodes.

    If any cell of a mesh is curved, then every share of that mesh has `Curves`, even one whose cells are all straight.
    """

    order: int
    shapes: np.ndarray  # (cells,): the shape of each curved cell, and 0 for a straight one
    nodes: np.ndarray  # (nodes, d): those of each curved cell in turn, in the order of its lattice

    @cached_property
    def is_curved(self) -> np.ndarray:
        """Marks the curved cells."""
        return self.shapes != 0

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where the nodes of each cell start, and where the last cell's end."""
        return node_offsets(self.shapes, self.order)

    def map(self, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take points of straight cells to the true body. In a cell that is not curved, this is the identity.

        The `points` `(d, points, cells)` lie in the local `cells` or on their faces. Cells may repeat, in any order.
        Returns the positions `(d, points, cells)`, and the Jacobians `(d, d, points, cells)`, of which the entry
        `[i, j]` is the derivative of coordinate i of the position by coordinate j of the point.
        """
        d = len(points)
        positions = np.array(points, float)
        jacobians = np.zeros((d, *points.shape))
        jacobians[range(d), range(d)] = 1
        for columns, elements in self.elements(cells):
            reference = elements.cell.inward(elements.straight.invert(positions[:, :, columns]))
            shifts, slopes = elements.displacements.evaluate(reference)
            _, frames = elements.straight.evaluate(reference)
            positions[:, :, columns] += shifts
            jacobians[:, :, :, columns] += np.einsum("ik...,kj...->ij...", slopes, inverse(frames))
        return positions, jacobians

    def elements(self, cells: np.ndarray | None = None) -> Iterator[tuple[np.ndarray, Elements]]:
        """Yield the curved ones of some cells, or of all, in batches of one shape, with their places in `cells`."""
        cells = np.arange(len(self.shapes)) if cells is None else np.asarray(cells)
        shapes = self.shapes[cells]
        for shape in np.unique(shapes[shapes != 0]).tolist():
            cell = reference_cell(shape, self.order)
            alike = np.flatnonzero(shapes == shape)
            for start in range(0, len(alike), _BATCH_SIZE):
                places = alike[start : start + _BATCH_SIZE]
                rows = self.offsets[cells[places], None] + np.arange(len(cell.lattice))
                yield places, Elements(cell, self.nodes[rows])

    def take(self, cells: np.ndarray) -> "Curves":
        """Return the curves of the given cells."""
        rows = ranges(self.offsets[cells], np.diff(self.offsets)[cells]).values
        return Curves(self.order, self.shapes[cells], self.nodes[rows])

    @staticmethod
    def stack(parts: Sequence["Curves"]) -> "Curves":
        """Return the curves of all the parts' cells, one part after another."""
        shapes = np.concatenate([part.shapes for part in parts])
        return replace(parts[0], shapes=shapes, nodes=np.concatenate([part.nodes for part in parts]))


def node_offsets(shapes: np.ndarray, order: int) -> np.ndarray:
    """Return `Curves.offsets` for cells of these shapes."""
    counts = np.zeros(256, np.int64)
    for shape in CORNERS:
        counts[shape] = len(reference_cell(shape, order).lattice)
    return offsets_of(counts[shapes])


def cofactors(matrices: np.ndarray) -> np.ndarray:
    """Return |J| J⁻ᵀ for 2 × 2 or 3 × 3 matrices J `(d, d, ...)`."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return np.array([[d, -c], [-b, a]])
    return np.stack([np.cross(matrices[i - 2], matrices[i - 1], axis=0) for i in range(3)])


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Return the inverses of 2 × 2 or 3 × 3 matrices `(d, d, ...)`."""
    scaled = cofactors(matrices)
    return scaled.swapaxes(0, 1) / (scaled[0] * matrices[0]).sum(axis=0)
