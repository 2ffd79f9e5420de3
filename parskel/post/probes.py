"""Named points at which u is reported. They are located once, and can be evaluated for any number of solutions."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import describe_point
from parskel.mesh.touching import sides_holding, touching_in_body
from parskel.system.fields import Fields
from parskel.system.thin_fields import SheetFields
from partition import Comm, global_max, global_sum

NamedPoints = dict[str, tuple[float, ...]]

_SAME_CONDUCTIVITY = 1e-9  # Conductivities that differ by less than this fraction belong to one material.


@dataclass(frozen=True)
class Probes:
    """Named points, with one entry in each array for each local cell that touches one of them."""

    comm: Comm
    names: tuple[str, ...]
    places: np.ndarray  # (entries, d): where the point is in the straight cell
    probe: np.ndarray
    cell: np.ndarray
    priority: np.ndarray  # Decides between equally good conductors, in the same way on any number of ranks.
    on_sides: np.ndarray  # (2, pairs): an entry, and a side of its cell on which the point lies

    def evaluate(self, fields: Fields) -> dict[str, float]:
        """Return p_T at each point, from the touching cell whose K has the largest trace. Collective."""
        if not self.names:
            return {}
        conductivity = np.trace(fields.diffusion[:, :, self.cell])
        is_best_conductor = conductivity >= (1 - _SAME_CONDUCTIVITY) * self._largest(conductivity)
        priority = np.where(is_best_conductor, self.priority, -1)
        chosen = priority == self._largest(priority)
        values = np.zeros(len(self.names))
        if chosen.any():
            probes = self.probe[chosen]
            values[probes] = fields.potential.at(self.cell[chosen], self.places[chosen].T[:, None])[0, 0]
        values = global_sum(self.comm, values)
        if fields.sheets is not None:
            values = self._in_sheets(fields.sheets, values)
        return dict(zip(self.names, values.tolist(), strict=True))

    def _in_sheets(self, sheets: SheetFields, values: np.ndarray) -> np.ndarray:
        """Replace the `values` of the points on a sheet by the mean over its faces that touch them. Collective."""
        entries, sides = self.on_sides[:, np.isin(self.on_sides[1], sheets.sides)]
        sums = np.zeros((len(values), 2))
        if len(entries):
            found = sheets.potential.at(np.searchsorted(sheets.sides, sides), self.places[entries].T[:, None])[0, 0]
            np.add.at(sums, self.probe[entries], np.column_stack([found, np.ones(len(found))]))
        total, count = global_sum(self.comm, sums).T
        return np.where(count > 0, total / np.maximum(count, 1), values)

    def _largest(self, values: np.ndarray) -> np.ndarray:
        """Replace each entry by the largest that any rank has for the same probe. Collective."""
        largest = np.zeros(len(self.names), values.dtype)
        np.maximum.at(largest, self.probe, values)
        return global_max(self.comm, largest)[self.probe]


def named_points(given: Any) -> NamedPoints:
    """Check the names and the coordinates that a user gives for probes."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"output.probes must give each point a name, as in probes = {{ E = [0.6, 0.2] }}, not {given!r}"
        )
    points = {}
    for name, point in given.items():
        coordinates = point.tolist() if isinstance(point, np.ndarray) else point
        is_list = isinstance(coordinates, list | tuple)
        if not is_list or len(coordinates) not in (2, 3) or not all(map(_is_finite_number, coordinates)):
            raise InputError(
                f"output.probes.{name} must be two or three finite numbers, like [0.6, 0.2], not {point!r}"
            )
        points[str(name)] = tuple(map(float, coordinates))
    return points


def locate_probes(mesh: Mesh, named: NamedPoints) -> Probes:
    """Find the cells that touch each point, and refuse by its name a point that is not in the mesh. Collective."""
    for name, point in named.items():
        if len(point) != mesh.dimension:
            raise InputError(f"output.probes.{name} has {len(point)} coordinates, but the mesh is {mesh.dimension}D")
    points = np.array(list(named.values()), float).reshape(-1, mesh.dimension)
    probe, cell, score, places = matches = touching_in_body(mesh.comm, mesh.local, points)
    cell_counts = global_sum(mesh.comm, np.bincount(probe, minlength=len(points)))
    for name, point, cell_count in zip(named, points, cell_counts, strict=True):
        if cell_count == 0:
            raise InputError(_describe_miss(mesh, name, point))
    priority = (score << 48) - mesh.local.cell_ids[cell]  # The higher score wins, and then the lower cell number.
    return Probes(mesh.comm, tuple(named), places, probe, cell, priority, sides_holding(mesh.local, matches))


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < np.inf


def _describe_miss(mesh: Mesh, name: str, point: np.ndarray) -> str:
    low, high = mesh.box
    message = f"output.probes.{name} is at {describe_point(point)}, outside the mesh"
    if ((point < low) | (point > high)).any():
        return f"{message}, which reaches from {describe_point(low)} to {describe_point(high)}"
    if mesh.local.curves:
        return message
    return f"{message}. If it is meant to be on a curved boundary, move it inside the flat faces there"
