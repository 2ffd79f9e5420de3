"""The cells or boundary faces on which a coefficient holds: their quadrature points, boxes and simplices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.mesh.simplices import cell_simplices, determinant, face_simplices
from parskel.polynomials.quadrature import CellRule, FaceRule
from parskel.problem.formulas.expression import Node, Program
from parskel.problem.formulas.intervals import Interval

_CHUNK = 8192  # divided by the square of the rule's degree, this is the number of items taken at a time
_ROUNDING = 4e-7  # of coordinates in single precision, relative to their size
_LARGEST_MARGIN = 1e-4  # of a simplex


@dataclass(frozen=True)
class Support:
    """Local cells or boundary faces, called items here, and the degree of the rule that integrates data on them."""

    mesh: LocalMesh
    items: np.ndarray
    degree: int
    on_boundary: bool = False

    @property
    def _chunk_size(self) -> int:
        return _CHUNK // self.degree**2

    def take(self, rows: np.ndarray | slice) -> "Support":
        """Return some of the items."""
        return replace(self, items=self.items[rows])

    def thinned(self) -> "Support":
        """Return a few items from all over the support."""
        return self.take(spread_rows(len(self.items), self._chunk_size // 2))

    def chunks(self, size: int | None = None) -> Iterator["Support"]:
        """Yield the items in groups of `size`. By default a group's quadrature points take little memory."""
        size = size or self._chunk_size
        return (self.take(slice(start, start + size)) for start in range(0, len(self.items), size))

    def rule(self) -> CellRule | FaceRule:
        """Return the quadrature that assembly uses on the items."""
        return (FaceRule if self.on_boundary else CellRule)(self.mesh, self.items, self.degree)

    def boxes(self) -> Interval:
        """Return the bounding box `(d, items)` of each item."""
        corners = (self.mesh.faces if self.on_boundary else self.mesh.cell_points).take(self.items)
        points = self.mesh.points[corners.values]
        starts = corners.offsets[:-1]
        return Interval(np.minimum.reduceat(points, starts).T, np.maximum.reduceat(points, starts).T)

    def simplices(self) -> "Simplices":
        """Cover the items with simplices, except for a margin into which rounding may bring a neighbour's branch."""
        numbers = (face_simplices if self.on_boundary else cell_simplices)(self.mesh, self.items)
        corners = self.mesh.points.T[:, numbers]
        if self.on_boundary:
            proper = numbers[-1] != numbers[-2]
        else:
            volumes = determinant(corners[:, 1:] - corners[:, :1])
            proper = volumes > 1e-12 * volumes.max(axis=0)
        corners = corners[:, :, proper]
        size = np.ptp(corners, axis=1).max(axis=0)
        margin = np.minimum(_ROUNDING * np.abs(corners).max(axis=(0, 1)) / size, _LARGEST_MARGIN)
        shrunk = corners + margin * (corners.mean(axis=1, keepdims=True) - corners)
        return Simplices(shrunk, np.broadcast_to(self.items, proper.shape)[proper])


@dataclass(frozen=True)
class LocalCoefficient:
    """The expressions of a coefficient's components, and the local cells or faces on which it holds."""

    components: Sequence[Node]
    support: Support


@dataclass(frozen=True)
class Simplices:
    """Simplices that lie in the items of a support."""

    corners: np.ndarray  # (d, corners, simplices)
    items: np.ndarray  # the cell or face that each lies in

    @property
    def centers(self) -> np.ndarray:
        """The centroids `(d, simplices)`."""
        # Unlike a plain mean, this keeps a coordinate that all corners share to the last digit.
        return self.corners[:, 0] + (self.corners - self.corners[:, :1]).mean(axis=1)

    def boxes(self) -> Interval:
        """Return the bounding box `(d, simplices)` of each simplex."""
        return Interval(self.corners.min(axis=1), self.corners.max(axis=1))

    def take(self, rows: np.ndarray) -> "Simplices":
        """Return some of the simplices."""
        return Simplices(self.corners[:, :, rows], self.items[rows])

    def bisected(self) -> "Simplices":
        """Cut each simplex in two through the middle of its longest edge."""
        starts, stops = np.triu_indices(self.corners.shape[1], 1)
        longest = np.square(self.corners[:, starts] - self.corners[:, stops]).sum(axis=0).argmax(axis=0)
        each = np.arange(len(self.items))
        middles = (self.corners[:, starts[longest], each] + self.corners[:, stops[longest], each]) / 2
        halves = self.corners.repeat(2, axis=2)
        halves[:, starts[longest], 2 * each] = middles
        halves[:, stops[longest], 2 * each + 1] = middles
        return Simplices(halves, self.items.repeat(2))


def spread_rows(count: int, most: int) -> np.ndarray:
    """Choose up to `most` of `count` rows, in order, with a spacing that no mesh's numbering shares."""
    if count <= most:
        return np.arange(count)
    golden_ratio = (1 + 5**0.5) / 2
    return np.unique((np.arange(most) * golden_ratio % 1 * count).astype(np.int64))


def evaluate(
    roots: Sequence[Node], mesh: LocalMesh, cells: np.ndarray, points: np.ndarray, anchors: np.ndarray | None = None
) -> np.ndarray:
    """Return values `(roots, ..., cells)` at `points` `(d, ..., cells)`, with the branches that hold at `anchors`."""
    values = Program(roots)(points, lambda name, column: mesh.cell_data[name][cells, column], anchors)
    return np.array([np.broadcast_to(value, points.shape[1:]) for value in values])


def sample(roots: Sequence[Node], rule: CellRule | FaceRule) -> np.ndarray:
    """Return the values `(roots, points, items)` that assembly sees, with 0 at the points that have no weight."""
    anchors = rule.anchors if Program(roots).branches else None
    values = evaluate(roots, rule.mesh, rule.cells, rule.points, anchors)
    weights = np.abs(rule.weights)
    return np.where((weights > 1e-14 * weights.max(axis=0)) & ~np.isnan(values), values, 0)
