"""Lay the faces of a sheet around a bore flat, as a 2D mesh, and calibrate the bore in that."""

from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from parskel.mesh.build import connect, polygon_faces
from parskel.mesh.ragged import Ragged
from parskel.mesh.transfer import side_numbers
from parskel.methods.method import Method
from parskel.methods.primal import Primal
from parskel.physics.scalar.sheets.network import Network
from parskel.physics.scalar.wells.calibration import Samples
from parskel.physics.scalar.wells.patches import Face, with_data
from parskel.physics.scalar.wells.screen import Bore, across, find_screen
from parskel.physics.scalar.wells.zones import screen_samples
from parskel.system.equation import Equation
from parskel.system.local.cells import Cells

_FACING = 0.7  # the cosine between normals from which a face is laid flat
_COPLANAR = 0.999  # that from which a sheet goes on through a junction


class Hit(NamedTuple):
    """A place where a bore pierces a sheet."""

    well: int
    point: np.ndarray
    normal: np.ndarray
    radius: float
    size: float  # of a cell there


class Polygon(NamedTuple):
    number: int  # the same on any partition
    home: tuple[int, int]  # its rank, and its position in the network there
    normal: np.ndarray
    point_ids: np.ndarray
    corners: np.ndarray
    kinds: np.ndarray  # the `Face` of each edge
    is_junction: np.ndarray  # likewise


def polygons_near(equation: Equation, network: Network, hits: list[Hit]) -> list[list[Polygon]]:
    """Return the faces of all ranks around each hit. Collective."""
    comm, mesh, nodes = equation.mesh.comm, equation.mesh.local, network.nodes
    counts = nodes.links.accumulate(np.bincount(nodes.beside[0], minlength=nodes.stop))
    kinds = np.where(counts == 1, Face.FLUX, Face.INNER)
    kinds[nodes.first :][nodes.fixed] = Face.FIXED
    numbers, found = side_numbers(mesh, network.sides), [[] for _ in hits]  # type: ignore[var-annotated]
    for batch in network.batches if hits else ():
        faces, edges = batch.places[0], batch.places[1:].T
        points, normals = mesh.faces.take(faces).values.reshape(edges.shape), mesh.geometry.normals[:, faces].T
        corners = mesh.points[points]
        for hit, near in zip(hits, found, strict=True):
            is_near = np.linalg.norm(corners - hit.point, axis=2).min(axis=1) < 1.3 * hit.size + 1.5 * hit.radius
            for i in np.flatnonzero(is_near & (np.abs(normals @ hit.normal) > _FACING)):
                item, shape = batch.items[i], (normals[i], mesh.point_ids[points[i]], corners[i])
                near.append(Polygon(numbers[item], (comm.rank, item), *shape, kinds[edges[i]], counts[edges[i]] > 2))
    return [sorted(chain(*parts), key=lambda each: each.number) for parts in zip(*comm.allgather(found), strict=True)]


def flat_samples(hit: Hit, polygons: list[Polygon], k: int) -> tuple[Hit, np.ndarray, Samples]:
    """Return the hit, the `home` of each sample, and the samples with their points in space."""
    frame = across(hit.normal[None])[0]
    polygons = [_anticlockwise(each, frame) for each in _joined(hit, polygons)]
    _, firsts, loops = np.unique(np.concatenate([each.point_ids for each in polygons]), True, True)
    points = (np.vstack([each.corners for each in polygons])[firsts] - hit.point) @ frame.T
    patch = connect(points, *polygon_faces(Ragged.from_counts(np.array([len(each.kinds) for each in polygons]), loops)))
    kinds = np.zeros(len(patch.faces), np.int64)
    kinds[patch.cells.values] = np.concatenate([each.kinds for each in polygons])
    patch = with_data(patch, np.eye(2)[:, :, None].repeat(len(polygons), axis=2), kinds, 0)
    cells = Cells(patch, Method("sheet", "primal", k, k, k, _stabilization), 0 * patch.cell_ids)
    samples = screen_samples(cells, find_screen(patch, Bore("", np.zeros((1, 2)), hit.radius), k + 1))
    homes = np.array([each.home for each in polygons])[samples.cells]
    return hit, homes, samples._replace(points=hit.point + samples.points @ frame)


def _stabilization(T: Primal) -> np.ndarray:
    """That of `SheetBasis`."""
    return T.face_penalty(T.delta, np.maximum(T.area / T.volume, 1 / T.area))


def _joined(hit: Hit, polygons: list[Polygon]) -> list[Polygon]:
    """Keep the polygons that continue the one that is hit, and so leave out other sheets."""
    rows = np.arange(len(polygons)).repeat([len(each.kinds) for each in polygons])
    ends = np.sort(np.vstack([np.column_stack([each.point_ids, np.roll(each.point_ids, -1)]) for each in polygons]))
    edges = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
    normals = np.array([each.normal for each in polygons])
    one, other = np.nonzero(edges[:, None] == edges)
    is_joined = np.abs((normals[rows[one]] * normals[rows[other]]).sum(axis=1)) > _COPLANAR
    is_joined |= ~np.concatenate([each.is_junction for each in polygons])[one]
    graph = sparse.csr_matrix((np.ones(is_joined.sum()), (rows[one[is_joined]], rows[other[is_joined]])))
    pieces = connected_components(graph, directed=False)[1]
    offsets = [each.corners - hit.point for each in polygons]
    misses = [np.abs(each @ hit.normal).max() + 1e-3 * np.linalg.norm(each, axis=1).min() for each in offsets]
    return [each for each, piece in zip(polygons, pieces, strict=True) if piece == pieces[np.argmin(misses)]]


def _anticlockwise(polygon: Polygon, frame: np.ndarray) -> Polygon:
    x, y = frame @ (polygon.corners - polygon.corners[0]).T
    if x @ np.roll(y, -1) > y @ np.roll(x, -1):
        return polygon
    kinds = np.roll(polygon.kinds[::-1], -1)
    return polygon._replace(point_ids=polygon.point_ids[::-1], corners=polygon.corners[::-1], kinds=kinds)
