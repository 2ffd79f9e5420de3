"""The equations in a batch of sheets' faces, linearised about the context's iterate. The face index is first."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from parskel.physics.scalar.flows.in_sheets import SheetFlow
from parskel.physics.scalar.sheets.network import SheetBatch
from parskel.physics.scalar.sheets.operators import SheetBasis, transposed
from parskel.physics.scalar.sheets.properties import Sampler
from parskel.physics.scalar.sheets.transport import Transport
from parskel.physics.scalar.terms.advection import darcy_of
from parskel.physics.scalar.terms.storage import Storage
from parskel.physics.term import Term
from parskel.problem.coefficient import Coefficient
from parskel.system.equation import Equation
from parskel.system.faces.forms import RowForm
from parskel.system.terms import PrincipalTerm

if TYPE_CHECKING:
    from parskel.physics.scalar.terms.sheets import Sheets

# A sheet that does not conduct gets this share of its cell's conductance and of its flow, which determines its edges.
_LEAST = 1e-12, 1e-10
_TINY = 1e-60


@dataclass(frozen=True, eq=False)
class SheetEquations:
    """Nothing is built until it is needed. All coefficients include the thickness."""

    sheets: "Sheets"
    batch: SheetBatch
    equation: Equation

    @property
    def basis(self) -> SheetBasis:
        return self.batch.basis

    @cached_property
    def unknowns(self) -> np.ndarray:
        """Those of the iterate `(faces, unknowns)`."""
        iterate = self.equation.context.iterate
        assert iterate is not None
        values = iterate.faces.at(self.batch.places).transpose(1, 2, 0)
        return values.reshape(len(values), -1)[:, self.basis.order]

    @cached_property
    def variation(self) -> np.ndarray:
        """The `unknowns` less each face's mean, without the rounding of a high level."""
        iterate, basis = self.equation.context.iterate, self.basis
        assert iterate is not None
        remainders = iterate.faces.remainder[iterate.faces.space.rows[self.batch.places], 0].T
        variation = self.unknowns - self.unknowns[:, :1] * basis.constant
        variation[:, basis.constant > 0] += remainders - remainders[:, :1]
        return variation

    @cached_property
    def sampler(self) -> Sampler:
        rule, iterate = self.basis.rule, self.equation.context.iterate
        return self.sheets.sampler(rule, None if iterate is None else self.at_points(self.unknowns))

    def at_points(self, unknowns: np.ndarray) -> np.ndarray:
        return np.einsum("fpa,fa->fp", self.basis.psi, unknowns[:, : self.basis.size])

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.basis.weights * values).sum(axis=1) / self.basis.weights.sum(axis=1)

    @cached_property
    def thickness(self) -> np.ndarray:
        return self.sampler.values("thickness", self.sheets.thickness)

    @cached_property
    def material(self) -> tuple[Term, ...]:
        """The terms in the cells beside the faces."""
        return self.equation.terms.materials[self.equation.cells.codes[self.basis.rule.cells[0]]]  # type: ignore[return-value]

    @cached_property
    def capacity(self) -> np.ndarray:
        if not self.sheets.is_transient:
            return 0 * self.thickness
        beside = next((term.s for term in self.material if isinstance(term, Storage) and term.is_affine), None)
        default = 0.0 if beside is None else beside.at(self.basis.rule)[0].T
        return self.thickness * self.sampler.values("capacity", self.sheets.capacity, default)

    @cached_property
    def transport(self) -> Transport | None:
        darcy = darcy_of(self.equation)
        flow: SheetFlow | None = darcy and darcy.in_sheets  # type: ignore[assignment]
        return flow and Transport.on(self.basis, flow)  # type: ignore[return-value]

    @cached_property
    def beside(self) -> np.ndarray:
        """About the K of the cell beside each face, or 0 where that is not known yet."""
        K, u = cast(PrincipalTerm, self.material[0]).K, self.sampler.u
        if not (K.uses_unknown or K.readings):
            return self.sheets.beside[self.basis.rule.cells]
        if (K.uses_unknown and u is None) or not all(each.snapshot for each in K.readings):
            return np.zeros(len(self.batch.items))
        samples = K.unchecked(self.basis.rule, True, None if u is None else u.T)
        return np.nan_to_num(samples.max(axis=0).min(axis=0), posinf=0).clip(0) + np.zeros(len(self.batch.items))

    @cached_property
    def conductance(self) -> np.ndarray:
        """K `(faces, points)`, without any dispersion."""
        mesh, cells = self.basis.rule.mesh, self.basis.rule.cells
        speeds = 0 if self.transport is None else self.transport.speeds.max(axis=1)
        least = (_LEAST[0] * self.beside + _LEAST[1] * speeds) * mesh.diameters[cells] + _TINY
        return np.maximum(self.thickness * self.sampler.values("diffusion", self.sheets.diffusion), least[:, None])

    @cached_property
    def tensor(self) -> np.ndarray:
        """K on the flat face `(faces, points, d - 1, d - 1)`."""
        K = self.conductance[..., None, None] * self.basis.inverse_metric
        if self.transport is None or not self.sheets.dispersivity:
            return K
        return K + self.transport.dispersion(*(each.at(self.basis.rule)[0].T for each in self.sheets.dispersivity))

    def total_tensor(self) -> np.ndarray:
        """Return the integral of K over all faces, as a tensor in space."""
        directions = self.basis.true_directions
        return np.tensordot(self.basis.weights, directions @ self.tensor @ transposed(directions), 2)

    @cached_property
    def _gravity(self) -> Coefficient | None:
        found = next((g for term in self.material if (g := term.gradient_at_rest)), None)
        return None if found is None or (found.uses_unknown and self.sampler.u is None) else found

    def _along(self, vectors: np.ndarray) -> np.ndarray:
        """Turn gradients `(d, points, faces)` in the true body into ones on the flat face `(faces, points, d - 1)`."""
        return (vectors.T[..., None] * self.basis.true_directions).sum(axis=2)

    @cached_property
    def true_gravity(self) -> np.ndarray | None:
        """g `(d, points, faces)`."""
        u = None if self.sampler.u is None else self.sampler.u.T
        return None if self._gravity is None else self._gravity.at(self.basis.rule, u=u)

    @cached_property
    def gravity(self) -> np.ndarray | None:
        return None if self.true_gravity is None else self._along(self.true_gravity)

    @cached_property
    def driving(self) -> np.ndarray:
        """The iterate's gradient less any gravity `(faces, points, d - 1)`."""
        gradient = self.basis.psi @ np.einsum("fian,fn->fai", self.basis.G, self.variation)
        return gradient if self.gravity is None else gradient - self.gravity

    def _tested(self, flux: np.ndarray) -> np.ndarray:
        """Return (F, G v) `(faces, unknowns, columns)` for fluxes `(faces, points, d - 1, columns)`."""
        basis = self.basis
        count, points, _, columns = flux.shape
        moments = transposed(basis.psi * basis.weights[..., None]) @ flux.reshape(count, points, -1)
        moments = moments.reshape(count, basis.size, -1, columns).swapaxes(1, 2).reshape(count, -1, columns)
        return transposed(basis.G.reshape(count, -1, basis.G.shape[3])) @ moments

    @cached_property
    def diffusion(self) -> np.ndarray:
        """The form (K G u, G v) with its stabilisation."""
        basis, K = self.basis, self.tensor
        G = basis.G.reshape(len(K), -1, basis.G.shape[3])
        on_gradient = (K[..., None] * basis.psi[:, :, None, None]).reshape(*K.shape[:3], -1)
        return self._tested(on_gradient) @ G + self._stiffness(K).sum(axis=1)[:, None, None] * basis.stabilization

    def _stiffness(self, K: np.ndarray) -> np.ndarray:
        """Return each point's share `(faces, points)` of the factor on the stabilisation."""
        return self.basis.weights * np.trace(K, 0, 2, 3) / (K.shape[2] * self.basis.areas[:, None])

    @cached_property
    def weight_of_fluid(self) -> np.ndarray | float:
        """The load (K g, G v)."""
        return 0.0 if self.gravity is None else self._tested(self.tensor @ self.gravity[..., None])[..., 0]

    @cached_property
    def _flux_slope(self) -> np.ndarray | None:
        """The derivative of that form and that load through K and g, by the face's own unknowns."""
        sampler, gravity = self.sampler, self._gravity
        if sampler.u is None or not ((gravity and gravity.uses_unknown) or not self.sheets.is_affine):
            return None
        slope = (self.thickness * sampler.slopes(self.sheets.diffusion))[..., None, None] * self.basis.inverse_metric
        flux = slope @ self.driving[..., None]
        if gravity is not None:
            flux -= self.tensor @ self._along(gravity.slope_at(self.basis.rule, sampler.u.T))[..., None]
        of_factor = self._stiffness(slope)[:, None] @ self.basis.psi
        return (
            self._tested(flux * self.basis.psi[:, :, None])
            + self.basis.stabilization @ self.variation[..., None] @ of_factor
        )

    @cached_property
    def source(self) -> np.ndarray:
        return self.thickness * self.sampler.values("source", self.sheets.source)

    @cached_property
    def reaction(self) -> np.ndarray:
        """c, with the rate at which a flow stores its fluid."""
        c = self.thickness * self.sampler.values("reaction", self.sheets.reaction)
        return c if self.transport is None else c + (self.transport.storing / self.basis.weights.sum(axis=1))[:, None]

    @cached_property
    def _supply(self) -> tuple[np.ndarray, np.ndarray]:
        """The tangent of f − c u, as value − alpha u."""
        u, sheets = self.sampler.u, self.sheets
        if u is None or sheets.is_affine:
            return self.source, self.reaction
        slope = self.thickness * (self.sampler.slopes(sheets.source) - self.sampler.slopes(sheets.reaction) * u)
        return self.source - slope * u, self.reaction - slope

    def form(self, with_matrix: bool) -> RowForm:
        basis, size, context = self.basis, self.basis.size, self.equation.context
        value, alpha = self._supply
        if (step := context.step) is not None:
            alpha = alpha + step.weight * self.capacity
            if step.start.size:
                columns = len(self.equation.cells.codes) + self.batch.items
                known = step.start[:size, columns] + step.history[:size, columns]
                value = value + step.weight * self.capacity * self.at_points(known.T)
        load = np.zeros((len(value), len(basis.order))) + self.weight_of_fluid
        load[:, :size] += basis.moments(value)
        if (slope := self._flux_slope) is not None:
            load += (slope @ self.unknowns[:, :size, None])[..., 0]
        if not with_matrix:
            return RowForm(self.batch.places, self._spread(load))
        others = np.zeros_like(self.diffusion) if self.transport is None else self.transport.matrix(self._is_open)
        others[:, :size, :size] += basis.mass(alpha)
        if slope is not None:
            others[:, :, :size] += slope
        matrix = np.zeros((len(self.batch.places) * size,) * 2 + (len(load),))
        matrix[np.ix_(basis.order, basis.order)] = np.moveaxis(self.diffusion + others, 0, 2)
        on_constant = self._spread(others @ basis.constant) if others.any() else None
        conductivity = (self.conductance.max(axis=1) / basis.rule.mesh.diameters[basis.rule.cells]).max()
        return RowForm(self.batch.places, self._spread(load), matrix, on_constant, conductivity=conductivity)

    @property
    def _is_open(self) -> np.ndarray:
        """Mark the faces that lie on the boundary."""
        return self.equation.mesh.on_boundary[self.basis.rule.faces]

    def _spread(self, vectors: np.ndarray) -> np.ndarray:
        spread = np.zeros((len(self.batch.places) * self.basis.size, len(vectors)))
        spread[self.basis.order] = vectors.T
        return spread
