"""The solve of the lowest order that brings the cells of an error bound into balance."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from parskel.base.progress import Progress
from parskel.drivers.linear.system import LinearSystem
from parskel.estimate.flux import Correction, Imbalance
from parskel.methods.catalogue import method
from parskel.problem.materials import materials
from parskel.problem.problem import Problem
from parskel.problem.values import CellData
from parskel.solvers.settings import Solver
from parskel.system.assembly import assemble, assemble_load
from parskel.system.boundary import BoundaryData
from parskel.system.discrete import DiscreteProblem
from parskel.system.discretization import Discretization
from parskel.system.fields import Fields
from parskel.system.floating import pin_free_pieces, unfixed_pieces
from parskel.system.recovery import local_solutions
from partition import global_max, global_sum

_SOLVER = Solver(rtol=1e-6)
_SAFETY = 2  # The lowest order only approximates the norm.


@dataclass
class Equilibration:
    """Solves for an imbalance, and with the same matrix for the loads `(cells,)` that the quadrature may have `missed`.

    No load that is smaller in each cell does more to u than these do, which is `missed_norm` in the energy norm.
    """

    discrete: DiscreteProblem
    fields: Fields
    missed: np.ndarray
    missed_norm: float = 0.0

    def __call__(self, imbalance: Imbalance) -> Correction:
        """Collective."""
        lowest = _lowest_order(self.discrete, self.fields, imbalance)
        comm = lowest.mesh.comm
        with closing(LinearSystem(assemble(lowest, Progress(), None), lowest, _SOLVER)) as system:
            correction = _solved(system, lowest, None)
            if largest := float(global_max(comm, self.missed.max(initial=0))):
                loads = self.missed / largest
                u = _solved(system, lowest, loads[None]).in_cells
                self.missed_norm = _SAFETY * largest * abs(global_sum(comm, float(loads @ u))) ** 0.5
        return correction


def _solved(system: LinearSystem, lowest: DiscreteProblem, moments: np.ndarray | None) -> Correction:
    """Solve for the problem's own source, or for another with these `moments`."""
    local = lowest.mesh.local
    solved = system.solve(lowest, assemble_load(system.assembly, lowest, moments), None, Progress())
    outflows = np.empty(len(local.signs))
    in_cells = np.empty(len(local.cells))
    for u in local_solutions(solved.responses, solved.state.faces):
        outflows[local.sides(u.batch.items)] = u.outflows[:, : u.batch.count]
        in_cells[u.batch.index] = (u.interior[0] + u.level)[: u.batch.count]
    return Correction(outflows, in_cells, solved.state.faces.means())


def _lowest_order(discrete: DiscreteProblem, fields: Fields, imbalance: Imbalance) -> DiscreteProblem:
    """Return the problem with the `imbalance` as its source, each cell's mean coefficients, and no other data."""
    mesh = discrete.mesh
    volumes = mesh.local.geometry.volumes
    sources = imbalance.sources / volumes
    if discrete.floats:  # Finer quadrature has changed the constant that makes the data compatible.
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
    cells = Discretization(mesh.local, method("hho", 0), *materials(mesh, problem), contacts=discrete.cells.contacts)
    faces = discrete.boundary.faces
    robin = imbalance.alphas[faces, None, None].astype(float)
    boundary = BoundaryData(faces, discrete.boundary.fixed, np.zeros((len(faces), 1)), robin, [], [])
    pieces = unfixed_pieces(mesh, cells, boundary)
    if pieces is not None:
        pin_free_pieces(mesh, cells, boundary, pieces)
    return DiscreteProblem(mesh, problem, cells, boundary, None, pieces, False, [], discrete.conditions)
