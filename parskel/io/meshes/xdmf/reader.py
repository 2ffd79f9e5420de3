"""XDMF. Grids on the same points are one mesh: an element that several of them list is the same element."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.blocks import join_polyhedra
from parskel.io.meshes.integers import as_integers
from parskel.io.meshes.node_sets import add_node_sets
from parskel.io.meshes.xdmf.arrays import array_of
from parskel.io.meshes.xdmf.attributes import GridPart, read_attributes
from parskel.io.meshes.xdmf.document import CONVERT, parse, setting
from parskel.io.meshes.xdmf.topology import read_topology
from parskel.mesh import shapes
from parskel.mesh.matching import loop_hashes, match_faces
from parskel.mesh.prepare.outlines import check_elements, corner_loops
from parskel.mesh.prepare.raw import Group, RawMesh
from parskel.mesh.prepare.spreading import moved
from parskel.mesh.ragged import Ragged, offsets_of
from partition import Comm, from_root, global_sum
from partition.comm import anywhere
from partition.keys import KeySet
from partition.routes import Route, Slices, numbered_in_order, own_slice

_DEEPEST = 50  # collections within collections


class _UniformGrid(NamedTuple):
    node: Element
    elements: RawMesh  # those that this rank has read
    size: int  # of all ranks' elements together
    dimension: int
    is_piece: bool  # It is in a spatial collection or a tree.
    is_step: bool  # It is in a time series.


class _JoinedGrids(NamedTuple):
    raw_mesh: RawMesh  # the distinct elements of all grids
    routes: list[Route]  # of each grid's elements, from the ranks that have read them
    members: list[np.ndarray]  # the elements that arrive by these
    first_points: list[int]  # where each grid's points start


def recognizes(head: bytes, path: Path) -> bool:
    return head.lstrip().startswith(b"<") and re.search(rb"<Xdmf[\s>]", head) is not None


def read(comm: Comm, content: Callable[[], bytes], path: Path) -> RawMesh:
    """Parse the file's `content` on rank 0, and read each rank's slice of each array. Collective."""
    notices: list[str] = []
    grids = _choose(_read_grids(comm, from_root(comm, lambda: parse(content(), path)), notices), notices)
    raw_mesh, routes, members, first_points = _join(comm, grids)
    raw_mesh.notices = notices
    parts = [
        GridPart(grid.node, grid.size, grid.elements.element_numbers, route, own, _holds_tags(grid, grids[0]))
        for grid, route, own in zip(grids, routes, members, strict=True)
    ]
    read_attributes(raw_mesh, parts)
    _add_sets(raw_mesh, grids, parts, first_points)
    return raw_mesh


def _holds_tags(grid: _UniformGrid, main: _UniformGrid) -> bool:
    """Tell whether a grid only marks elements of the main one, as the mesh tags of DOLFINx do."""
    if grid is main or grid.is_step:
        return False
    return not grid.is_piece or grid.dimension < main.dimension


def _leaves(
    parent: Element, notices: list[str], within: tuple[str, ...] = ()
) -> Iterator[tuple[Element, tuple[str, ...]]]:
    """Yield the uniform grids, each with the kinds of the collections around it."""
    if len(within) > _DEEPEST:
        raise InputError("a collection of grids includes itself")
    grids = parent.findall("Grid")
    if within[-1:] == ("temporal",) and len(grids) > 1:
        notices.append(f"the series '{parent.get('Name', '')}' has {len(grids)} time steps; the last is used")
        grids = grids[-1:]
    for grid in grids:
        kind = setting(grid, "GridType", "uniform")
        if kind in ("collection", "tree"):
            yield from _leaves(grid, notices, (*within, grid.get("CollectionType", "spatial").lower()))
        elif kind == "uniform":
            yield grid, within
        else:
            notices.append(f"the grid '{grid.get('Name', '')}' is of type '{kind}', and is left out")


def _read_grids(comm: Comm, document: Element, notices: list[str]) -> list[_UniformGrid]:
    """Read each grid's elements. Grids with equal coordinates share one array of them."""
    grids: list[_UniformGrid] = []
    known: dict[Element, np.ndarray] = {}
    for domain in document.findall("Xdmf/Domain"):
        for node, within in _leaves(domain, notices):
            topology = node.find("Topology")
            geometry = node.find("Geometry")
            if topology is None or geometry is None:
                raise InputError(f"the grid '{node.get('Name', '')}' lacks a Topology or a Geometry")
            if geometry not in known:
                points = _points(comm, geometry)
                equal = (old for old in known.values() if not anywhere(comm, not np.array_equal(old, points)))
                known[geometry] = next(equal, points)
            raw_mesh = read_topology(comm, topology, known[geometry])
            if size := global_sum(comm, len(raw_mesh.types)):
                is_piece = bool(set(within) - {"temporal"})
                grids.append(
                    _UniformGrid(node, raw_mesh, size, raw_mesh.top_dimension(), is_piece, "temporal" in within)
                )
    if not grids:
        raise InputError("it has no grid with elements")
    return grids


def _points(comm: Comm, geometry: Element) -> np.ndarray:
    kind = setting(geometry, "GeometryType", "xyz")
    if kind in ("xy", "xyz"):
        array = array_of(comm, geometry)
        width = array.shape[1] if len(array.shape) == 2 and array.shape[1] in (2, 3) else len(kind)
        return array.own_rows(comm, width).astype(float)
    if kind in ("x_y", "x_y_z"):
        axes = [array_of(comm, geometry, axis).own_rows(comm) for axis in range(kind.count("_") + 1)]
        return np.hstack(axes).astype(float)
    raise InputError(f"XDMF geometries of type '{kind}' are not supported; {CONVERT}")


def _choose(grids: list[_UniformGrid], notices: list[str]) -> list[_UniformGrid]:
    """Return the main grid, and then the others that belong to its mesh."""
    first = max(grids, key=lambda grid: grid.dimension)
    kept = [
        grid for grid in grids if grid.elements.points is first.elements.points or (grid.is_piece and first.is_piece)
    ]
    if len(kept) < len(grids):
        notices.append(
            f"the file has several meshes: '{first.node.get('Name', '')}' is read, "
            f"and {len(grids) - len(kept)} grids on other points are left out"
        )
    main = first if first.is_piece else max(kept, key=lambda grid: (grid.dimension, grid.size, -len(grid.node)))
    return [main, *(grid for grid in kept if grid is not main)]


def _join(comm: Comm, grids: list[_UniformGrid]) -> _JoinedGrids:
    """Make one mesh of the grids. Elements with the same corners, in any order, meet on one rank and become one."""
    parts = [grid.elements for grid in grids]
    if len(parts) == 1:
        count = len(parts[0].types)
        return _JoinedGrids(replace(parts[0]), [Route(comm, np.full(count, comm.rank))], [np.arange(count)], [0])
    point_arrays = {id(part.points): part.points for part in parts}
    points, starts = _join_points(comm, list(point_arrays.values()))
    first_points = [dict(zip(point_arrays, starts, strict=False))[id(part.points)] for part in parts]
    routes = []
    keys = []
    arrived = []
    before = 0
    for grid, start in zip(grids, first_points, strict=True):
        part = replace(grid.elements, numbers=before + grid.elements.element_numbers)
        before += grid.size
        check_elements(grid.elements, np.arange(len(part.types)))
        part.shift_points(start)
        corners = corner_loops(part, np.arange(len(part.types)))
        if not corners.counts.all():
            raise InputError("an element has no nodes")
        routes.append(Route(comm, loop_hashes(corners) % comm.size))
        corners = routes[-1].send(corners)
        row_keys = corners.rows() * starts[-1]
        keys.append(corners.with_values(np.sort(row_keys + corners.values) - row_keys))
        arrived.append(moved(part, routes[-1].send))
    numbers, firsts = match_faces(Ragged.stack(keys))
    types = np.concatenate([part.types for part in arrived])
    elements = RawMesh(
        points,
        types[firsts],
        Ragged.stack(part.corners for part in arrived).take(firsts),
        repeats_points=len(point_arrays) > 1,
        comm=comm,
        numbers=numbered_in_order(comm, np.concatenate([part.element_numbers for part in arrived])[firsts])[0],
    )
    if (polyhedra := join_polyhedra([part.polyhedra for part in arrived])) is not None:
        kept = np.isin(np.flatnonzero(types == shapes.POLYHEDRON), firsts)
        elements.polyhedra = polyhedra.select(kept)
    members = np.split(numbers, np.cumsum([len(part.types) for part in arrived])[:-1])
    return _JoinedGrids(elements, routes, members, first_points)


def _join_points(comm: Comm, arrays: list[np.ndarray]) -> tuple[np.ndarray, list[int]]:
    """Return a slice of the points of all the arrays, one after another, and where each starts and the last ends."""
    slices = [Slices(comm, len(points)) for points in arrays]
    starts = offsets_of(np.array([each.total for each in slices])).tolist()
    own = own_slice(comm, starts[-1])
    parts = [
        each.fetch(points, np.arange(max(own.start - start, 0), min(own.stop - start, each.total)))
        for each, points, start in zip(slices, arrays, starts, strict=False)
    ]
    return np.vstack(parts), starts


def _add_sets(raw_mesh: RawMesh, grids: list[_UniformGrid], parts: list[GridPart], first_points: list[int]) -> None:
    comm = raw_mesh.comm
    node_sets: dict[str, list[np.ndarray]] = {}
    for grid, part, first_point in zip(grids, parts, first_points, strict=True):
        for node in grid.node.findall("Set"):
            name = node.get("Name") or "set"
            kind = setting(node, "SetType", "node")
            if kind not in ("cell", "node"):
                raw_mesh.notices.append(f"the set '{name}' is of type '{kind}', and is left out")
                continue
            listed = as_integers(array_of(comm, node).own_rows(comm), f"the set '{name}'").ravel()
            count = grid.size if kind == "cell" else global_sum(comm, len(grid.elements.points))
            if ((listed < 0) | (listed >= count)).any():
                raise InputError(f"the set '{name}' lists a {kind} that does not exist")
            if kind == "cell":
                raw_mesh.groups.append(Group(part.members[part.route.send(KeySet(comm, listed).has(part.rows))], name))
            else:
                node_sets.setdefault(name, []).append(listed + first_point)
    add_node_sets(raw_mesh, [Group(np.concatenate(listed), name) for name, listed in node_sets.items()])
