"""What both families know of a batch of cells: geometry, the tensor, and polynomial spaces.

With K = C Cᵀ, a gradient g is stored as Cᵀg and a flux σ as C⁻¹σ, both in the orthonormal basis. Then (K g, g) and
(K⁻¹σ, σ) are sums of squares and σ = K g has the coefficients of g, so the paper's formulas for K = I hold as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from parskel.kernels.dense import backward, cholesky, forward, gram, mul, transpose
from parskel.methods.weights import least_weight
from parskel.polynomials import monomials
from parskel.polynomials.cells import CellBasis
from parskel.polynomials.quadrature import Samples
from parskel.polynomials.reference import SimplexBasis

E = TypeVar("E", bound="Element")


@dataclass(frozen=True, eq=False, repr=False)
class Element:
    """A batch of cells with equally many faces. Nothing on it is collective.

    The space of potentials has the cell's `cell_size` coefficients, and then the faces' `face_size` in all.

    Attributes:
        basis: The cells' geometry, and their orthonormal basis of degree k + 1.
        l: The degree in cells.
        m: 0 if gradients lie in ∇P^(k+1)(T), or k if they lie in all of P^k(T)^d.
        K: The mean of the diffusion tensor over each cell `(d, d, cells)`.
        scaling: `"face"` if `h` is h_F, `"cell"` if it is h_T, or `"auto"` if it is h_F on shapely cells only.
        variation: The tensor at quadrature points, if it varies inside the cells. An isotropic one may have values
            of the shape `(1, 1, points, cells)`.
    """

    basis: CellBasis
    l: int
    m: int
    K: np.ndarray
    scaling: str = "face"
    variation: Samples | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: a batch of {len(self.basis.volume):,} cells with {len(self.basis.area)} faces>"

    @property
    def d(self) -> int:
        """The dimension of space."""
        return self.basis.dimension

    @property
    def k(self) -> int:
        """The degree on faces."""
        return self.basis.k

    @property
    def cell_ids(self) -> np.ndarray:
        """The cells' global numbers."""
        return self.basis.mesh.cell_ids[self.basis.cells]

    @property
    def cell_size(self) -> int:
        """The number of coefficients of v_T."""
        return self.basis.size(self.l)

    @property
    def face_size(self) -> int:
        """The number of coefficients on all the faces of a cell together."""
        return len(self.basis.trace)

    @property
    def volume(self) -> np.ndarray:
        """|T| `(cells,)`."""
        return self.basis.volume

    @property
    def area(self) -> np.ndarray:
        """|F| `(faces, cells)`."""
        return self.basis.area

    @property
    def y(self) -> np.ndarray:
        """x_F − x_T `(d, faces, cells)`."""
        return self.basis.offset

    @property
    def height(self) -> np.ndarray:
        """𝔥 = y·n `(faces, cells)`."""
        return self.basis.height

    @property
    def h_T(self) -> np.ndarray:
        """The cell's diameter `(cells,)`."""
        return self.basis.diameter

    @property
    def h_F(self) -> np.ndarray:
        """The face's diameter `(faces, cells)`."""
        return self.basis.face_diameter

    @property
    def h(self) -> np.ndarray:
        """h_F or h_T, as the method's `scaling` says. With `"auto"` it is shorter than h_F on broad or narrow faces."""
        if self.may_be_reweighted:
            return self.kappa / self.raised(self.kappa / self.h_F)
        return self.h_T if self.scaling == "cell" else self.h_F

    @property
    def is_reweighted(self) -> np.ndarray:
        """1 in the cells where `h` is shorter than h_F on some face, and otherwise 0 `(cells,)`."""
        if not self.may_be_reweighted:
            return 0 * self.volume
        return (1.0 * (self._least_weight > self.kappa / self.h_F)).max(axis=0)

    @cached_property
    def kappa(self) -> np.ndarray:
        """κ = n·Kn `(faces, cells)`."""
        return (self._conormal**2).sum(axis=0)

    @cached_property
    def C(self) -> np.ndarray:
        """The Cholesky factor of K `(d, d, cells)`."""
        return cholesky(self.K)

    @cached_property
    def nabla(self) -> np.ndarray:
        """∇, from P^(k+1)(T) to P^k(T)^d.

        In (∇φ_j, τ) = Σ_F (φ_j, τ·n) − (φ_j, div τ), orthogonality removes the last term if τ has a lower degree than
        φ_j, and the left side if it has not.
        """
        if isinstance(self.basis, SimplexBasis):
            return self.basis.nabla(self.C)
        degrees = monomials.exponents(self.d, self.k + 1).sum(axis=1)
        lower = np.tile(degrees[: self.basis.size(self.k)], self.d)[:, None] < degrees
        return self._boundary_term * lower[:, :, None].astype(float)

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The mean of K∇φ_i·∇φ_j."""
        return self.basis.stiffness(self.C) if isinstance(self.basis, SimplexBasis) else gram(self.nabla)

    @cached_property
    def stiffness_factor(self) -> np.ndarray:
        """The Cholesky factor of the `stiffness` without the constant φ₀."""
        return cholesky(self.stiffness[1:, 1:])

    @cached_property
    def conormal_moments(self) -> np.ndarray:
        """From values v_F on the faces to Σ_F (v_F, K∇φ_i·n) / |T|."""
        if isinstance(self.basis, SimplexBasis):
            return self.basis.conormal_moments(self.C)
        return mul(transpose(self.nabla), self.lift)

    @cached_property
    def lift(self) -> np.ndarray:
        """From values v_F on the faces to the g in P^k(T)^d with (g, τ) = Σ_F (v_F, τ·n) for all τ."""
        faces, cells = self.area.shape
        functions = self.basis.size(self.k)
        scalar = transpose(self.basis.trace)[:functions].reshape(functions, -1, faces, cells)
        weighted = (self._conormal * (self.area / self.volume))[:, None, None]
        return np.multiply(scalar, weighted, order="C").reshape(-1, self.face_size, cells)

    def raised(self, weight: np.ndarray) -> np.ndarray:
        """Raise a stabilisation's weight to what broad and narrow faces need, if the `scaling` is `"auto"`.

        Args:
            weight: A weight `(faces, cells)` in the units of κ/h_F.

        Returns:
            The weight, which is unchanged on shapely cells.
        """
        return np.maximum(weight, self._least_weight) if self.may_be_reweighted else weight

    def seen_as(self, family: type[E]) -> E:
        """View the same cells through the operators of a given family.

        Args:
            family: `Primal` or `Mixed`.

        Returns:
            A batch of that family, which is this one if it belongs to it.
        """
        if isinstance(self, family):
            return self
        return family(self.basis, self.l, self.m, self.K, self.scaling, self.variation)

    def consistency(self) -> np.ndarray:
        """Return the form without its stabilisation, which each family defines."""
        raise NotImplementedError

    def flux(self, gradient: np.ndarray) -> np.ndarray:
        """Return the flux that belongs to the gradient G u, which each family defines."""
        raise NotImplementedError

    def form(self, s: np.ndarray) -> np.ndarray:
        """Add a stabilisation to the consistency term.

        Args:
            s: The stabilisation `(unknowns, unknowns, cells)`.

        Returns:
            The form a_T or m_T, in the same shape.
        """
        form = self.consistency()
        form += s
        return form

    def irrotational(self, field: np.ndarray) -> np.ndarray:
        """Project on the gradients ∇P^(k+1)(T).

        Args:
            field: An operator with values in P^k(T)^d `(coefficients, columns, cells)`.

        Returns:
            The projection, in an orthonormal basis of that space `(gradients, columns, cells)`.
        """
        return forward(self.stiffness_factor, mul(transpose(self.nabla[:, 1:]), field))

    def integrate(self, irrotational: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Find the polynomial in P^(k+1)(T) that has a given gradient and mean.

        Args:
            irrotational: The gradient `(gradients, columns, cells)`, as the method `irrotational` returns it.
            mean: The mean, which broadcasts to `(1, columns, cells)`.

        Returns:
            The polynomial `(gradients + 1, columns, cells)`.
        """
        mean = np.broadcast_to(mean, (1, *irrotational.shape[1:]))
        return np.concatenate([mean, backward(self.stiffness_factor, irrotational)])

    def per_coefficient(self, values: np.ndarray) -> np.ndarray:
        """Repeat each face's value for all of that face's coefficients.

        Args:
            values: A value for each face `(faces, cells)`.

        Returns:
            A value for each coefficient `(face_size, cells)`.
        """
        return np.tile(values, (self.face_size // len(self.area), 1))

    def face_penalty(self, residual: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
        """Return the form Σ_F weight ‖residual‖²_F.

        Args:
            residual: An operator with values on the faces `(face_size, unknowns, cells)`.
            weight: A number, one for each cell `(cells,)`, or one for each face `(faces, cells)`.

        Returns:
            The form `(unknowns, unknowns, cells)`.

        Example:
            >>> T = next(parskel.elements(parskel.load_mesh("quad:2"), parskel.method("hho", 0)))
            >>> T.face_penalty(T.delta, T.kappa / T.h_F).shape
            (5, 5, 4)
        """
        return gram(residual, self.per_coefficient(weight * self.area))

    def cell_penalty(self, residual: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the form weight ‖residual‖²_T.

        Args:
            residual: An operator with values in the cell `(coefficients, unknowns, cells)`.
            weight: A number, or one for each cell `(cells,)`.

        Returns:
            The form `(unknowns, unknowns, cells)`.

        Example:
            >>> T = next(parskel.elements(parskel.load_mesh("quad:2"), parskel.method("hho", 0)))
            >>> T.cell_penalty(T.v_T)[0, 0].tolist()
            [0.25, 0.25, 0.25, 0.25]
        """
        return gram(residual, weight * self.volume)

    def vector_product(self, field: np.ndarray, power: int) -> np.ndarray:
        """Return the form (K g, g) on gradients, or (K⁻¹σ, σ) on fluxes.

        Args:
            field: An operator with values in P^k(T)^d `(coefficients, columns, cells)`.
            power: The power of K: 1 for gradients, or -1 for fluxes.

        Returns:
            The form `(columns, columns, cells)`.
        """
        if self.variation is None:
            return self.cell_penalty(field)
        return mul(transpose(field), self.constitutive(field, power), symmetric=True) * self.volume

    def constitutive(self, field: np.ndarray, power: int) -> np.ndarray:
        """Apply the constitutive law: project K g, or K⁻¹σ, on P^k(T)^d.

        Args:
            field: A gradient g or a flux σ `(coefficients, columns, cells)`.
            power: The power of K: 1 for a gradient, or -1 for a flux.

        Returns:
            The flux or the gradient, in the same shape.
        """
        if self.variation is None:
            return field
        mass = self._tensor_mass(power)
        return self._by_component(field, lambda part: mul(mass, part), len(mass))

    def _tensor_mass(self, power: int) -> np.ndarray:
        """Return the mean of (C⁻¹ K(x) C⁻ᵀ)^power between stored vector polynomials.

        An isotropic K acts alike on all components, and the result is then the block of one component.
        """
        assert self.variation is not None
        rule = self.variation
        phi = self.basis.values(rule.points, self.k)
        weights = rule.weights / self.volume
        if len(rule.values) == 1:
            K = rule.values[0, 0]
            return gram(phi, weights * (K / self.K[0, 0] if power > 0 else self.K[0, 0] / K))
        d = self.d
        shape = rule.values.shape
        half = forward(self.C, rule.values.reshape(d, -1, shape[3])).reshape(shape)
        relative = forward(self.C, transpose(half).reshape(d, -1, shape[3])).reshape(shape)
        if power < 0:
            relative = _inverse(relative)
        blocks = {(i, j): gram(phi, weights * relative[i, j]) for i in range(d) for j in range(i + 1)}
        rows = [[blocks[max(i, j), min(i, j)] for j in range(d)] for i in range(d)]
        return np.concatenate([np.concatenate(row, axis=1) for row in rows])

    @staticmethod
    def _by_component(field: np.ndarray, operator: Callable[[np.ndarray], np.ndarray], size: int) -> np.ndarray:
        """Apply an operator to each group of `size` rows of a field: to each component, or to all at once."""
        return np.concatenate([operator(field[start : start + size]) for start in range(0, len(field), size)])

    def as_gradient(self, stored: np.ndarray) -> np.ndarray:
        """Turn a stored gradient Cᵀg into the Cartesian components of g.

        Args:
            stored: The stored gradient `(coefficients, 1, cells)`.

        Returns:
            Each component in the cell's basis `(functions, d, cells)`.
        """
        return transpose(backward(self.C, stored.reshape(self.d, -1, stored.shape[2])))

    def as_flux(self, stored: np.ndarray) -> np.ndarray:
        """Turn a stored flux C⁻¹σ into the Cartesian components of σ.

        Args:
            stored: The stored flux `(coefficients, 1, cells)`.

        Returns:
            Each component in the cell's basis `(functions, d, cells)`.
        """
        return transpose(mul(self.C, stored.reshape(self.d, -1, stored.shape[2])))

    @property
    def may_be_reweighted(self) -> bool:
        """Whether the `scaling` is `"auto"`, on cells that are no simplices."""
        return self.scaling == "auto" and len(self.area) > self.d + 1

    @cached_property
    def _least_weight(self) -> np.ndarray:
        return least_weight(self.basis, self.C, self.kappa)

    @cached_property
    def _conormal(self) -> np.ndarray:
        """Cᵀn `(d, faces, cells)`."""
        return mul(transpose(self.C), self.basis.normal)

    @cached_property
    def _boundary_term(self) -> np.ndarray:
        """The lift of the basis functions' traces."""
        return mul(self.lift, self.basis.trace)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Invert positive definite matrices `(d, d, points, cells)` by Gauss-Jordan elimination, at all points at once."""
    inverse = matrices
    for i in range(len(matrices)):
        pivot = 1 / inverse[i, i]
        row = inverse[i] * pivot
        column = inverse[:, i]
        inverse = inverse - column[:, None] * row
        inverse[i] = row
        inverse[:, i] = -column * pivot
        inverse[i, i] = pivot
    return inverse
