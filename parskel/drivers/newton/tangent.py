"""A nonlinear problem, and its linearisation about an iterate."""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import FreeLevelError
from parskel.base.progress import Progress
from parskel.drivers.linear.system import LinearSystem
from parskel.post.statistics import Range
from parskel.solvers.settings import Solver
from parskel.system.assembly import Load, assemble, assemble_load
from parskel.system.discrete import DiscreteProblem
from parskel.system.faces.blocks import add_loads
from parskel.system.floating import describe_piece, only_fluxes
from parskel.system.local.condensation import tested_on_unknowns
from parskel.system.state import State
from parskel.system.supply import Storage
from partition import global_sum

_ROUND_OFF = 100 * np.finfo(float).eps


@dataclass(frozen=True)
class Task:
    """A nonlinear problem, or one stage of it."""

    discrete: DiscreteProblem
    moments: np.ndarray | None = None  # as for `assemble_load`
    storage: Storage | None = None
    least_flow: float = 0.0  # as in `FluxBalance`, but for a contrast of 1
    earlier_range: Range | None = None  # what the initial state and the data of earlier steps allow


@dataclass(frozen=True)
class Tangent:
    """The problem linearised about an iterate."""

    about: State
    discrete: DiscreteProblem
    system: LinearSystem
    load: Load
    residual: float  # the norm of the nonlinear equations' residual at the iterate
    can_descend: bool  # That norm says nothing without the Dirichlet values, or once it is all rounding.


def linearize(task: Task, about: State, settings: Solver, progress: Progress) -> Tangent:
    """Assemble the Jacobian. An `InputError` names a coefficient that is not admissible there. Collective."""
    with progress.phase("assemble"):
        discrete = task.discrete.linearized(about, task.storage)
        system = LinearSystem(assemble(discrete, progress, None), discrete, settings)
        _require_levels(discrete, system)
        load = assemble_load(system.assembly, discrete, task.moments)
        boundary = discrete.boundary
        has = about.faces.at(boundary.faces[boundary.fixed])
        misses = np.count_nonzero(has != boundary.values[boundary.fixed])
        old_jumps, jumps = (each.on_faces if each else 0.0 for each in (about.faces.offsets, boundary.offsets))
        misses += np.count_nonzero(old_jumps != jumps)
        equations = system.assembly.equations
        terms = equations.unit * equations.matrix.stiffness * about.faces.on(system.space)[:, 0]
        missed, squares = global_sum(discrete.mesh.comm, np.array([misses, np.square(terms).sum()]))
        residual = _residual_norm(about, discrete, system, load)
        return Tangent(about, discrete, system, load, residual, not missed and residual > _ROUND_OFF * squares**0.5)


def _require_levels(discrete: DiscreteProblem, system: LinearSystem) -> None:
    """Refuse a linearised problem in which nothing fixes the level of u. Collective."""
    levels = system.levels
    if levels is None or not (free := levels.pieces.unfixed & (levels.absorption == 0)).any():
        return
    mesh = discrete.mesh
    where = f" in {describe_piece(mesh, levels.pieces, int(free.argmax()))}" if levels.pieces.count > 1 else ""
    raise FreeLevelError(
        f"nothing fixes the level of u{where}, on which the coefficients depend: there are {only_fluxes(mesh)}. "
        "Give a Dirichlet or Robin condition"
    )


def _residual_norm(about: State, discrete: DiscreteProblem, system: LinearSystem, load: Load) -> float:
    """Return the Euclidean norm of the equations' residual in the cells and on the free faces. Collective."""
    assembly = system.assembly
    space = system.space
    on_faces = space.zeros()
    in_cells = 0.0
    parts = zip(assembly.batches, assembly.factors, assembly.defects, load.in_cells, strict=True)
    for batch, factors, defect, cell_load in parts:
        source = tested_on_unknowns(factors, cell_load.moments[:, None])[:, 0]
        residual = -defect
        residual[: len(source)] += source
        if (sizes := factors.gap_sizes) is not None:  # This makes flows of them, like the others, in any units.
            residual[len(factors.left) - len(sizes) : len(factors.left)] /= np.where(sizes > 0, sizes, np.inf)
        in_cells += np.square(residual[: len(factors.left), : batch.count]).sum()
        add_loads(on_faces, space.rows_of_cells(batch.items), residual[len(factors.left) :])
    boundary = discrete.boundary
    u = about.faces.at(boundary.faces)
    np.add.at(on_faces, space.rows[boundary.faces], boundary.values - np.einsum("fab,fb->fa", assembly.laws, u))
    squares = global_sum(discrete.mesh.comm, float(in_cells + np.square(space.summed(on_faces)[space.owned]).sum()))
    return float(np.nan_to_num(squares, nan=np.inf)) ** 0.5
