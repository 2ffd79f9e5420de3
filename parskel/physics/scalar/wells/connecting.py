"""Find the cells and the faces of sheets that each well exchanges with."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from parskel.physics.scalar.conductance import rough_tensors
from parskel.physics.scalar.flows.in_sheets import WellFlow
from parskel.physics.scalar.terms.sheets import sheets_of
from parskel.physics.scalar.wells.indices import Bore, Connections, check, connections
from parskel.physics.scalar.wells.joints import Joints
from parskel.physics.scalar.wells.piercing import sheet_connections, unknown_count
from parskel.physics.scalar.wells.stated import StatedWell
from parskel.polynomials import monomials
from parskel.system.equation import Equation
from partition import global_max


class Connected(NamedTuple):
    to_cells: Joints
    to_sheets: Joints
    beside: np.ndarray  # (2, pairs): a well, and a cell beside it
    notices: list[str]


def connect(equation: Equation, wells: Mapping[str, StatedWell], flow: WellFlow | None) -> Connected:
    """Find the joints of the field's own wells, and of those of its `flow`. Collective."""
    local, layout, sheets = equation.mesh.local, equation.cells.layout, sheets_of(equation)
    sheet_sides = sheets.network.sides if sheets else np.empty(0, np.int64)
    owners = local.cells.rows()
    sizes = monomials.size(layout.dimension, layout.k + 1), unknown_count(equation, sheets.network) if sheets else 0
    numbers = np.array([list(wells).index(name) for name in flow.names] if flow else [], np.int64)

    def carried(in_sheet: bool) -> Joints:
        carriers = np.flatnonzero(flow.in_sheet == in_sheet) if flow else numbers
        sides, own = (flow.sides[carriers], numbers[flow.wells[carriers]]) if flow else (numbers, numbers)
        items = np.searchsorted(sheet_sides, sides) if in_sheet else owners[sides]
        return Joints(own, items, np.zeros((sizes[in_sheet], len(items))), np.zeros(len(items)), carriers)

    drilled = np.array([number for number, well in enumerate(wells.values()) if well.corners is not None], np.int64)
    bores = [
        Bore(f"wells.{name}", well.corners, well.radius) for name, well in wells.items() if well.corners is not None
    ]
    skins = np.array([well.skin for well in wells.values()])

    def conducting(found: Connections) -> Joints:
        indices = 2 * np.pi * found.lengths / (found.resistances + skins[drilled[found.wells]])
        return Joints(drilled[found.wells], found.cells, found.weights, indices, np.full(len(indices), -1))

    in_cells, in_sheets, notices = [carried(False)], [carried(True)], []  # type: ignore[var-annotated]
    if bores:
        for bore in bores:
            check(bore, local)
        K = rough_tensors(equation)
        least = np.finfo(float).eps * (global_max(equation.mesh.comm, K.max(initial=0)) or 1)
        K[..., np.trace(K) == 0] = least * np.eye(layout.dimension)[..., None]
        if sheets:
            found, bores, notices = sheet_connections(equation, sheets.network, K, bores)
            in_sheets.append(conducting(found))
        found, more = connections(equation, K, bores)
        notices += more
        in_cells.append(conducting(found))
    to_cells, to_sheets = Joints.sorted(in_cells), Joints.sorted(in_sheets)
    beside = [[to_cells.wells, to_cells.items], [to_sheets.wells, owners[sheet_sides[to_sheets.items]]]]
    return Connected(to_cells, to_sheets, np.hstack(beside), notices)
