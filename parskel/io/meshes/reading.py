"""Read a mesh file on all ranks."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from parskel.base.errors import InputError
from parskel.base.limits import node_memory
from parskel.io.meshes import through_meshio
from parskel.io.meshes.formats import FORMATS, Format, UnknownFile
from parskel.io.meshes.openfoam import reader as openfoam
from parskel.io.meshes.openfoam.case import find_folder
from parskel.io.meshes.slicing import NotSliceableError, require_same_file
from parskel.mesh.local import LocalMesh
from parskel.mesh.prepare.importing import import_mesh
from parskel.mesh.prepare.mending import Mending
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.prepare.spreading import handed_out
from partition import Comm, SerialComm, from_root
from partition.comm import together

# What a reader may trip over in a damaged file, where no check of its own has a better word for it.
_DAMAGE = (ValueError, IndexError, KeyError, OverflowError, EOFError, zlib.error, gzip.BadGzipFile)
_PARSING = 20  # the memory that parsing a file on one rank may take, over its size


def read_mesh(path: Path, mending: Mending = Mending(), comm: Comm = None) -> tuple[LocalMesh, list[str]]:
    """Read, check and repair the mesh in a file or an OpenFOAM folder. Collective, if `comm` is given.

    A file's format is recognised by its content. `mending` holds the user's choices of which points to merge and which
    faces to join. Without `comm`, this rank works alone.

    Returns this rank's cells, as `import_mesh` gives them, and notices of what was left out or repaired. Raises an
    `InputError` that starts with the path if the file cannot be read, or does not hold a valid mesh.
    """
    try:
        with np.errstate(all="ignore"):
            return import_mesh(_read_elements(comm or SerialComm(), path), mending)
    except InputError as error:
        raise InputError(f"mesh {path}: {error}") from None
    except OSError as error:
        raise InputError(f"mesh {path}: {error.strerror or error}") from None


def _read_elements(comm: Comm, path: Path) -> RawMesh:
    """Let each rank read its slice of a file, or else rank 0 parse it for all. Collective."""
    file = UnknownFile(path)
    index = from_root(comm, lambda: _recognize(file))
    if comm.size > 1 and index is not None and FORMATS[index].read_slices:
        try:
            return replace(together(comm, lambda ranks: _read_slices(ranks, FORMATS[index], file)), comm=comm)
        except NotSliceableError:
            pass
        except (InputError, OSError):
            # One rank that reads from the start names the first fault and its line. It may also find none: if only
            # its node has the file, for example.
            if from_root(comm, lambda: _PARSING * path.stat().st_size > node_memory()):
                raise
    return handed_out(comm, lambda: _parse(index, file))


def _recognize(file: UnknownFile) -> int | None:
    """Return the place of a file's format among `FORMATS`, or None for OpenFOAM's and for those left to meshio."""
    if not file.path.exists():
        raise InputError("there is no such file")
    with _blaming_damage():
        if find_folder(file.path):
            return None
        if file.path.is_dir():
            raise InputError("it is a folder, but has no OpenFOAM polyMesh")
        return next((index for index, candidate in enumerate(FORMATS) if candidate.recognizes(file)), None)


def _read_slices(comm: Comm, form: Format, file: UnknownFile) -> RawMesh:
    assert form.read_slices is not None
    require_same_file(comm, file.path)
    with _blaming_damage():
        raw_mesh = form.read_slices(comm, file)
    return replace(raw_mesh, node_order=raw_mesh.node_order or form.node_order)


def _parse(index: int | None, file: UnknownFile) -> RawMesh:
    with _blaming_damage():
        if index is None:
            folder = find_folder(file.path)
            return openfoam.read(folder) if folder else through_meshio.read(file.path)
        raw_mesh = FORMATS[index].read(file)
    return replace(raw_mesh, node_order=raw_mesh.node_order or FORMATS[index].node_order)


@contextmanager
def _blaming_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the file is cut short or damaged ({type(error).__name__}: {error})") from None
