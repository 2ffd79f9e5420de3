"""What assembly, Newton's method and time steps ask of a term of an equation, whatever its physics.

The equation is ∂m(u)/∂t + div F(u) + r(u) = f. A term that states its local matrix and load is complete: every other
answer follows from those by default, and is overridden only for speed or for what the term alone knows.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from parskel.kernels.dense import apply, mul, transpose
from parskel.mesh.local import LocalMesh
from parskel.polynomials.quadrature import CellRule
from parskel.polynomials.sides import SideRule
from parskel.problem.coefficient import Coefficient, finite_slopes
from parskel.problem.formulas.expression import ZERO, Node
from parskel.problem.formulas.instants import Instant
from parskel.problem.links import Inputs
from parskel.problem.poles import may_have_poles, require_no_pole
from parskel.system.context import Span
from parskel.system.faces.forms import RowForm
from parskel.system.faces.space import FaceSpace
from parskel.system.local.condensation import Density
from parskel.system.local.terms import Absorption, LocalTerm
from parskel.system.state import State

if TYPE_CHECKING:
    from parskel.system.equation import Equation
    from parskel.system.fields import Fields
    from parskel.system.local.batch import CellBatch
    from parskel.system.values import FieldBasis


class Rates(NamedTuple):
    """A term's share of the balance of each cell `(cells,)`, apart from its `load`."""

    supplied: np.ndarray | float = 0.0
    absorbed: np.ndarray | float = 0.0

    @property
    def net(self) -> np.ndarray | float:
        return self.supplied - self.absorbed


@dataclass(frozen=True, eq=False)
class DiscreteTerm:
    """A term in the cells of one material, or in all cells. Its coefficients are fields, or tuples in fields.

    Methods that take a batch or cells never communicate. Class methods are called on all ranks, and are collective.
    """

    only_moves: ClassVar[bool] = False  # as in `LocalTerm`
    is_transport: ClassVar[bool] = False  # It carries u along a flow.
    is_integrated_over_u: ClassVar[bool] = False  # so that its coefficients may jump in u
    has_finite_energy: ClassVar[bool] = True

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        values = [getattr(self, each.name) for each in fields(self)]
        entries = chain.from_iterable(value if isinstance(value, tuple) else [value] for value in values)
        return list(dict.fromkeys(entry for entry in entries if isinstance(entry, Coefficient)))

    @property
    def in_matrix(self) -> list[Coefficient]:
        """The coefficients that the `local` terms depend on. Where one changes, the cells are assembled anew."""
        return self.coefficients

    @property
    def title(self) -> str:
        """What messages call the term."""
        return self.coefficients[0].stated.key

    @cached_property
    def is_affine(self) -> bool:
        """Whether it is so in u. Otherwise its `local` terms are its tangent at the context's iterate."""
        return not any(coefficient.uses_unknown for coefficient in self.coefficients)

    @property
    def is_symmetric(self) -> bool:
        """Whether its `local` terms are."""
        return False

    @property
    def drives(self) -> bool:
        """Whether it can take u beyond the range of the other data, as a source does."""
        return True

    @property
    def stores(self) -> bool:
        """Whether it holds more when u rises."""
        return False

    @property
    def supply(self) -> Node:
        """What the term brings in, if that is a formula. Fields whose supplies use each other are solved together."""
        return ZERO

    def slope_form(self, batch: "CellBatch", slope: Coefficient, other: "FieldBasis") -> np.ndarray | None:
        """Return the form `(own functions, other's, cells)` of a `slope` of the `supply`, at the iterate."""
        rule = batch.rule
        samples = finite_slopes(slope.unchecked(rule, True, batch.u)[0])
        return mul(
            transpose(batch.phi), other.functions(rule.cells, rule.points) * (rule.true_weights * samples)[:, None]
        )

    def when(self, instant: Instant) -> Self:
        """Return the term with its coefficients at an instant."""
        return self._mapped(lambda coefficient: coefficient.when(instant)) if self._uses_time else self

    def given(self, inputs: Inputs) -> Self:
        """Return the term with these snapshots of other fields."""
        is_linked = any(coefficient.readings for coefficient in self.coefficients)
        return self._mapped(lambda coefficient: coefficient.given(inputs)) if is_linked else self

    def _mapped(self, change: Callable[[Coefficient], Coefficient]) -> Self:
        def taken(value: Any) -> Any:
            if type(value) is tuple:
                return tuple(map(taken, value))
            return change(value) if isinstance(value, Coefficient) else value

        return replace(self, **{each.name: taken(getattr(self, each.name)) for each in fields(self)})

    @cached_property
    def _uses_time(self) -> bool:
        return any(coefficient.uses_time for coefficient in self.coefficients)

    def local(self, batch: "CellBatch") -> Iterable[LocalTerm]:
        """Return the term's matrix and load on a batch."""
        return ()

    def load(self, batch: "CellBatch") -> Density | None:
        """Return a source that is free of u. Unlike a `local` load, it may change while the matrix is kept."""
        return None

    def rates(self, batch: "CellBatch") -> Rates:
        """Return what the term supplies to each cell and takes out of it, at the context's iterate."""
        terms = [] if self.only_moves else batch.local(self)
        if not terms:
            return Rates()
        residual = sum(term.residual(batch.space, batch.unknowns[:, None]) for term in terms)
        return Rates(absorbed=(residual * batch.space.constant).sum(axis=0)[0])

    def absorption(self, batch: "CellBatch") -> np.ndarray:
        """Return how much more the term takes out of each cell `(cells,)` when u rises by 1."""
        total = np.zeros(len(batch.items))
        for term in () if self.only_moves else batch.local(self):
            if isinstance(term, Absorption):
                total += term.integrals(batch.volumes)
            elif (A := term.matrix(batch.space)) is not None:
                total += (mul(A, batch.space.constant) * batch.space.constant).sum(axis=(0, 1))
        return total

    def flux_at(self, batch: "CellBatch") -> np.ndarray | None:
        """Return what the term adds to the reported flux `(d, points, cells)`, in the true body."""
        return None

    def reach(self, box: np.ndarray) -> list[float]:
        """List the values towards which the term can take u, in a mesh with this bounding `box`."""
        return [-np.inf, np.inf] if self.drives else []

    def held_cells(self, members: np.ndarray) -> np.ndarray:
        """Return those of its material's cells in which the term acts."""
        return members

    def check_step(self, batch: "CellBatch", new: State) -> None:
        """Raise an `InputError` if a coefficient has a pole between the iterate and a `new` one."""
        for coefficient in filter(may_have_poles, self.coefficients):
            after = np.where(batch.rule.weights == 0, batch.u, apply(batch.phi, new.tested[:, batch.items]))
            require_no_pole(coefficient, batch.rule, batch.u, after)

    def step_shares(self, batch: "CellBatch", new: State, longest: float) -> np.ndarray | None:
        """Return the share of Newton's step that u_T may take, and then any for the faces' nodes `(rows, cells)`."""
        return None

    @classmethod
    def boundary_form(cls, equation: "Equation") -> np.ndarray | None:
        """Return the form `(boundary faces, block, block)` of what the terms let out beside the boundary's laws."""
        return None

    @classmethod
    def notices(cls, equation: "Equation") -> dict[str, str]:
        """Return, by key, remarks on the data of an equation that has been solved."""
        return {}

    @classmethod
    def explain_imbalance(cls, equation: "Equation", imbalance: float) -> str | None:
        """Return a notice if these terms are integrated so roughly that the cells can miss their balance."""
        return None


class PrincipalTerm(DiscreteTerm):
    """The term of second order, whose tensor K the method's element is built on. It comes first in each material."""

    only_moves = True
    K: Coefficient

    def tensor(self, rule: CellRule) -> np.ndarray:
        """Return the samples of a K that is free of u, in which errors are measured."""
        raise NotImplementedError

    def samples(self, batch: "CellBatch") -> tuple[np.ndarray, np.ndarray]:
        """Return the samples of K for the element, as the straight cells see it, and each cell's `Variation`."""
        raise NotImplementedError

    def true_samples(self, batch: "CellBatch") -> np.ndarray:
        """Return K in the true body, at the iterate if it depends on u. The shapes are those of `problem/tensors`."""
        raise NotImplementedError

    @classmethod
    def further_modes(cls, equation: "Equation", space: FaceSpace) -> list[np.ndarray]:
        """Return the modes `(rows, block)` besides the constants that cost no energy, such as a solid's rotations."""
        return []

    def needs_primal_form(self, batch: "CellBatch") -> bool:
        """Tell whether a mixed method must be used in its primal form."""
        return False

    @property
    def vanishes(self) -> bool:
        """Whether K is zero, so that the element has a regularised one."""
        return False


class StorageTerm(DiscreteTerm):
    """∂m(u)/∂t, of which a material has one at most. A stage steps u itself if m is linear, and otherwise m."""

    def stored(self, batch: "CellBatch", u: np.ndarray) -> np.ndarray:
        """Return the moments of m, which is linear, for the tested polynomials `u` `(functions, cells)`."""
        raise NotImplementedError

    def gained(self, batch: "CellBatch") -> tuple[np.ndarray, np.ndarray]:
        """Return the moments of m at the iterate less those at the start of the step, and ∫ dm/du `(cells,)`."""
        raise NotImplementedError

    def over_range(self, mesh: LocalMesh, cells: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of dm/du over a range of u in some `cells`, and mark those where it has a sharp peak."""
        raise NotImplementedError


class JumpTerm(DiscreteTerm):
    """A resistance on some `faces`, across which u then jumps. Each cell beside them takes its part of it."""

    only_moves = True
    lets_flow_cross: ClassVar[bool] = False  # since the face's unknown is a value that a flow can carry
    name: str
    faces: np.ndarray  # in ascending order

    @property
    def resists(self) -> bool:
        raise NotImplementedError

    @property
    def barriers(self) -> np.ndarray:
        """The faces that are more like a wall than like none, as seen from a line source close by."""
        return self.faces

    @property
    def faces_title(self) -> str:
        """What messages call the faces."""
        return f"interfaces.{self.name}, which has a resistance"

    @property
    def follows_iterate(self) -> bool:
        return False

    def resistance_of(self, rule: SideRule, ends: np.ndarray | None) -> np.ndarray:
        """Return the resistance `(points, sides)` between each face's unknown and its cell.

        One that `follows_iterate` is asked with u at these two `ends` `(2, points, sides)`, and may then be infinite.
        Without them, it must give some fixed value that is positive wherever it resists.
        """
        raise NotImplementedError


class NodeTerm(DiscreteTerm):
    """A term that has added `Nodes` to the equation. All ranks have such terms, in the order of the nodes.

    Its `local` terms may reach the ports of a cell. Only `recovered` and `with_ties` are collective.
    """

    @property
    def structure(self) -> tuple[Any, ...]:
        """What its matrices depend on besides the nodes and its coefficients."""
        return ()

    def with_ties(self, ties: np.ndarray | None) -> Self:
        """Return the term for cells with these ties, on the same nodes. Collective."""
        return self

    def into_edges(self, equation: "Equation") -> Iterable[tuple[np.ndarray, np.ndarray]]:
        """Return `Nodes.storing` faces by position, and what it brings to their edges `(edges, block, faces)`."""
        return ()

    def forms(self, equation: "Equation", with_matrices: bool) -> Iterable[RowForm]:
        """Return its equations on faces and nodes, linearised about the context's iterate if there is one."""
        raise NotImplementedError

    def prescribed(self, equation: "Equation") -> np.ndarray:
        """Return the values `(nodes, block)` of its fixed nodes."""
        return np.empty((0, equation.cells.layout.block))

    def inlets(self, equation: "Equation") -> np.ndarray:
        """Return the places at which a flow brings in a given value. They fix the level as a Dirichlet face does."""
        return np.empty(0, np.int64)

    def totals(self, equation: "Equation") -> Rates:
        """Return this rank's share of the body's balance at the iterate, beside the `rates` in the cells."""
        return Rates()

    def stored(self, equation: "Equation", u: np.ndarray) -> np.ndarray | float:
        """Return what each of the `Nodes.storing` faces holds, if it has the polynomial `u` `(functions, faces)`."""
        return 0.0

    def recovered(self, equation: "Equation", fields: "Fields") -> tuple["Fields", float]:
        """Add its own results at the iterate to the `fields`. Also returns this rank's share of its energy."""
        return fields, 0.0


class Fronts(Protocol):
    """How Newton's method deals with a principal term whose K depends on u. Every function is collective."""

    def has_front(self, equation: "Equation", u: State, share: float = 1.0) -> bool:
        """Tell whether K changes too fast for the cells at `u`. A `share` below 1 lowers the thresholds."""

    def data_span(self, equation: "Equation", u: State) -> Span:
        """Return the context's `span` for an iterate. The one that it has is kept while it suits."""

    def lack_of_conduction(self, equation: "Equation", u: State) -> str:
        """Say why `u` is no solution, if it rests on a K that is negative or zero."""
