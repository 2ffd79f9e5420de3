"""A polynomial in each cell."""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import mul, transpose
from parskel.polynomials import monomials


@dataclass(frozen=True)
class Piecewise:
    """Coefficients of the monomials in ξ = `axes` (x − `centers`)."""

    degree: int
    coefficients: np.ndarray  # (monomials, components, cells)
    centers: np.ndarray  # (d, cells)
    axes: np.ndarray  # (d, d, cells)

    def take(self, cells: np.ndarray) -> "Piecewise":
        return Piecewise(
            self.degree, *(part.take(cells, axis=-1) for part in (self.coefficients, self.centers, self.axes))
        )

    def monomials(self, points: np.ndarray) -> np.ndarray:
        """Return the monomials `(monomials, points, cells)` at `points` `(d, points, cells)`."""
        return monomials.evaluate(mul(self.axes, points - self.centers[:, None]), self.degree)

    def combine(self, monomials: np.ndarray) -> np.ndarray:
        """Return the values `(components, points, cells)`, given `monomials` of this degree or a higher one."""
        return mul(transpose(self.coefficients), monomials[: len(self.coefficients)])

    def at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the values `(components, points, cells)` at `points` `(d, points, cells)` in some `cells`."""
        chosen = self.take(cells)
        return chosen.combine(chosen.monomials(points))
