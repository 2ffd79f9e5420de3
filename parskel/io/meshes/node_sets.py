"""Turn the node sets of Exodus, MED and XDMF files into boundaries."""

from collections.abc import Sequence

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.blocks import add_faces, without_used_labels
from parskel.mesh import shapes
from parskel.mesh.build import polygon_faces
from parskel.mesh.matching import canonical, distinct_values, loop_hashes, match_faces
from parskel.mesh.prepare.outlines import check_elements, corner_loops, solid_loops, without_repeats
from parskel.mesh.prepare.raw import Group, RawMesh
from parskel.mesh.ragged import Ragged
from partition import Comm, global_sum
from partition.comm import anywhere
from partition.keys import KeySet
from partition.routes import Route


def add_node_sets(raw_mesh: RawMesh, node_sets: Sequence[Group]) -> None:
    """Make a boundary of the outer faces whose corners are all in a set of nodes, if its name is free. Collective.

    Each rank gives any share of each set.
    """
    comm = raw_mesh.comm
    dimension = raw_mesh.top_dimension()
    if dimension < 2 or not node_sets:
        return
    node_sets = without_used_labels(raw_mesh, node_sets, dimension - 1)
    if not node_sets:
        return
    nodes = np.concatenate([group.members for group in node_sets])
    if anywhere(comm, (nodes < 0) | (nodes >= global_sum(comm, len(raw_mesh.points)))):
        raise InputError("a node set lists a node that does not exist")
    is_cell = shapes.dimensions(raw_mesh.types) == dimension
    check_elements(raw_mesh, np.flatnonzero(is_cell))
    is_near = raw_mesh.types == shapes.POLYHEDRON
    is_near[raw_mesh.corners.rows()[_are_among(comm, raw_mesh.corners.values, nodes)]] = True
    faces = without_repeats(_faces_of(raw_mesh, np.flatnonzero(is_cell & is_near), dimension), dimension)[0]
    faces = _unshared(comm, faces.take(_rows_within(comm, faces, nodes)))
    found = [_rows_within(comm, faces, group.members) for group in node_sets]
    used = np.unique(np.concatenate(found))
    added = add_faces(raw_mesh, faces.take(used))
    for group, rows in zip(node_sets, found, strict=True):
        if anywhere(comm, len(rows)):
            raw_mesh.groups.append(group._replace(members=added[np.searchsorted(used, rows)]))
        else:
            label = group.name or group.number
            raw_mesh.notices.append(f"the node set '{label}' covers no boundary face, and is left out")


def _faces_of(raw_mesh: RawMesh, cells: np.ndarray, dimension: int) -> Ragged:
    """Return the faces of cells, or their edges in 2D, cell by cell."""
    if dimension == 3:
        return solid_loops(raw_mesh, cells)[0]
    polygons = corner_loops(raw_mesh, cells)
    return polygon_faces(polygons.take(np.flatnonzero(polygons.counts)))[0]


def _unshared(comm: Comm, faces: Ragged) -> Ragged:
    """Return some share of the faces that are listed only once on all ranks. Collective."""
    faces = Route(comm, loop_hashes(faces) % comm.size).send(faces)
    numbers = match_faces(canonical(faces)[0])[0]
    return faces.take(np.flatnonzero(np.bincount(numbers)[numbers] == 1))


def _rows_within(comm: Comm, faces: Ragged, nodes: np.ndarray) -> np.ndarray:
    """Return the faces whose corners are all among the `nodes` of any rank. Collective."""
    outside = faces.rows()[~_are_among(comm, faces.values, nodes)]
    return np.flatnonzero(np.bincount(outside, minlength=len(faces)) == 0)


def _are_among(comm: Comm, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    distinct, rows = distinct_values(points)
    return KeySet(comm, nodes).has(distinct)[rows]
