"""A nonlinear problem, and its linearisation about an iterate."""

from dataclasses import dataclass, replace

import numpy as np

from parskel.base.progress import Progress
from parskel.drivers.linear.system import LinearSystem
from parskel.solvers.settings import Solver
from parskel.system.assembly import Load, assemble, assemble_load
from parskel.system.equation import Equation
from parskel.system.faces.blocks import add_loads
from parskel.system.local.condensation import tested_on_unknowns
from parskel.system.pieces import require_levels
from parskel.system.state import State
from partition import global_sum

_ROUND_OFF = 100 * np.finfo(float).eps


@dataclass(frozen=True)
class Tangent:
    """The problem linearised about an iterate."""

    about: State
    equation: Equation
    system: LinearSystem
    load: Load
    residual: float  # the norm of the nonlinear equations' residual at the iterate
    can_descend: bool  # That norm says nothing without the Dirichlet values, beside a penalty, or as rounding.


def linearize(equation: Equation, about: State, settings: Solver, progress: Progress) -> Tangent:
    """Assemble the Jacobian. An `InputError` names a coefficient that is not admissible there. Collective."""
    with progress.phase("assemble"):
        equation = equation.linearized(about)
        system = LinearSystem(assemble(equation, progress, None), equation, settings)
        if (null := system.null_space) is not None:
            pieces = replace(null.pieces, absorption=null.absorption)
            require_levels(equation.mesh, pieces, "the coefficients depend on u")
        load = assemble_load(system.assembly, equation)
        boundary = equation.boundary
        misses = np.count_nonzero(about.faces.at(equation.fixed_places) != equation.prescribed.values)
        misses += any(getattr(law.condition, "is_constraint", False) for law, _ in equation.conditions.varying)
        old_jumps, jumps = (each.on_faces if each else 0.0 for each in (about.faces.offsets, boundary.offsets))
        misses += np.count_nonzero(old_jumps != jumps)
        equations = system.assembly.equations
        terms = equations.unit * equations.matrix.stiffness * about.faces.on(system.space)[:, 0]
        missed, squares = global_sum(equation.mesh.comm, np.array([misses, np.square(terms).sum()]))
        residual = _residual_norm(about, equation, system, load)
        return Tangent(about, equation, system, load, residual, not missed and residual > _ROUND_OFF * squares**0.5)


def _residual_norm(about: State, equation: Equation, system: LinearSystem, load: Load) -> float:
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
    boundary = equation.boundary
    u = about.faces.at(boundary.faces)
    inflows = boundary.values - np.einsum("fab,fb->fa", assembly.laws, u)
    np.add.at(on_faces, space.rows[boundary.faces], inflows)
    for form in load.forms:
        add_loads(on_faces, space.rows[form.places], form.outflows(about.faces))
    space.without_idle(on_faces)
    squares = global_sum(equation.mesh.comm, float(in_cells + np.square(space.summed(on_faces)[space.owned]).sum()))
    return float(np.nan_to_num(squares, nan=np.inf)) ** 0.5
