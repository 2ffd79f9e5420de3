"""How far the data can be from the polynomials that the quadrature integrates exactly.

Let a weight w be within ε of a polynomial P, and let a rule with positive weights be exact for P q. It then misses
∫ w q by at most 2 ε ∫ |q|.
"""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import product
from math import isqrt
from operator import mul

import numpy as np

from parskel.estimate.interior import Interior
from parskel.estimate.potential import Potential
from parskel.estimate.surfaces import Sides, Surfaces
from parskel.mesh.local import describe_point
from parskel.polynomials import simplex
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import ONE, ZERO, Node, node
from parskel.problem.formulas.taylor import UNBOUNDED, TaylorBounds
from parskel.problem.separation import factors

_BATCH_SIZE = 4096
_SLIVER = 1e-13  # of a simplex: a jump that is nearer to its faces counts as lying on them
_ROUND_OFF = 16 * np.finfo(float).eps  # of a coordinate


_Data = Sequence[tuple[np.ndarray, Coefficient]]  # coefficients, each with the simplices or the faces that have it


class Remainders:
    """The ε `(degrees, items)` of all data, for each degree of P. They are 0 unless `wanted`. It is not collective.

    Attributes:
        source: In the simplices, as is the `reaction`.
        diffusion: Relative to K v·v, as its `inverse` is to K⁻¹ v·v.
        value: On the natural sides, as are `alpha` and its inverse, the `film` resistance.
        resistance: On the sides in contact, as is its inverse, the `conductance`.
        dirichlet: On the fixed sides.
    """

    def __init__(self, interior: Interior, surfaces: Surfaces, wanted: bool) -> None:
        self.interior = interior
        self.surfaces = surfaces
        self.sub = interior.sub
        self.wanted = wanted
        self._roughest: dict[str, tuple[float, list[float]]] = {}  # the largest ε of each key, and its place
        self._sizes: dict[str, float] = {}

        codes = interior.cells.codes[self.sub.cells]
        materials = [(np.flatnonzero(codes == code), material) for code, material in interior.materials.items()]
        self.source = self._in_simplices([(held, each.source) for held, each in materials])
        self.reaction = self._in_simplices([(held, each.reaction) for held, each in materials])
        self.diffusion, self.inverse = self._of_tensors([(held, each.diffusion) for held, each in materials])

        laws = [(faces, part) for part, faces in surfaces.parts if not part.is_dirichlet]
        alphas = _added([(faces, part.alpha) for faces, part in laws])
        self.value = self._on_sides(surfaces.natural, _added([(faces, part.value) for faces, part in laws]))
        self.alpha = self._on_sides(surfaces.natural, alphas)
        self.film = self._on_sides(surfaces.natural, _inverses(alphas))
        resistances = [(contact.faces, contact.resistance) for contact in interior.contacts]
        self.resistance = self._on_sides(surfaces.in_contact, resistances)
        self.conductance = self._on_sides(surfaces.in_contact, _inverses(resistances))
        fixed = [(faces, part.value) for part, faces in surfaces.parts if part.is_dirichlet]
        self.dirichlet = self._on_sides(surfaces.fixed, fixed)

    def of_supply(self, degree: int, shifts: np.ndarray | float) -> np.ndarray:
        """Return the root mean square of ε for f − c u in each simplex, with u the reacting potential plus `shifts`."""
        interior = self.interior
        on_reaction = self.reaction[degree - interior.k - 1]
        if interior.reacting is None or not on_reaction.any():
            return self.source[degree]
        u = simplex.to_orthonormal(self.sub.dimension, interior.k + 1) @ (interior.reacting + shifts)
        return self.source[degree] + on_reaction * np.linalg.norm(u, axis=0)

    def of_inflow(self, degree: int, u: np.ndarray) -> np.ndarray:
        """Return the same for value − alpha u on the natural sides, given `u` `(points, sides)`."""
        return self.value[degree] + self.alpha[degree - self.interior.k - 1] * np.sqrt(self.surfaces.shares @ u**2)

    def missed_loads(self, s: Potential) -> np.ndarray:
        """Bound what the quadrature misses of all that each local cell is supplied with."""
        sub = self.sub
        sides = self.surfaces.natural
        degree = self.interior.degree
        inflows = self.of_inflow(degree, s.on(sides, self.surfaces.points)) * sides.areas
        supplies = self.of_supply(degree, 0) * sub.volumes + np.bincount(sides.simplices, inflows, len(sub))
        return 2.0 * np.bincount(sub.cells, supplies, len(sub.mesh.local.cells))

    def roughest(self) -> str:
        """Name the data that are furthest from polynomials, beside their size, and the place. Collective."""
        comm = self.sub.mesh.comm
        sizes = comm.allreduce(self._sizes, op=lambda a, b: {key: max(a.get(key, 0), b.get(key, 0)) for key in a | b})
        found = [(worst / (sizes[key] or 1), key, place) for key, (worst, place) in self._roughest.items()]
        _, key, place = comm.allreduce(max(found, default=(-1, "", [])), op=max)
        return f"{key} near {describe_point(np.array(place))}"

    def _varying(self, data: _Data) -> _Data:
        return [(held, given) for held, given in data if given.varies and self.wanted]

    def _zeros(self, count: int, data: _Data) -> np.ndarray:
        """Return zeros that take no memory, unless some of the `data` vary."""
        shape = self.interior.degree + 1, count
        return np.zeros(shape) if self._varying(data) else np.broadcast_to(0.0, shape)

    def _in_simplices(self, data: _Data) -> np.ndarray:
        found = self._zeros(len(self.sub), data)
        for simplices, given in self._varying(data):
            for batch, bounds in self._batches(simplices):
                found[:, simplices[batch]] = self._bound(given.key, given.program.roots[0], bounds, simplices[batch])
        return found

    def _on_sides(self, sides: Sides, data: _Data) -> np.ndarray:
        found = self._zeros(len(sides), data)
        for faces, given in self._varying(data):
            held = np.flatnonzero(np.isin(self.sub.faces[sides.facets], faces))
            simplices = sides.simplices[held]
            for batch, bounds in self._batches(simplices, sides.opposite[held]):
                found[:, held[batch]] = self._bound(given.key, given.program.roots[0], bounds, simplices[batch])
        return found

    def _of_tensors(self, data: _Data) -> list[np.ndarray]:
        found = [self._zeros(len(self.sub), data) for _ in range(2)]
        for simplices, K in self._varying(data):
            entries = _without_constant_tensor(K)
            d = isqrt(len(entries))
            tensors = entries, _inverse(entries, d)
            for batch, bounds in self._batches(simplices):
                for total, tensor, inverse in zip(found, tensors, tensors[::-1], strict=True):
                    scales = [np.sqrt(bounds.size(each)) for each in inverse[:: d + 1]]  # v_a² ≤ (K⁻¹)_aa K v·v
                    for root, (a, b) in zip(tensor, product(scales, repeat=2), strict=True):
                        total[:, simplices[batch]] += a * b * self._bound(K.key, root, bounds, simplices[batch])
        return [np.minimum(each, UNBOUNDED) if each.flags.writeable else each for each in found]

    def _bound(self, key: str, root: Node, bounds: TaylorBounds, simplices: np.ndarray) -> np.ndarray:
        """Return ε for one batch, and note where it is largest."""
        found = bounds.remainders(root)
        last = found[-1]
        worst = (
            float(last.max()),
            self.sub.points[:, self.sub.corners[:, simplices[last.argmax()]]].mean(axis=1).tolist(),
        )
        self._roughest[key] = max(self._roughest.get(key, worst), worst)
        sizes = bounds.size(root)
        self._sizes[key] = max(self._sizes.get(key, 0), sizes[sizes < UNBOUNDED].max(initial=0))
        return found

    def _batches(
        self, simplices: np.ndarray, opposite: np.ndarray | None = None
    ) -> Iterator[tuple[slice, TaylorBounds]]:
        """Yield bounds in some simplices, or on their facets `opposite` some corners."""
        sub = self.sub
        for start in range(0, len(simplices), _BATCH_SIZE):
            batch = slice(start, start + _BATCH_SIZE)
            corners = sub.points[:, sub.corners[:, simplices[batch]]]
            inside = _just_inside(corners, sub.volumes[simplices[batch]], None if opposite is None else opposite[batch])
            data = partial(self._cell_data, sub.cells[simplices[batch]])
            yield batch, TaylorBounds(inside, data, self.interior.degree)

    def _cell_data(self, cells: np.ndarray, name: str, column: int) -> np.ndarray:
        return self.sub.mesh.local.cell_data[name][cells, column]


def _just_inside(corners: np.ndarray, volumes: np.ndarray, opposite: np.ndarray | None) -> np.ndarray:
    """Move the `corners` `(d, d + 1, simplices)`, or those of a facet, off the jumps that may lie on the faces."""
    d = len(corners)
    centers = corners.mean(axis=1, keepdims=True)
    extents = np.ptp(corners, axis=1)
    # A thin layer may lie close to 0, where its coordinate has little rounding.
    rounding = (np.abs(centers[:, 0]) / extents).max(axis=0) * extents.prod(axis=0) / volumes
    share = _SLIVER + _ROUND_OFF * rounding
    if opposite is not None:
        others = (opposite + np.arange(1, d + 1)[:, None]) % (d + 1)
        corners = np.take_along_axis(corners, others[None], axis=1)
        corners = corners + np.sqrt(share) * (corners.mean(axis=1, keepdims=True) - corners)
    return corners + share * (centers - corners)


def _added(laws: _Data) -> _Data:
    """Add up the coefficients of the laws that hold on the same faces."""
    sums: dict[bytes, tuple[np.ndarray, Coefficient]] = {}
    for faces, given in laws:
        if (earlier := sums.get(faces.tobytes())) is not None:
            key = given.key if given.varies else earlier[1].key
            given = Coefficient(key, [earlier[1].program.roots[0] + given.program.roots[0]], given.dimension)
        sums[faces.tobytes()] = faces, given
    return list(sums.values())


def _inverses(data: _Data) -> _Data:
    return [
        (faces, Coefficient(each.key, [_reciprocal(each.program.roots[0])], each.dimension)) for faces, each in data
    ]


def _reciprocal(root: Node) -> Node:
    """Return 1 / root, without a division where that would blunt the bounds."""
    if root.operation in ("exp", "**"):
        return node(root.operation, *root.operands[:-1], -root.operands[-1])
    return reduce(mul, map(_reciprocal, root.operands)) if root.operation == "*" else 1 / root


def _without_constant_tensor(K: Coefficient) -> Sequence[Node]:
    """Return the scalar of which all entries are constant multiples, or else the entries."""
    shapes = {
        reduce(mul, (each for each in factors(root) if Coefficient(K.key, [each], K.dimension).varies), ONE)
        for root in K.program.roots
        if root is not ZERO
    }
    return list(shapes) if len(shapes) == 1 else K.program.roots


def _inverse(entries: Sequence[Node], d: int) -> list[Node]:
    """Return the entries of the inverse by Gauss-Jordan elimination, in which zeros cost no sharpness."""
    rows = [[*entries[i * d : (i + 1) * d], *(ONE if i == j else ZERO for j in range(d))] for i in range(d)]
    for pivot in range(d):
        rows[pivot] = [each * _reciprocal(rows[pivot][pivot]) for each in rows[pivot]]
        for i in set(range(d)) - {pivot}:
            rows[i] = [own - rows[i][pivot] * other for own, other in zip(rows[i], rows[pivot], strict=True)]
    return [rows[i][d + j] for i, j in product(range(d), repeat=2)]
