"""The attributes of XDMF grids, as cell data and as tags that number regions and boundaries."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.blocks import store_data, without_used_labels
from parskel.io.meshes.vtk.data import SET_PREFIX, adopt_data
from parskel.io.meshes.xdmf.arrays import array_of, is_plain
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import Group, RawMesh, numbered_groups
from partition import Comm
from partition.comm import anywhere, distinct_everywhere
from partition.routes import Route, Slices

_MOST_TAGS = 1000  # An integer array with more values than this numbers the cells, and not regions.


class GridPart(NamedTuple):
    """A grid as a part of the whole mesh."""

    node: Element
    size: int  # how many elements it lists
    rows: np.ndarray  # those that this rank has read
    route: Route  # from the ranks that read these to those that have them
    members: np.ndarray  # the elements that arrive
    holds_tags: bool  # Its whole numbers are tags, whatever their name and type.


def read_attributes(raw_mesh: RawMesh, grids: list[GridPart]) -> None:
    """Add the grids' cell data and sets. Attributes of one name in several grids are one array. Collective."""
    comm = raw_mesh.comm
    is_cell = shapes.dimensions(raw_mesh.types) == raw_mesh.top_dimension()
    whole_arrays: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    tag_names = []
    integers = []
    for grid in grids:
        for name, values in _cell_arrays(comm, grid, raw_mesh.notices):
            if name.startswith(SET_PREFIX):
                raw_mesh.groups.append(Group(grid.members[values[:, 0] != 0], name.removeprefix(SET_PREFIX)))
                continue
            if anywhere(comm, is_cell[grid.members]):
                store_data(raw_mesh, name, grid.members, values)
            if values.shape[1] > 1 or name.startswith("vtk") or anywhere(comm, values % 1 != 0):
                continue
            whole_arrays.setdefault(name, []).append((grid.members, values[:, 0].astype(float)))
            if grid.holds_tags:
                tag_names.append(name)
            elif values.dtype.kind in "iu":
                integers.append(name)
    for name in dict.fromkeys(tag_names):
        members, tags = zip(*whole_arrays[name], strict=True)
        _add_tags(raw_mesh, name, np.concatenate(members), np.concatenate(tags))
    _add_numbering(raw_mesh, integers, tag_names)


def _cell_arrays(comm: Comm, grid: GridPart, notices: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the names and values `(elements, components)` of a grid's attributes on cells."""
    count = grid.size
    for attribute in grid.node.findall("Attribute"):
        name = attribute.get("Name", "")
        center = attribute.get("Center", "node").lower()
        if center == "cell" and all(map(is_plain, attribute.findall("DataItem"))):
            array = array_of(comm, attribute)
            rows = array.shape[0]
            if not array.size or array.size % count or (len(array.shape) > 1 and rows not in (1, count)):
                raise InputError(f"the attribute '{name}' has {rows} rows, but its grid has {count} elements")
            values = array.own_rows(comm, array.size // count)
            if values.dtype.kind in "iuf":
                yield name, grid.route.send(Slices(comm, len(values)).fetch(values, grid.rows))
        elif center not in ("node", "grid"):
            notices.append(f"the attribute '{name}' is not a stored array of values on cells, and is left out")


def _add_tags(raw_mesh: RawMesh, name: str, members: np.ndarray, values: np.ndarray) -> None:
    """Make numbered sets. Where an earlier array has used the number, the set is called `NAME:NUMBER`."""
    is_set = np.abs(values) < 2**53  # Legacy FEniCS marks the rest with the largest integer.
    dimensions = shapes.dimensions(raw_mesh.types[members])
    renamed = []
    for dimension in distinct_everywhere(raw_mesh.comm, dimensions[is_set]).tolist():
        chosen = is_set & (dimensions == dimension)
        groups = numbered_groups(values[chosen], raw_mesh.comm)
        groups = [group._replace(members=members[chosen][group.members]) for group in groups]
        free = {group.number for group in without_used_labels(raw_mesh, groups, dimension)}
        renamed += [Group(group.members, f"{name}:{group.number}") for group in groups if group.number not in free]
        raw_mesh.groups += [group for group in groups if group.number in free]
    if renamed:
        raw_mesh.groups += renamed
        raw_mesh.notices.append(f"other tags use numbers of '{name}', so its sets have names like '{renamed[0].name}'")


def _add_numbering(raw_mesh: RawMesh, integers: list[str], tag_names: list[str]) -> None:
    """Number the regions by an array with one of the usual names or, failing that, by the first of integers."""
    if not raw_mesh.data:
        return
    rows = np.flatnonzero(~np.all([np.isnan(values[:, 0]) for values in raw_mesh.data.values()], axis=0))
    usual = RawMesh(raw_mesh.points, raw_mesh.types[rows], raw_mesh.corners, raw_mesh.polyhedra, comm=raw_mesh.comm)
    adopt_data(usual, {name: values[rows] for name, values in raw_mesh.data.items() if name not in tag_names})
    raw_mesh.types[rows] = usual.types
    dimension = raw_mesh.top_dimension()
    if usual.groups:
        groups = [group._replace(members=rows[group.members]) for group in usual.groups]
        raw_mesh.groups += without_used_labels(raw_mesh, groups, dimension)
    elif not any(name in raw_mesh.data for name in tag_names):
        for name in integers:
            if name in raw_mesh.data and _are_few(raw_mesh.comm, raw_mesh.data[name]):
                _add_tags(raw_mesh, name, np.arange(len(raw_mesh.types)), raw_mesh.data[name][:, 0])
                return


def _are_few(comm: Comm, values: np.ndarray) -> bool:
    return len(distinct_everywhere(comm, np.unique(values)[: _MOST_TAGS + 1])) <= _MOST_TAGS
