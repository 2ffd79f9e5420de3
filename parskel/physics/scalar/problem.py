"""What the user states: s ∂u/∂t + div(βu − K∇u) + c u = f, and what holds on the boundary."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, make_dataclass
from typing import Any

from parskel.physics.scalar.sheets.placing import Sheet
from parskel.physics.scalar.terms import BUILT_IN
from parskel.physics.scalar.terms.contact import Interface
from parskel.physics.scalar.terms.point_sources import Source
from parskel.physics.scalar.wells.stated import Well
from parskel.physics.term import Term
from parskel.problem.conditions import Condition
from parskel.problem.values import Scalar, Tensor, Vector, Where


def _further_keys(documented: str, with_tables: bool) -> Any:
    """Return a base class with a field for each built-in term whose key is not among the `documented` ones."""
    keys = [key for key, kind in BUILT_IN.items() if key not in documented.split() and (with_tables or not kind.table)]
    return make_dataclass("Keys", [(key, Any, None) for key in keys], frozen=True, kw_only=True)


_RegionKeys: Any = _further_keys("diffusion reaction source capacity velocity", False)
_ProblemKeys: Any = _further_keys("diffusion reaction source capacity velocity interfaces sources sheets wells", True)


@dataclass(frozen=True, kw_only=True)
class Region(_RegionKeys):
    """Coefficients that replace the problem's own in a set of cells.

    Args:
        diffusion: K in the region.
        reaction: c in the region.
        source: f in the region.
        capacity: s in the region.
        initial: u in the region at the start.
        velocity: β in the region.
        where: If given, the region consists of the cells whose centres pass this test, which is a formula or a
            function of the coordinate arrays. Otherwise the mesh must have a region of the same name.
        terms: `Term`s of your own. They replace those of the problem that have the same key.

    Example:
        >>> problem = parskel.Problem(source=1, regions={"steel": parskel.Region(where="x < 0.5", diffusion=50)})
    """

    diffusion: Tensor | None = None
    reaction: Scalar | None = None
    source: Scalar | None = None
    capacity: Scalar | None = None
    initial: Scalar | None = None
    velocity: Vector | None = None
    where: Where | None = None
    terms: Sequence[Term] | None = None


@dataclass(frozen=True, kw_only=True)
class Problem(_ProblemKeys):
    """The problem s ∂u/∂t + div(βu − K∇u) + c u = f with its boundary conditions, independent of any mesh.

    A coefficient is a number, a formula, `CellData`, a `Table` or a function of the coordinate arrays. Where regions
    or boundaries overlap, the later one holds. A steady solve leaves out the first term. Every further key of a case
    file's `[problem]` table is an argument too.

    Args:
        diffusion: K, as a scalar, a diagonal or a symmetric positive definite matrix.
        reaction: c, which must not be negative.
        source: f. By default it is derived from a formula `exact`, or else is 0.
        exact: The solution, if it is known. The errors are then reported.
        exact_gradient: The gradient of `exact`. It is needed only for the gradient's error, when `exact` is a function.
        regions: A `Region` for each name or number of a set of cells.
        boundary: A condition, or a list of flux laws that add up, for each name or number of a boundary. The name
            `default` stands for all other boundary faces. Without that entry, u = exact there, or else u = 0.
        capacity: s, which must not be negative.
        initial: u at the start of a transient run. It may also be a `Solution` on the same mesh, or `"steady"` for the
            steady solution with the data of the start. By default it is `exact`, or else 0.
        interfaces: An `Interface` for each name, with a contact resistance.
        sources: A point or line `Source` for each name. These add to `source`.
        velocity: β, as a list of components, cell data or a function. It may also be a `Solution` on the same mesh,
            whose flux −K∇u then carries u, or a `FluxOf`. With a velocity the diffusion may be 0.
        terms: `Term`s of your own.
        parameters: A scalar coefficient for each name, which all formulas may then use.
        sheets: A `Sheet` for each name. Those that cross cells cut them, so the solution has a mesh of its own.
        wells: A `Well` for each name.

    Example:
        >>> cooled = [parskel.Neumann(35), parskel.Convection(coefficient=4, ambient=20)]
        >>> problem = parskel.Problem(diffusion=52, boundary={"xmin": parskel.Dirichlet(10), "default": cooled})
    """

    diffusion: Tensor = 1.0
    reaction: Scalar = 0.0
    source: Scalar | None = None
    exact: Scalar | None = None
    exact_gradient: Sequence[Scalar] | Callable[..., Any] | None = None
    regions: Mapping[Any, Region] = field(default_factory=dict)
    boundary: Mapping[Any, Condition | Sequence[Condition]] = field(default_factory=dict)
    capacity: Scalar = 1.0
    initial: Any = None
    interfaces: Mapping[Any, Interface] = field(default_factory=dict)
    sources: Mapping[Any, Source] = field(default_factory=dict)
    velocity: Any = None
    terms: Sequence[Term] | None = None
    parameters: Mapping[str, Any] | None = None
    sheets: Mapping[Any, Sheet] | None = None
    wells: Mapping[Any, Well] | None = None


def conditions_of(problem: Problem) -> list[Condition]:
    """List the conditions of all boundaries."""
    lists: list[Any] = [each if isinstance(each, list | tuple) else [each] for each in problem.boundary.values()]
    return [condition for conditions in lists for condition in conditions]
