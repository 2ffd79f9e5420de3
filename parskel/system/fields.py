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
    energies: np.ndarray  # (cells,): a_T(u, u)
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
    arrays = (d, d, cells), (cells,), (d, cells), (cells,), (cells,), mesh.cells.values.shape
    return Fields(u, p, G, q, *(np.empty(shape) for shape in arrays))


def store(
    fields: Fields,
    batch: Batch,
    T: Element,
    u_T: np.ndarray,
    vectors: tuple[np.ndarray, np.ndarray],
    balance: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Keep a batch's u_T, its `vectors` (gradient and flux, as stored) and its energies, supplies and outflows."""
    basis, gradient, flux = T.basis, vectors[0], -T.as_flux(vectors[1])
    parts = {
        "cell_potential": basis.to_monomials(u_T),
        "potential": basis.to_monomials(T.integrate(T.irrotational(gradient), u_T[:1])),
        "gradient": basis.to_monomials(T.as_gradient(gradient)),
        "flux": basis.to_monomials(flux),
        "diffusion": T.K,
        "means": u_T[0, 0],
        "mean_fluxes": flux[0],
        "energies": balance[0],
        "supplies": balance[1],
        "centers": basis.center,
        "axes": basis.axes,
    }
    for name, whole in fields.cell_arrays().items():
        whole[..., batch.index] = parts[name][..., : batch.count]
    fields.outflows[basis.mesh.sides(batch.items)] = balance[2][:, : batch.count]
