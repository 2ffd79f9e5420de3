"""The discrete solution on one rank's cells."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.batches import Batch
from parskel.mesh.mesh import LocalMesh
from parskel.methods.element import Element
from parskel.polynomials import monomials
from parskel.polynomials.piecewise import Piecewise


@dataclass(frozen=True)
class Fields:
    cell_potential: Piecewise  # u_T
    potential: Piecewise  # p_T
    gradient: Piecewise  # G_T
    flux: Piecewise  # −K G_T
    diffusion: np.ndarray  # (d, d, cells): the mean of K
    means: np.ndarray  # (cells,): of u_T
    mean_fluxes: np.ndarray  # (d, cells)
    supplies: np.ndarray  # (cells,): ∫ f − c u
    outflows: np.ndarray  # beside `mesh.cells.values`: the conservative flux −∫ K∇u·n out of the cell through the face

    def cell_arrays(self) -> dict[str, np.ndarray]:
        """Return, by name, every array whose last index is the cell."""
        arrays = {name: getattr(value, "coefficients", value) for name, value in vars(self).items()}
        del arrays["outflows"]
        return arrays | {"centers": self.potential.centers, "axes": self.potential.axes}

    def raise_by(self, constant: float) -> None:
        """Add a constant to u."""
        for values in self.cell_potential.coefficients[0, 0], self.potential.coefficients[0, 0], self.means:
            values += constant


def empty_fields(mesh: LocalMesh, k: int, l: int) -> Fields:
    d, cells = mesh.dimension, len(mesh.cells)
    centers, axes = np.empty((d, cells)), np.empty((d, d, cells))
    shapes = (l, 1), (k + 1, 1), (k, d), (k, d)
    u, p, G, q = (Piecewise(n, np.empty((monomials.size(d, n), width, cells)), centers, axes) for n, width in shapes)
    arrays = (d, d, cells), (cells,), (d, cells), (cells,), mesh.cells.values.shape
    return Fields(u, p, G, q, *(np.empty(shape) for shape in arrays))


def store(
    fields: Fields,
    batch: Batch,
    T: Element,
    polynomials: tuple[np.ndarray, ...],
    supply: np.ndarray,
    outflows: np.ndarray,
) -> None:
    """Keep a batch's `polynomials` (u_T, p_T, and the gradient and K times it, as elements store them) and balances."""
    basis, (u_T, p_T, gradient, flux) = T.basis, polynomials
    vectors = np.concatenate([T.as_gradient(gradient), -T.as_flux(flux)], axis=1)
    gradient, flux = np.split(basis.to_monomials(vectors), 2, axis=1)
    parts = {
        "cell_potential": basis.to_monomials(u_T),
        "potential": basis.to_monomials(p_T),
        "gradient": gradient,
        "flux": flux,
        "diffusion": T.K,
        "means": u_T[0, 0],
        "mean_fluxes": vectors[0, T.d :],
        "supplies": supply,
        "centers": basis.center,
        "axes": basis.axes,
    }
    index = batch.index
    for name, whole in fields.cell_arrays().items():
        whole[..., index] = parts[name][..., : batch.count]
    fields.outflows[basis.mesh.sides(batch.items)] = outflows[:, : batch.count]
