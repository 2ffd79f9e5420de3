"""What a nonlinear solve reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NonlinearReport:
    """What Newton's method did.

    Attributes:
        iterations: Those of a steady solve, or the most in one stage of a time step.
        residuals: The norm of the residual at each iterate of that solve, from the first guess on.
    """

    iterations: int
    residuals: tuple[float, ...]
