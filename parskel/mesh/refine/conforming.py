"""Derive the polytopal mesh from the `Leaves`: a cell gets the parts into which its neighbours have split its faces."""

from dataclasses import replace

import numpy as np

from parskel.mesh.build import connect
from parskel.mesh.labels import Labels
from parskel.mesh.local import LocalMesh
from parskel.mesh.prepare.repair import substitute_faces, warps_of
from parskel.mesh.ragged import Ragged, offsets_of
from parskel.mesh.refine.faces import split_faces
from parskel.mesh.refine.leaves import Leaves
from parskel.mesh.refine.points import Points, joint_names
from parskel.mesh.triangulation import face_triangles
from partition import find_links, global_sum, number_shared, offset
from partition.keys import KeySet

_FLAT = 1.2e-10  # of a face's diameter


def conforming_mesh(leaves: Leaves, split: KeySet) -> LocalMesh:
    """Return this rank's cells, in their order, given the faces and edges that are `split` anywhere. Collective."""
    comm = split.comm
    points = replace(leaves.points)
    loops, origins = _finest_faces(points, leaves.loops, split)
    if leaves.dimension == 3:
        loops = _with_hanging_nodes(points, loops, split)
    points, rows = points.distinct(loops.values)
    links = find_links(comm, np.arange(len(points.names)), points.names[:, None])
    positions, halo = number_shared(links, np.ones(len(points.names), bool))
    ids = halo.numbers[positions]
    order = np.argsort(ids)
    points = points.take(order)
    offsets = np.searchsorted(origins, leaves.offsets)
    mesh = connect(points.positions, loops.with_values(np.argsort(order)[rows]), offsets)
    codes = np.zeros(len(mesh.faces), np.int32)
    codes[mesh.cells.values] = leaves.boundaries.codes[origins]
    mesh = _with_flat_faces(replace(mesh, boundaries=Labels(codes)), points)
    return mesh.relabelled(
        point_ids=ids[order],
        cell_ids=offset(comm, len(leaves)) + np.arange(len(leaves)),
        regions=leaves.regions,
        boundaries=replace(leaves.boundaries, codes=mesh.boundaries.codes),
        cell_data=leaves.cell_data,
        curves=leaves.curves,
    )


def _finest_faces(points: Points, loops: Ragged, split: KeySet) -> tuple[Ragged, np.ndarray]:
    """Split the loops as far as any cell has. Returns the loop that each part comes from too. Collective."""
    origins = np.arange(len(loops))
    fresh = origins
    while True:
        chosen = np.zeros(len(loops), bool)
        chosen[fresh] = split.has(points.keys(loops.take(fresh)))
        if not global_sum(split.comm, np.count_nonzero(chosen)):
            return loops, origins
        loops, before = split_faces(points, loops, chosen)
        origins = origins[before]
        fresh = np.flatnonzero(chosen[before])


def _with_hanging_nodes(points: Points, loops: Ragged, split: KeySet) -> Ragged:
    """Put the middle of each split edge into the loops that have it. Collective."""
    fresh = np.arange(len(loops.values))
    while True:
        ends = np.column_stack([loops.values[fresh], loops.following()[fresh]])
        is_split = split.has(joint_names(points.orbits[ends]))
        if not global_sum(split.comm, np.count_nonzero(is_split)):
            return loops
        edges = fresh[is_split]
        counts = loops.counts + np.bincount(loops.rows()[edges], minlength=len(loops))
        loops = Ragged(offsets_of(counts), np.insert(loops.values, edges + 1, points.add_middles(ends[is_split])))
        fresh = ((edges + np.arange(len(edges)))[:, None] + [0, 1]).ravel()


def _with_flat_faces(mesh: LocalMesh, points: Points) -> LocalMesh:
    """Cut warped faces, which arise inside a hexahedron or a prism that is not affine, into triangles."""
    faces = np.flatnonzero(mesh.faces.counts > 3)
    if not len(faces):
        return mesh
    geometry = mesh.geometry
    rounding = 64 * np.spacing(np.abs(geometry.face_centers[:, faces]).max(axis=0))
    warped = faces[warps_of(mesh, faces) > _FLAT * geometry.face_diameters[faces] + rounding]
    if not len(warped):
        return mesh
    loops = mesh.faces.take(warped)
    triangles = Ragged.from_table(face_triangles(mesh.points, loops, points.places()))
    return substitute_faces(mesh, warped, triangles, loops.counts - 2)
