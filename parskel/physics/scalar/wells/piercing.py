"""The connections between bores and the sheets that they meet.

Their weights act on the unknowns of a face and then of its edges, and are padded to one size. Around a bore that
pierces a sheet u is logarithmic, and a flat patch is calibrated. On either side of one that lies in it, u is linear.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.sheets.network import Network
from parskel.physics.scalar.sheets.operators import SheetBasis, edge_functions, edge_size
from parskel.physics.scalar.wells.calibration import Samples
from parskel.physics.scalar.wells.flat_patch import Hit, flat_samples, polygons_near
from parskel.physics.scalar.wells.indices import Bore, Connections
from parskel.physics.scalar.wells.screen import distances, unit
from parskel.physics.scalar.wells.walls import sheet_lengths
from parskel.polynomials.sides import SideRule
from parskel.system.equation import Equation
from partition import collective, global_max

_GRAZING = 0.2  # the cosine between a bore and a face's normal, below which it may lie in the sheet
_SAMPLES = 64  # along a bore, in the diameter of a face
_PRATS = 0.28  # the radius that a long sheet adds to a bore in it, over its conductance in units of K
_WIDEST = 0.025  # of a cell's diameter: the most that it adds. The sheet's own connections stand for the rest.
_LEAST_GAP = 1e-3  # of a face's width. It keeps the conductance to an edge finite.


class _Link(NamedTuple):
    well: int
    item: int
    weights: np.ndarray
    conductance: float  # ℓ/ρ
    length: float


class _Face(NamedTuple):
    item: int
    basis: SheetBasis  # of its batch
    points: np.ndarray
    corners: np.ndarray
    normal: np.ndarray
    size: float  # the diameter of its cell
    ends: np.ndarray  # of the part of the axis that is within a radius of its plane


def sheet_connections(
    equation: Equation, network: Network, K: np.ndarray, bores: Sequence[Bore]
) -> tuple[Connections, list[Bore], list[str]]:
    """Return this rank's connections, whose `cells` are positions in the `network`. Collective.

    Also return the bores as the cells see them, and notices. One that lies in a sheet is widened by what the sheet
    conducts within a cell, whose tensors are `K`.
    """
    comm, local = equation.mesh.comm, equation.mesh.local
    widths = sheet_lengths(equation, K)[local.cells.values[network.sides]]
    links, hits, (gains, is_rough) = [], [], np.zeros((2, len(bores)))
    for well, bore in enumerate(bores):
        for start, end in pairwise(bore.corners if local.dimension == 3 else bore.corners[[0, 0]]):
            faces = list(_faces_near(local, network, start, end, bore.radius))
            size = global_max(comm, max((face.size for face in faces), default=0.0))
            for face in faces:
                length, cosine = np.linalg.norm(face.ends[1] - face.ends[0]), abs(unit(end - start) @ face.normal)
                if local.dimension == 2 or (cosine < _GRAZING and length > size):
                    if link := _lying(well, face, bore.radius):
                        links.append(link)
                        width = widths[face.item]
                        gains[well] = max(gains[well], 1 / (1 / (_PRATS * width + 1e-300) + 1 / (_WIDEST * size)))
                        is_rough[well] += 0.005 < width / size < 10 or _has_tip(face, start, end, bore.radius)
                elif _reaches(face, point := face.ends.mean(axis=0), bore.radius):
                    point -= (point - face.corners[0]) @ face.normal * face.normal
                    radius = (
                        bore.radius + max(bore.radius, float(length) / 2)
                    ) / 2  # An ellipse has the capacity of this.
                    hits.append(Hit(well, point, face.normal, radius, size))
    links += _piercing(equation, network, _distinct([hit for theirs in comm.allgather(hits) for hit in theirs]))
    gains, is_rough = global_max(comm, np.array([gains, is_rough]))
    notices = [
        f"{bores[well].key} lies in a sheet, and the cells do not resolve how the flow gathers there, so its level may "
        "be off by up to a tenth. Refine the mesh around it"
        for well in np.flatnonzero(is_rough)[:1]
    ]
    widened = [bore._replace(radius=bore.radius + gain) for bore, gain in zip(bores, gains, strict=True)]
    return _merged(links, unknown_count(equation, network)), widened, notices


def _piercing(equation: Equation, network: Network, hits: list[Hit]) -> list[_Link]:
    """Deal the hits out to the ranks to calibrate, and return this rank's links. Collective."""
    comm, links = equation.mesh.comm, []
    polygons = polygons_near(equation, network, hits)
    with collective(comm):
        found = [flat_samples(hits[i], polygons[i], network.k) for i in range(comm.rank, len(hits), comm.size)]
    for hit, homes, samples in (each for theirs in comm.allgather(found) for each in theirs):
        for item in np.unique(homes[homes[:, 0] == comm.rank, 1]):
            own = Samples(*(each[(homes == [comm.rank, item]).all(axis=1)] for each in samples))
            basis = SheetBasis(
                SideRule.on(equation.mesh.local, network.sides[[item]], equation.cells.degree), network.k
            )
            weights = own.conductances @ basis.values(own.points[None])[0] @ basis.p[0]
            links.append(_Link(hit.well, item, weights, own.conductances.sum(), own.lengths.sum()))
    return links


def unknown_count(equation: Equation, network: Network) -> int:
    """Return the most unknowns that a face and its edges have."""
    return equation.cells.layout.block + network.most_edges * edge_size(equation.mesh.dimension, network.k)


def _faces_near(
    mesh: LocalMesh, network: Network, start: np.ndarray, end: np.ndarray, radius: float
) -> Iterator[_Face]:
    """Yield the faces near an axis whose planes come within a `radius` of it."""
    geometry = mesh.geometry
    for batch in network.batches:
        faces = batch.places[0]
        centers, normals = geometry.face_centers[:, faces].T, geometry.normals[:, faces].T
        heights = ((np.array([start, end])[:, None] - centers) * normals).sum(axis=2)
        is_near = distances(centers, start, end) < geometry.face_diameters[faces] + radius
        for row in np.flatnonzero(is_near & (heights.min(axis=0) < radius) & (heights.max(axis=0) > -radius)):
            first, last = heights[:, row]
            is_parallel = abs(last - first) < 1e-6 * radius
            shares = [0, 1] if is_parallel else (heights[:, row].clip(-radius, radius) - first) / (last - first)
            points, size = mesh.faces[faces[row]], mesh.diameters[batch.basis.rule.cells[row]]
            ends = start + np.outer(shares, end - start)
            yield _Face(batch.items[row], batch.basis, points, mesh.points[points], normals[row], size, ends)


def _reaches(face: _Face, point: np.ndarray, radius: float) -> bool:
    """Tell whether a point's projection is in a face, or within a `radius` of its edges."""
    one = face.corners - point
    one -= np.outer(one @ face.normal, face.normal)
    other = np.roll(one, -1, axis=0)
    turn = np.arctan2(np.cross(one, other) @ face.normal, (one * other).sum(axis=1)).sum()
    return abs(turn) > np.pi or any(distances(0 * one[:1], *edge) < radius for edge in zip(one, other, strict=True))


def _has_tip(face: _Face, start: np.ndarray, end: np.ndarray, radius: float) -> bool:
    """Tell whether the face goes on beyond an end of an axis."""
    step = 3 * radius * unit(end - start)
    return bool(step.any()) and (_reaches(face, start - step, radius) or _reaches(face, end + step, radius))


def _distinct(hits: list[Hit]) -> list[Hit]:
    """Keep one of the hits that several faces, or two parts of a bore, report of one place in one sheet."""
    kept: list[Hit] = []
    for hit in sorted(hits, key=lambda hit: (hit.well, -hit.size, -hit.radius, *hit.point, *hit.normal)):
        if not any(
            hit.well == other.well
            and abs(hit.normal @ other.normal) > 0.9
            and np.linalg.norm(hit.point - other.point) < 2 * (hit.radius + other.radius)
            for other in kept
        ):
            kept.append(hit)
    return kept


def _lying(well: int, face: _Face, radius: float) -> _Link | None:
    """Connect each point at which a bore's wall cuts a face to the two edges on either side, as in one dimension."""
    basis, ends, corners = face.basis, face.ends, face.corners - face.ends[0]
    size = basis.edge_basis.shape[3]
    if len(face.normal) == 2:
        across, step = unit(corners[1] - corners[0]), 1.0
        shares, offsets = np.full((1, 2), 0.5), (corners @ across)[None]
    else:
        across = unit(np.cross(face.normal, ends[1] - ends[0]))
        s, t = corners @ np.cross(across, face.normal), corners @ across
        low, high = np.clip([s.min(), s.max()], 0, (ends[1] - ends[0]) @ np.cross(across, face.normal))
        step, rises = (high - low) / _SAMPLES, np.roll(s, -1) - s
        along = low + step * (np.arange(_SAMPLES * (high > low)) + 0.5)
        shares = (along[:, None] - s) / np.where(rises == 0, np.nan, rises)
        offsets = np.where(
            (s > along[:, None]) != (np.roll(s, -1) > along[:, None]), t + shares * (np.roll(t, -1) - t), np.nan
        )
    values = edge_functions(np.nan_to_num(shares, nan=0.5), face.points > np.roll(face.points, -1), size)
    weights, resistances = np.zeros(values.shape[1:]), []
    for gaps in offsets - radius, offsets + radius:
        for i in np.flatnonzero((gaps > 0).sum(axis=1) % 2):
            edges = [np.where(gaps[i] > 0, gaps[i], np.inf).argmin(), np.where(gaps[i] <= 0, gaps[i], -np.inf).argmax()]
            a, b = np.abs(gaps[i, edges])
            weights[edges] += values[i, edges] * np.array([[b], [a]]) / (a + b)
            resistances.append(a * b / (a + b) + _LEAST_GAP * (a + b))
    if not resistances:
        return None
    length = len(resistances) * step / (2 * np.pi * radius)
    conductance = length * radius / (2 * np.mean(resistances))
    weights = conductance * np.append(np.zeros(basis.size), weights / len(resistances))
    return _Link(well, face.item, weights, conductance, length)


def _merged(links: list[_Link], size: int) -> Connections:
    """Add up the links of each well to each face. Their weights include their conductances."""
    pairs, rows = np.unique(
        np.array([(each.item, each.well) for each in links], int).reshape(-1, 2), return_inverse=True, axis=0
    )
    sums = np.zeros((len(pairs), 2 + size))
    for row, link in zip(rows.ravel(), links, strict=True):
        sums[row, : 2 + len(link.weights)] += np.r_[link.conductance, link.length, link.weights]
    conductances, lengths, weights = sums[:, 0], sums[:, 1], sums[:, 2:].T
    return Connections(pairs[:, 1], pairs[:, 0], weights / conductances, lengths / conductances, lengths)
