"""Find the cells and the faces of sheets that each well exchanges with."""

from collections.abc import Mapping

import numpy as np

from parskel.physics.scalar.conductance import rough_tensors
from parskel.physics.scalar.flows.in_sheets import WellFlow
from parskel.physics.scalar.terms.sheets import sheets_of
from parskel.physics.scalar.wells.indices import Bore, Connections, connections
from parskel.physics.scalar.wells.joints import Joints
from parskel.physics.scalar.wells.piercing import sheet_connections
from parskel.physics.scalar.wells.stated import StatedWell
from parskel.polynomials import monomials
from parskel.system.equation import Equation


def connect(
    equation: Equation, wells: Mapping[str, StatedWell], flow: WellFlow | None
) -> tuple[Joints, Joints, np.ndarray]:
    """Return the joints to cells and to sheets, and pairs `(2, pairs)` of a well and a cell beside it. Collective."""
    local, layout, sheets = equation.mesh.local, equation.cells.layout, sheets_of(equation)
    sheet_sides = sheets.network.sides if sheets else np.empty(0, np.int64)
    owners = local.cells.rows()
    sizes = monomials.size(layout.dimension, layout.k + 1), layout.block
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

    in_cells, in_sheets = [carried(False)], [carried(True)]
    if bores:
        K = rough_tensors(equation)
        K[..., np.trace(K) == 0] = np.finfo(float).eps * (K.max(initial=0) or 1) * np.eye(layout.dimension)[..., None]
        in_cells.append(conducting(connections(equation, K, bores)))
        in_sheets += [conducting(sheet_connections(equation, sheets, bores))] if sheets else []
    to_cells, to_sheets = Joints.sorted(in_cells), Joints.sorted(in_sheets)
    beside = [[to_cells.wells, to_cells.items], [to_sheets.wells, owners[sheet_sides[to_sheets.items]]]]
    return to_cells, to_sheets, np.hstack(beside)
