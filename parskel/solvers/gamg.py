"""PETSc's own smoothed aggregation under the two-level preconditioner."""

from typing import Any

from parskel.solvers import two_level
from parskel.solvers.options import Options
from parskel.system.assembly import FaceSystem
from partition import Comm

_DEFAULTS = {
    "pc_gamg_threshold": 0.01,
}


def configure(ksp: Any, comm: Comm, system: FaceSystem, options: Options) -> None:
    options.default(_DEFAULTS)
    two_level.configure(ksp, comm, system, "gamg")
