"""Salome's MED, versions 2.3 to 4. Each element has one family, and a family lists the groups that it is in."""

from pathlib import Path
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.io import hdf5
from parskel.io.meshes.blocks import (
    ElementBlock,
    join_blocks,
    padded_text,
    polyhedron_block,
    sliced_rows,
    spans,
    store_data,
)
from parskel.io.meshes.node_sets import add_node_sets
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import Group, Polyhedra, RawMesh, numbered_groups
from parskel.mesh.ragged import Ragged, ranges
from partition import Comm
from partition.routes import Slices, own_slice

# Each shape's types, with their numbers of nodes. MED's solids are mirror images of VTK's, which does no harm.
_NODES = {
    shapes.VERTEX: {"PO1": 1},
    shapes.LINE: {"SE2": 2, "SE3": 3, "SE4": 4},
    shapes.TRIANGLE: {"TR3": 3, "TR6": 6, "TR7": 7},
    shapes.QUADRILATERAL: {"QU4": 4, "QU8": 8, "QU9": 9},
    shapes.TETRAHEDRON: {"TE4": 4, "T10": 10},
    shapes.PYRAMID: {"PY5": 5, "P13": 13},
    shapes.WEDGE: {"PE6": 6, "P15": 15, "P18": 18},
    shapes.HEXAHEDRON: {"HE8": 8, "H20": 20, "H27": 27},
    shapes.HEXAGONAL_PRISM: {"O12": 12},
}
_SHAPES = {name: shape for shape, types in _NODES.items() for name in types}
_ENTITIES = ("MAI", "FAC", "ARE")  # elements, and the faces and edges that some programs store apart
_NAME_LENGTH = 80
_CONVERT = "load it in Salome's Mesh module and export it as MED again"


def recognizes(head: bytes, path: Path) -> bool:
    return hdf5.has_entry(head, path, "ENS_MAA") or hdf5.has_entry(head, path, "INFOS_GENERALES")


def read(comm: Comm, path: Path) -> RawMesh:
    """Read this rank's slice of the points and of each type of element. Collective."""
    with hdf5.reading_foreign(path) as file:
        notices: list[str] = []
        name = _choose_mesh(file, notices)
        mesh = file["ENS_MAA"][name]
        step = _first_step(mesh, notices)
        stored = {
            f"{entity}.{kind}": group
            for entity in _ENTITIES
            for kind, group in step.get(entity, {}).items()
            if entity == "MAI" or "NOD" in group
        }
        blocks = [_block(comm, key.partition(".")[2], group, notices) for key, group in stored.items()]
        raw_mesh = join_blocks(_points(comm, mesh, step), blocks, comm)
        raw_mesh.notices = notices
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {})
        numbers = [_families(comm, group, block.size) for group, block in zip(stored.values(), blocks, strict=True)]
        raw_mesh.groups = _groups(comm, families.get("ELEME", {}), np.concatenate(numbers))
        _read_fields(file, name, raw_mesh, dict(zip(stored, blocks, strict=True)))
        nodes = Slices(comm, len(raw_mesh.points))
        node_groups = _groups(comm, families.get("NOEUD", {}), _families(comm, step["NOE"], nodes.total))
        add_node_sets(raw_mesh, [Group(nodes.start + members, name) for members, name, _ in node_groups if name])
        if len(mesh.get("JNT", file.get(f"JNT/{name}", ()))):
            notices.append(
                "the mesh is one piece of a decomposed mesh, so its faces towards the other pieces are boundaries"
            )
        if len(mesh.get("EQS", file.get(f"EQS/{name}", ()))):
            notices.append("the mesh has equivalences, such as periodic links, which are left out")
    return raw_mesh


def _choose_mesh(file: Any, notices: list[str]) -> str:
    meshes = file.get("ENS_MAA", {})
    if not len(meshes):
        raise InputError("it is a MED file without a mesh")
    name = max(meshes, key=lambda name: int(meshes[name].attrs.get("DIM", 0)))
    if len(meshes) > 1:
        others = ", ".join(f"'{other}'" for other in meshes if other != name)
        notices.append(f"the file has {len(meshes)} meshes: '{name}' is read, and not {others}")
    if meshes[name].attrs.get("TYP", 0):
        raise InputError(f"'{name}' is a structured MED grid, which is not supported; {_CONVERT}")
    return str(name)


def _first_step(mesh: Any, notices: list[str]) -> Any:
    """Return the group that holds the nodes and elements. Since version 3 there is one for each time step."""
    if "NOE" in mesh:
        return mesh
    steps = [step for step in mesh.values() if "NOE" in step]
    if not steps:
        raise InputError("its mesh has no nodes")
    if len(steps) > 1:
        notices.append(f"the mesh changes over {len(steps)} time steps; the first is used")
    return min(steps, key=lambda step: (step.attrs.get("NDT", -1), step.attrs.get("NOR", -1)))


def _points(comm: Comm, mesh: Any, step: Any) -> np.ndarray:
    coordinates = step["NOE/COO"]
    if mesh.attrs.get("REP", 0) or coordinates.attrs.get("REP", 0):
        raise InputError("its coordinates are cylindrical or spherical; only Cartesian ones are supported")
    return _own_rows(comm, coordinates, int(coordinates.attrs["NBR"])).astype(float)


def _own_rows(comm: Comm, values: Any, count: int) -> np.ndarray:
    """Read this rank's slice of a table of `count` rows, which is stored column by column."""
    if count <= 0 or values.size % count:
        raise InputError(f"{values.name} has {values.size} numbers, which do not make {count} rows")
    flat = values if values.ndim == 1 else values[()].ravel()
    rows = own_slice(comm, count)
    return np.column_stack([flat[start + rows.start : start + rows.stop] for start in range(0, values.size, count)])


def _block(comm: Comm, kind: str, group: Any, notices: list[str]) -> ElementBlock:
    if kind not in (*_SHAPES, "POG", "PO2", "POE"):
        if kind.startswith("MED_"):
            raise InputError(
                f"it has structural elements of type {kind}, which are not supported; export the mesh without them"
            )
        raise InputError(f"it has elements of type {kind}, which is not supported")
    if "NOD" not in group:
        raise InputError(
            f"its {kind} elements list their faces and not their nodes, which is not supported; {_CONVERT}"
        )
    nodes = group["NOD"]
    if kind in _SHAPES:
        width = _NODES[_SHAPES[kind]][kind]
        count = -(-nodes.size // width)
        table = _own_rows(comm, nodes, count) if count else np.empty((0, width))
        if table.shape[1] != width:
            raise InputError(f"{nodes.name} has {nodes.size} numbers, but each element has {width}")
        return ElementBlock(_SHAPES[kind], Ragged.from_table(table.astype(np.int64) - 1), total=count)
    if kind == "POE":
        # The index of the cells' faces is shorter than that of the faces' nodes.
        cell_index, face_index = sorted((group["IFN"], group["INN"]), key=len)
        cells = own_slice(comm, len(cell_index) - 1)
        firsts = _starts(cell_index, cells)
        if (np.diff(firsts) < 0).any() or firsts[0] < 0 or firsts[-1] >= len(face_index):
            raise InputError(f"the offsets of the polyhedra do not match their {len(face_index) - 1} entries")
        faces = _indexed_rows(comm, nodes, face_index, slice(firsts[0], firsts[-1]), "the polyhedra's faces")
        return polyhedron_block(Polyhedra(faces, np.diff(firsts)), len(cell_index) - 1)
    count = len(group["INN"]) - 1
    polygons = _indexed_rows(comm, nodes, group["INN"], own_slice(comm, count), "the polygons")
    if kind == "PO2":
        notices.append("the mesh has polygons of second order; only their corners are used")
        corners = ranges(polygons.offsets[:-1], polygons.counts // 2)
        polygons = corners.with_values(polygons.values[corners.values])
    return ElementBlock(shapes.POLYGON, polygons, total=count)


def _starts(index: Any, rows: slice) -> np.ndarray:
    """Return where some rows start, and where the last one ends."""
    starts = np.asarray(index[rows.start : rows.stop + 1], np.int64) - 1
    starts[0] *= rows.start > 0
    return starts


def _indexed_rows(comm: Comm, nodes: Any, index: Any, rows: slice, what: str) -> Ragged:
    """Read this rank's `rows` of nodes, which follow those of the lower ranks. Collective."""
    found = sliced_rows(comm, nodes if nodes.ndim == 1 else nodes[()].ravel(), np.diff(_starts(index, rows)), what)
    return found.with_values(found.values - 1)


def _families(comm: Comm, group: Any, count: int) -> np.ndarray:
    """Return the families of this rank's slice of `count` elements or nodes."""
    rows = own_slice(comm, count)
    if "FAM" not in group:
        return np.zeros(rows.stop - rows.start, np.int64)
    if len(group["FAM"]) != count:
        raise InputError(f"{group.name} has {count} entries, but {len(group['FAM'])} family numbers")
    return np.asarray(group["FAM"][rows], np.int64)


def _groups(comm: Comm, families: Any, numbers: np.ndarray) -> list[Group]:
    """Gather each group from its families. In a file without groups, the families are numbered sets."""
    by_family = {group.number: group for group in numbered_groups(numbers, comm) if group.number}
    parts: dict[str, list[np.ndarray]] = {}
    for family in families.values():
        number = int(family.attrs["NUM"])
        if number in by_family and "GRO/NOM" in family:
            names = family["GRO/NOM"][()].tobytes()
            for start in range(0, len(names), _NAME_LENGTH):
                if name := padded_text(names[start : start + _NAME_LENGTH]):
                    parts.setdefault(name, []).append(by_family[number].members)
    return [Group(np.concatenate(members), name) for name, members in parts.items()] or list(by_family.values())


def _read_fields(file: Any, mesh_name: str, raw_mesh: RawMesh, blocks: dict[str, ElementBlock]) -> None:
    """Keep the fields with one value for each element, at their last time step."""
    for name, field in file.get("CHA", {}).items():
        if not len(field) or padded_text(field.attrs.get("MAI", mesh_name)) != mesh_name:
            continue
        step = max(field.values(), key=lambda step: (step.attrs.get("NDT", -1), step.attrs.get("NOR", -1)))
        components = int(field.attrs.get("NCO", 1))
        for (key, block), span in zip(blocks.items(), spans(list(blocks.values())), strict=True):
            values = step.get(f"{key}/MED_NO_PROFILE_INTERNAL/CO")
            if values is not None and values.size == components * block.size > 0:
                store_data(raw_mesh, name, span, _own_rows(raw_mesh.comm, values, block.size))
            elif key in step or key in field:
                raw_mesh.notices.append(
                    f"the field '{name}' is left out on the {key} elements, since it does not have one value for each"
                )
        if name in raw_mesh.data and len(field) > 1:
            raw_mesh.notices.append(f"the field '{name}' has {len(field)} time steps; the last is used")
