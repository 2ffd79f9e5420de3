"""hypre's BoomerAMG under the two-level preconditioner."""

from typing import Any

from parskel.solvers import two_level
from parskel.solvers.task import Task

_DEFAULTS = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "strong_threshold": 0.3,
    "no_CF": 1,
}
_SWEEPS = {"relax_type_down": "l1-Gauss-Seidel", "relax_type_up": "backward-l1-Gauss-Seidel"}
_PREFIX = "pc_hypre_boomeramg_"


def configure(ksp: Any, task: Task) -> str:
    task.options.default(_DEFAULTS if f"{_PREFIX}relax_type_all" in task.options else _DEFAULTS | _SWEEPS, _PREFIX)
    return two_level.configure(ksp, task, "hypre")
