"""div(βu) along sheets, upwind between each face and its edges as `flows/upwind.py` has it in the cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.physics.scalar.flows.in_sheets import SheetFlow
from parskel.physics.scalar.sheets.operators import SheetBasis, transposed

_AT_REST = 1e-100  # a speed that keeps the direction of no flow from being 0/0


@dataclass(frozen=True, eq=False)
class Transport:
    """A `SheetFlow` on a batch. The face index is first."""

    basis: SheetBasis
    velocity: np.ndarray  # (faces, points, d - 1): the flow for a unit of width of the flat face
    outflows: np.ndarray  # (faces, edges, points): β·n times the weights
    intakes: np.ndarray  # (faces, points): likewise, from the cells
    storing: np.ndarray  # (faces,)

    @classmethod
    def on(cls, basis: SheetBasis, flow: SheetFlow) -> "Transport":
        """A face that is no sheet of the flow's has none."""
        rule = basis.rule
        at = np.searchsorted(flow.sides, rule.sides)
        has_flow = np.append(flow.sides, -1)[at] == rule.sides

        def taken(array: np.ndarray) -> np.ndarray:
            found = np.zeros((len(at), *array.shape[:-1]))
            found[has_flow] = np.moveaxis(array[..., at[has_flow]], -1, 0)
            return found

        count = basis.normals.shape[1]
        edges = np.pad(taken(flow.edges), ((0, 0), (0, count), (0, 0)))[:, :count]
        widths = rule.mesh.diameters[rule.cells] ** (rule.mesh.dimension - 2)
        return cls(
            basis,
            basis.psi @ transposed(taken(flow.along)) / widths[:, None, None],
            np.einsum("fepa,fea->fep", basis.edge_basis, edges) * basis.edge_weights,
            np.einsum("fpa,fa->fp", basis.psi, taken(flow.intakes)) * rule.weights.T,
            taken(flow.storing),
        )

    @cached_property
    def _true_velocity(self) -> np.ndarray:
        factor = self.basis.rule.factor
        return self.velocity if factor is None else self.velocity / factor.T[..., None]

    @cached_property
    def speeds(self) -> np.ndarray:
        """The size `(faces, points)` of the flow in the true sheet."""
        return np.linalg.norm(self.basis.true_directions @ self._true_velocity[..., None], axis=(2, 3)) + _AT_REST

    def dispersion(self, longitudinal: np.ndarray, transverse: np.ndarray) -> np.ndarray:
        """Return what K gains `(faces, points, d - 1, d - 1)`."""
        beta = self._true_velocity[..., None]
        along = ((longitudinal - transverse) / self.speeds)[..., None, None] * beta * transposed(beta)
        return (transverse * self.speeds)[..., None, None] * self.basis.inverse_metric + along

    def matrix(self, on_boundary: np.ndarray) -> np.ndarray:
        """Return the form `(faces, unknowns, unknowns)`.

        The boundary lets out all that leaves a cell, so a face `on_boundary` takes back what enters its sheet instead.
        """
        basis, size = self.basis, self.basis.size
        count, edges, _, on_edge = basis.edge_basis.shape
        leaving = np.maximum(self.outflows, 0)[..., None]
        entering = leaving - self.outflows[..., None]
        psi, chi = basis.on_edges[..., :size], basis.edge_basis
        A = np.zeros((count, size + edges * on_edge, size + edges * on_edge))
        intake = transposed(basis.psi * self.intakes[..., None]) @ basis.psi
        A[:, :size, :size] = self._in_face(intake) + (transposed(psi * leaving) @ psi).sum(axis=1)
        A[:, :size, :size] -= intake * on_boundary[:, None, None]
        A[:, :size, size:] = -transposed((transposed(chi * entering) @ psi).reshape(count, -1, size))
        A[:, size:, :size] = -(transposed(chi * leaving) @ psi).reshape(count, -1, size)
        for edge, block in enumerate((transposed(chi * entering) @ chi).swapaxes(0, 1)):
            own = slice(size + edge * on_edge, size + (edge + 1) * on_edge)
            A[:, own, own] = block
        return A

    def _in_face(self, intake: np.ndarray) -> np.ndarray:
        """Return −(u, β·∇v), mended so that it is stable and conservative, and keeps a constant u constant."""
        basis, size = self.basis, self.basis.size
        weighted = self.velocity * (basis.rule.weights.T * basis.areas[:, None])[..., None]
        slopes = (basis.psi[:, None] @ basis.derivatives[..., :size] * transposed(weighted)[..., None]).sum(axis=1)
        form = -transposed(slopes) @ basis.psi
        psi = basis.on_edges[..., :size]
        through_edges = (transposed(psi * self.outflows[..., None]) @ psi).sum(axis=1)
        evenly = basis.mass(1 / basis.weights.sum(axis=1, keepdims=True))
        expansion = intake + evenly * (through_edges - intake)[:, :1, :1]
        symmetric, skew = (expansion - through_edges) / 2, (form - transposed(form)) / 2
        skew[:, 1:, 0], skew[:, 0, 1:] = symmetric[:, 1:, 0], -symmetric[:, 0, 1:]
        return symmetric + skew
