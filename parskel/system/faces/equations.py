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
    row_sums: np.ndarray | None  # (components, rows, block): the matrix times the constants, unless that is zero
    unit: float
    seam: Seam

    @cached_property
    def least_stiffness(self) -> float:
        """The least diagonal entry of a face's mean, on this rank."""
        return float(self.matrix.stiffness.min(initial=np.inf))

    def residual(self, load: np.ndarray, u: FaceValues) -> np.ndarray:
        """Return this rank's `load` less A u, summed over the ranks. Collective among neighbours."""
        for component, sums in enumerate(() if self.row_sums is None else self.row_sums):
            load = load - sums * u.coefficients[:, component, None]  # These two can be large, and must cancel first.
            load -= sums * u.remainder[:, component, None]
        product = self.matrix.times_differences(u.coefficients, u.remainder)
        self.seam.correct(product, u, self.unit)
        return self.space.summed(self.space.without_idle(np.subtract(load, product, out=product)))

    def product(self, x: np.ndarray) -> np.ndarray:
        """Return A x, summed over the ranks. Collective among neighbours."""
        return self.space.summed(self.local_product(x))

    def local_product(self, x: np.ndarray) -> np.ndarray:
        """Return this rank's terms of A x."""
        product = self.matrix.times_differences(x, np.zeros((len(x), self.space.components)))
        for component, sums in enumerate(() if self.row_sums is None else self.row_sums):
            product += sums * x[:, component, None]
        return product
