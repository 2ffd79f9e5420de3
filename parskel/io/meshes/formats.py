"""The formats of mesh files: how each is recognised by its content, and what reads it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from parskel.base.errors import InputError
from parskel.io.meshes import avs, fvca5, fvca6, med, medit, mfem, netgen, obj, off, rf, su2
from parskel.io.meshes.abaqus import reader as abaqus
from parskel.io.meshes.eclipse import reader as grdecl
from parskel.io.meshes.exodus import reader as exodus
from parskel.io.meshes.fluent import reader as fluent
from parskel.io.meshes.gmsh import reader as gmsh
from parskel.io.meshes.nastran import reader as nastran
from parskel.io.meshes.sliced_stream import SlicedStream
from parskel.io.meshes.slicing import NotSliceableError
from parskel.io.meshes.stream import Stream, gunzipped
from parskel.io.meshes.vtk import legacy as vtk
from parskel.io.meshes.vtk import vtu
from parskel.io.meshes.xdmf import reader as xdmf
from parskel.io.text import plain_text, read_bytes
from parskel.mesh.curved import node_orders
from parskel.mesh.prepare.raw import RawMesh
from partition import Comm, SerialComm

_HEAD = 65536  # bytes that a reader is shown to recognise its format
_OPENING = 4096  # bytes in which a format's signature is looked for
_LONGEST_XML = 2**22  # bytes of an XDMF file that all ranks may hold


@dataclass
class UnknownFile:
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


class Format(NamedTuple):
    recognizes: Callable[[UnknownFile], object]
    read: Callable[[UnknownFile], RawMesh]
    node_order: str | None = None  # of its elements of second order, unless its reader tells
    read_slices: Callable[[Comm, UnknownFile], RawMesh] | None = None  # lets each rank read a part


def _sliced(
    recognizes: Callable[[UnknownFile], object],
    read: Callable[[Comm, UnknownFile], RawMesh],
    node_order: str | None = None,
) -> Format:
    return Format(recognizes, lambda file: read(SerialComm(), file), node_order, read)


def _read_gmsh(comm: Comm, file: UnknownFile) -> RawMesh:
    if comm.size == 1:
        return gmsh.read(Stream(file.content))
    if not file.is_plain:
        raise NotSliceableError("it must be unpacked or converted first")
    return gmsh.read(SlicedStream(comm, file.path))


def _read_xdmf(comm: Comm, file: UnknownFile) -> RawMesh:
    if comm.size > 1 and file.path.stat().st_size > _LONGEST_XML:
        raise NotSliceableError("its arrays are in its XML")
    return xdmf.read(comm, lambda: file.content, file.path)


# The first format that recognises a file reads it. Those that do not need its whole content come first.
FORMATS = (
    Format(lambda f: f.has_suffix(".ele", ".node"), lambda f: rf.read(f.path)),
    _sliced(
        lambda f: exodus.recognizes(f.stored_head, f.path), lambda c, f: exodus.read(c, f.path), node_orders.EXODUS
    ),
    _sliced(lambda f: med.recognizes(f.stored_head, f.path), lambda c, f: med.read(c, f.path), node_orders.ABAQUS),
    _sliced(lambda f: re.search(rb"(?m)^\$(MeshFormat|Comments|NOD)\b", f.opening), _read_gmsh),
    Format(lambda f: b"<VTKFile" in f.opening, lambda f: vtu.read(f.content, f.path)),
    Format(lambda f: f.opening.lower().startswith(b"# vtk"), lambda f: vtk.read(f.content)),
    _sliced(lambda f: xdmf.recognizes(f.head, f.path), _read_xdmf, node_orders.XDMF),
    Format(lambda f: abaqus.recognizes(f.head, f.path), lambda f: abaqus.read(f.content, f.path), node_orders.ABAQUS),
    Format(lambda f: nastran.recognizes(f.head, f.path), lambda f: nastran.read(f.content, f.path), node_orders.EXODUS),
    Format(lambda f: grdecl.recognizes(f.head, f.path), lambda f: grdecl.read(f.content, f.path)),
    Format(lambda f: mfem.recognizes(f.head, f.path), lambda f: mfem.read(f.content, f.path)),
    Format(lambda f: netgen.recognizes(f.head, f.path), lambda f: netgen.read(f.content, f.path)),
    Format(lambda f: su2.recognizes(f.head, f.path), lambda f: su2.read(f.content, f.path)),
    Format(lambda f: fluent.recognizes(f.head, f.path), lambda f: fluent.read(f.content, f.path)),
    Format(lambda f: obj.recognizes(f.head, f.path), lambda f: obj.read(f.content, f.path)),
    Format(lambda f: re.match(rb"meshversionformatted|dimension", f.opening_text), lambda f: medit.read(f.content)),
    Format(lambda f: re.match(rb"(st)?c?n?off\b", f.opening_text), lambda f: off.read(f.content)),
    Format(lambda f: re.search(rb"number\s+of\s+control\s+volume", f.opening_text), lambda f: fvca6.read(f.content)),
    Format(lambda f: f.opening_text.startswith(b"vertices"), lambda f: fvca5.read(f.content)),
    Format(lambda f: avs.recognizes(f.head) or f.has_suffix(".avs", ".ucd"), lambda f: avs.read(f.content)),
    Format(lambda f: f.has_suffix(".typ1", ".typ2"), lambda f: fvca5.read(f.content)),
)
