"""The methods that have names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parskel.base.errors import InputError, unknown_name
from parskel.mesh.local import LocalMesh
from parskel.methods import stabilizations
from parskel.methods.method import MAX_DEGREE, Method
from parskel.methods.requirements import simplices, star_shaped

# The degrees k that a method may allow.
ONLY_ZERO = range(1)
ANY_DEGREE = range(MAX_DEGREE[2] + 1)
FROM_ONE = range(1, MAX_DEGREE[2] + 1)


@dataclass(frozen=True)
class NamedMethod:
    """A named method, with the degrees that it allows.

    Attributes:
        title: The name of the method in the literature.
        family: `"primal"` or `"mixed"`.
        k: The degrees that it allows on faces.
        stabilization: As in `Method`.
        l_minus_k: The differences l − k that it allows. The default comes first.
        m_is_k: Whether m is k. Otherwise it is 0.
        uses_h: Whether the stabilisation uses `T.h`. Only then may `scaling` be `"cell"`.
        has_fixed_weight: Whether the method's definition fixes its weight, which `"auto"` then leaves as it is.
        requirement: As in `Method`.
        tested: As in `Method`.
    """

    title: str
    family: str
    k: range
    stabilization: Callable[[Any], np.ndarray]
    l_minus_k: tuple[int, ...] = (0,)
    m_is_k: bool = False
    uses_h: bool = False
    has_fixed_weight: bool = False
    requirement: Callable[[LocalMesh], str | None] | None = None
    tested: Callable[[Any], np.ndarray] | None = None

    def describe_k(self) -> str:
        """Return the allowed k in words for a table, such as `">= 1"`."""
        return "0" if self.k == ONLY_ZERO else f">= {self.k.start}"

    def describe_l(self) -> str:
        """Return the allowed l in words for a table, such as `"k, k-1, k+1"`."""
        return "0" if self.k == ONLY_ZERO else ", ".join(f"k{step:+}" if step else "k" for step in self.l_minus_k)


CATALOGUE = {
    "hho": NamedMethod(
        "Hybrid High-Order", "primal", ANY_DEGREE, stabilizations.hho, l_minus_k=(0, -1, 1), uses_h=True
    ),
    "hdg": NamedMethod(
        "Hybridizable Discontinuous Galerkin",
        "primal",
        ANY_DEGREE,
        stabilizations.hho,
        l_minus_k=(1, 0, -1),
        m_is_k=True,
        uses_h=True,
    ),
    "hfv": NamedMethod(
        "Hybrid Finite Volume", "primal", ONLY_ZERO, stabilizations.hfv, has_fixed_weight=True, requirement=star_shaped
    ),
    "cr": NamedMethod(
        "Crouzeix-Raviart",
        "primal",
        ONLY_ZERO,
        stabilizations.hho,
        uses_h=True,
        has_fixed_weight=True,
        requirement=simplices,
        tested=stabilizations.crouzeix_raviart_function,
    ),
    "ncvem": NamedMethod("Nonconforming Virtual Element", "primal", FROM_ONE, stabilizations.ncvem, l_minus_k=(-1,)),
    "rt0": NamedMethod(
        "Raviart-Thomas", "mixed", ONLY_ZERO, stabilizations.rt0, has_fixed_weight=True, requirement=simplices
    ),
    "mfd": NamedMethod("Mimetic Finite Difference", "mixed", ONLY_ZERO, stabilizations.mho, uses_h=True),
    "dga": NamedMethod(
        "Discrete Geometric Approach",
        "mixed",
        ONLY_ZERO,
        stabilizations.dga,
        has_fixed_weight=True,
        requirement=star_shaped,
    ),
    "mho": NamedMethod("Mixed High-Order", "mixed", ANY_DEGREE, stabilizations.mho, uses_h=True),
    "mvem-bfm": NamedMethod(
        "Mixed Virtual Element (Brezzi-Falk-Marini)", "mixed", FROM_ONE, stabilizations.mvem, l_minus_k=(-1,)
    ),
    "mvem": NamedMethod("Mixed Virtual Element", "mixed", ANY_DEGREE, stabilizations.mvem, m_is_k=True),
}


def method(
    name: str = "hho",
    degree: int | None = None,
    cell_degree: int | None = None,
    stabilization: float = 1.0,
    scaling: str = "auto",
) -> Method:
    """Return a method of the catalogue. This is not collective.

    The arguments are the keys of a case file's `[method]` table.

    Args:
        name: One of the names that `parskel methods` lists.
        degree: The degree k on faces. The default is 1, or 0 for a method that has no other degree.
        cell_degree: The degree l in cells. The default depends on the method.
        stabilization: The positive factor η of the stabilisation.
        scaling: `"face"` is the paper's stabilisation, and `"cell"` has the cell's diameter h_T in place of the face's
            h_F. `"auto"` is `"face"` on shapely cells, and suits flat ones too. A method whose definition fixes its
            weight takes it as `"face"`.

    Returns:
        The method, to be passed to `solve` or `verify`.

    Raises:
        InputError: If the name is unknown, or the method does not allow one of the other values.

    Example:
        >>> hdg = parskel.method("hdg", degree=2)
        >>> hdg.k, hdg.l, hdg.m
        (2, 3, 2)
    """
    name = str(name).strip().lower()
    if name not in CATALOGUE:
        raise unknown_name("method", name, CATALOGUE)
    row = CATALOGUE[name]
    k = min(1, row.k[-1]) if degree is None else degree
    if k in ANY_DEGREE and k not in row.k:
        raise InputError(f"method {name} needs degree {row.describe_k()}, not {k}")
    if cell_degree is not None:
        l = cell_degree
    elif k in ANY_DEGREE:
        l = k + row.l_minus_k[0]
    else:
        l = 0  # `Method` will refuse this k, which may not even be a number.
    m = k if row.m_is_k else 0
    scaling = "face" if scaling == "auto" and row.has_fixed_weight else scaling
    chosen = Method(name, row.family, k, l, m, row.stabilization, stabilization, scaling, row.requirement, row.tested)
    if l - k not in row.l_minus_k:
        allowed = " or ".join(str(k + step) for step in row.l_minus_k)
        raise InputError(f"with degree {k}, method {name} needs cell_degree {allowed}, not {l}")
    if scaling == "cell" and not row.uses_h:
        raise InputError(f"method.scaling does not apply to {name}, whose stabilisation uses no face diameter")
    return chosen


def matrix_method(family: str, B: Callable[[Any], np.ndarray], name: str = "matrix") -> Method:
    """Return the general hybrid finite volume or mimetic method, which has degree 0. This is not collective.

    Args:
        family: `"primal"` for the hybrid finite volume method, or `"mixed"` for the mimetic one.
        B: A function from a batch of cells to the symmetric positive definite matrices `(faces, faces, cells)` that
            weigh the faces' residuals in the stabilisation.
        name: The name of the method in reports.

    Returns:
        The method, to be passed to `solve` or `verify`.

    Raises:
        InputError: If the family is unknown.

    Example:
        >>> def B(T):
        ...     return np.eye(len(T.area))[:, :, None] * T.kappa * T.area / T.h_F
        >>> parskel.matrix_method("primal", B).k
        0
    """
    return Method(name, family, 0, 0, 0, stabilizations.with_matrix(B))
