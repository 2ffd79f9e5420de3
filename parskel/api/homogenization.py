"""The effective tensor of a sample."""

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from parskel.api.common import MeshSource, as_mesh, checked_method, checked_problem, computing
from parskel.api.solution import Solution
from parskel.api.system import System
from parskel.base.errors import InputError, unknown_name
from parskel.io.atomic import write_text
from parskel.mesh.distributed import Mesh
from parskel.methods.method import Method
from parskel.physics.scalar.problem import Problem
from parskel.physics.scalar.sample import SIDES, prepare_sample
from parskel.physics.scalar.terms.sheets import sheets_of
from parskel.polynomials.measures import true_areas, true_volumes
from parskel.post.wiener import WienerBounds, wiener_bounds
from parskel.solvers.settings import Solver
from partition import collective, from_root, global_sum

EFFECTIVE_VERSION = 1

_NO_PATH = 1e-24  # of the upper bound: so small an energy is the square of the rounding errors


@dataclass(frozen=True, eq=False, repr=False)
class EffectiveTensor:
    """What `homogenize` finds. The numbers are the same on all ranks, and the tensors have the shape `(d, d)`.

    Attributes:
        tensor: The symmetric tensor that turns the mean gradient of u into the mean of K∇u over the sample's box.
        wiener_lower: The harmonic mean of K, or zero if the sample has holes or contact resistances.
        wiener_upper: The arithmetic mean of K, in which holes count as zero.
        sides: `"periodic"` or `"fixed"`.
        conducting_fraction: The share of the box that is no hole.
        mesh: The conducting cells.
        method: The method's name, family, degrees and stabilisation factor.
        unknowns: The size of the face system.
        iterations: The linear solver's, for the gradient along each axis.
        conservation: The largest `Solution.conservation` of these solves.
        notices: Remarks on the sample and the solves, which deserve to be read.
    """

    tensor: np.ndarray
    wiener_lower: np.ndarray
    wiener_upper: np.ndarray
    sides: str
    conducting_fraction: float
    mesh: Mesh
    method: dict[str, Any]
    unknowns: int
    iterations: tuple[int, ...]
    conservation: float
    notices: tuple[str, ...]

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.7g}" for value in self.principal_values)
        return f"<EffectiveTensor of {self.mesh.name} with {self.sides} sides: principal values {values}>"

    @property
    def principal_values(self) -> np.ndarray:
        """The eigenvalues of the tensor, in ascending order."""
        return np.linalg.eigvalsh(self.tensor)

    def summary(self) -> dict[str, Any]:
        """Collect the contents of `effective.json`, and write nothing. Not collective.

        Returns:
            Numbers and text by name. A tensor is a list of rows.

        Example:
            >>> parskel.homogenize("quad:2", parskel.Problem(diffusion=3)).summary()["box"]
            [[0.0, 0.0], [1.0, 1.0]]
        """
        return {
            "version": EFFECTIVE_VERSION,
            "mesh": self.mesh.name,
            "dimension": self.mesh.dimension,
            "box": self.mesh.box.tolist(),
            "sides": self.sides,
            "tensor": self.tensor.tolist(),
            "principal_values": self.principal_values.tolist(),
            "wiener_lower": self.wiener_lower.tolist(),
            "wiener_upper": self.wiener_upper.tolist(),
            "conducting_fraction": self.conducting_fraction,
            "method": self.method,
            "cells": self.mesh.cell_count,
            "unknowns": self.unknowns,
            "ranks": self.mesh.comm.size,
            "iterations": list(self.iterations),
            "conservation": self.conservation,
            "notices": list(self.notices),
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write the `summary` as JSON. Collective.

        Args:
            path: The file, which appears whole or not at all.

        Raises:
            InputError: The file cannot be written.

        Example:
            >>> parskel.homogenize("quad:2", parskel.Problem(diffusion=3)).save("effective.json")
        """
        from_root(self.mesh.comm, lambda: write_text(Path(path), json.dumps(self.summary(), indent=2) + "\n"))


class _SampleSystem(System):
    """A sample may have loose grains, in which the level of u is of no interest."""

    _levels_matter = False
    _may_tie = False  # The tensor is symmetric only if all directions have one matrix.

    def wiener_bounds(self) -> WienerBounds:
        bounds, mesh = wiener_bounds(self._equation), self.mesh
        if (sheets := sheets_of(self._equation)) is None:
            return bounds
        with collective(mesh.comm):
            along = sum((each.total_tensor() for each in sheets.batches(self._equation)), 0 * bounds.upper)
        return bounds._replace(upper=bounds.upper + global_sum(mesh.comm, along) / np.ptp(mesh.box, axis=0).prod())


def homogenize(
    mesh: MeshSource,
    problem: Problem,
    method: Method | str = "hho",
    solver: Solver = Solver(),
    *,
    sides: str = "periodic",
    log: TextIO | None = None,
) -> EffectiveTensor:
    """Find the effective tensor of a sample, by one assembly and one solve for each axis. Collective.

    The sample is the mesh's bounding box. What the mesh leaves out of it, and cells with K = 0, do not conduct.

    Args:
        mesh: A mesh, or a file or generator for `load_mesh`.
        problem: Gives the diffusion, by region if need be, the contacts and the sheets. The rest is not used.
        method: A method, or the name of one, which then has its default degree.
        solver: The settings of the linear solver.
        sides: With `"periodic"` the sample repeats along every axis, so the faces of opposite sides must match. With
            `"fixed"`, u is a linear function on all sides, which suits any sample and gives a larger tensor.
        log: A stream to which rank 0 writes the progress of long phases.

    Returns:
        The tensor and its Wiener bounds.

    Raises:
        InputError: The mesh is no box, its periodic sides do not match, or the problem is faulty.
        ConvergenceError: The solver did not converge, or the fluxes do not balance.

    Example:
        >>> parskel.homogenize("quad:2", parskel.Problem(diffusion="where(x < 0.5, 1, 3)"))
        <EffectiveTensor of quad:2 with periodic sides: principal values 1.5, 2>
    """
    if sides not in SIDES:
        raise unknown_name("kind of sides", str(sides), SIDES)
    if solver.formulation != "condensed":
        raise InputError(f"homogenize needs the condensed formulation, not solver.formulation = {solver.formulation}")
    mesh = as_mesh(mesh, log)
    if mesh.axis is not None:
        raise InputError("a body of revolution has no effective tensor. Leave out geometry.axis")
    method = checked_method(mesh, method, solver)
    with computing(mesh, log):
        sample = prepare_sample(mesh, checked_problem(problem), sides, 2 * method.k + 2)
    problems = [sample.under_gradient(gradient) for gradient in np.eye(mesh.dimension)]
    columns = []
    iterations = []
    conservation = 0.0
    notices = [*mesh.notices, *sample.notices]
    system = _SampleSystem(sample.mesh, problems[0], method, solver, log=log)
    with system:
        for axis, along_axis in enumerate(problems):
            solution = system.solve(along_axis)
            columns.append(_column(solution, axis))
            iterations.append(solution.solver.iterations)
            conservation = max(conservation, solution.conservation)
            notices += solution.notices if solution.energy else []  # Without a flow, they only say that u = 0.
        bounds = system.wiener_bounds()
    return EffectiveTensor(
        tensor=_symmetric(np.array(columns), bounds.upper),
        wiener_lower=bounds.lower,
        wiener_upper=bounds.upper,
        sides=sides,
        conducting_fraction=bounds.fraction,
        mesh=sample.mesh,
        method=method.describe(),
        unknowns=system.unknowns,
        iterations=tuple(iterations),
        conservation=conservation,
        notices=tuple(dict.fromkeys(notices)),
    )


def _column(solution: Solution, axis: int) -> np.ndarray:
    """Return the mean of K∇u over the box, for a unit gradient along an `axis`. Collective.

    Along that axis it equals the mean energy, which is less sensitive to errors in u.
    """
    mesh = solution.mesh
    integrals = -global_sum(mesh.comm, solution.fields.mean_fluxes @ true_volumes(mesh.local))
    if sheets := solution.fields.sheets:
        integrals -= global_sum(
            mesh.comm, sheets.mean_flows @ true_areas(mesh.local)[mesh.local.cells.values[sheets.sides]]
        )
    integrals[axis] = solution.energy
    return integrals / np.ptp(mesh.box, axis=0).prod()


def _symmetric(columns: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Take each entry from the column with the weaker flow, whose errors are smaller. Without a path, it is 0."""
    diagonal = np.diag(columns)
    order = np.argsort(np.argsort(diagonal))
    tensor = np.where(order[:, None] <= order, columns, columns.T)
    conducts = diagonal > _NO_PATH * np.diag(upper)
    return np.where(np.outer(conducts, conducts), tensor, 0.0)
