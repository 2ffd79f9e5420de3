"""A method is a family, three degrees and a stabilisation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from parskel.base.errors import InputError, unknown_name
from parskel.mesh.local import LocalMesh
from parskel.methods import stabilizations
from parskel.methods.compact import has_compact_form, hho_form
from parskel.methods.mixed import Mixed
from parskel.methods.primal import Primal
from parskel.polynomials.cells import CellBasis
from parskel.polynomials.quadrature import Samples

MAX_DEGREE = {2: 8, 3: 6}  # The highest k in each dimension.
SCALINGS = "auto", "face", "cell"
FAMILIES: dict[str, Any] = {"primal": Primal, "mixed": Mixed}


@dataclass(frozen=True)
class Method:
    """A discontinuous skeletal method. `parskel.method` returns those that have names. Nothing here is collective.

    Args:
        name: The name of the method in reports.
        family: `"primal"` or `"mixed"`.
        k: The degree on faces.
        l: The degree in cells, from max(0, k − 1) to k + 1.
        m: 0 for gradients in ∇P^(k+1)(T), or k for gradients in all of P^k(T)^d.
        stabilization: A function from a batch of cells, a `Primal` or a `Mixed`, to a form
            `(unknowns, unknowns, cells)`.
        eta: A positive factor of the stabilisation.
        scaling: `"face"` or `"cell"`, which chooses whether `T.h` is h_F or h_T. With `"auto"` it is h_F on shapely
            cells, and shorter on the faces of flat ones.
        requirement: A function of a rank's mesh that says why it does not suit the method, or returns None.
        tested: A function from a batch of cells to the polynomial that the source and the reaction are tested with,
            if that is not v_T.

    Raises:
        InputError: If the family, a degree, `eta` or `scaling` is not among the values above.

    Example:
        >>> def stabilization(T):
        ...     return T.face_penalty(T.delta, T.kappa / T.h_T)
        >>> mine = parskel.Method("mine", "primal", k=1, l=1, m=0, stabilization=stabilization)
        >>> all(check.holds for check in parskel.verify(parskel.load_mesh("quad:2"), mine))
        True
    """

    name: str
    family: str
    k: int
    l: int
    m: int
    stabilization: Callable[[Any], np.ndarray]
    eta: float = 1.0
    scaling: str = "face"
    requirement: Callable[[LocalMesh], str | None] | None = None
    tested: Callable[[Any], np.ndarray] | None = None

    def __post_init__(self) -> None:
        k = self.k
        l = self.l
        if self.family not in FAMILIES:
            raise unknown_name("family", self.family, FAMILIES)
        if self.scaling not in SCALINGS:
            raise unknown_name("method.scaling", str(self.scaling), SCALINGS)
        if not _is_whole(k) or not 0 <= k <= MAX_DEGREE[2]:
            raise InputError(f"method.degree must be a whole number from 0 to {MAX_DEGREE[2]}, not {k!r}")
        if not _is_whole(l) or not max(0, k - 1) <= l <= k + 1:
            raise InputError(
                f"method.cell_degree must satisfy max(0, k-1) <= l <= k+1, where k is the degree on faces. "
                f"With degree {k} it must be a whole number from {max(0, k - 1)} to {k + 1}, not {l!r}"
            )
        if not _is_whole(self.m) or self.m not in (0, k):
            raise InputError(f"a method's m must be 0 or equal to its degree k = {k}, not {self.m!r}")
        if isinstance(self.eta, bool) or not isinstance(self.eta, Real) or not 0 < self.eta < math.inf:
            raise InputError(f"method.stabilization must be a positive number, not {self.eta!r}")

    @property
    def is_built_in(self) -> bool:
        """Whether all its functions are parskel's own. A user's functions get real arrays, and are never recorded."""
        ours = [None, *vars(stabilizations).values()]
        return all(any(function is own for own in ours) for function in (self.stabilization, self.tested))

    def describe(self) -> dict[str, Any]:
        """Return the method's entry in `summary.json`.

        Example:
            >>> parskel.method("hdg").describe()["cell_degree"]
            2
        """
        return {
            "name": self.name,
            "family": self.family,
            "degree": int(self.k),
            "cell_degree": int(self.l),
            "m": int(self.m),
            "stabilization": float(self.eta),
            "scaling": self.scaling,
        }

    def check(self, mesh: LocalMesh) -> None:
        """Refuse a mesh on which the method is not defined.

        Args:
            mesh: One rank's part of a mesh.

        Raises:
            InputError: If the degree is too high for the dimension, or a cell does not meet the method's requirement.
        """
        if self.k > MAX_DEGREE[mesh.dimension]:
            raise InputError(
                f"method.degree can be at most {MAX_DEGREE[mesh.dimension]} in {mesh.dimension}D, not {self.k}"
            )
        reason = self.requirement(mesh) if self.requirement else None
        if reason:
            raise InputError(f"method {self.name} {reason}")

    def element(self, basis: CellBasis, K: np.ndarray, variation: Samples | None = None) -> Any:
        """Return the family's operators on a batch of cells. `parskel.elements` does this for a whole mesh.

        Args:
            basis: The basis on the cells.
            K: The mean tensor of each cell `(d, d, cells)`.
            variation: The tensor at quadrature points, if it varies inside the cells.

        Returns:
            A `Primal` or a `Mixed`.
        """
        return FAMILIES[self.family](basis, self.l, self.m, K, self.scaling, variation)

    def s(self, T: Any) -> np.ndarray:
        """Return the stabilisation, with the factor `eta`.

        Args:
            T: A batch of cells of the method's family.

        Returns:
            The form `(unknowns, unknowns, cells)`.

        Raises:
            InputError: If the function `stabilization` returns an array of another shape.

        Example:
            >>> hho = parskel.method("hho", 0)
            >>> T = next(parskel.elements(parskel.load_mesh("quad:2"), hho))
            >>> hho.s(T).shape
            (5, 5, 4)
        """
        form = np.asarray(self.stabilization(T), like=T.volume)
        expected = (T.size, T.size, len(T.volume))
        if form.shape != expected:
            raise InputError(
                f"the stabilisation of {self.name} has shape {form.shape}, "
                f"but it must have the shape (unknowns, unknowns, cells), which here is {expected}"
            )
        return form if self.eta == 1 else self.eta * form

    def form(self, T: Any) -> np.ndarray:
        """Return a_T for a primal method, or m_T for a mixed one.

        Args:
            T: A batch of cells of the method's family.

        Returns:
            The form `(unknowns, unknowns, cells)`, on the unknowns of that family.

        Example:
            >>> mfd = parskel.method("mfd")
            >>> T = next(parskel.elements(parskel.load_mesh("quad:2"), mfd))
            >>> mfd.form(T).shape
            (4, 4, 4)
        """
        return T.form(self.s(T))

    def hybrid(self, T: Any) -> np.ndarray:
        """Return a_T on (v_T, v_F), which is all that the solver needs of a method of either family.

        Args:
            T: A batch of cells of the method's family.

        Returns:
            The form `(unknowns, unknowns, cells)`, on the potential's unknowns.

        Example:
            >>> mfd = parskel.method("mfd")
            >>> T = next(parskel.elements(parskel.load_mesh("quad:2"), mfd))
            >>> mfd.hybrid(T).shape
            (5, 5, 4)
        """
        if has_compact_form(self.stabilization, T):
            return hho_form(T, self.eta)
        return T.hybrid(self.s(T))


def _is_whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)
