"""The solve of the lowest order that brings the cells of an error bound into balance."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from parskel.base.progress import Progress
from parskel.drivers.linear.system import LinearSystem
from parskel.estimate.flux import Correction, Imbalance
from parskel.methods.catalogue import method
from parskel.physics.scalar.materials import read_terms
from parskel.physics.scalar.problem import Problem
from parskel.problem.values import CellData
from parskel.solvers.settings import Solver
from parskel.system.assembly import assemble, assemble_load
from parskel.system.boundary import BoundaryData
from parskel.system.compatibility import unfixed_pieces
from parskel.system.context import Context
from parskel.system.equation import Equation
from parskel.system.fields import Fields
from parskel.system.local.cells import Cells
from parskel.system.recovery import local_solutions
from partition import global_max, global_sum

_SOLVER = Solver(rtol=1e-6)
_SAFETY = 2  # The lowest order only approximates the norm.


@dataclass
class Equilibration:
    """Solves for an imbalance, and with the same matrix for the loads `(cells,)` that the quadrature may have `missed`.

    No load that is smaller in each cell does more to u than these do, which is `missed_norm` in the energy norm.
    """

    equation: Equation
    fields: Fields
    missed: np.ndarray
    missed_norm: float = 0.0

    def __call__(self, imbalance: Imbalance) -> Correction:
        """Collective."""
        lowest = _lowest_order(self.equation, self.fields, imbalance)
        comm = lowest.mesh.comm
        with closing(LinearSystem(assemble(lowest, Progress(), None), lowest, _SOLVER)) as system:
            correction = _solved(system, lowest, None)
            if largest := float(global_max(comm, self.missed.max(initial=0))):
                loads = self.missed / largest
                u = _solved(system, lowest, loads[None]).in_cells
                self.missed_norm = _SAFETY * largest * abs(global_sum(comm, float(loads @ u))) ** 0.5
        return correction


def _solved(system: LinearSystem, lowest: Equation, moments: np.ndarray | None) -> Correction:
    """Solve for the problem's own source, or for another with these `moments`."""
    local = lowest.mesh.local
    solved = system.solve(lowest, assemble_load(system.assembly, lowest.in_context(sources=moments)), None, Progress())
    outflows = np.empty(len(local.signs))
    in_cells = np.empty(len(local.cells))
    for u in local_solutions(solved.responses, solved.state.faces):
        outflows[local.sides(u.batch.items)] = u.outflows[:, : u.batch.count]
        in_cells[u.batch.index] = (u.interior[0] + u.level[0])[: u.batch.count]
    return Correction(outflows, in_cells, solved.state.faces.means())


def _lowest_order(equation: Equation, fields: Fields, imbalance: Imbalance) -> Equation:
    """Return the problem with the `imbalance` as its source, each cell's mean coefficients, and no other data."""
    mesh = equation.mesh
    volumes = mesh.local.geometry.volumes
    sources = imbalance.sources / volumes
    if equation.floats:  # Finer quadrature has changed the constant that makes the data compatible.
        net, volume = global_sum(mesh.comm, np.array([imbalance.sources.sum(), volumes.sum()]))
        sources -= net / volume
    data = {
        "K": fields.diffusion.reshape(mesh.dimension**2, len(volumes)).T,
        "c": (imbalance.reactions / volumes)[:, None],
        "f": sources[:, None],
    }
    mesh = replace(mesh, local=mesh.local.relabelled(cell_data=data))
    reaction = CellData("c") if imbalance.reactions.any() else 0
    problem = Problem(diffusion=CellData("K"), reaction=reaction, source=CellData("f"))
    codes, terms = read_terms(mesh, problem)
    cells = Cells(mesh.local, method("hho", 0), codes, equation.cells.has_gaps)
    faces = equation.boundary.faces
    robin = imbalance.alphas[faces, None, None].astype(float)
    boundary = BoundaryData(faces, equation.boundary.fixed, np.zeros((len(faces), 1)), robin, [], [])
    lowest = Equation(mesh, cells, terms, equation.conditions, boundary, Context()).with_terms(*equation.terms.jumps)
    return replace(lowest, pieces=unfixed_pieces(lowest))
