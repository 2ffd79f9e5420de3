"""Well-known files that cannot be read: what each is, and how to get a mesh from it."""

import re
from pathlib import Path
from typing import NamedTuple

_GMSH = "open it in Gmsh and save it as .msh"
_MESH_IT = "mesh it first, with Gmsh for example"
_PARAVIEW = "open it in ParaView, apply Merge Blocks and save it as VTU"


class _Kind(NamedTuple):
    what: str
    remedy: str
    endings: tuple[str, ...]
    content: bytes | None = None  # a pattern in the file's first bytes


_KINDS = (
    _Kind("a CGNS file", _GMSH, (".cgns",), rb"\A.{4}ADF Database|CGNSLibraryVersion"),
    _Kind("an I-DEAS universal file", _GMSH, (".unv",), rb"\A\s*-1\s*\n\s*\d+\s*\n"),
    _Kind("STEP geometry", _MESH_IT, (".step", ".stp"), rb"\AISO-10303-21"),
    _Kind("IGES geometry", _MESH_IT, (".iges", ".igs"), rb"\A[^\n]{72}S[ 0]{6}1\s"),
    _Kind("CAD geometry", _MESH_IT, (".brep", ".xao", ".sat", ".x_t", ".x_b", ".dxf", ".sldprt", ".fcstd")),
    _Kind("a Gmsh geometry script", "mesh it with `gmsh -2` or `gmsh -3`", (".geo", ".geo_unrolled")),
    _Kind("input for Triangle or TetGen", "mesh it, and give the .ele file", (".poly", ".smesh")),
    _Kind("an Ansys archive", "export it as an Abaqus or Nastran input file", (".cdb",), rb"(?m)^NBLOCK,"),
    _Kind(
        "a Fluent file in the HDF5 form",
        "turn off Fluent's CFF files (`/file/cff-files no`) and write it as a text .msh",
        (".cas.h5", ".msh.h5", ".dat.h5"),
    ),
    _Kind(
        "a binary Eclipse grid",
        "export it as GRDECL, from ResInsight for example",
        (".egrid", ".fegrid"),
        rb"\A.{4}FILEHEAD",
    ),
    _Kind("a COMSOL file", "export the mesh from COMSOL as Nastran", (".mphtxt", ".mphbin", ".mph")),
    _Kind("an Abaqus database", "write an input file (.inp) from Abaqus/CAE", (".odb", ".cae")),
    _Kind("a Nastran result file", "give the input file (.bdf)", (".op2",)),
    _Kind("an LS-DYNA keyword file", "export it as Nastran", (".k", ".key", ".dyn"), rb"(?m)^\*KEYWORD"),
    _Kind("a Gambit neutral file", _GMSH, (".neu",), rb"GAMBIT NEUTRAL FILE"),
    _Kind("a STAR-CCM+ file", "export it as Nastran or Abaqus", (".ccm", ".sim")),
    _Kind("a Salome study", "export its mesh from Salome as MED", (".hdf",)),
    _Kind("a binary Tecplot file", _PARAVIEW, (".plt", ".szplt"), rb"\A#!TDV"),
    _Kind("an EnSight case", _PARAVIEW, (".case", ".encas")),
    _Kind("a VTKHDF file", _PARAVIEW, (".vtkhdf",)),
    _Kind("a ParaView collection", "give one of the files that it lists", (".pvd", ".vtm")),
    _Kind("an archive", "unpack it first", (".zip", ".tar", ".tgz", ".tar.gz", ".7z", ".xz", ".bz2"), rb"\APK\x03\x04"),
    _Kind("a netCDF file that is not an Exodus mesh", _PARAVIEW, (), rb"\ACDF[\x01\x02\x05]"),
    _Kind(
        "an HDF5 file of unknown layout",
        "if there is an XDMF file beside it, give that file instead",
        (),
        rb"\A\x89HDF",
    ),
)
# Formats with readers of our own, which have not recognised the file.
_OURS = {
    "Gmsh or Fluent": (".msh",),
    "Fluent": (".cas",),
    "Abaqus or AVS": (".inp",),
    "Nastran": (".bdf", ".nas", ".fem"),
    "Exodus": (".e", ".exo", ".ex2"),
    "MED": (".med",),
    "XDMF": (".xdmf", ".xmf"),
    "Medit or MFEM": (".mesh",),
    "Netgen": (".vol",),
    "SU2": (".su2",),
    "GRDECL": (".grdecl",),
    "OBJ": (".obj",),
    "OFF": (".off",),
    "VTK": (".vtk", ".vtu", ".pvtu", ".vti", ".vtr", ".vts"),
}


def explain(head: bytes, path: Path) -> str:
    """Say why a file that starts with `head` is not read."""
    name = path.name.lower()
    by_name = (
        kind for kind in _KINDS if name.endswith(kind.endings) or name.removesuffix(".gz").endswith(kind.endings)
    )
    by_content = (kind for kind in _KINDS if kind.content and re.search(kind.content, head, re.DOTALL))
    if kind := next(by_name, None) or next(by_content, None):
        return f"it is {kind.what}, which is not supported; {kind.remedy}"
    unknown = "its format is not known; docs/meshes.md lists the formats that can be read"
    for what, endings in _OURS.items():
        if name.removesuffix(".gz").endswith(endings):
            return f"its name suggests {what}, but it does not start as such a file does, so {unknown}"
    return unknown
