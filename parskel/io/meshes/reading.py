"""Recognise a mesh file by its content, and read it."""

import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.base.limits import node_memory
from parskel.io.meshes import avs, fvca5, fvca6, med, medit, mfem, netgen, obj, off, rf, su2, through_meshio
from parskel.io.meshes.abaqus import reader as abaqus
from parskel.io.meshes.eclipse import reader as grdecl
from parskel.io.meshes.exodus import reader as exodus
from parskel.io.meshes.fluent import reader as fluent
from parskel.io.meshes.gmsh import reader as gmsh
from parskel.io.meshes.nastran import reader as nastran
from parskel.io.meshes.openfoam import reader as openfoam
from parskel.io.meshes.openfoam.case import find_folder
from parskel.io.meshes.sliced_stream import SlicedStream
from parskel.io.meshes.slicing import NotSliceableError, require_same_file
from parskel.io.meshes.stream import Stream, gunzipped
from parskel.io.meshes.vtk import legacy as vtk
from parskel.io.meshes.vtk import vtu
from parskel.io.meshes.xdmf import reader as xdmf
from parskel.io.text import plain_text, read_bytes
from parskel.mesh.curved import node_orders
from parskel.mesh.local import LocalMesh
from parskel.mesh.prepare.importing import import_mesh
from parskel.mesh.prepare.mending import Mending
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.prepare.spreading import handed_out
from partition import Comm, SerialComm, from_root
from partition.comm import together

# What a reader may trip over in a damaged file, where no check of its own has a better word for it.
_DAMAGE = (ValueError, IndexError, KeyError, OverflowError, EOFError, zlib.error, gzip.BadGzipFile)
_HEAD = 65536  # bytes that a reader is shown to recognise its format
_OPENING = 4096  # bytes in which a format's signature is looked for
_LONGEST_XML = 2**22  # bytes of an XDMF file that all ranks may hold
_PARSING = 20  # the memory that parsing a file on one rank may take, over its size


@dataclass
class _UnknownFile:
    """A file of unknown format. It is read only as far as recognising it needs, since an HDF5 file may be huge."""

    path: Path

    @cached_property
    def stored_head(self) -> bytes:
        """Return the first bytes as they are on disk."""
        with self.path.open("rb") as file:
            return file.read(_HEAD)

    @cached_property
    def _unpacked(self) -> bytes:
        return gunzipped(read_bytes(self.path))

    @cached_property
    def is_plain(self) -> bool:
        """Whether the bytes on disk are the `content`: not packed, not in a wide encoding, and with line feeds."""
        opening = self.stored_head[:_OPENING].lstrip()
        return opening[:8].isascii() and not {0, 0x1F} & set(self.stored_head[:8]) and b"\n" in opening

    @cached_property
    def opening(self) -> bytes:
        """Return the start of the unpacked file, from its first byte that is not blank."""
        opening = (self.stored_head if self.is_plain else self._unpacked)[:_OPENING].lstrip()
        if not opening:
            raise InputError("the file is empty")
        return opening

    @cached_property
    def opening_text(self) -> bytes:
        """Return the opening in lower case and without comments."""
        return plain_text(self.opening).lstrip().lower()

    @cached_property
    def content(self) -> bytes:
        """Return the unpacked file. Lines that end with a carriage return alone get a line feed instead."""
        if b"\r" in self.opening and b"\n" not in self.opening:
            return self._unpacked.replace(b"\r", b"\n")
        return self._unpacked

    @cached_property
    def head(self) -> bytes:
        return self.stored_head if self.is_plain else self.content[:_HEAD]

    def has_suffix(self, *suffixes: str) -> bool:
        return self.path.suffix.lower() in suffixes


class _Format(NamedTuple):
    recognizes: Callable[[_UnknownFile], object]
    read: Callable[[_UnknownFile], RawMesh]
    node_order: str | None = None  # of its elements of second order, unless its reader tells
    read_slices: Callable[[Comm, _UnknownFile], RawMesh] | None = None  # lets each rank read a part


def _sliced(
    recognizes: Callable[[_UnknownFile], object],
    read: Callable[[Comm, _UnknownFile], RawMesh],
    node_order: str | None = None,
) -> _Format:
    return _Format(recognizes, lambda file: read(SerialComm(), file), node_order, read)


def _read_gmsh(comm: Comm, file: _UnknownFile) -> RawMesh:
    if comm.size == 1:
        return gmsh.read(Stream(file.content))
    if not file.is_plain:
        raise NotSliceableError("it must be unpacked or converted first")
    return gmsh.read(SlicedStream(comm, file.path))


def _read_xdmf(comm: Comm, file: _UnknownFile) -> RawMesh:
    if comm.size > 1 and file.path.stat().st_size > _LONGEST_XML:
        raise NotSliceableError("its arrays are in its XML")
    return xdmf.read(comm, lambda: file.content, file.path)


# The first format that recognises a file reads it. Those that do not need its whole content come first.
_FORMATS = (
    _Format(lambda f: f.has_suffix(".ele", ".node"), lambda f: rf.read(f.path)),
    _sliced(
        lambda f: exodus.recognizes(f.stored_head, f.path), lambda c, f: exodus.read(c, f.path), node_orders.EXODUS
    ),
    _sliced(lambda f: med.recognizes(f.stored_head, f.path), lambda c, f: med.read(c, f.path), node_orders.ABAQUS),
    _sliced(lambda f: re.search(rb"(?m)^\$(MeshFormat|Comments|NOD)\b", f.opening), _read_gmsh),
    _Format(lambda f: b"<VTKFile" in f.opening, lambda f: vtu.read(f.content, f.path)),
    _Format(lambda f: f.opening.lower().startswith(b"# vtk"), lambda f: vtk.read(f.content)),
    _sliced(lambda f: xdmf.recognizes(f.head, f.path), _read_xdmf, node_orders.XDMF),
    _Format(lambda f: abaqus.recognizes(f.head, f.path), lambda f: abaqus.read(f.content, f.path), node_orders.ABAQUS),
    _Format(
        lambda f: nastran.recognizes(f.head, f.path), lambda f: nastran.read(f.content, f.path), node_orders.EXODUS
    ),
    _Format(lambda f: grdecl.recognizes(f.head, f.path), lambda f: grdecl.read(f.content, f.path)),
    _Format(lambda f: mfem.recognizes(f.head, f.path), lambda f: mfem.read(f.content, f.path)),
    _Format(lambda f: netgen.recognizes(f.head, f.path), lambda f: netgen.read(f.content, f.path)),
    _Format(lambda f: su2.recognizes(f.head, f.path), lambda f: su2.read(f.content, f.path)),
    _Format(lambda f: fluent.recognizes(f.head, f.path), lambda f: fluent.read(f.content, f.path)),
    _Format(lambda f: obj.recognizes(f.head, f.path), lambda f: obj.read(f.content, f.path)),
    _Format(lambda f: re.match(rb"meshversionformatted|dimension", f.opening_text), lambda f: medit.read(f.content)),
    _Format(lambda f: re.match(rb"(st)?c?n?off\b", f.opening_text), lambda f: off.read(f.content)),
    _Format(lambda f: re.search(rb"number\s+of\s+control\s+volume", f.opening_text), lambda f: fvca6.read(f.content)),
    _Format(lambda f: f.opening_text.startswith(b"vertices"), lambda f: fvca5.read(f.content)),
    _Format(lambda f: avs.recognizes(f.head) or f.has_suffix(".avs", ".ucd"), lambda f: avs.read(f.content)),
    _Format(lambda f: f.has_suffix(".typ1", ".typ2"), lambda f: fvca5.read(f.content)),
)


def read_mesh(path: Path, mending: Mending = Mending(), comm: Comm = None) -> tuple[LocalMesh, list[str]]:
    """Read, check and repair the mesh in a file or an OpenFOAM folder. Collective, if `comm` is given.

    Args:
        path: The file, whose format is recognised by its content, or the folder.
        mending: The user's choices of which points to merge and which faces to join.
        comm: The ranks that share the work. The default is this one alone.

    Returns:
        This rank's cells, as `import_mesh` gives them, and notices that tell the user what was left out or repaired.

    Raises:
        InputError: If the file cannot be read, or does not hold a valid mesh. The message starts with its path.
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
    file = _UnknownFile(path)
    index = from_root(comm, lambda: _recognize(file))
    if comm.size > 1 and index is not None and _FORMATS[index].read_slices:
        try:
            return replace(together(comm, lambda ranks: _read_slices(ranks, _FORMATS[index], file)), comm=comm)
        except NotSliceableError:
            pass
        except (InputError, OSError):
            # One rank that reads from the start names the first fault and its line. It may also find none: if only
            # its node has the file, for example.
            if from_root(comm, lambda: _PARSING * path.stat().st_size > node_memory()):
                raise
    return handed_out(comm, lambda: _parse(index, file))


def _recognize(file: _UnknownFile) -> int | None:
    """Return the place of a file's format among `_FORMATS`, or None for OpenFOAM's and for those left to meshio."""
    if not file.path.exists():
        raise InputError("there is no such file")
    with _blaming_damage():
        if find_folder(file.path):
            return None
        if file.path.is_dir():
            raise InputError("it is a folder, but has no OpenFOAM polyMesh")
        return next((index for index, candidate in enumerate(_FORMATS) if candidate.recognizes(file)), None)


def _read_slices(comm: Comm, form: _Format, file: _UnknownFile) -> RawMesh:
    assert form.read_slices is not None
    require_same_file(comm, file.path)
    with _blaming_damage():
        raw_mesh = form.read_slices(comm, file)
    return replace(raw_mesh, node_order=raw_mesh.node_order or form.node_order)


def _parse(index: int | None, file: _UnknownFile) -> RawMesh:
    with _blaming_damage():
        if index is None:
            folder = find_folder(file.path)
            return openfoam.read(folder) if folder else through_meshio.read(file.path)
        raw_mesh = _FORMATS[index].read(file)
    return replace(raw_mesh, node_order=raw_mesh.node_order or _FORMATS[index].node_order)


@contextmanager
def _blaming_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the file is cut short or damaged ({type(error).__name__}: {error})") from None
