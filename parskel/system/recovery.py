"""From the faces' unknowns back to the cells': potentials, gradients, fluxes and balances.

Assembly kept each cell's response to its faces. Only the bases are built again, since keeping them too would take
several times the memory of the face system.
"""

import numpy as np

from parskel.kernels.dense import apply, mul
from parskel.methods.primal import Primal
from parskel.progress import Progress
from parskel.system.assembly import Assembly, gather
from parskel.system.fields import Fields, empty_fields, store
from parskel.system.local import Discretization


def recover(cells: Discretization, assembly: Assembly, solved: np.ndarray, progress: Progress) -> tuple[Fields, float]:
    """Recover everything from the values `(faces, block)` that were `solved` for, which are zero on fixed faces.

    Also returns what the cells add to the energy of these values alone.
    """
    fields, energy = empty_fields(cells.mesh, cells.method.k, cells.method.l), 0.0
    values = solved + assembly.known
    for (batch, system), kept in zip(progress.over(cells, len(cells.mesh.cells)), assembly.kept, strict=True):
        T, faces = system.element.seen_as(Primal), system.basis.faces
        u_F = gather(values, faces)
        u_T, outflows = np.split(kept.particular - apply(kept.response, u_F), [T.cell_size])
        u, supply, energies = np.concatenate([u_T, u_F])[:, None], kept.supply, kept.energy
        if kept.lifted is not None:
            energies = energies + ((u_F + gather(solved, faces)) * kept.lifted).sum(axis=0)
        if system.reaction is not None:
            tested = u_T[:, None] if system.tested is None else mul(system.tested, u)
            absorbed = mul(system.reaction, tested)
            supply, energies = supply - absorbed[0, 0], energies - (tested * absorbed).sum(axis=(0, 1))
        gradient, potential = T.reconstruct(u)
        store(fields, batch, T, (u_T[:, None], potential, gradient, T.constitutive(gradient, 1)), supply, outflows)
        energy += energies[: batch.count].sum()
    fields.raise_by(assembly.level)
    return fields, energy
