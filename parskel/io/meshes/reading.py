"""Recognise a mesh file by its content, and read it."""

import gzip
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes import avs, fvca5, fvca6, med, medit, mfem, netgen, obj, off, rf, su2, through_meshio
from parskel.io.meshes.abaqus import reader as abaqus
from parskel.io.meshes.eclipse import reader as grdecl
from parskel.io.meshes.exodus import reader as exodus
from parskel.io.meshes.fluent import reader as fluent
from parskel.io.meshes.gmsh import reader as gmsh
from parskel.io.meshes.nastran import reader as nastran
from parskel.io.meshes.openfoam import reader as openfoam
from parskel.io.meshes.openfoam.case import find_folder
from parskel.io.meshes.stream import gunzipped
from parskel.io.meshes.vtk import legacy as vtk
from parskel.io.meshes.vtk import vtu
from parskel.io.meshes.xdmf import reader as xdmf
from parskel.io.text import plain_text, read_bytes
from parskel.mesh.curved import node_orders
from parskel.mesh.local import LocalMesh
from parskel.mesh.prepare.importing import Mending, import_mesh
from parskel.mesh.prepare.raw import RawMesh

# What a reader may trip over in a damaged file, where no check of its own has a better word for it.
_DAMAGE = (ValueError, IndexError, KeyError, OverflowError, EOFError, zlib.error, gzip.BadGzipFile)
_HEAD = 65536  # bytes that a reader is shown to recognise its format
_OPENING = 4096  # bytes in which a format's signature is looked for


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
    def opening(self) -> bytes:
        """Return the start of the unpacked file, from its first byte that is not blank."""
        opening = self._unpacked[:_OPENING].lstrip()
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
        return self.content[:_HEAD]

    def has_suffix(self, *suffixes: str) -> bool:
        return self.path.suffix.lower() in suffixes


class _Format(NamedTuple):
    recognizes: Callable[[_UnknownFile], object]
    read: Callable[[_UnknownFile], RawMesh]
    node_order: str | None = None  # of its elements of second order, unless its reader tells


# The first format that recognises a file reads it. Those that do not need its whole content come first.
_FORMATS = (
    _Format(lambda f: f.has_suffix(".ele", ".node"), lambda f: rf.read(f.path)),
    _Format(lambda f: exodus.recognizes(f.stored_head, f.path), lambda f: exodus.read(f.path), node_orders.EXODUS),
    _Format(lambda f: med.recognizes(f.stored_head, f.path), lambda f: med.read(f.path), node_orders.ABAQUS),
    _Format(lambda f: re.search(rb"(?m)^\$(MeshFormat|Comments|NOD)\b", f.opening), lambda f: gmsh.read(f.content)),
    _Format(lambda f: b"<VTKFile" in f.opening, lambda f: vtu.read(f.content, f.path)),
    _Format(lambda f: f.opening.lower().startswith(b"# vtk"), lambda f: vtk.read(f.content)),
    _Format(lambda f: xdmf.recognizes(f.head, f.path), lambda f: xdmf.read(f.content, f.path), node_orders.XDMF),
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


def read_mesh(path: Path, mending: Mending = Mending()) -> tuple[LocalMesh, list[str]]:
    """Read, check and repair the mesh in a file or an OpenFOAM folder. Not collective.

    Args:
        path: The file, whose format is recognised by its content, or the folder.
        mending: The user's choices of which points to merge and which faces to join.

    Returns:
        The whole mesh, and notices that tell the user what was left out or repaired.

    Raises:
        InputError: If the file cannot be read, or does not hold a valid mesh. The message starts with its path.
    """
    try:
        if not path.exists():
            raise InputError("there is no such file")
        with np.errstate(all="ignore"):
            raw_mesh = _read_raw_mesh(path)
        return import_mesh(raw_mesh, mending)
    except InputError as error:
        raise InputError(f"mesh {path}: {error}") from None
    except OSError as error:
        raise InputError(f"mesh {path}: {error.strerror or error}") from None


def _read_raw_mesh(path: Path) -> RawMesh:
    try:
        return _recognize_and_read(path)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the file is cut short or damaged ({type(error).__name__}: {error})") from None


def _recognize_and_read(path: Path) -> RawMesh:
    if folder := find_folder(path):
        return openfoam.read(folder)
    if path.is_dir():
        raise InputError("it is a folder, but has no OpenFOAM polyMesh")
    file = _UnknownFile(path)
    for candidate in _FORMATS:
        if candidate.recognizes(file):
            raw_mesh = candidate.read(file)
            raw_mesh.node_order = raw_mesh.node_order or candidate.node_order
            return raw_mesh
    return through_meshio.read(path)
