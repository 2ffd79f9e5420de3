"""hypre's BoomerAMG under the two-level preconditioner."""

from typing import Any

from parskel.solvers import two_level
from parskel.solvers.options import Options
from parskel.system.assembly import FaceSystem
from partition import Comm

_DEFAULTS = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "strong_threshold": 0.3,
}


def configure(ksp: Any, comm: Comm, system: FaceSystem, options: Options) -> None:
    options.default(_DEFAULTS, "pc_hypre_boomeramg_")
    two_level.configure(ksp, comm, system, "hypre")
