"""What the user asks of the linear solver, and what it reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from parskel.base.errors import InputError, unknown_name
from parskel.solvers.preconditioners import BY_NAME

PRECONDITIONERS = ("auto", *BY_NAME)
DEFAULT_RTOL = 1e-8
FORMULATIONS = ("condensed", "mixed", "mixed-hybrid")


@dataclass(frozen=True)
class Solver:
    """The settings of the linear solver, which are the keys of a case file's `[solver]` table.

    Args:
        preconditioner: One of `auto`, `hypre`, `gamg`, `bddc` and `direct`. Without PETSc, only `auto` and `direct`
            are available.
        rtol: The factor by which the residual must fall, in the natural norm. With a nonsymmetric matrix it is the
            norm of the preconditioned residual.
        max_iterations: The most iterations that one load may take.
        options: PETSc options, as one string or as a list of words. They override the other settings.
        formulation: `condensed` solves for the face unknowns. `mixed` and `mixed-hybrid` assemble the saddle-point
            system of a mixed method, and solve it directly.

    Raises:
        InputError: A name is unknown, or a number is out of range.

    Example:
        >>> solver = parskel.Solver("direct")
        >>> parskel.solve("quad:4", parskel.Problem(source=1), solver=solver).solver.preconditioner
        'direct'
    """

    preconditioner: str = "auto"
    rtol: float = DEFAULT_RTOL
    max_iterations: int = 1000
    options: str | Sequence[str] = ()
    formulation: str = "condensed"

    def __post_init__(self) -> None:
        if self.preconditioner not in PRECONDITIONERS:
            raise unknown_name("preconditioner", str(self.preconditioner), PRECONDITIONERS)
        if self.formulation not in FORMULATIONS:
            raise unknown_name("solver.formulation", str(self.formulation), FORMULATIONS)
        if self.formulation != "condensed" and self.preconditioner not in ("auto", "direct"):
            raise InputError(f"the {self.formulation} formulation is solved directly, not with {self.preconditioner}")
        if not isinstance(self.rtol, Real) or not 0 < self.rtol < 1:
            raise InputError(f"solver.rtol must be a number between 0 and 1, not {self.rtol!r}")
        limit = self.max_iterations
        if isinstance(limit, bool) or not isinstance(limit, Integral) or not 0 < limit < 2**31:
            raise InputError(f"solver.max_iterations must be a whole number from 1 to 2^31 - 1, not {limit!r}")


@dataclass(frozen=True)
class SolverReport:
    """What the linear solver did.

    Attributes:
        preconditioner: The preconditioner that ran last. `auto` is replaced by what it chose.
        iterations: The iterations of all linear solves for this load.
        converged: Whether the solver reached its tolerance.
        reason: Why it stopped. An iterative solver gives one of PETSc's names, such as `CONVERGED_RTOL`.
        coarse_size: The size of BDDC's coarse problem, or `None` with another preconditioner.
        detail: A description of the preconditioner, such as its coarse spaces.
        residual: The norm of the last residual, divided by that of the first.
        iteration_seconds: The median time of one iteration, without the set-up.
        nonzeros: The number of entries in both triangles of the face matrix.
    """

    preconditioner: str
    iterations: int
    converged: bool
    reason: str = ""
    coarse_size: int | None = None
    detail: str = ""
    residual: float = 0.0
    iteration_seconds: float = 0.0
    nonzeros: int = 0
