"""Means and extremes of u: in the whole mesh, in each region and on each boundary."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from parskel.mesh.batches import batches
from parskel.mesh.distributed import Mesh
from parskel.mesh.labels import Labels
from parskel.mesh.local import LocalMesh
from parskel.polynomials.measures import true_areas, true_volumes
from parskel.polynomials.quadrature import FaceRule
from parskel.post.corners import potential_at_corners
from parskel.post.extremes import Extremes, Items, find_extremes
from parskel.post.interfaces import InterfaceValues
from parskel.post.thin_parts import SheetValues, WellValues, measure_sheets, measure_wells
from parskel.system.context import global_range
from parskel.system.fields import Fields
from partition import Comm, global_sum

Place = tuple[float, ...]


class Placed:
    """A record whose extremes may have places. Those are kept apart, so that `astuple` and `vars` give numbers only."""

    __slots__ = ("_places",)

    @property
    def min_at(self) -> Place | None:
        """The place of the minimum, unless that is not known."""
        return getattr(self, "_places", (None, None))[0]

    @property
    def max_at(self) -> Place | None:
        """The place of the maximum, unless that is not known."""
        return getattr(self, "_places", (None, None))[1]

    def placed(self, min_at: Sequence[float] | None, max_at: Sequence[float] | None) -> Self:
        """Complete a new record."""
        object.__setattr__(self, "_places", (min_at and tuple(min_at), max_at and tuple(max_at)))
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(vars(self).values()), (self.min_at, self.max_at)

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):  # A pickle without places holds the fields.
            vars(self).update(state)
        else:
            self.placed(*state)


P = TypeVar("P", bound=Placed)


@dataclass(frozen=True)
class Range(Placed):
    """The extremes of some values.

    Attributes:
        min: The least value.
        max: The greatest value.
    """

    min: float
    max: float


@dataclass(frozen=True)
class RegionValues(Placed):
    """The solution in one region.

    Attributes:
        mean: The mean of u, weighted by volume.
        min: The least of the cell means and of the values of p_T in the cells.
        max: The greatest of the same values.
        volume: The region's volume, or its area in a plane problem.
    """

    mean: float
    min: float
    max: float
    volume: float


@dataclass(frozen=True)
class BoundaryValues(Placed):
    """The solution on one boundary.

    Attributes:
        mean: The mean of the face unknowns, weighted by area, or that of p_T if the solution has none.
        min: The least of the face means and of the values of p_T on the faces.
        max: The greatest of the same values.
        measure: The boundary's area, or its length in a plane problem.
    """

    mean: float
    min: float
    max: float
    measure: float


@dataclass(frozen=True)
class Statistics:
    """The keys of `summary.json` that have these names. They are the same on all ranks."""

    range: Range
    cell_mean_range: Range
    regions: dict[str, RegionValues]
    boundaries: dict[str, BoundaryValues]
    interfaces: dict[str, InterfaceValues] = field(default_factory=dict)
    sheets: dict[str, SheetValues] = field(default_factory=dict)
    wells: dict[str, WellValues] = field(default_factory=dict)


def at_cell_corners(mesh: Mesh, fields: Fields) -> np.ndarray:
    """Return p_T beside `mesh.local.cell_points.values`."""
    local = mesh.local
    return potential_at_corners(fields, local.points, local.cell_points, np.arange(len(local.cells)))


def measure_statistics(
    mesh: Mesh, fields: Fields, boundaries: dict[str, np.ndarray], corner_values: np.ndarray
) -> Statistics:
    """Measure u in the mesh, in its regions, and on `boundaries`, which are given by their local faces. Collective."""
    comm = mesh.comm
    local = mesh.local
    cells = Items(np.arange(len(local.cells)), None, local.cell_points, corner_values, fields.means)
    in_cells, in_regions, region_sums = _measure(local, fields, cells, true_volumes(local), local.regions)
    areas = true_areas(local)
    faces = np.flatnonzero(mesh.on_boundary & (areas > 0))  # A face on the axis is inside the body.
    sets = {name: np.searchsorted(faces, members[areas[members] > 0]) for name, members in boundaries.items()}
    labels = Labels.from_sets(len(faces), sets)
    on_faces, on_boundaries, boundary_sums = _measure(local, fields, _faces(local, fields, faces), areas[faces], labels)
    both = in_cells + on_faces
    whole = both.joined([np.arange(both.values.shape[1])]).over_ranks(comm)
    return Statistics(
        range=Range(-float(whole.values[0, 0]), float(whole.values[1, 0])).placed(*whole.places[:, 0].tolist()),
        cell_mean_range=Range(*global_range(comm, fields.means)),
        regions=_by_name(comm, RegionValues, local.regions.groups, region_sums, in_regions),
        boundaries=_by_name(comm, BoundaryValues, labels.groups, boundary_sums, on_boundaries),
        sheets=measure_sheets(mesh, fields),
        wells=measure_wells(fields.lines),
    )


def _measure(
    mesh: LocalMesh, fields: Fields, items: Items, sizes: np.ndarray, labels: Labels
) -> tuple[Extremes, Extremes, np.ndarray]:
    """Return the extremes for each code of the `labels`, those of each set, and each set's integral of u and size."""
    codes = labels.codes.astype(np.int64)
    count = codes.max(initial=0) + 1
    by_code = find_extremes(mesh, fields.potential, items, codes, count)
    sets = [np.array([code for code in own if code < count], int) for own in labels.groups.values()]
    sums = np.column_stack([np.bincount(codes, weights, count) for weights in (sizes * items.means, sizes)])
    return by_code, by_code.joined(sets), np.array([sums[own].sum(axis=0) for own in sets]).reshape(-1, 2)


def _faces(mesh: LocalMesh, fields: Fields, faces: np.ndarray) -> Items:
    cells = mesh.face_cells[0, faces]
    corners = mesh.faces.take(faces)
    means = trace_means(mesh, fields, faces) if fields.face_means is None else fields.face_means[faces]
    return Items(cells, faces, corners, potential_at_corners(fields, mesh.points, corners, cells), means)


def trace_means(mesh: LocalMesh, fields: Fields, faces: np.ndarray) -> np.ndarray:
    """Return the mean of p_T on boundary `faces`, which stands in for face unknowns that are missing."""
    potential = fields.potential
    entries_per_corner = (potential.degree + 1) ** 2 * len(potential.coefficients)
    means = np.empty(len(faces))
    for batch in batches(mesh.faces.counts[faces], lambda corners: corners * entries_per_corner):
        rule = FaceRule(mesh, faces[batch.items], potential.degree + (0 if mesh.is_plain else 2))
        weights = rule.true_weights / rule.true_weights.sum(axis=0)
        means[batch.items] = (weights * potential.at(rule.cells, rule.points)[0]).sum(axis=0)
    return means


def _by_name(
    comm: Comm, record: Callable[..., P], names: Iterable[str], sums: np.ndarray, extremes: Extremes
) -> dict[str, P]:
    """Return a record of the mean, the minimum, the maximum and the size of each set that has members. Collective."""
    extremes = extremes.over_ranks(comm)
    rows = np.hstack([global_sum(comm, sums.astype(float)), extremes.values.T]).tolist()
    places = extremes.places.swapaxes(0, 1).tolist()
    return {
        name: record(min(max(integral / size, -negated_low), high), -negated_low, high, size).placed(*at)
        for name, (integral, size, negated_low, high), at in zip(names, rows, places, strict=True)
        if size > 0
    }
