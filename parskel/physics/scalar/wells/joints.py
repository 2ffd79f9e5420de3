"""A rank's connections of wells, and their equations."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from parskel.kernels.dense import apply, transpose
from parskel.methods.primal import Primal
from parskel.physics.scalar.sheets.equations import SheetEquations
from parskel.physics.scalar.wells.exchange import Exchange
from parskel.physics.term import Term
from parskel.polynomials.quadrature import simplex_rule
from parskel.polynomials.sides import SideRule
from parskel.problem.antiderivative import Antiderivative
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import ZERO
from parskel.problem.tensors import as_matrix
from parskel.system.local.batch import CellBatch

_AT_REST = 1e-10  # of a well's flow and of the conductance beside it
_DEGREE_IN_U = 15


@dataclass(frozen=True, eq=False)
class Joints:
    """Connections to cells, or to the faces of sheets, in the order of those."""

    wells: np.ndarray
    items: np.ndarray  # the local cell, or the position in the sheets' `Network`
    weights: np.ndarray  # (functions, joints): L on the potential of a cell, or on the unknowns of a face and its edges
    indices: np.ndarray  # the conductance for K = 1
    carriers: np.ndarray  # the connection of the `WellFlow`, or -1

    @classmethod
    def sorted(cls, parts: list["Joints"]) -> "Joints":
        whole = [np.concatenate([vars(part)[name] for part in parts], axis=-1) for name in vars(parts[0])]
        order = np.lexsort(whole[:2])
        return cls(*(each[..., order] for each in whole))


@dataclass(frozen=True, eq=False)
class Bores:
    """What the connections need to know of each well."""

    tops: np.ndarray  # (d, wells): where the level is counted
    flows: np.ndarray  # of each connection of the `WellFlow`, and then 0
    gross: np.ndarray  # (wells,): the size of that flow's rates


def in_cells(joints: Joints, chosen: np.ndarray, bores: Bores, batch: CellBatch, y: np.ndarray | None) -> Exchange:
    """Return the equations of one `chosen` joint in each cell of a batch, about the levels `y` of any iterate."""
    space, rule = batch.space, batch.rule
    T = space.element.seen_as(Primal)
    volumes = rule.true_weights.sum(axis=0)
    weights, wells, carriers = joints.weights[:, chosen], joints.wells[chosen], joints.carriers[chosen]
    L = apply(transpose(T.reconstruct(np.eye(len(space.constant))[:, :, None] + 0 * volumes).potential), weights)
    density = rule.weights * apply(batch.basis.values(rule.points, T.k + 1), weights) / batch.volumes
    rise = np.zeros(len(chosen))
    for g in (g for term in batch.terms if (g := cast(Term, term).gradient_at_rest)):
        if batch.context.iterate is not None or not g.uses_unknown:
            way = (density * (rule.positions - bores.tops[:, None, wells])).sum(axis=1)
            gradient = g.at(rule, u=batch.u if g.uses_unknown else None)
            rise += ((rule.true_weights * gradient).sum(axis=1) * way).sum(axis=0) / volumes
    K = batch.principal.true_samples(batch)
    kappa = batch.integrals(np.trace(K) / len(K)) / volumes
    indices = joints.indices[chosen] * _local_shares(np.trace(K) / len(K), kappa, density, batch)
    slopes, rest = np.array([kappa, kappa]), kappa * rise
    if y is not None and not batch.principal.is_affine and (carriers < 0).any():
        slopes, rest = _transformed(batch, np.array([(L * batch.unknowns).sum(axis=0), y + rise]), rise)
    exchange = Exchange.conducted(L, slopes * indices, rest * indices)
    if (carriers < 0).all():
        return exchange
    mass = space.on_unknowns(transpose(space.on_unknowns(batch.mass(1 / volumes))))
    mean = space.on_unknowns(batch.moments(1 / volumes)[:, None])[:, 0]
    least = _AT_REST * (bores.gross[wells] + np.trace(T.K) * batch.volumes ** (1 - 2 / T.d))
    return _chosen(carriers >= 0, Exchange.carried(mean, mass, bores.flows[carriers], least), exchange)


def _local_shares(samples: np.ndarray, means: np.ndarray, density: np.ndarray, batch: CellBatch) -> np.ndarray | float:
    """Return κ at the bore over its mean in the cell, within limits that keep a jump from ringing."""
    if len(samples) == 1 or not batch.principal.is_affine:
        return 1.0
    at_bore = np.clip((density * samples).sum(axis=0), samples.min(axis=0), samples.max(axis=0))
    return np.clip(at_bore / np.where(means > 0, means, 1), 0.5, 2)


def _transformed(batch: CellBatch, ends: np.ndarray, rise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the tangent of the flow ∫ K du between the `ends` `(2, cells)`, as Kirchhoff's transform gives it."""
    rule, K = batch.rule, as_matrix(batch.principal.K)
    kappa = Coefficient(batch.principal.K.key, [sum((row[i] for i, row in enumerate(K)), ZERO) / len(K)], len(K))
    integral = Antiderivative.on(kappa, rule)
    known = batch.context.span.clip(ends) if batch.context.span else ends
    at_points = known[:, None] + 0 * rule.weights
    samples = np.array([*map(integral.integrand, at_points), integral.between(*at_points)])
    kappa.require(rule, np.isfinite(samples).all(axis=0), "is not finite on the way to a well's level", at_points[1])
    kappa.require(rule, samples[1] >= 0, "is negative at a well's level", at_points[1])
    *slopes, flow = (rule.true_weights * samples).sum(axis=1) / rule.true_weights.sum(axis=0)
    slopes = np.maximum(slopes, _AT_REST * np.max(slopes, axis=0))
    return slopes, flow + slopes[0] * known[0] - slopes[1] * (known[1] - rise)


def in_sheets(
    joints: Joints, chosen: np.ndarray, bores: Bores, equations: SheetEquations, y: np.ndarray | None
) -> Exchange:
    """Return the equations of the `chosen` joints, which lie in one batch, about the levels `y` of any iterate."""
    basis, faces = equations.basis, np.searchsorted(equations.batch.items, joints.items[chosen])
    wells, carriers, size = joints.wells[chosen], joints.carriers[chosen], len(basis.order)
    weights, conductance = joints.weights[:size, chosen], equations.mean(equations.conductance)[faces]
    rise = np.zeros(len(chosen))
    if (g := equations.true_gravity) is not None:
        inside = np.einsum(
            "fpa,pf,dpf->daf", basis.psi[faces], basis.rule.weights[:, faces], basis.rule.positions[..., faces]
        )
        edges = np.einsum("fepa,p,fepd->deaf", basis.edge_basis[faces], basis.edge_weights, basis.edge_points[faces])
        places = (np.concatenate([inside, edges.reshape(len(edges), -1, len(faces))], axis=1) * weights).sum(axis=1)
        rise = (g.mean(axis=1)[:, faces] * (places - bores.tops[:, wells])).sum(axis=0)
    slopes, rest = np.array([conductance, conductance]), conductance * rise
    if y is not None and any(K.uses_unknown for K in equations.sheets.diffusion if K) and (carriers < 0).any():
        ends = np.array([(weights * equations.unknowns[faces].T).sum(axis=0), y + rise])
        slopes, rest = _transformed_in_sheets(equations, faces, ends, rise)
    indices, areas = joints.indices[chosen], basis.weights.sum(axis=1, keepdims=True)
    mass = np.pad(np.moveaxis(basis.mass(1 / areas)[faces], 0, 2), [(0, size - basis.size)] * 2 + [(0, 0)])
    carried = Exchange.carried(mass[0], mass, bores.flows[carriers], _AT_REST * (bores.gross[wells] + conductance))
    return _chosen(carriers >= 0, carried, Exchange.conducted(weights, slopes * indices, rest * indices))


def _transformed_in_sheets(
    equations: SheetEquations, faces: np.ndarray, ends: np.ndarray, rise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Do what `_transformed` does, on some `faces` of a batch and by Gauss's rule."""
    whole, sheets = equations.basis.rule, equations.sheets
    rule = SideRule.on(whole.mesh, whole.sides[faces], whole.degree)
    shares = rule.weights.T * equations.thickness[faces]
    barycentric, weights = simplex_rule(1, _DEGREE_IN_U)
    samplers = (sheets.sampler(rule, u[:, None] + 0 * shares) for u in np.vstack([ends, barycentric @ ends]))
    K = np.array([(shares * each.values("diffusion", sheets.diffusion)).sum(axis=1) for each in samplers])
    slopes = np.maximum(K[:2], _AT_REST * equations.mean(equations.conductance)[faces])
    return slopes, weights @ K[2:] * (ends[1] - ends[0]) + slopes[0] * ends[0] - slopes[1] * (ends[1] - rise)


def _chosen(marks: np.ndarray, one: Exchange, other: Exchange) -> Exchange:
    return Exchange(*(np.where(marks, *pair) for pair in zip(one, other, strict=True)))
