"""What the user states: −div(K ∇u) + c u = f, and what holds on the boundary."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class CellData:
    """A coefficient taken from the mesh's cell data of this name."""

    name: str


Scalar = float | str | CellData | Callable[..., Any]
"""A number, a formula, cell data, or a function of the coordinate arrays `x, y` or `x, y, z`."""

Tensor = Scalar | Sequence[Scalar] | Sequence[Sequence[Scalar]] | np.ndarray
"""A scalar, a diagonal or a symmetric matrix. Cell data and functions may give any of the three."""


@dataclass(frozen=True)
class Dirichlet:
    """u = value."""

    value: Scalar


@dataclass(frozen=True)
class Neumann:
    """K ∇u · n = value, with n pointing outwards."""

    value: Scalar


@dataclass(frozen=True)
class Robin:
    """K ∇u · n + alpha u = value."""

    alpha: Scalar
    value: Scalar = 0.0


Condition = Dirichlet | Neumann | Robin


@dataclass(frozen=True, kw_only=True)
class Region:
    """Coefficients that replace the problem's own in a set of cells."""

    diffusion: Tensor | None = None
    reaction: Scalar | None = None
    source: Scalar | None = None


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A diffusion problem, independent of any mesh.

    Without a `source`, f is derived from a formula `exact`, or else is 0. `exact_gradient` is needed only for the
    gradient's error when `exact` is a Python function. The boundary called `default` is all that no other entry
    names; without that entry, u = exact there, or else u = 0. Where entries overlap, the later one holds.
    """

    diffusion: Tensor = 1.0
    reaction: Scalar = 0.0
    source: Scalar | None = None
    exact: Scalar | None = None
    exact_gradient: Sequence[Scalar] | Callable[..., Any] | None = None
    regions: Mapping[Any, Region] = field(default_factory=dict)
    boundary: Mapping[Any, Condition] = field(default_factory=dict)
