"""hypre's BoomerAMG under the two-level preconditioner."""

from typing import Any

from parskel.solvers import two_level
from parskel.solvers.task import Task

_DEFAULTS = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "strong_threshold": 0.3,
}


def configure(ksp: Any, task: Task) -> str:
    task.options.default(_DEFAULTS, "pc_hypre_boomeramg_")
    return two_level.configure(ksp, task, "hypre")
