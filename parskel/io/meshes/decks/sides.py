"""The faces that Abaqus and Nastran decks name by an element and the number of one of its sides."""

from collections.abc import Mapping

import numpy as np

from parskel.mesh import shapes
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.ragged import Ragged


class SideNumbering:
    """A format's numbering of the sides of each shape. It is given with corners that count from 1."""

    def __init__(self, numbering: Mapping[int, shapes.Faces]) -> None:
        self.numbering = numbering
        self._table = np.full((max(shapes.SHAPES) + 1, 6, 4), -1)
        for shape, sides in numbering.items():
            for side, corners in enumerate(sides):
                self._table[shape, side, : len(corners)] = np.array(corners) - 1
        self.counts = (self._table[:, :, 0] >= 0).sum(axis=1)  # by shape

    def loops(self, raw_mesh: RawMesh, owners: np.ndarray, sides: np.ndarray) -> Ragged:
        """Return the points of one side, counting from 0, of each of the elements `owners`."""
        local = self._table[raw_mesh.types[owners], sides]
        positions = raw_mesh.corners.offsets[owners, None] + local
        return Ragged.from_counts((local >= 0).sum(axis=1), raw_mesh.corners.values[positions[local >= 0]])
