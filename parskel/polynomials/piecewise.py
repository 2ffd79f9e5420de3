"""A polynomial in each cell."""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import mul, transpose
from parskel.polynomials import monomials


@dataclass(frozen=True)
class Piecewise:
    """A polynomial in each cell, written in the monomials of the cell's own coordinates ξ = `axes` (x − `centers`).

    Attributes:
        degree: The highest total degree.
        coefficients: The coefficients `(monomials, components, cells)`.
        centers: The cells' centroids `(d, cells)`.
        axes: The maps from x − `centers` to ξ `(d, d, cells)`.
    """

    degree: int
    coefficients: np.ndarray
    centers: np.ndarray
    axes: np.ndarray

    def take(self, cells: np.ndarray) -> "Piecewise":
        """Return the polynomials of some local `cells`, in that order."""
        return Piecewise(
            self.degree,
            coefficients=self.coefficients.take(cells, axis=-1),
            centers=self.centers.take(cells, axis=-1),
            axes=self.axes.take(cells, axis=-1),
        )

    def monomials(self, points: np.ndarray) -> np.ndarray:
        """Return the values `(monomials, points, cells)` of each cell's monomials at `points` `(d, points, cells)`."""
        return monomials.evaluate(mul(self.axes, points - self.centers[:, None]), self.degree)

    def combine(self, monomials: np.ndarray) -> np.ndarray:
        """Evaluate the polynomials `(components, points, cells)` from values that several fields can share.

        `monomials` is what the method of that name returned, for this degree or a higher one.
        """
        return mul(transpose(self.coefficients), monomials[: len(self.coefficients)])

    def at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the values `(components, points, cells)` in some local `cells`, at `points` `(d, points, cells)`."""
        chosen = self.take(cells)
        return chosen.combine(chosen.monomials(points))
