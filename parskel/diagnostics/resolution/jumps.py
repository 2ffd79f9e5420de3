"""Find where an exact solution u, or its normal flux K∇u·n, jumps.

A source derived from u lacks the surface term of such a jump. Jumps are looked for across the faces, and inside each
cell on the segments from its centre to its faces.
"""

from collections.abc import Mapping

import numpy as np

from parskel.diagnostics.resolution.cell_jumps import search_cells
from parskel.diagnostics.resolution.face_jumps import search_faces
from parskel.diagnostics.resolution.traces import Jump, MaterialData, sides_in_batches
from parskel.mesh.distributed import Mesh
from parskel.problem.formulas.expression import Node, Program
from partition import collective, global_max


def find_jump(
    mesh: Mesh, u: Node, codes: np.ndarray, materials: Mapping[int, MaterialData], contacts: np.ndarray
) -> Jump | None:
    """Look for a jump in or next to the cells whose source is derived from the exact solution `u`. Collective.

    `codes` gives each local cell's key in `materials`, and `contacts` marks the local faces that have a contact
    resistance. Returns one jump, the same on all ranks, or None if none is found.
    """
    if not _may_jump(mesh, u, materials):
        return None
    batches = list(sides_in_batches(mesh.local, u, codes, materials))
    jump, chords, smallest = search_faces(mesh, batches, contacts)
    # A curved interface passes through the cells beside its chords, whose K holds on one side of it only.
    beside_chords = mesh.local.face_cells[:, chords]
    with collective(mesh.comm):
        for sides in batches:
            if jump is None and sides.is_derived:
                jump = search_cells(sides.take(~np.isin(sides.cells, beside_chords)), smallest)
    return min(mesh.comm.allreduce([] if jump is None else [jump]), default=None)


def _may_jump(mesh: Mesh, u: Node, materials: Mapping[int, MaterialData]) -> bool:
    """Tell whether a source is derived, and u or K is anything but one smooth formula. Collective."""
    derived = [material for material in materials.values() if material.is_derived]
    diffusion_keys = {material.diffusion.key for material in materials.values()}
    is_piecewise = any(_is_piecewise([u, *material.diffusion.program.roots]) for material in derived)
    if not global_max(mesh.comm, len(derived)):
        return False
    has_several_tensors = len(mesh.comm.allreduce(diffusion_keys, op=set.union)) > 1
    return has_several_tensors or bool(global_max(mesh.comm, is_piecewise))


def _is_piecewise(expressions: list[Node]) -> bool:
    """Tell whether any of the expressions may have a jump or a kink."""
    program = Program(expressions)
    return bool(program.branches) or any(step.operation in ("abs", "min", "max", "data") for step in program.steps)
