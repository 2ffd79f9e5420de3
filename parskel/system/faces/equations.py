"""The condensed equations on all faces, and their residual without cancellation.

A flux is a conductance times a difference of u. Behind a barrier, or at a high level of u, that difference is near the
last digit of u, and rounding in A u would be larger than the flux. So products use differences of u between faces,
and the faces' means carry a second word.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.system.faces.blocks import BlockMatrix
from parskel.system.faces.seam import Seam
from parskel.system.faces.space import FaceSpace
from parskel.system.state import FaceValues


@dataclass(frozen=True)
class FaceEquations:
    """One rank's terms of the matrix on all faces, divided by `unit`. Loads and residuals are divided by it too.

    The residual of a fixed face's row is the flux through that face.
    """

    space: FaceSpace
    matrix: BlockMatrix
    row_sums: np.ndarray | None  # the matrix times the constant 1, which only a reaction or a Robin term gives
    unit: float
    seam: Seam

    @cached_property
    def least_stiffness(self) -> float:
        """The least diagonal entry of a face's mean, on this rank."""
        return float(self.matrix.stiffness.min(initial=np.inf))

    def residual(self, load: np.ndarray, u: FaceValues) -> np.ndarray:
        """Return this rank's `load` less A u, summed over the ranks. Collective among neighbours."""
        if self.row_sums is not None:
            load = load - self.row_sums * u.coefficients[:, :1]  # These two can be large, and must cancel first.
            load -= self.row_sums * u.remainder[:, None]
        product = self.matrix.times_differences(u.coefficients, u.remainder)
        self.seam.correct(product, u, self.unit)
        return self.space.summed(np.subtract(load, product, out=product))

    def product(self, x: np.ndarray) -> np.ndarray:
        """Return A x, summed over the ranks. Collective among neighbours."""
        return self.space.summed(self.local_product(x))

    def local_product(self, x: np.ndarray) -> np.ndarray:
        """Return this rank's terms of A x."""
        product = self.matrix.times_differences(x, np.zeros(len(x)))
        if self.row_sums is not None:
            product += self.row_sums * x[:, :1]
        return product
