"""Get a mesh onto the ranks."""

from os import PathLike
from typing import TextIO

from parskel.errors import InputError
from parskel.mesh.distributed import Mesh, distribute
from parskel.mesh.generators import generate, is_generator
from parskel.progress import Progress
from parskel.runtime import private, world
from partition import Comm, collective


def load_mesh(source: str | PathLike[str], comm: Comm = None, *, log: TextIO | None = None) -> Mesh:
    """Generate a mesh such as `"voronoi3d:16"`, and partition it over `comm`: all ranks by default. Collective."""
    comm, name = world() if comm is None else private(comm), str(source)
    progress = Progress(log if comm.rank == 0 else None)
    with progress.phase("mesh"), collective(comm):
        if not is_generator(name):
            raise InputError(f"mesh '{name}' is not a generator such as 'voronoi3d:16'")
        share = generate(name, comm.rank, comm.size)
    with progress.phase("partition"):
        mesh = distribute(comm, share, name)
    with progress.phase("mesh"):
        mesh.boundaries()
    mesh.timings.update(progress.timings)
    return mesh
