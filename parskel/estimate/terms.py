"""The terms of the bound in each simplex, as docs/estimate.md states them, and the energies of s and σ."""

import numpy as np

from parskel.estimate.flux import Flux
from parskel.estimate.interior import Interior
from parskel.estimate.potential import Potential
from parskel.estimate.remainders import Remainders
from parskel.estimate.rules import Simplices, inverted, times, transformed
from parskel.estimate.surfaces import Sides, Surfaces
from parskel.polynomials import simplex
from parskel.polynomials.quadrature import simplex_rule

SAMPLED, ENCLOSED = range(2)


class Terms:
    """Integrates the terms. The constructor is collective.

    Each has two rows: as `SAMPLED` by the quadrature, and `ENCLOSED`, which is not below its true value.

    Attributes:
        squares: The terms that add up in squares, in each simplex.
        residuals: The terms of each simplex that bound a multiple of ‖K^½ ∇v‖ there, and so add up before squaring.
        primal_energy: This rank's ‖K^½ ∇s‖², with the energy of the contacts.
        dual_energy: The same for ‖K^-½ σ‖².
        lifting_errors: In each simplex, the energy norm of what s lacks of the Dirichlet data.
    """

    def __init__(
        self, interior: Interior, surfaces: Surfaces, s: Potential, sigma: Flux, remainders: Remainders, energies: bool
    ) -> None:
        self.interior = interior
        self.surfaces = surfaces
        self.s = s
        self.sigma = sigma
        self.remainders = remainders
        self.squares = np.zeros((2, len(interior.sub)))
        self.residuals = np.zeros((2, len(interior.sub)))
        self.primal_energy = np.zeros(2)
        self.dual_energy = np.zeros(2)
        self.poincare = widened(interior.poincare, 0)
        self._lifting_values = simplex.bernstein(interior.points, s.lifting_degree)
        self._lifting_gradients = simplex.bernstein_gradients(interior.points, s.lifting_degree)
        for simplices in interior.batches():
            self._add_volumes(simplices, energies)
        self._add_supply()
        self._add_laws()
        self._add_contacts()
        self.lifting_errors = self._lifting_errors()

    def in_cells(self) -> np.ndarray:
        """Return each local cell's share `(2, cells)` of the squared bound."""
        sub = self.interior.sub
        totals = (np.sqrt(self.squares) + widened(0, self.lifting_errors)) ** 2 + self.residuals**2
        return np.array([np.bincount(sub.cells, row, len(sub.mesh.local.cells)) for row in totals], float)

    def _add_volumes(self, simplices: Simplices, energies: bool) -> None:
        interior = self.interior
        s = self.s
        rule = interior.rule(simplices)
        K = interior.tensor(rule)
        columns = s.lifting_columns[simplices]
        is_lifted = columns < s.lifting.shape[1] - 1
        lifted = np.flatnonzero(is_lifted)
        lifting = s.lifting[:, columns[lifted]]
        to_gradient = interior.inverse_jacobians[:, :, simplices].swapaxes(0, 1)
        values = s.values[:, simplices]
        own = simplex.gradient_matrix(len(to_gradient), s.degree) @ (values - values[0])
        basis = interior.orthonormal[:, : interior.size]
        G = basis @ transformed(to_gradient, interior.gradient[:, :, simplices])
        gradient = basis @ transformed(to_gradient, own)
        gradient[:, :, lifted] += transformed(to_gradient[:, :, lifted], self._lifting_gradients @ lifting)
        to_flux = interior.jacobians[:, :, simplices] / rule.volumes
        flux = interior.orthonormal @ transformed(to_flux, self.sigma.coefficients[:, :, simplices])

        def square(tensor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
            return rule.volumes * (interior.shares @ np.einsum("aps,aps->ps", times(tensor, vectors), vectors))

        remainders = self.remainders
        spare = interior.spare_degree
        on_K, on_inverse, on_c = (
            each[:, simplices] for each in (remainders.diffusion, remainders.inverse, remainders.reaction)
        )
        beside_lifting = interior.degree - 2 * s.lifting_degree
        primal = widened(1, 2 * np.where(is_lifted, on_K[beside_lifting + 2], on_K[spare + 2]))
        self.squares[:, simplices] += primal * square(K, gradient - G)
        misfit = np.sqrt(square(inverted(K), flux - times(K, G)))
        self.residuals[:, simplices] += misfit
        if on_K.any():
            self.residuals[ENCLOSED, simplices] = _enclosed_misfit(
                misfit, np.sqrt(square(K, G)), on_K, on_inverse, spare
            )
            self.poincare[ENCLOSED, simplices] *= np.sqrt(1 + 2 * on_inverse[0])
        if energies:
            self.primal_energy += primal @ square(K, gradient)
            self.dual_energy += widened(1, 2 * on_inverse[spare]) @ square(inverted(K), flux)
        reaction = interior.material(rule).reaction
        if interior.reacting is not None and not reaction.is_zero:
            gap = interior.lagrange @ (values - interior.reacting[:, simplices] - self.sigma.shifts[simplices])
            gap[:, lifted] += self._lifting_values @ lifting
            remainder = np.where(is_lifted, on_c[beside_lifting], on_c[spare])
            c = interior.density(reaction, rule)
            self.squares[:, simplices] += rule.volumes * weighted(interior.shares, c, remainder, gap**2)

    def _add_supply(self) -> None:
        interior = self.interior
        remainders = self.remainders
        norms = interior.supply.oscillation + np.abs(self.sigma.shifts) * interior.reaction.oscillation
        errors = 2 * remainders.of_supply(interior.degree // 2, self.sigma.shifts) * np.sqrt(interior.sub.volumes)
        absorption = widened(interior.least_reaction, -2 * remainders.reaction[0])
        self._add_oscillation(np.arange(len(interior.sub)), widened(norms, errors), self.poincare, absorption)

    def _add_oscillation(
        self, simplices: np.ndarray, norms: np.ndarray, constants: np.ndarray, absorption: np.ndarray
    ) -> None:
        """Bound what data of mean zero do to v: by `constants` ‖K^½ ∇v‖, or by the `absorption` if that is less."""
        is_absorbed = absorption * constants**2 > 1
        self._add(self.residuals, simplices, np.where(is_absorbed, 0, constants * norms))
        self._add(self.squares, simplices, is_absorbed * norms**2 / np.where(is_absorbed, absorption, 1))

    def _add_laws(self) -> None:
        surfaces = self.surfaces
        remainders = self.remainders
        sub = surfaces.sub
        sides = surfaces.natural
        u = self.sigma.on_laws
        misfit = (self.s.on(sides, surfaces.points) - u) ** 2
        self._add_squares(
            sides, weighted(surfaces.shares, surfaces.alpha, remainders.alpha[self.interior.spare_degree], misfit)
        )
        rest = surfaces.value - surfaces.alpha * u - self.sigma.inflow(sides, surfaces)
        errors = 2 * (
            remainders.of_inflow(self.interior.degree // 2, u) + remainders.of_inflow(self.interior.degree, u)
        )
        norms = np.sqrt(sides.areas) * widened(np.sqrt(surfaces.shares @ rest**2), errors)
        # The trace identity on a simplex turns Poincaré's constant into one for a facet.
        factors = np.sqrt(sides.areas / sub.volumes[sides.simplices] * (1 + 2 * np.pi / sub.dimension))
        absorption = widened(surfaces.alpha.min(axis=0), -2 * remainders.alpha[0])
        self._add_oscillation(sides.simplices, norms, factors * self.poincare[:, sides.simplices], absorption)

    def _add_contacts(self) -> None:
        """Each side of a contact takes half of its terms."""
        surfaces = self.surfaces
        remainders = self.remainders
        sides = surfaces.in_contact
        R = surfaces.resistance
        own = sides.signs * (self.s.on(sides, surfaces.points) - surfaces.jumps[sides.facets])
        rise = -sides.signs * sides.added_over_sides(own) * self.s.is_open[sides.facets]
        inflow = self.sigma.inflow(sides, surfaces)
        primal = weighted(surfaces.shares, 1 / R, remainders.conductance[self.interior.spare_degree], rise**2 / 2)
        dual = weighted(surfaces.shares, R, remainders.resistance[self.interior.spare_degree], inflow**2 / 2)
        errors = np.ptp(primal, axis=0) + np.ptp(dual, axis=0)
        self._add_squares(sides, widened(surfaces.shares @ ((rise - R * inflow) ** 2 / (2 * R)), errors))
        self.primal_energy += primal @ sides.areas
        self.dual_energy += dual @ sides.areas

    def _lifting_errors(self) -> np.ndarray:
        """The energy that extends a polynomial from a facet is about its degree times that of a hat of its size."""
        interior = self.interior
        sides = self.surfaces.fixed
        remainders = self.remainders.dirichlet
        if not remainders.any():
            return np.zeros(len(interior.sub))
        points, shares = simplex_rule(interior.sub.dimension - 1, 2 * interior.degree)
        lacking = self.surfaces.dirichlet_at(points) - self.s.on(sides, points)
        sizes = (remainders[0] > 0) * np.sqrt(shares @ lacking**2) + 2 * remainders[-1]
        hats = np.sqrt(np.trace(interior.stiffness[:, :, sides.simplices]))
        return np.bincount(sides.simplices, interior.degree * sizes * hats, len(interior.sub))

    def _add_squares(self, sides: Sides, means: np.ndarray) -> None:
        self._add(self.squares, sides.simplices, means * sides.areas)

    def _add(self, totals: np.ndarray, simplices: np.ndarray, values: np.ndarray) -> None:
        for total, row in zip(totals, values, strict=True):
            total += np.bincount(simplices, row, len(total))


def weighted(shares: np.ndarray, weight: np.ndarray, remainder: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return the two rows of the mean of a `weight` times `squares` `(points, items)`."""
    return widened(shares @ (weight * squares), 2 * remainder * (shares @ squares))


def widened(values: np.ndarray | float, errors: np.ndarray | float) -> np.ndarray:
    """Return the two rows of sampled `values` that may be off by `errors`."""
    return np.array(np.broadcast_arrays(values, values + errors))


def _enclosed_misfit(
    sampled: np.ndarray, size: np.ndarray, on_K: np.ndarray, on_inverse: np.ndarray, spare: int
) -> np.ndarray:
    """Bound ‖K^-½ (σ − K G)‖, given the `size` ‖K^½ G‖, by way of σ − P G for the best degree of P."""
    degrees = np.arange(1, spare // 2 + 2)
    change = on_K[degrees] * size
    return ((sampled + change) * np.sqrt(1 + 2 * on_inverse[spare + 2 - 2 * degrees]) + change).min(axis=0)
