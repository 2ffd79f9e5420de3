"""Nastran bulk data. Property ids number the regions, and the boundaries that shells or bars lie on."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parskel.io.meshes.blocks import add_faces
from parskel.io.meshes.decks.files import DeckFile
from parskel.io.meshes.decks.sides import SideNumbering
from parskel.io.meshes.integers import positions_of
from parskel.io.meshes.nastran.entries import BulkData
from parskel.io.meshes.nastran.grids import Grids, read_grids
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import Group, RawMesh, numbered_groups
from parskel.mesh.ragged import Ragged


class NastranType(NamedTuple):
    shape: int
    nodes: int  # at most
    is_axisymmetric: bool = False


_TYPES = {
    "CTETRA": NastranType(shapes.TETRAHEDRON, 10),
    "CPENTA": NastranType(shapes.WEDGE, 15),
    "CHEXA": NastranType(shapes.HEXAHEDRON, 20),
    **dict.fromkeys(("CPYRAM", "CPYRA"), NastranType(shapes.PYRAMID, 13)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), NastranType(shapes.TRIANGLE, 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), NastranType(shapes.TRIANGLE, 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), NastranType(shapes.QUADRILATERAL, 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), NastranType(shapes.QUADRILATERAL, 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), NastranType(shapes.QUADRILATERAL, 9)),
    **dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), NastranType(shapes.LINE, 2)),
    **dict.fromkeys(("CTRIAX", "CTRIAX6", "CTRAX6"), NastranType(shapes.TRIANGLE, 6, is_axisymmetric=True)),
    "CTRAX3": NastranType(shapes.TRIANGLE, 3, is_axisymmetric=True),
    "CQUADX": NastranType(shapes.QUADRILATERAL, 9, is_axisymmetric=True),
    "CQUADX4": NastranType(shapes.QUADRILATERAL, 4, is_axisymmetric=True),
    "CQUADX8": NastranType(shapes.QUADRILATERAL, 8, is_axisymmetric=True),
}
# The sides that CHBDYE names. Side 1 of a plane element is its top, so its edges count from 2.
_SIDES = SideNumbering(
    {
        shapes.TRIANGLE: ((1, 2, 3), (1, 2), (2, 3), (3, 1)),
        shapes.QUADRILATERAL: ((1, 2, 3, 4), (1, 2), (2, 3), (3, 4), (4, 1)),
        shapes.TETRAHEDRON: ((1, 3, 2), (1, 2, 4), (2, 3, 4), (3, 1, 4)),
        shapes.WEDGE: ((3, 2, 1), (1, 2, 5, 4), (2, 3, 6, 5), (3, 1, 4, 6), (4, 5, 6)),
        shapes.HEXAHEDRON: ((4, 3, 2, 1), (1, 2, 6, 5), (2, 3, 7, 6), (3, 4, 8, 7), (4, 1, 5, 8), (5, 6, 7, 8)),
    }
)
_PROPERTIES = ("PSOLID", "PLSOLID", "PSHELL", "PCOMP", "PPLANE", "PLPLANE", "PSHEAR", "PROD", "PBAR", "PBEAM")
_OTHER_CELLS = re.compile(r"CI?HEX|CTET|CPEN|CPYR|CWEDGE|CQ|CTR|CPLST|GRID.|EGRID")
_CONNECTIONS = re.compile(r"C(?!ORD|ONV|HBDY[EG]|END|LOAD)|RB[AE]|RROD|RSPLINE|RSSCON|RTRPLT|MPC|B[CG]T?SET|BCTABL|TIE")
_SIGNATURE = re.compile(rb"^( *begin +bulk\b|cend *$|grid\*? *,|grid[* \t] *\t*\d+[ \t])", re.I | re.M)
_OPENING = re.compile(rb"^(\$|(include|sol|nastran|param|mat\d|psolid|pshell|cord\d[rcs]|chexa|ctetra)\b)", re.I | re.M)
_SUFFIXES = (".bdf", ".nas", ".nastran", ".fem", ".blk", ".bulk", ".dat")


def recognizes(head: bytes, path: Path) -> bool:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if b"\0" in head and suffix not in _SUFFIXES:
        return False
    head = head.replace(b"\r", b"\n")
    if _SIGNATURE.search(head):
        return True
    # Comments or other entries may fill the head. Other programs use .dat too, so it must open with one.
    if suffix == ".dat":
        return bool(_OPENING.match(head.lstrip())) and not re.match(rb"\s*(\$[A-Z]+\b|include\s*\n)", head, re.I)
    return suffix in _SUFFIXES and bool(_OPENING.search(head))


def read(raw: bytes, path: Path) -> RawMesh:
    bulk = BulkData(DeckFile.from_bytes(raw, path))
    for name, entries in bulk.entries.items():
        if name.startswith("="):
            bulk.fail(entries[0], "entries that are replicated with '=' are not supported; write each one out")
        if name not in _TYPES and _OTHER_CELLS.match(name):
            bulk.fail(entries[0], f"{name} entries are not supported; use GRID and the standard solids or shells")
    grids = read_grids(bulk)
    # Higher orders come first, since the importer tells the order of each shape from its first element.
    names = sorted(bulk.entries.keys() & _TYPES, key=lambda name: (-_TYPES[name].nodes, name))
    headers = np.concatenate([np.empty((0, 2), np.int64), *(bulk.integers(name, 0, 2) for name in names)])
    ids, properties = headers.T
    types = np.repeat(
        np.array([_TYPES[name].shape for name in names], np.int64), [len(bulk.named(name)) for name in names]
    )
    corners = Ragged.stack(_nodes(bulk, name) for name in names)
    raw_mesh = RawMesh(grids.points, types, corners.with_values(positions_of(grids.ids, corners.values, "grid point")))
    # A blank property id stands for the element's own id, where such a property exists.
    defined = np.concatenate([bulk.raw_fields(name, 0, 1)[:, 0] for name in _PROPERTIES])
    properties = np.where((properties == 0) & np.isin(ids, defined), ids, properties)
    raw_mesh.groups = [group for group in numbered_groups(properties) if group.number]
    raw_mesh.notices = _omissions(bulk, names)
    _add_heat_boundaries(bulk, raw_mesh, grids, ids)
    return raw_mesh


def _nodes(bulk: BulkData, name: str) -> Ragged:
    """Return the grid points of the elements of one type, corners first."""
    kind = _TYPES[name]
    table = bulk.integers(name, 2, kind.nodes)
    if name == "CTRIAX6":  # It alone lists corners and mid-side points in turn.
        table = table[:, [0, 2, 4, 1, 3, 5]]
    corners = shapes.SHAPES[kind.shape].corners
    bulk.check(name, table[:, :corners] > 0, f"lacks some of its {corners} corners; is the file cut short?")
    return Ragged.from_counts(np.count_nonzero(table, axis=1), table[table != 0])


def _add_heat_boundaries(bulk: BulkData, raw_mesh: RawMesh, grids: Grids, ids: np.ndarray) -> None:
    """Put the faces of the CHBDYE and CHBDYG entries into a set for each of the two."""
    dimension = shapes.dimensions(raw_mesh.types).max(initial=0)
    faces = {}
    if "CHBDYE" in bulk.entries:
        owners, sides = bulk.integers("CHBDYE", 1, 2).T
        owners = positions_of(ids, owners, "element")
        known = (sides >= 1) & (sides <= _SIDES.counts[raw_mesh.types[owners]])
        faces["CHBDYE"] = _SIDES.loops(raw_mesh, owners[known], sides[known] - 1)
        if not known.all():
            raw_mesh.notices.append(f"{np.count_nonzero(~known):,} CHBDYE entries name no face of a cell")
    if "CHBDYG" in bulk.entries:
        table = bulk.integers("CHBDYG", 8, 8)
        counts = np.count_nonzero(table, axis=1)
        # AREA6 has its three corners and then mid-side points, and so ends at the sixth field.
        is_area6 = (table[:, 4:6].any(axis=1)) & ~table[:, 6:].any(axis=1)
        counts = np.where(is_area6, 3, np.minimum(counts, 4))
        listed = table[np.arange(8) < counts[:, None]]
        faces["CHBDYG"] = Ragged.from_counts(counts, positions_of(grids.ids, listed, "grid point"))
    for name, loops in faces.items():
        is_face = loops.counts == 2 if dimension == 2 else loops.counts > 2
        raw_mesh.groups.append(Group(add_faces(raw_mesh, loops.take(np.flatnonzero(is_face))), name))


def _omissions(bulk: BulkData, names: list[str]) -> list[str]:
    """Describe what the file says about its mesh that the mesh does not keep."""
    notices = []
    dimensions = {name: shapes.SHAPES[_TYPES[name].shape].dimension for name in names}
    dimension = max(dimensions.values(), default=0)
    if lower := sorted(name for name in names if dimensions[name] < dimension):
        notices.append(f"elements of type {', '.join(lower)} conduct nothing; those on cells' faces name boundaries")
    if others := sorted(name for name in bulk.entries if name not in _TYPES and _CONNECTIONS.match(name)):
        notices.append(f"the mesh file's {', '.join(others)} entries are left out, with any connection that they make")
    if late := sorted(bulk.after_end & {"GRID", *_TYPES}):
        notices.append(f"the {', '.join(late)} entries after the first ENDDATA are left out")
    if turned := sorted(name for name in names if _TYPES[name].is_axisymmetric):
        notices.append(f"elements of type {', '.join(turned)} are axisymmetric, but are read as plane ones")
    thicknesses = bulk.raw_fields("PSHELL", 2, 1)
    if dimension == 2 and len(np.unique(thicknesses[np.isfinite(thicknesses)])) > 1:
        notices.append("the PSHELL entries differ in thickness, which is left out: every cell has thickness 1")
    return notices
