"""The product of the whole face matrix with a vector, from the ranks' own blocks."""

import numpy as np

from parskel.system.faces.space import FaceSystem


class Product:
    """Multiplies flat arrays of the owned unknowns by the matrix of a `system`."""

    def __init__(self, system: FaceSystem) -> None:
        self.matrix = system.matrix
        self.halo = system.halo
        self.is_alone = self.halo.private == self.halo.size
        self._x = np.empty((0 if self.is_alone else self.halo.size, self.matrix.block))
        self._y = np.empty_like(self._x)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Set `y` to A `x`, and return it. Collective among neighbours."""
        if self.is_alone:
            return self.matrix.multiply(x, y)
        self._x.ravel()[: len(x)] = x
        self.matrix.multiply(self.halo.update(self._x), self._y)
        y[:] = self.halo.links.accumulate(self._y).ravel()[: len(y)]
        return y
