"""What the summary says of sheets and wells."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh
from parskel.mesh.ragged import Ragged
from parskel.polynomials.measures import true_areas
from parskel.system.fields import Fields
from parskel.system.thin_fields import LineFields, SheetFields
from partition import global_max, global_sum


@dataclass(frozen=True)
class SheetValues:
    """The solution in one sheet.

    Attributes:
        mean: The mean of u, weighted by volume.
        min: The least value at a corner or a centre of its faces.
        max: The greatest.
        measure: The sheet's area, or its length in a plane problem.
        along: The largest flow along the sheet, for a unit of its width.
        across: What flows through it from one side to the other, in either direction.
        intake: The net flow from the cells into the sheet.
        outflow: The flow out of the body through its rim. It is a part of the boundaries' outflows.
    """

    mean: float
    min: float
    max: float
    measure: float
    along: float
    across: float
    intake: float
    outflow: float


@dataclass(frozen=True)
class WellValues:
    """The solution in one well.

    Attributes:
        rate: The total that flows into the body, which is negative if the well pumps.
        level: u in the bore. In a well of the flow that carries u, it is the mean value in the water.
    """

    rate: float
    level: float


def at_sheet_corners(mesh: LocalMesh, sheets: SheetFields) -> tuple[Ragged, np.ndarray]:
    """Return the points of each face of the sheets, and the potential there."""
    corners = mesh.faces.take(mesh.cells.values[sheets.sides])
    if not len(corners):
        return corners, np.empty(0)
    return corners, sheets.potential.at(corners.rows(), mesh.points[corners.values].T[:, None])[0, 0]


def measure_sheets(mesh: Mesh, fields: Fields) -> dict[str, SheetValues]:
    """Collective."""
    if (sheets := fields.sheets) is None:
        return {}
    local, count = mesh.local, len(sheets.names)
    faces = local.cells.values[sheets.sides]
    sums = [np.bincount(local.cells.values, each, len(local.faces)) for each in (fields.outflows, abs(fields.outflows))]
    net, gross = mesh.links.accumulate(np.column_stack(sums).astype(float))[faces].T
    across = (gross - np.abs(net)) / 2
    if fields.delivered is not None:  # The far side of a coat is the boundary.
        leaving = net + fields.delivered[faces]
        across = np.where(mesh.on_boundary[faces], np.minimum(abs(net), abs(leaving)) * (net * leaving > 0), across)
    areas = true_areas(local)[faces]
    means = sheets.values[0] if fields.face_means is None else fields.face_means[faces]
    volumes = areas * sheets.thicknesses
    parts = volumes * means, volumes, areas, across, net, sheets.rim_flows
    totals = global_sum(mesh.comm, np.array([np.bincount(sheets.members, each, count) for each in parts], float))
    corners, values = at_sheet_corners(local, sheets)
    members, values = np.append(sheets.members[corners.rows()], sheets.members), np.append(values, means)
    largest = np.full((3, count), -np.inf)
    np.maximum.at(largest[:2].T, members, np.column_stack([-values, values]))
    np.maximum.at(largest[2], sheets.members, np.linalg.norm(sheets.mean_flows, axis=0))
    rows = np.vstack([totals, global_max(mesh.comm, largest)]).T.tolist()
    return {
        name: SheetValues(integral / volume, -negated_low, high, area, along, through, intake, outflow)
        for name, (integral, volume, area, through, intake, outflow, negated_low, high, along) in zip(
            sheets.names, rows, strict=True
        )
        if volume
    }


def measure_wells(wells: LineFields | None) -> dict[str, WellValues]:
    if wells is None:
        return {}
    return {
        name: WellValues(*values)
        for name, *values in zip(wells.names, wells.rates.tolist(), wells.levels.tolist(), strict=True)
    }
