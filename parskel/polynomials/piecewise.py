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

    def monomials(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the monomials `(monomials, points, cells)` at `points` `(d, points, cells)`."""
        local = mul(self.axes.take(cells, axis=2), points - self.centers.take(cells, axis=1)[:, None])
        return monomials.evaluate(local, self.degree)

    def combine(self, cells: np.ndarray, monomials: np.ndarray) -> np.ndarray:
        """Return the values `(components, points, cells)`, given `monomials` of this degree or a higher one."""
        return mul(transpose(self.coefficients.take(cells, axis=2)), monomials[: len(self.coefficients)])

    def at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the values `(components, points, cells)` at `points` `(d, points, cells)`."""
        return self.combine(cells, self.monomials(cells, points))
