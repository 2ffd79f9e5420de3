"""What a velocity does at faces: on the boundary, at contacts, and in the balance of each cell."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.batches import batches
from parskel.mesh.distributed import Mesh
from parskel.polynomials.sides import SideRule
from parskel.system.boundary import BoundaryConditions, BoundaryData
from parskel.system.discretization import Discretization
from parskel.system.flow import Flow, carried_out
from partition import collective, global_max

_DIVERGENT = 1e-4  # of the flows through a cell's faces
_ENTERING = 0.01  # of the flows through a cell's faces: less may only be a straight face's miss of a curved wall
_NO_FLOW = 1e-6  # of the largest flow through a face of the same cells


def carried_through_boundary(mesh: Mesh, cells: Discretization, boundary: BoundaryData) -> np.ndarray:
    """Return the form (β·n u, v) on each boundary face that has a law, and zero on the others. Collective.

    A law states only the diffusive flux, so the total flux through such a face has this term besides.
    """
    has_law = ~boundary.fixed if mesh.pairs is None else ~boundary.fixed & ~mesh.pairs.is_paired[boundary.faces]
    carried = np.zeros_like(boundary.robin)
    with collective(mesh.comm):
        for flow, rule in _rules(cells, np.isin(mesh.local.cells.values, boundary.faces[has_law])):
            carried[np.searchsorted(boundary.faces, rule.faces)] = carried_out(flow, rule, cells.method.k)
    for contact in cells.resisting:
        _refuse_flow(mesh, cells, contact.faces, f"interfaces.{contact.name}, which has a resistance")
    if boundary.offsets:
        _refuse_flow(mesh, cells, np.flatnonzero(boundary.offsets.on_faces), "periodic faces that have a jump")
    return carried


def is_divergence_free(mesh: Mesh, cells: Discretization) -> bool:
    """Tell whether about as much flows into each cell as out of it. Collective."""
    local = mesh.local
    flows = _side_flows(mesh, cells, np.ones(len(local.signs), bool))
    net, gross = (np.bincount(local.cells.rows(), values, len(local.cells)) for values in (flows, np.abs(flows)))
    least = _NO_FLOW * global_max(mesh.comm, gross.max(initial=0))
    return not global_max(mesh.comm, bool((np.abs(net) > _DIVERGENT * gross + least).any()))


def inlet_notices(
    mesh: Mesh, cells: Discretization, conditions: BoundaryConditions, boundary: BoundaryData
) -> dict[str, str]:
    """Return, by key, notices about flow that enters where the `boundary` gives u no value. Collective."""
    local = mesh.local
    is_open = ~boundary.fixed & (boundary.robin[:, 0, 0] == 0)
    faces = boundary.faces[is_open if mesh.pairs is None else is_open & ~mesh.pairs.is_paired[boundary.faces]]
    owners = local.cells.rows()
    flows = _side_flows(mesh, cells, np.isin(owners, local.face_cells[0, faces]))
    least = _ENTERING * np.bincount(owners, np.abs(flows), len(local.cells))[owners]
    least += _NO_FLOW * global_max(mesh.comm, np.abs(flows).max(initial=0))
    inlets = np.intersect1d(faces, local.cells.values[flows < -least])
    is_inlet = global_max(mesh.comm, np.array([np.isin(inlets, held).any() for _, held in conditions.parts]))
    keys = [part.value.key.rpartition(".")[0] for part, _ in compress(conditions.parts, is_inlet)]
    return {
        key: f"the flow enters through {key}, which gives u no value there, so it brings in whatever u the body has "
        "at the inlet. Give that boundary a dirichlet value"
        for key in keys
    }


def _side_flows(mesh: Mesh, cells: Discretization, marked: np.ndarray) -> np.ndarray:
    """Return the flow `(sides,)` out through the `marked` sides, and 0 for the others. Collective."""
    flows = np.zeros(len(marked))
    with collective(mesh.comm):
        for flow, rule in _rules(cells, marked):
            flows[rule.sides] = carried_out(flow, rule, cells.method.k)[:, 0, 0]
    return flows


def _refuse_flow(mesh: Mesh, cells: Discretization, faces: np.ndarray, title: str) -> None:
    """Refuse a flow through faces where u jumps, since it is not clear which value it should carry. Collective."""
    local = mesh.local
    is_beside = np.isin(local.cells.rows(), local.face_cells[:, faces])
    flows = np.zeros(len(is_beside))
    with collective(mesh.comm):
        for flow, rule in _rules(cells, is_beside):
            flows[rule.sides] = np.abs(carried_out(flow, rule, cells.method.k)).max(axis=(1, 2))
    through, largest = global_max(
        mesh.comm, np.array([flows[np.isin(local.cells.values, faces)].max(initial=0), flows.max(initial=0)])
    )
    if through > _NO_FLOW * largest:
        raise InputError(f"the velocity crosses {title}. Since u jumps there, a flow may only pass along such faces")


def _rules(cells: Discretization, marked: np.ndarray) -> Iterator[tuple[Flow, SideRule]]:
    """Yield rules on the `marked` sides, each with the flow of its cells."""
    mesh = cells.mesh
    sides = np.flatnonzero(marked)
    owners = mesh.cells.rows()[sides]
    corners = mesh.faces.counts[mesh.cells.values[sides]]
    for batch in batches(corners, lambda count: count * (cells.degree + 1) ** 3, cells.batch_codes[owners]):
        if (flow := cells.flow(owners[batch.items])) is not None:
            yield flow, SideRule.on(mesh, sides[batch.items], cells.degree)
