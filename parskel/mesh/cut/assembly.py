"""Collect the pieces of the cells into a mesh, with numbers that do not depend on the ranks."""

from dataclasses import replace

import numpy as np

from parskel.mesh.build import polygon_faces
from parskel.mesh.cut.lines import PolygonCutter
from parskel.mesh.cut.polyhedra import PolyhedronCutter
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh, number_by_first_use
from parskel.mesh.matching import canonical, match_faces
from parskel.mesh.ragged import Ragged
from partition import global_max
from partition.routes import numbered_in_order


def assemble(mesh: Mesh, cutter: PolygonCutter | PolyhedronCutter) -> tuple[LocalMesh, np.ndarray]:
    """Return this rank's share of the cut mesh, and the shape that covers each of its faces. Collective."""
    local = mesh.local
    pieces = cutter.cells.leaves(np.arange(len(local.cells)))
    parents = pieces.rows()
    if isinstance(cutter, PolygonCutter):
        faces, cells, signs, codes, covering = _edges(local, cutter, pieces.values)
    else:
        faces, cells, signs, codes, covering = _faces(local, cutter, pieces.values)

    # Other ranks may have announced points that no face here has.
    old = len(local.points)
    new = old + np.flatnonzero(np.bincount(faces.values, minlength=old)[old:])
    new_ids = _ids_after(mesh, local.point_ids, cutter.points.names.values[new])
    kept = np.append(np.arange(old), new[np.argsort(new_ids)])
    numbers = np.empty(len(cutter.points.table), np.int64)
    numbers[kept] = np.arange(len(kept))
    faces, turns = canonical(faces.with_values(numbers[faces.values]))

    places = np.arange(len(parents)) - pieces.offsets[parents]
    cell_ids = local.cell_ids[parents]
    keys = cell_ids * global_max(mesh.comm, pieces.counts.max(initial=1)) + places
    cell_ids[places > 0] = _ids_after(mesh, local.cell_ids, keys[places > 0])
    share = LocalMesh(
        points=cutter.points.table[kept, : mesh.dimension],
        faces=faces,
        cells=cells,
        signs=(signs * turns[cells.values]).astype(np.int8),
        point_ids=np.append(local.point_ids, np.sort(new_ids)),
        cell_ids=cell_ids,
        regions=local.regions.take(parents),
        boundaries=replace(local.boundaries, codes=codes.astype(local.boundaries.codes.dtype)),
        cell_data={name: values[parents] for name, values in local.cell_data.items()},
        curves=local.curves and local.curves.take(parents),
        axis=local.axis,
    )
    return share, covering


def edge_covering(cutter: PolygonCutter, edges: Ragged) -> np.ndarray:
    """Return the shape that covers each of the `canonical` edges of the pieces, or -1."""
    covered = cutter.covered.values
    return _inherited(cutter, edges, Ragged.from_table(covered[:, :2]), covered[:, 2], -1)


_Faces = tuple[Ragged, Ragged, np.ndarray, np.ndarray, np.ndarray]  # faces, cells, signs, boundary codes and covering


def _faces(mesh: LocalMesh, cutter: PolyhedronCutter, pieces: np.ndarray) -> _Faces:
    polygons = cutter.polygons
    listed = cutter.faces_of(pieces)
    numbers, faces = number_by_first_use(listed.values >> 1, len(polygons.forest))
    codes = np.append(mesh.boundaries.codes, 0)[polygons.origins.values[faces]]
    signs = 1 - 2 * (listed.values & 1)
    return polygons.loops(faces), listed.with_values(numbers), signs, codes, polygons.covering.values[faces]


def _edges(mesh: LocalMesh, cutter: PolygonCutter, pieces: np.ndarray) -> _Faces:
    loops, offsets = polygon_faces(cutter.polygons.loops(pieces))
    loops, signs = canonical(loops)
    numbers, distinct = match_faces(loops)
    edges = loops.take(distinct)
    labelled = np.flatnonzero(mesh.boundaries.codes)
    codes = _inherited(cutter, edges, mesh.faces.take(labelled), mesh.boundaries.codes[labelled], 0)
    return edges, Ragged(offsets, numbers), signs, codes, edge_covering(cutter, edges)


def _inherited(cutter: PolygonCutter, edges: Ragged, parents: Ragged, values: np.ndarray, default: int) -> np.ndarray:
    """Give each of the distinct `edges` the highest of the `values` of those `parents` that it is a part of."""
    parts = cutter.points.completed(parents)
    numbers, distinct = match_faces(Ragged.stack([edges, canonical(polygon_faces(parts)[0])[0]]))
    inherited = np.full(len(distinct), default)
    np.maximum.at(inherited, numbers[len(edges) :], values[parts.rows()])
    return inherited[: len(edges)]


def _ids_after(mesh: Mesh, ids: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Number the distinct `keys` of all ranks in ascending order, after all their `ids`. Collective."""
    return global_max(mesh.comm, ids.max(initial=-1)) + 1 + numbered_in_order(mesh.comm, keys)[0]
