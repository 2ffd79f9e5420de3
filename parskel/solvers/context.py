"""What a PETSc preconditioner is built from."""

from contextlib import ExitStack
from dataclasses import dataclass

from parskel.solvers.coarse import Space
from parskel.solvers.options import Options
from parskel.system.faces.space import FaceSystem
from partition import Comm


@dataclass(frozen=True)
class SetupContext:
    """A face system, with the communicator of those ranks that have faces."""

    comm: Comm
    system: FaceSystem
    options: Options
    spaces: list[Space]  # for the two-level preconditioner
    cleanup: ExitStack  # destroys PETSc's objects when the solver is closed, or has failed
