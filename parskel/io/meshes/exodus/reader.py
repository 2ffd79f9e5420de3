"""Exodus II. Element blocks are regions, and side sets and node sets are boundaries."""

import re
from pathlib import Path

import numpy as np

from parskel.base.errors import InputError
from parskel.io import hdf5
from parskel.io.meshes.blocks import (
    ElementBlock,
    join_blocks,
    polyhedron_block,
    sliced_rows,
    spans,
    store_data,
    without_used_labels,
)
from parskel.io.meshes.exodus import netcdf
from parskel.io.meshes.exodus.netcdf import Netcdf
from parskel.io.meshes.exodus.sides import SideSetEntries, add_side_sets
from parskel.io.meshes.node_sets import add_node_sets
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import Group, Polyhedra, RawMesh
from parskel.mesh.ragged import Ragged
from partition import Comm, global_sum
from partition.comm import anywhere
from partition.keys import KeySet
from partition.routes import Slices, own_slice

# The format tells types by their first three letters, so TET, TETRA and TETRA10 are all tetrahedra.
_SHAPES = {
    "TRI": shapes.TRIANGLE,
    "QUA": shapes.QUADRILATERAL,
    "SHE": shapes.QUADRILATERAL,
    "TET": shapes.TETRAHEDRON,
    "PYR": shapes.PYRAMID,
    "WED": shapes.WEDGE,
    "HEX": shapes.HEXAHEDRON,
    "NSI": shapes.POLYGON,
    "NFA": shapes.POLYHEDRON,
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD", "LIN"), shapes.LINE),
    **dict.fromkeys(("SPH", "CIR", "POI", "NOD"), shapes.VERTEX),
}
_SHELLS_BY_NODES = {2: shapes.LINE, 3: shapes.TRIANGLE, 6: shapes.TRIANGLE, 7: shapes.TRIANGLE}
_SUFFIXES = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")


def recognizes(head: bytes, path: Path) -> bool:
    if head.startswith(netcdf.CLASSIC_SIGNATURES):
        return b"num_el_blk" in head or b"num_dim" in head or path.suffix.lower() in _SUFFIXES
    return hdf5.has_entry(head, path, "num_dim")


def read(comm: Comm, path: Path) -> RawMesh:
    """Read this rank's slice of the points and of each block. Collective."""
    with netcdf.reading(comm, path) as file:
        points = _points(file)
        # A block without elements has no variables.
        all_labels = _labels(file, "eb", "num_el_blk")
        labels = {index: label for index, label in all_labels.items() if file.size(f"num_el_in_blk{index}")}
        type_names = [_type_name(file, index) for index in labels]
        blocks = [_block(file, index, name) for index, name in zip(labels, type_names, strict=True)]
        raw_mesh = join_blocks(points, blocks, comm)
        count = sum(block.size for block in blocks)
        if file.size("num_elem") not in (0, count):
            raise InputError(f"it counts {file.size('num_elem')} elements, but its blocks hold {count}")
        regions = []
        for (index, label), block, span in zip(labels.items(), blocks, spans(blocks), strict=True):
            regions.append(label._replace(members=np.arange(span.start, span.stop)))
            _read_block_data(file, raw_mesh, index, block.size, span)
        _read_side_sets(file, raw_mesh, blocks, type_names)
        _add_blocks(raw_mesh, blocks, regions)
        _add_element_sets(raw_mesh, _sets(file, "els", "num_elem_sets", "elem_els"), count)
        add_node_sets(raw_mesh, _sets(file, "ns", "num_node_sets", "node_ns"))
        if file.size("num_processors") > 1 or re.search(r"\.(e|exo|g|gen|par|nem)\.\d+\.\d+$", path.name.lower()):
            raw_mesh.notices.append(
                "the file is one piece of a decomposed mesh, so its faces towards the other pieces are boundaries; "
                "join the pieces with `epu` to solve on the whole"
            )
    return raw_mesh


def _points(file: Netcdf) -> np.ndarray:
    if "coord" in file:
        return np.array(file["coord"][:, own_slice(file.comm, file["coord"].shape[-1])], float).T
    if "coordx" not in file:
        raise InputError("it has no nodes, so it is not an Exodus mesh")
    names = [f"coord{axis}" for axis in "xyz"[: file.size("num_dim")]]
    return np.column_stack([np.array(file[name][file.own_rows(name)], float) for name in names])


def _labels(file: Netcdf, prefix: str, dimension: str) -> dict[int, Group]:
    """Return an empty group for each block or set, under the index in the names of its variables."""
    count = file.size(dimension)
    numbers = file.integers(f"{prefix}_prop1") if f"{prefix}_prop1" in file else np.arange(1, count + 1)
    names = file.names(f"{prefix}_names", count)
    return {row + 1: Group(np.empty(0, np.int64), names[row] or None, int(numbers[row])) for row in range(count)}


def _sets(file: Netcdf, prefix: str, dimension: str, variable: str) -> list[Group]:
    """Return this rank's slice of each set."""
    return [
        label._replace(members=file.integers(f"{variable}{index}", file.own_rows(f"{variable}{index}")) - 1)
        for index, label in _labels(file, prefix, dimension).items()
        if f"{variable}{index}" in file
    ]


def _type_name(file: Netcdf, index: int) -> str:
    if f"facconn{index}" in file and f"connect{index}" not in file:
        return "NFACED"
    return file.attribute(f"connect{index}", "elem_type").upper()


def _block(file: Netcdf, index: int, type_name: str) -> ElementBlock:
    shape = _SHAPES.get(type_name[:3])
    if shape is None:
        raise InputError(f"block {index} has elements of type '{type_name}', which is not supported")
    if shape == shapes.POLYHEDRON:
        polyhedra = _polyhedra(file, index)
        return polyhedron_block(polyhedra, global_sum(file.comm, len(polyhedra.counts)))
    corners = _rows(file, f"connect{index}", f"ebepecnt{index}")
    nodes = next((counts[0] for counts in file.comm.allgather(corners.counts[:1]) if len(counts)), 0)
    if type_name.startswith("SHE"):
        shape = _SHELLS_BY_NODES.get(nodes, shape)
    if nodes < shapes.SHAPES[shape].corners:
        raise InputError(f"block {index} has elements of type '{type_name}' with only {nodes} nodes")
    return ElementBlock(shape, corners, total=global_sum(file.comm, len(corners)))


def _rows(file: Netcdf, variable: str, counts: str) -> Ragged:
    """Read this rank's slice of a table, or of rows whose lengths are in the variable `counts`. Collective."""
    if counts not in file:
        return Ragged.from_table(file.integers(variable, file.own_rows(variable)) - 1)
    values = file[variable] if len(file[variable].shape) == 1 else file.integers(variable).ravel()
    rows = sliced_rows(file.comm, values, file.integers(counts, file.own_rows(counts)), variable)
    return rows.with_values(rows.values - 1)


def _polyhedra(file: Netcdf, index: int) -> Polyhedra:
    """Read this rank's polyhedra, and fetch their faces from the ranks that have read these. Collective."""
    cells = _rows(file, f"facconn{index}", f"ebepecnt{index}")
    parts = []
    places = []
    first = 0
    for block in range(1, file.size("num_fa_blk") + 1):
        if f"fbconn{block}" in file:
            faces = _rows(file, f"fbconn{block}", f"fbepecnt{block}")
            slices = Slices(file.comm, len(faces))
            places.append(np.flatnonzero((cells.values >= first) & (cells.values < first + slices.total)))
            parts.append(slices.fetch(faces, cells.values[places[-1]] - first))
            first += slices.total
    if anywhere(file.comm, (cells.values < 0) | (cells.values >= first)):
        raise InputError(f"a polyhedron in block {index} uses a face that does not exist")
    return Polyhedra(Ragged.stack(parts).take(np.argsort(np.concatenate([cells.values[:0], *places]))), cells.counts)


def _read_block_data(file: Netcdf, raw_mesh: RawMesh, index: int, count: int, span: slice) -> None:
    """Keep the attributes of a block of `count` elements, and its element variables at the last time step."""
    rows = own_slice(file.comm, count)

    def require_count(variable: str, axis: int) -> None:
        if file[variable].shape[axis] != count:
            raise InputError(f"{variable} has {file[variable].shape[axis]} values, but its block has {count} elements")

    if f"attrib{index}" in file:
        require_count(f"attrib{index}", 0)
        table = np.array(file[f"attrib{index}"][rows], float)
        for column, name in enumerate(file.names(f"attrib_name{index}", table.shape[1])):
            store_data(raw_mesh, name or f"attribute_{column + 1}", span, table[:, column, None])
    for number, name in enumerate(file.names("name_elem_var", file.size("num_elem_var")), 1):
        variable = f"vals_elem_var{number}eb{index}"
        steps = file[variable].shape[0] if variable in file else 0
        if steps:
            require_count(variable, -1)
            values = np.array(file[variable][steps - 1, rows], float)
            store_data(raw_mesh, name or f"variable_{number}", span, values[:, None])
        notice = f"the element variables have {steps} time steps; the last is used"
        if steps > 1 and notice not in raw_mesh.notices:
            raw_mesh.notices.append(notice)


def _read_side_sets(file: Netcdf, raw_mesh: RawMesh, blocks: list[ElementBlock], type_names: list[str]) -> None:
    labels = {
        index: label for index, label in _labels(file, "ss", "num_side_sets").items() if f"elem_ss{index}" in file
    }
    if labels:
        owners = [file.integers(f"elem_ss{index}") - 1 for index in labels]
        sides = [file.integers(f"side_ss{index}") - 1 for index in labels]
        sets = np.repeat(np.arange(len(labels)), [len(part) for part in owners])
        listed = SideSetEntries(np.concatenate(owners), np.concatenate(sides), sets)
        add_side_sets(raw_mesh, blocks, type_names, list(labels.values()), listed)


def _add_blocks(raw_mesh: RawMesh, blocks: list[ElementBlock], groups: list[Group]) -> None:
    """Make regions of the blocks of cells. Those of shells or beams can only name faces."""
    dimension = raw_mesh.top_dimension()
    lower = []
    for block, group in zip(blocks, groups, strict=True):
        if shapes.SHAPES[block.shape].dimension == dimension:
            raw_mesh.groups.append(group)
        else:
            lower.append(group)
    if lower:
        raw_mesh.groups += without_used_labels(raw_mesh, lower, dimension - 1)
        listing = ", ".join(f"'{group.name or group.number}'" for group in lower)
        raw_mesh.notices.append(f"blocks of shells, beams or points are not cells, and conduct nothing: {listing}")


def _add_element_sets(raw_mesh: RawMesh, sets: list[Group], count: int) -> None:
    """Make regions of sets of the file's `count` elements, of which each rank gives any share. Collective."""
    for group in without_used_labels(raw_mesh, sets, raw_mesh.top_dimension()):
        if anywhere(raw_mesh.comm, (group.members < 0) | (group.members >= count)):
            raise InputError("an element set lists an element that does not exist")
        members = np.flatnonzero(KeySet(raw_mesh.comm, group.members).has(raw_mesh.element_numbers))
        raw_mesh.groups.append(group._replace(members=members))
