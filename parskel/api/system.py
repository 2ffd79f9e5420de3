"""A problem's matrix and preconditioner, kept for further loads."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np

from parskel.api.common import (
    MeshSource,
    check_estimate,
    checked_method,
    checked_problem,
    computing,
    mesh_for,
    require_same_cuts,
    steady_solution,
    with_changes,
)
from parskel.api.solution import Solution
from parskel.base.errors import InputError, unknown_name
from parskel.base.progress import Progress
from parskel.base.runtime import HOW_TO_INSTALL, petsc
from parskel.drivers.linear.solved import SteadyResult
from parskel.drivers.linear.system import LinearSystem
from parskel.drivers.ties import with_needed_ties
from parskel.methods.method import Method
from parskel.physics.scalar.binding import bind
from parskel.physics.scalar.equation import ScalarEquation, discretize
from parskel.physics.scalar.problem import Problem
from parskel.problem.conditions import Condition
from parskel.problem.values import Scalar
from parskel.solvers import export
from parskel.solvers.settings import Solver
from parskel.system.assembly import Load, assemble, assemble_load
from parskel.system.sameness import first_difference, matrix_data
from parskel.system.state import State, lifted
from partition import SerialComm, collective

_FORMATS = ("scipy", "petsc")


@dataclass(frozen=True)
class _Data:
    """A problem that has the system's matrix, and its load."""

    equation: ScalarEquation
    load: Load


class System:
    """A problem that is assembled once, and solved for any number of sources and boundary values.

    The preconditioner is set up at the first solve, and kept. The constructor and all methods are collective. Use the
    system in a `with` block, or call `close`, to free the preconditioner at a time of your choosing.

    Args:
        mesh: A mesh, or a file or generator for `load_mesh`.
        problem: The equation and its boundary conditions.
        method: A method, or the name of one, which then has its default degree.
        solver: The settings of the linear solver.
        log: A stream to which rank 0 writes the progress of long phases.

    Attributes:
        mesh: The mesh.
        problem: The problem that the system was made for.
        unknowns: The size of the face system.

    Raises:
        InputError: The mesh, the problem or the installation cannot give a solution.

    Example:
        >>> with parskel.System("quad:4", parskel.Problem(source=1)) as system:
        ...     first = system.solve()
        ...     second = system.solve(source=2, guess=first)
        >>> round(second.integral / first.integral, 6)
        2.0
    """

    _levels_matter = True  # as for `discretize`
    _may_tie = True

    def __init__(
        self,
        mesh: MeshSource,
        problem: Problem,
        method: Method | str = "hho",
        solver: Solver = Solver(),
        *,
        log: TextIO | None = None,
    ) -> None:
        if solver.formulation != "condensed":
            raise InputError(f"a System keeps the condensed matrix; use solve for the {solver.formulation} formulation")
        self.problem = checked_problem(problem)
        self.mesh = mesh_for(mesh, problem, log)
        self._log = log
        method = checked_method(self.mesh, method, solver)
        with computing(self.mesh, log) as progress, progress.phase("assemble"):
            equation = discretize(*bind(self.mesh, problem), method, levels_matter=self._levels_matter)
            _require_linear(equation)
            self._steady = LinearSystem(assemble(equation, progress, None), equation, solver)
        self._tied: LinearSystem | None = None  # assembled for the first load that needs ties
        self._equation = equation
        self._matrix_data = matrix_data(equation)
        self._unreported = progress.timings  # They count towards the first solution.
        self.unknowns = self._steady.assembly.system.unknowns

    def __repr__(self) -> str:
        method = self._equation.cells.method
        return f"<System on {self.mesh.name}: {method.name} of degree {method.k}, {self.unknowns:,} unknowns>"

    def __enter__(self) -> "System":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def solve(
        self,
        problem: Problem | None = None,
        *,
        source: Scalar | None = None,
        boundary: Mapping[Any, Condition | Sequence[Condition]] | None = None,
        guess: Solution | None = None,
        estimate: bool = False,
    ) -> Solution:
        """Solve for the system's own data, or for others that leave its matrix as it is.

        Args:
            problem: A problem to solve in place of the system's own. Its sources, boundary values and exact solution
                may differ, but not its diffusion, reaction or regions, its Dirichlet or periodic faces, or its
                factors on u. The jumps of periodic conditions count as boundary values.
            source: Replaces the problem's source, outside the regions that have their own.
            boundary: Replaces these entries of the problem's boundary conditions.
            guess: A solution on the same mesh with the same face degree, to start from.
            estimate: Whether to bound the error, as `Solution.estimate`.

        Returns:
            The solution. Its timings and iterations are those of this call, and the first includes the assembly.

        Raises:
            InputError: The data are faulty or would change the matrix, or the guess does not fit.
            ConvergenceError: The solver did not converge, or the fluxes do not balance.
        """
        problem = with_changes(self.problem if problem is None else checked_problem(problem), source, boundary)
        state = None if guess is None else self._state_of(guess)
        with computing(self.mesh, self._log) as progress:
            progress.timings.update(self._unreported)
            with progress.phase("assemble"):
                data = self._data(problem)
            check_estimate(data.equation, estimate)
            with progress.phase("solve"):
                solved = self._steady.solve(data.equation, data.load, state, progress)
            self._unreported = {}
            result = solved.recover(progress)
            if self._may_tie and (tied := with_needed_ties(data.equation, result, progress)):
                result = self._solve_tied(tied, state, progress)
            return steady_solution(data.equation, result, progress, estimate)

    def matrix(self, format: str = "scipy") -> Any:
        """Return a copy of the face matrix, which without a velocity is symmetric and positive definite.

        Each face that no Dirichlet condition fixes has one block of rows, whose first unknown is its mean. With only
        Neumann data and no reaction, one diagonal entry has been doubled to remove the null space.

        Args:
            format: `"scipy"` for the whole matrix on every rank, or `"petsc"` for a distributed `Mat`.

        Raises:
            InputError: The format is unknown, or needs PETSc.

        Example:
            >>> parskel.System("quad:2", parskel.Problem(source=1)).matrix().shape
            (8, 8)
        """
        convert = export.petsc_matrix if self._wants_petsc(format) else export.scipy_matrix
        assembly = self._steady.assembly
        null_space = self._steady.null_space
        with null_space.unpinned() if null_space else nullcontext():
            return convert(assembly.system, assembly.equations.unit)

    def load(self, format: str = "scipy", problem: Problem | None = None) -> Any:
        """Return the right-hand side that goes with `matrix`. It includes the effect of the Dirichlet data.

        Args:
            format: `"scipy"` for the whole NumPy vector on every rank, or `"petsc"` for a distributed `Vec`.
            problem: Another problem with the same matrix, as for `solve`.

        Raises:
            InputError: The format is unknown or needs PETSc, or the problem would change the matrix.
        """
        convert = export.petsc_vector if self._wants_petsc(format) else export.numpy_vector
        assembly = self._steady.assembly
        space = self._steady.space
        with computing(self.mesh, None):
            data = self._data(self.problem if problem is None else checked_problem(problem))
            residual = assembly.equations.residual(data.load.on_faces, lifted(space, data.equation.prescribed, 0.0))
        return convert(assembly.system, assembly.equations.unit * residual[space.free])

    def recover(self, values: Any, problem: Problem | None = None) -> Solution:
        """Return the solution for face unknowns that a solver of your own has found.

        Args:
            values: The solution of `matrix() @ values = load()`, as the whole NumPy vector or as a PETSc `Vec`.
            problem: The problem that was given to `load`.

        Returns:
            The solution, with a notice if its fluxes do not balance.

        Raises:
            InputError: The values have the wrong size or are not finite, or the problem would change the matrix.

        Example:
            >>> from scipy.sparse.linalg import spsolve
            >>> system = parskel.System("quad:4", parskel.Problem(exact="x*y"))
            >>> system.recover(spsolve(system.matrix(), system.load())).errors.l2 < 1e-12
            True
        """
        free_values = self._local_values(values)
        with computing(self.mesh, self._log) as progress:
            with progress.phase("assemble"):
                data = self._data(self.problem if problem is None else checked_problem(problem))
            with progress.phase("recover"):
                solved = self._steady.adopt(data.equation, data.load, free_values)
            return steady_solution(data.equation, solved.recover(progress), progress)

    def close(self) -> None:
        """Free the preconditioner. A later solve would set it up again."""
        self._steady.close()
        if self._tied is not None:
            self._tied.close()

    def _solve_tied(self, equation: ScalarEquation, guess: State | None, progress: Progress) -> SteadyResult:
        with progress.phase("assemble"):
            self._tied = self._tied or LinearSystem(assemble(equation, progress, None), equation, self._steady.settings)
            load = assemble_load(self._tied.assembly, equation)
        with progress.phase("solve"):
            solved = self._tied.solve(equation, load, guess, progress)
        return solved.recover(progress)

    def _data(self, problem: Problem) -> _Data:
        """Condense a problem's load, or refuse it if it has another matrix."""
        cells = self._equation.cells
        require_same_cuts(self.mesh, problem, "Make a new System for them")
        equation = discretize(*bind(self.mesh, problem), cells.method, cells, levels_matter=self._levels_matter)
        with collective(self.mesh.comm):
            if name := first_difference(self._matrix_data, matrix_data(equation)):
                raise InputError(f"{name} is not what the system was assembled with. Make a new System for it")
        _require_linear(equation)
        return _Data(equation, assemble_load(self._steady.assembly, equation))

    def _state_of(self, guess: Solution) -> State:
        """Return the unknowns of a guess, or refuse one that does not fit."""
        space = self._steady.space
        with collective(self.mesh.comm):
            state = getattr(guess, "state", None)
            if state is None:
                raise InputError("the guess must be a Solution of the condensed formulation, and not one from a file")
            theirs = state.faces.space
            if theirs.block != space.block:
                raise InputError("the guess has another face degree than the system")
            if not np.array_equal(theirs.mesh.local.faces.values, space.mesh.local.faces.values):
                raise InputError("the guess is a solution on another mesh than the system's")
        return state

    def _local_values(self, values: Any) -> np.ndarray:
        """Return this rank's free rows `(rows, block)` of a whole NumPy vector or of a distributed PETSc one."""
        space = self._steady.space
        halo = space.halo
        is_distributed = hasattr(values, "array_r")
        with collective(self.mesh.comm):
            given = np.ravel(np.asarray(values.array_r if is_distributed else values, float))
            expected = halo.owned * space.block if is_distributed else self.unknowns
            if len(given) != expected or not np.isfinite(given).all():
                raise InputError(f"the face values must be {expected:,} finite numbers, but {len(given):,} were given")
        blocks = given.reshape(-1, space.block)
        if not is_distributed:
            return blocks[halo.numbers]
        return halo.update(np.pad(blocks, ((0, halo.size - halo.owned), (0, 0))))

    def _wants_petsc(self, format: str) -> bool:
        if format not in _FORMATS:
            raise unknown_name("format", str(format), _FORMATS)
        if format == "petsc" and (isinstance(self.mesh.comm, SerialComm) or petsc() is None):
            raise InputError(f'the format "petsc" needs PETSc and a mesh on an MPI communicator. {HOW_TO_INSTALL}')
        return format == "petsc"


def _require_linear(equation: ScalarEquation) -> None:
    if equation.stated.is_nonlinear:
        raise InputError("a coefficient depends on u, so the matrix cannot be kept. Such a problem needs solve or run")
