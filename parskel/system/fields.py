"""The discrete solution on one rank's cells."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from parskel.mesh.batches import Batch
from parskel.mesh.local import LocalMesh
from parskel.methods.element import Element
from parskel.polynomials import monomials
from parskel.polynomials.piecewise import Piecewise
from parskel.system.thin_fields import LineFields, SheetFields


class Treatment(IntEnum):
    """The stabilisation that a cell has got."""

    OWN = 0  # the method's, as the paper states it
    REWEIGHTED = 1
    TIED = 2


@dataclass(frozen=True)
class Fields:
    cell_potential: Piecewise  # u_T
    potential: Piecewise  # p_T
    gradient: Piecewise  # G_T
    flux: Piecewise  # −K G_T, or −S_T σ
    diffusion: np.ndarray  # (d, d, cells): the mean of K
    means: np.ndarray  # (cells,): of u_T
    mean_fluxes: np.ndarray  # (d, cells)
    supplies: np.ndarray  # (cells,): ∫ f − c u
    misfits: np.ndarray  # (cells,): the mean square by which p_T misses u_T and u_F. Files do not keep these four.
    variances: np.ndarray  # (cells,): of p_T
    treatments: np.ndarray  # (cells,): each one's `Treatment`
    stiffenings: np.ndarray  # (cells,): the energy of the stabilisation, where that is not `Treatment.OWN`
    outflows: np.ndarray  # beside `mesh.cells.values`: the conservative flux −∫ K∇u·n out of the cell through the face
    face_means: np.ndarray | None = None  # (faces,): of u_F, unless the formulation or an old file has none
    error_shares: np.ndarray | None = None  # (cells,): if the error is estimated; their squares add up to the bound's
    relative_errors: np.ndarray | None = None  # (cells,): by `measure_accuracy`, once that has been called
    delivered: np.ndarray | None = None  # (faces,): what sheets bring to each face. Files do not keep it.
    port_flows: np.ndarray | None = None  # beside `FaceSpace.ports.values`: out of the cell. Nor do they keep this.
    sheets: SheetFields | None = None
    lines: LineFields | None = None

    def cell_arrays(self) -> dict[str, np.ndarray]:
        """Return, by name, every array whose last index is the cell."""
        found = vars(self) | {"centers": self.potential.centers, "axes": self.potential.axes}
        return {each.name: getattr(found[each.name], "coefficients", found[each.name]) for each in fields(BatchFields)}

    def outputs(self) -> dict[str, np.ndarray]:
        """Return the scalars `(cells,)`, vectors and tensors to show in each cell, by their names in files."""
        named = {"potential": self.means, "flux": self.mean_fluxes, "diffusion": self.diffusion}
        optional = {"accuracy": self.relative_errors, "estimate": self.error_shares}
        return named | {name: values for name, values in optional.items() if values is not None}

    def raise_by(self, constant: float) -> None:
        """Add a constant to u."""
        for values in self.cell_potential.coefficients[0, 0], self.potential.coefficients[0, 0], self.means:
            values += constant
        if self.face_means is not None:
            self.face_means[:] += constant
        if self.sheets is not None:
            self.sheets.values[0] += constant
            self.sheets.monomials[0] += constant
        if self.lines is not None:
            self.lines.levels[:] += constant


def array_name(field: str, quantity: str) -> str:
    """Return the name in files of one of the `outputs`, which tells the `field` if that has a name."""
    return quantity if not field else field if quantity == "potential" else f"{field}_{quantity}"


@dataclass(frozen=True)
class BatchFields:
    """The `Fields` of one batch, with each polynomial as its coefficients in the monomials."""

    cell_potential: np.ndarray
    potential: np.ndarray
    gradient: np.ndarray
    flux: np.ndarray
    diffusion: np.ndarray
    means: np.ndarray
    mean_fluxes: np.ndarray
    supplies: np.ndarray
    misfits: np.ndarray
    variances: np.ndarray
    treatments: np.ndarray
    stiffenings: np.ndarray
    centers: np.ndarray
    axes: np.ndarray


def empty_fields(mesh: LocalMesh, k: int, l: int, cells: int | None = None) -> Fields:
    """Make room for the fields in all cells, or in so many `cells`, which then have no outflows."""
    d = mesh.dimension
    sides = len(mesh.signs) if cells is None else 0
    cells = len(mesh.cells) if cells is None else cells
    centers = np.empty((d, cells))
    axes = np.empty((d, d, cells))

    def polynomial(degree: int, components: int) -> Piecewise:
        return Piecewise(degree, np.empty((monomials.size(d, degree), components, cells)), centers, axes)

    return Fields(
        cell_potential=polynomial(l, 1),
        potential=polynomial(k + 1, 1),
        gradient=polynomial(k, d),
        flux=polynomial(k, d),
        diffusion=np.empty((d, d, cells)),
        means=np.empty(cells),
        mean_fluxes=np.empty((d, cells)),
        supplies=np.empty(cells),
        misfits=np.zeros(cells),
        variances=np.zeros(cells),
        treatments=np.zeros(cells, np.int8),
        stiffenings=np.zeros(cells),
        outflows=np.empty(sides),
    )


def in_monomials(
    T: Element, u_T: np.ndarray, p_T: np.ndarray, gradient: np.ndarray, flux: np.ndarray, supply: np.ndarray
) -> BatchFields:
    """Rewrite u_T, p_T, the gradient and K times it, as an element holds them, in the monomials."""
    basis = T.basis
    vectors = np.concatenate([T.as_gradient(gradient), -T.as_flux(flux)], axis=1)
    both = basis.to_monomials(vectors)
    return BatchFields(
        cell_potential=basis.to_monomials(u_T),
        potential=basis.to_monomials(p_T),
        gradient=both[:, : T.d],
        flux=both[:, T.d :],
        diffusion=T.K,
        means=u_T[0, 0],
        mean_fluxes=vectors[0, T.d :],
        supplies=supply,
        misfits=((p_T[1 : len(u_T)] - u_T[1:]) ** 2).sum(axis=0)[0] if T.l else 0 * supply,
        variances=(p_T[1:] ** 2).sum(axis=0)[0],
        treatments=T.is_reweighted,
        stiffenings=0 * supply,
        centers=basis.center,
        axes=basis.axes,
    )


def store(fields: Fields, mesh: LocalMesh, batch: Batch, found: BatchFields, outflows: np.ndarray) -> None:
    """Copy a batch's fields into those of all cells."""
    store_cells(fields, batch, found)
    fields.outflows[mesh.sides(batch.items)] = outflows[:, : batch.count]


def store_cells(fields: Fields, batch: Batch, found: BatchFields) -> None:
    for name, values in fields.cell_arrays().items():
        values[..., batch.index] = getattr(found, name)[..., : batch.count]
