"""What the error estimate and the adaptive loop report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Interval:
    """Two numbers between which the true value is sure to lie."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Estimate:
    """How far the gradient of a solution can be from the true one.

    Attributes:
        bound: A number that is not below ‖K^½ (G_T u_h − ∇u)‖, if it is `guaranteed`.
        relative: The bound over the square root of the solution's `energy`.
        guaranteed: Whether the theorem holds. If not, the number is only an indicator, and a notice says why.
        flow: If only two fixed potentials drive the problem, the `lower` and `upper` bound on the flow between them.
        conductance: The same over the difference of these potentials.
    """

    bound: float
    relative: float
    guaranteed: bool
    flow: Interval | None
    conductance: Interval | None


@dataclass(frozen=True)
class Cycle:
    """One solve of an adaptive run.

    Attributes:
        cells: The size of the mesh.
        unknowns: The size of the face system.
        iterations: The linear solver's.
        bound: As in `Estimate`.
        relative: As in `Estimate`.
        error: `Errors.gradient`, if the problem has an exact solution.
        seconds: The time to refine, solve and estimate, on the slowest rank.
    """

    cells: int
    unknowns: int
    iterations: int
    bound: float
    relative: float
    error: float | None
    seconds: float
