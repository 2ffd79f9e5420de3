"""Reconstruct the solution in the sheets."""

from collections.abc import Iterable

import numpy as np

from parskel.physics.scalar.sheets.equations import SheetEquations
from parskel.physics.scalar.sheets.network import Network
from parskel.physics.scalar.sheets.operators import edge_size
from parskel.polynomials import monomials
from parskel.system.equation import Equation
from parskel.system.thin_fields import SheetFields


def sheet_fields(
    equation: Equation, network: Network, names: tuple[str, ...], members: np.ndarray, batches: Iterable[SheetEquations]
) -> SheetFields:
    """Return them at the context's iterate, or with no `batches` all zero. Collective among neighbours."""
    d, k, count = equation.mesh.dimension, equation.cells.method.k, len(network.sides)
    size = equation.cells.layout.block
    shapes = {
        "thicknesses": (),
        "values": (size,),
        "monomials": (monomials.size(d - 1, k + 1), 1),
        "centers": (d,),
        "axes": (d - 1, d),
        "flows": (d - 1, size),
        "mean_flows": (d,),
        "edge_flows": (network.most_edges, edge_size(d, k)),
        "rim_flows": (),
        "supplies": (),
        "energies": (),
    }
    arrays = {name: np.zeros((*shape, count)) for name, shape in shapes.items()}
    for each in batches:
        for name, part in _of_batch(each, network.most_edges).items():
            arrays[name][..., each.batch.items] = np.moveaxis(part, 0, -1)
    for term in equation.terms.on_nodes if equation.context.iterate else ():
        for items, flows in term.into_edges(equation):
            np.add.at(arrays["edge_flows"][: len(flows)].T, items, flows[:, : edge_size(d, k)].T)
    _balance_edges(network, arrays["edge_flows"])
    return SheetFields(names, network.sides, members, **arrays)


def _of_batch(equations: SheetEquations, most_edges: int) -> dict[str, np.ndarray]:
    basis, u = equations.basis, equations.variation
    count, edges = equations.batch.conditions.shape
    potential = np.einsum("fan,fn->fa", basis.p, u)
    potential[:, 0] += equations.unknowns[:, 0]
    flows = -(equations.tensor @ equations.driving[..., None])[..., 0]
    forces = np.einsum("fmn,fn->fm", equations.diffusion, u)
    outflows = equations.weight_of_fluid - forces
    if equations.transport is not None:
        carried = equations.transport.matrix(np.zeros(count, bool))
        outflows = outflows - np.einsum("fmn,fn->fm", carried, equations.unknowns)
    edge_flows = outflows[:, basis.size :].reshape(count, edges, -1)
    in_space = (basis.true_directions @ flows[..., None])[..., 0]
    return {
        "thicknesses": equations.mean(equations.thickness),
        "values": equations.unknowns[:, : basis.size],
        "monomials": basis.to_monomials @ potential[..., None],
        "centers": basis.rule.mesh.geometry.face_centers[:, basis.rule.faces].T,
        "axes": basis.axes,
        "flows": np.einsum("fpa,fpi,fp->fia", basis.psi, flows, basis.rule.true_weights.T, optimize=True),
        "mean_flows": np.column_stack([equations.mean(component) for component in np.moveaxis(in_space, 2, 0)]),
        "edge_flows": np.pad(edge_flows, ((0, 0), (0, most_edges - edges), (0, 0))),
        "rim_flows": (edge_flows[..., 0] * (equations.batch.conditions >= 0)).sum(axis=1),
        "supplies": (basis.weights * (equations.source - equations.reaction * equations.sampler.u)).sum(axis=1),
        "energies": (forces * u).sum(axis=1),
    }


def _balance_edges(network: Network, flows: np.ndarray) -> None:
    """Share out what the linear solver has left over on each inner edge, so that nothing flows into a dead end."""
    sums = np.zeros((network.nodes.stop, 2, flows.shape[1]))
    parts = [np.moveaxis(flows[: len(batch.places) - 1, :, batch.items], 1, 2) for batch in network.batches]
    for batch, part in zip(network.batches, parts, strict=True):
        np.add.at(sums, batch.places[1:], np.stack([part, np.abs(part)], axis=2))
    network.nodes.links.accumulate(sums)
    for batch, part in zip(network.batches, parts, strict=True):
        net, gross = np.moveaxis(sums[batch.places[1:]], 2, 0)
        excess = net / np.where(gross > 0, gross, 1) * (batch.conditions.T < 0)[..., None]
        flows[: len(part), :, batch.items] = np.moveaxis(part - np.abs(part) * excess, 2, 1)
