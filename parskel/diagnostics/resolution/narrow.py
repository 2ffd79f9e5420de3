"""Find branches and peaks of formulas that lie between the quadrature points.

A few cells are sampled first, which finds every wide feature. For the rest, interval arithmetic picks the cells that
may hold the feature. If their samples miss it too, these cells are bisected until a point of the feature is found.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from parskel.diagnostics.resolution.features import Feature, features
from parskel.diagnostics.resolution.support import LocalCoefficient, Simplices, Support, evaluate, sample, spread_rows
from parskel.mesh.locate import locate
from parskel.polynomials.quadrature import CellRule, FaceRule
from parskel.problem.formulas.intervals import Interval, enclose
from partition import Comm, collective

_MISSED_FACTOR = 10  # A peak is missed if it is this many times as high as all its samples.
_NEGLIGIBLE = 1e-6  # A lower peak is the tail of one that lies elsewhere.
_HALVINGS = 26  # of a cell's size, in the search for a feature
_SEARCHED = 512  # the number of simplices that are bisected at a time
_BOXES = 20_000  # the number of boxes that interval arithmetic takes at a time


@dataclass(frozen=True, order=True)
class MissedFeature:
    """A branch or a peak that no quadrature point sees, and a point in it."""

    kind: str
    point: tuple[float, ...]
    on_boundary: bool


def missed_features(comm: Comm, coefficients: Mapping[str, LocalCoefficient]) -> dict[str, MissedFeature]:
    """Return one feature that the quadrature misses for each key that has any, the same on all ranks. Collective.

    A rank leaves out of `coefficients` those that hold on none of its cells or faces.
    """
    features_of = {key: found for key, given in coefficients.items() if (found := features(given.components))}
    with collective(comm):
        heights = {key: _highest(found, coefficients[key].support.thinned()) for key, found in features_of.items()}
    heights = comm.allreduce(heights, op=_merge_heights)
    if all((sampled >= 1).all() for sampled in heights.values()):
        return {}

    # Sample the other features on all the cells or faces that may hold them.
    suspects: dict[tuple[str, int], Support] = {}
    with collective(comm):
        for key, found in features_of.items():
            for index in np.flatnonzero(heights[key] < 1).tolist():
                support = _may_exceed(found[index], _threshold(heights[key][index]), coefficients[key].support)
                heights[key][index] = max(heights[key][index], _highest([found[index]], support)[0])
                suspects[key, index] = support
    heights = comm.allreduce(heights, op=_merge_heights)

    # Search between the samples for those that are still not seen.
    missed: dict[str, MissedFeature] = {}
    with collective(comm):
        for (key, index), support in suspects.items():
            if key not in missed and heights[key][index] < 1:
                suspect = replace(coefficients[key], support=support)
                if found_here := _search(features_of[key][index], _threshold(heights[key][index]), suspect):
                    missed[key] = found_here
    return comm.allreduce(missed, op=_merge_missed)


def _threshold(sampled: float) -> float:
    """Return the height above which a feature counts as missed, given its highest sample."""
    return max(_MISSED_FACTOR * sampled, _NEGLIGIBLE)


def _highest(found: list[Feature], support: Support) -> np.ndarray:
    """Return each feature's largest height at the quadrature points. A height of 1 is enough to know."""
    heights = np.zeros(len(found))
    for chunk in support.chunks():
        heights = np.maximum(heights, sample([feature.height for feature in found], chunk.rule()).max(axis=(1, 2)))
        if (heights >= 1).all():
            break
    return heights


def _may_exceed(feature: Feature, threshold: float, support: Support) -> Support:
    """Return the items on which the feature may be higher than `threshold`."""
    axes = support.mesh.points.T
    whole = Interval(np.array([[axis.min()] for axis in axes]), np.array([[axis.max()] for axis in axes]))
    if enclose(feature.height, whole).high[0] <= threshold:
        return support.take(slice(0))
    bounds = [enclose(feature.height, chunk.boxes()).high for chunk in support.chunks(_BOXES)]
    return support.take(np.concatenate(bounds) > threshold)


def _search(feature: Feature, threshold: float, coefficient: LocalCoefficient) -> MissedFeature | None:
    """Look for a point at which the feature is higher than `threshold`."""
    support = coefficient.support
    if not len(support.items):
        return None
    simplices = support.take(spread_rows(len(support.items), 8 * _SEARCHED)).simplices()
    for _ in range(_HALVINGS * (simplices.corners.shape[1] - 1)):
        simplices = simplices.take(enclose(feature.height, simplices.boxes()).high > threshold)
        if not len(simplices.items):
            break
        centers = simplices.centers
        heights = evaluate([feature.height], support.mesh, simplices.items, centers)[0]
        inside = heights > threshold
        if support.on_boundary and inside.any():
            inside &= _matters_on_face(feature, threshold, coefficient, simplices)
        elif feature.kind == "branch" and inside.any():
            inside[inside] = _matters_in_cell(coefficient, simplices.take(inside))
        if inside.any():
            point = centers[:, np.where(inside, heights, 0).argmax()]
            return MissedFeature(feature.kind, tuple(point.tolist()), support.on_boundary)
        simplices = simplices.take(spread_rows(len(simplices.items), _SEARCHED)).bisected()
    return None


def _matters_in_cell(coefficient: LocalCoefficient, simplices: Simplices) -> np.ndarray:
    """Mark the simplices at whose centres a missed branch changes the data.

    A cell that is far from convex takes its branches at one anchor, and its simplices reach outside it. A point there
    matters only if it is in the cell, and the anchor's branch gives it another value.
    """
    mesh = coefficient.support.mesh
    rule = CellRule(mesh, simplices.items, 0)
    if rule.anchors is None:
        return np.ones(len(simplices.items), bool)
    centers = simplices.centers
    has_own_anchors = (rule.anchors == rule.points).all(axis=(0, 1))
    true = evaluate(coefficient.components, mesh, rule.cells, centers)
    assembled = evaluate(coefficient.components, mesh, rule.cells, centers, rule.anchors[:, 0])
    cells, scores = locate(mesh, centers.T)
    return has_own_anchors | ((cells == rule.cells) & (scores > 0) & (true != assembled).any(axis=0))


def _matters_on_face(
    feature: Feature, threshold: float, coefficient: LocalCoefficient, simplices: Simplices
) -> np.ndarray:
    """Mark the simplices of boundary faces at whose centres a missed feature changes the data.

    Boundary data are read from inside the domain, so a branch that ends on the face matters only if the data jump.
    """
    mesh = coefficient.support.mesh
    rule = FaceRule(mesh, simplices.items, 0)
    centers = simplices.centers
    anchors = centers + (rule.anchors - rule.points)[:, 0]
    on_face = evaluate(coefficient.components, mesh, rule.cells, centers)
    from_inside = evaluate(coefficient.components, mesh, rule.cells, centers, anchors)
    jumps = (np.abs(on_face - from_inside) > 1e-12 * (1 + np.abs(on_face))).any(axis=0)
    return jumps | (evaluate([feature.height], mesh, rule.cells, centers, anchors)[0] > threshold)


def _merge_heights(a: dict[str, np.ndarray], b: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Keep the larger of two ranks' heights for each feature."""
    return {key: np.maximum(a.get(key, 0), b.get(key, 0)) for key in a | b}


def _merge_missed(a: dict[str, MissedFeature], b: dict[str, MissedFeature]) -> dict[str, MissedFeature]:
    """Keep the lower rank's find for each key."""
    return b | a
