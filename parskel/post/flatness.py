"""How flat the simplices are for their K, and whether u varies across them or along them."""

import numpy as np

from parskel.kernels.dense import cholesky, mul
from parskel.mesh.curved.curves import inverse
from parskel.system.fields import Fields


def stretches(fields: Fields, cells: np.ndarray) -> np.ndarray:
    """Return `difficulty.stretch` of some cells, from their fields."""
    B = _to_own_coordinates(fields, cells)
    return np.linalg.norm(B, axis=(0, 1)) * np.linalg.norm(inverse(B), axis=(0, 1)) / len(B)


def energies_across(fields: Fields, cells: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Return about the energy of the flow across some flat cells, and that of their whole flow."""
    flux = fields.flux.coefficients[..., cells]
    in_own_coordinates = np.einsum("ijc,mjc->mic", fields.flux.axes[..., cells], flux)
    across = np.square(in_own_coordinates).sum(axis=(0, 1)) / np.square(_to_own_coordinates(fields, cells)).sum(
        axis=(0, 1)
    )
    whole = np.einsum("mic,ijc,mjc->c", flux, inverse(fields.diffusion[..., cells]), flux)
    return np.array([across, whole]) @ volumes[cells]


def _to_own_coordinates(fields: Fields, cells: np.ndarray) -> np.ndarray:
    """Return the map from where K is the identity to where a cell has unit variance. It stretches most across it."""
    axes = fields.potential.axes.take(cells, axis=-1)
    return mul(axes, cholesky(fields.diffusion.take(cells, axis=-1))) if len(cells) else axes
