"""From the faces' unknowns back to the cells': potentials, gradients, fluxes and balances.

The local systems are built a second time. Keeping them would take several times the memory of the face system.
"""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import mul
from parskel.polynomials import monomials
from parskel.polynomials.piecewise import Piecewise
from parskel.progress import Progress
from parskel.system.assembly import Assembly, gather
from parskel.system.local import Discretization


@dataclass(frozen=True)
class Fields:
    """The discrete solution on one rank's cells."""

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

    def raise_by(self, constant: float) -> None:
        """Add a constant to u."""
        for values in self.cell_potential.coefficients[0, 0], self.potential.coefficients[0, 0], self.means:
            values += constant


def empty_fields(d: int, k: int, l: int, cells: int, sides: int) -> Fields:
    centers, axes = np.empty((d, cells)), np.empty((d, d, cells))
    shapes = (l, 1), (k + 1, 1), (k, d), (k, d)
    u, p, G, q = (Piecewise(n, np.empty((monomials.size(d, n), width, cells)), centers, axes) for n, width in shapes)
    arrays = (d, d, cells), (cells,), (d, cells), (cells,), (cells,), (sides,)
    return Fields(u, p, G, q, *(np.empty(shape) for shape in arrays))


def recover(cells: Discretization, assembly: Assembly, progress: Progress) -> Fields:
    """Recover everything from `assembly.face_values`, which must hold the solution by now."""
    mesh, method = cells.mesh, cells.method
    fields = empty_fields(mesh.dimension, method.k, method.l, len(mesh.cells), len(mesh.cells.values))
    for (batch, system), source in zip(progress.over(cells, len(mesh.cells)), assembly.sources, strict=True):
        T, basis, n, load = system.hybrid.element, system.basis, system.cell_size, system.on_unknowns(source)
        u = system.complete(load, gather(assembly.face_values, basis.faces)[:, None])
        gradient, flux = system.hybrid.fields(u)
        flux = -T.as_flux(flux)
        forces = mul(system.hybrid.matrix, u)
        if system.reaction is not None:
            tested = u[:n] if system.hybrid.tested is None else mul(system.hybrid.tested, u)
            source = source - mul(system.reaction, tested)
            load = system.on_unknowns(source)
        results = [
            (fields.cell_potential.coefficients, basis.to_monomials(u[:n])),
            (fields.potential.coefficients, basis.to_monomials(T.integrate(T.irrotational(gradient), u[:1]))),
            (fields.gradient.coefficients, basis.to_monomials(T.as_gradient(gradient))),
            (fields.flux.coefficients, basis.to_monomials(flux)),
            (fields.potential.centers, basis.center),
            (fields.potential.axes, basis.axes),
            (fields.diffusion, T.K),
            (fields.means, u[0, 0]),
            (fields.mean_fluxes, flux[0]),
            (fields.energies, (u * forces).sum(axis=(0, 1))),
            (fields.supplies, source[0, 0]),
        ]
        for whole, part in results:
            whole[..., batch.index] = part[..., : batch.count]
        faces = len(basis.faces)
        sides = mesh.cells.offsets[batch.items] + np.arange(faces)[:, None]
        fields.outflows[sides] = (load[n : n + faces] - forces[n : n + faces])[:, 0, : batch.count]
    fields.raise_by(assembly.level)
    return fields
