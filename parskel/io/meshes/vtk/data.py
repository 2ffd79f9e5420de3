"""What VTK's formats have in common: streams of faces, and cell data that stand for regions and boundaries."""

from collections.abc import Collection

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.integers import are_integers, counted_rows
from parskel.mesh.prepare.raw import Group, Polyhedra, RawMesh, numbered_groups
from parskel.mesh.ragged import Ragged
from parskel.mesh.shapes import EMPTY, LINE, POLYHEDRON, VERTEX
from partition import global_sum
from partition.comm import anywhere

# Arrays whose values number regions and boundaries. The first that a file has is used.
_NUMBERING = (
    "region",
    "regions",
    "gmsh:physical",
    "medit:ref",
    "cellentityids",
    "materialid",
    "materialids",
    "material",
    "attribute",
)
SET_PREFIX = "set:"  # An array `set:NAME` marks the members of one region or boundary.
GHOSTS = "vtkGhostType"
DUPLICATE_CELL = 1  # Another piece has the cell too.
HIDDEN_CELL = 32
STRIPS_REFUSED = "triangle strips are not supported; apply ParaView's Triangulate filter, and save it again"


def polydata_types(lists: list[tuple[int, Ragged]]) -> np.ndarray:
    """Return the types of lists of vertices, lines or polygons. Polylines bound nothing."""
    types = [np.where((shape == LINE) & (cells.counts != 2), VERTEX, shape) for shape, cells in lists]
    return np.concatenate([np.empty(0, np.int64), *types])


def unread_point_data(on_points: Collection[str], on_cells: Collection[str]) -> list[str]:
    """Return a notice if an unstructured mesh has all its data, or its materials, on the points."""
    names = [name for name in dict.fromkeys(on_points) if not name.startswith("vtk")]
    if any(name.lower() in _NUMBERING for name in on_cells):
        return []
    if any(not name.startswith("vtk") for name in on_cells):
        names = [name for name in names if name.lower() in _NUMBERING]
    if not names:
        return []
    listed = ", ".join(f"'{name}'" for name in names)
    return [f"the point data {listed} are not read; ParaView can turn them into cell data"]


def polyhedra_of(streams: Ragged) -> Polyhedra:
    """Read rows that hold a polyhedron's number of faces, and then each face's number of points and its points."""
    if not streams.counts.all():
        raise InputError("a polyhedron has no faces")
    counts = streams.values[streams.offsets[:-1]]
    loops = counted_rows(np.delete(streams.values, streams.offsets[:-1]), "the polyhedra's faces")
    if counts.min(initial=0) < 0 or counts.max(initial=0) > len(loops) or counts.sum() != len(loops):
        raise InputError("the polyhedra do not have as many faces as they say")
    return Polyhedra(loops, counts)


def adopt_data(raw_mesh: RawMesh, arrays: dict[str, np.ndarray]) -> None:
    """Keep arrays `(elements, components)` as cell data, and make groups of those that mark or number sets.

    This is collective over the raw mesh's ranks.
    """
    for name, values in arrays.items():
        if len(values) != len(raw_mesh.types):
            raise InputError(
                f"the cell data '{name}' has {len(values)} rows, but there are {len(raw_mesh.types)} cells"
            )
        if name.startswith(SET_PREFIX):
            raw_mesh.groups.append(Group(np.flatnonzero(values[:, 0]), name.removeprefix(SET_PREFIX)))
        else:
            raw_mesh.data[name] = values
    scalars = {name.lower(): values[:, 0] for name, values in raw_mesh.data.items() if values.shape[1] == 1}
    numbers = next((scalars[name] for name in _NUMBERING if name in scalars), None)
    if numbers is not None and not anywhere(raw_mesh.comm, not are_integers(numbers)):
        raw_mesh.groups += numbered_groups(numbers, raw_mesh.comm)
    if GHOSTS.lower() in scalars:
        _drop_ghosts(raw_mesh, scalars[GHOSTS.lower()].astype(np.uint8))


def _drop_ghosts(raw_mesh: RawMesh, flags: np.ndarray) -> None:
    dropped = (flags & (DUPLICATE_CELL | HIDDEN_CELL)) != 0
    if raw_mesh.polyhedra is not None:
        raw_mesh.polyhedra = raw_mesh.polyhedra.select(~dropped[raw_mesh.types == POLYHEDRON])
    raw_mesh.types[dropped] = EMPTY
    if hidden := global_sum(raw_mesh.comm, np.count_nonzero(flags & HIDDEN_CELL)):
        raw_mesh.notices.append(f"{hidden:,} hidden cells are left out")
