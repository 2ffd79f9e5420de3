"""The formats that go through meshio, with a guard wherever it is known to misread or to leave something out."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.io import hdf5
from parskel.io.atomic import system_cause
from parskel.io.meshes import unsupported
from parskel.io.meshes.vtk.data import adopt_data
from parskel.io.text import decode, read_bytes
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import Group, RawMesh, block_elements, numbered_groups

_SHAPES = {
    "vertex": shapes.VERTEX,
    "line": shapes.LINE,
    "triangle": shapes.TRIANGLE,
    "quad": shapes.QUADRILATERAL,
    "polygon": shapes.POLYGON,
    "tetra": shapes.TETRAHEDRON,
    "hexahedron": shapes.HEXAHEDRON,
    "wedge": shapes.WEDGE,
    "pyramid": shapes.PYRAMID,
}


class _Omission(NamedTuple):
    what: str  # the things that meshio leaves out
    pattern: bytes = b""  # Only a file that matches it is affected.


class _MeshioFormat(NamedTuple):
    title: str
    module: str  # of meshio
    suffixes: tuple[str, ...]
    content: bytes = b""  # a pattern that such a file has
    numbering: str | None = None  # the cell data that numbers the sets
    loses: _Omission | None = None


_FORMATS = (
    _MeshioFormat("CGNS", "cgns", (".cgns",), rb"\A\x89HDF"),
    _MeshioFormat("DOLFIN XML", "dolfin", (".xml",), rb"<dolfin", "physical_region"),
    _MeshioFormat("FLAC3D", "flac3d", (".f3grid",)),
    _MeshioFormat("HMF", "hmf", (".hmf",)),
    _MeshioFormat("Kratos", "mdpa", (".mdpa",), loses=_Omission("properties and sub model parts")),
    _MeshioFormat("binary Medit", "medit", (".meshb",)),
    _MeshioFormat("MOAB", "h5m", (".h5m",), loses=_Omission("sets and tags")),
    _MeshioFormat(
        "PERMAS",
        "permas",
        (".post", ".dato"),
        loses=_Omission("sets, systems and links", rb"(?i)\$(ESET|NSET|RSYS|MPC)"),
    ),
    _MeshioFormat("PLY", "ply", (".ply",)),
    _MeshioFormat("STL", "stl", (".stl",)),
    _MeshioFormat("Tecplot", "tecplot", (".dat", ".tec"), rb"(?im)^\s*VARIABLES"),
    _MeshioFormat("UGRID", "ugrid", (".ugrid",), numbering="ugrid:ref", loses=_Omission("ids of volumes")),
    _MeshioFormat("WKT", "wkt", (".wkt",)),
)
_CONVERT = "convert it to VTU or to Gmsh's format"
# The names of Kratos blocks whose shape meshio gets right. It guesses the others from their number of nodes.
_KRATOS_BLOCK = rb"(Line|Triangle|Quadrilateral|Tetrahedra|Hexahedra|Prism)[23]D\d\b|2D2N|[23]D3N|3D8N"


class _EndingText(io.StringIO):
    """Text that fails when it is read on and on at its end, where some of meshio's readers would never stop."""

    reads_at_end = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        self.reads_at_end += not line
        if self.reads_at_end > 100:
            raise EOFError
        return line


def read(path: Path) -> RawMesh:
    raw = read_bytes(path)
    named = (form for form in _FORMATS if path.suffix.lower() in form.suffixes and re.search(form.content, raw))
    form = next(named, None)
    if form is None or (form.module == "cgns" and not _is_meshio_cgns(path)):
        raise InputError(unsupported.explain(raw[:4096], path))
    if obstacle := _obstacle(form, raw):
        raise InputError(f"it is a {form.title} file {obstacle}")
    notices: list[str] = []
    mesh = _run_meshio(form, raw, path, notices)
    if form.module in ("stl", "ply") and not _is_plane(mesh.points):
        raise InputError(f"it is a surface in {form.title} format; mesh its inside first, with Gmsh for example")
    if form.loses and re.search(form.loses.pattern, raw):
        notices.append(f"a {form.title} file's {form.loses.what} are not read")
    if form.module == "ugrid" and b"\0" not in raw[:64]:
        notices.append("the coordinates of a UGRID text file are read in single precision")
    raw_mesh = _elements(mesh, form)
    raw_mesh.notices += notices
    return raw_mesh


def _is_meshio_cgns(path: Path) -> bool:
    """meshio reads only the layout that it writes, and takes any element of four nodes for a tetrahedron."""
    with hdf5.reading_foreign(path) as file:
        has_one_zone = list(file) == ["Base"] and list(file["Base"]) == ["Zone1"]
        return has_one_zone and set(file["Base/Zone1"]) == {"GridCoordinates", "GridElements"}


def _obstacle(form: _MeshioFormat, raw: bytes) -> str | None:
    """Describe what meshio would misread in a file, if anything."""
    if form.module == "tecplot" and len(re.findall(rb"(?im)^\s*ZONE\b", raw)) > 1:
        return f"with several zones, which is not supported; {_CONVERT}"
    if form.module == "flac3d" and re.search(rb"(?m)^Z\s+B7\b", raw):
        return f"with degenerate bricks (B7), which are not supported; {_CONVERT}"
    if form.module != "mdpa":
        return None
    if len(re.findall(rb"(?m)^\s*Begin\s", raw)) != len(re.findall(rb"(?m)^\s*End\s", raw)):
        return "that is cut short: a block has no End"
    nodes = b"".join(re.findall(rb"(?s)Begin Nodes[^\n]*\n(.*?)End Nodes", raw))
    numbers = np.array(re.findall(rb"(?m)^\s*(\d+)", nodes)).astype(np.int64)
    if raw.count(b"Begin Nodes") > 1 or not np.array_equal(numbers, np.arange(1, len(numbers) + 1)):
        return f"whose nodes are not numbered 1, 2, 3 and so on in one block, which is not supported; {_CONVERT}"
    for block, name in re.findall(rb"Begin (Elements|Conditions)\s+(\w+)", raw):
        if not re.search(_KRATOS_BLOCK, name) and not (block == b"Elements" and name.endswith(b"3D4N")):
            return f"with elements of type {decode(name)}, which is not supported; {_CONVERT}"
    return None


def _run_meshio(form: _MeshioFormat, raw: bytes, path: Path, notices: list[str]) -> Any:
    import meshio

    printed = io.StringIO()
    try:  # meshio prints its complaints, and exits on some.
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            if form.module == "dolfin":
                mesh = _read_dolfin(path, notices)
            elif form.module in ("tecplot", "permas"):
                mesh = getattr(meshio, form.module).read(_EndingText(decode(raw), newline=None))
            else:
                mesh = getattr(meshio, form.module).read(str(path))
    except EOFError:
        raise InputError(f"it is a {form.title} file that is cut short") from None
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        if cause := system_cause(error):
            raise InputError(f"it cannot be read: {cause}") from None
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(
            f"meshio, which reads only part of the {form.title} format, cannot read it ({reason[:200]}). "
            f"If the file is complete, {_CONVERT}"
        ) from None
    if complaint := " ".join(printed.getvalue().split()):
        notices.append(f"meshio may have left something out: {complaint[:200]}")
    return mesh


def _read_dolfin(path: Path, notices: list[str]) -> Any:
    """meshio takes every `STEM_NAME.xml` beside the mesh for values on cells, so show it only those that are."""
    import meshio

    with path.open("rb") as file:
        cell_type = re.search(rb"celltype=.(\w+)", file.read(4096))
    dimension = b"3" if cell_type and cell_type[1] == b"tetrahedron" else b"2"
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(path, Path(folder, "mesh.xml"))
        for beside in sorted(path.parent.iterdir()):
            if not (name := re.fullmatch(re.escape(path.stem) + r"(_[^.]+\.xml)", beside.name)):
                continue
            with beside.open("rb") as file:
                function = re.search(rb"<mesh_function[^>]*>", file.read(4096))
            if function and re.search(rb"\bdim=." + dimension, function[0]):
                shutil.copyfile(beside, Path(folder, "mesh" + name[1]))
            elif function:
                notices.append(f"{beside.name} is not read, since it has no values on cells; XDMF can hold facet tags")
        return meshio.dolfin.read(str(Path(folder, "mesh.xml")))


def _is_plane(points: np.ndarray) -> bool:
    if len(points) < 4 or points.shape[1] < 3 or not np.isfinite(points).all():
        return True
    spread = np.linalg.svd(points - points.mean(axis=0, dtype=float), compute_uv=False)
    return bool(spread[2] <= 1e-5 * spread[0])


def _elements(mesh: Any, form: _MeshioFormat) -> RawMesh:
    kinds = [re.sub(r"\d+$", "", block.type) for block in mesh.cells]
    if unknown := set(kinds) - set(_SHAPES):
        raise InputError(f"cells of type {unknown.pop()} are not supported in this format; save it as VTU")
    blocks = [(_SHAPES[kind], block.data) for kind, block in zip(kinds, mesh.cells, strict=True)]
    raw_mesh = block_elements(mesh.points, blocks)
    # Only the FLAC3D reader gives sets. It counts their members through all blocks, and names them KIND:NAME:SLOT.
    for label, parts in mesh.cell_sets.items():
        members = np.concatenate(parts).astype(np.int64)
        raw_mesh.groups.append(Group(members[members >= 0], label))
        if short := label.partition(":")[2].rpartition(":")[0]:
            raw_mesh.groups.append(Group(members[members >= 0], short))
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if len(parts)}
    adopt_data(
        raw_mesh,
        {name: values.reshape(len(values), -1) for name, values in arrays.items() if values.dtype.kind in "iuf"},
    )
    if form.numbering in arrays and not raw_mesh.groups:
        raw_mesh.groups = numbered_groups(arrays[form.numbering])
    return raw_mesh
