"""From the faces' unknowns back to the cells': potentials, gradients, fluxes and balances.

The local systems are built a second time. Keeping them would take several times the memory of the face system.
"""

from parskel.kernels.dense import mul
from parskel.progress import Progress
from parskel.system.assembly import Assembly, gather
from parskel.system.fields import Fields, empty_fields, store
from parskel.system.local import Discretization


def recover(cells: Discretization, assembly: Assembly, progress: Progress) -> Fields:
    """Recover everything from `assembly.face_values`, which must hold the solution by now."""
    fields = empty_fields(cells.mesh, cells.method.k, cells.method.l)
    for (batch, system), source in zip(progress.over(cells, len(cells.mesh.cells)), assembly.sources, strict=True):
        hybrid, faces, n = system.hybrid, system.basis.faces, system.cell_size
        u = system.complete(system.on_unknowns(source), gather(assembly.face_values, faces)[:, None])
        if system.reaction is not None:
            source = source - mul(system.reaction, u[:n] if hybrid.tested is None else mul(hybrid.tested, u))
        forces = mul(hybrid.matrix, u)
        # What a cell's equation for a face's mean leaves over is the flux through that face, for every method.
        outflows = (system.on_unknowns(source) - forces)[n : n + len(faces), 0]
        balance = (u * forces).sum(axis=(0, 1)), source[0, 0], outflows
        store(fields, batch, hybrid.element, u[:n], hybrid.fields(u), balance)
    fields.raise_by(assembly.level)
    return fields
