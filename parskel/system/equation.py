"""The equation of one field: its cells, its terms and its boundary conditions, in some context."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, Self, TypeVar, cast

import numpy as np

from parskel.mesh.batches import Batch
from parskel.mesh.distributed import Mesh
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.instants import Instant
from parskel.problem.links import NO_INPUTS, Inputs, Link, Snapshot
from parskel.system.boundary import BoundaryConditions, BoundaryData
from parskel.system.context import Bounds, Context, TimeStep, global_range
from parskel.system.faces.forms import RowForm
from parskel.system.faces.nodes import Nodes, cells_beside
from parskel.system.faces.space import FaceSpace, face_space
from parskel.system.local.batch import CellBatch
from parskel.system.local.cells import Cells
from parskel.system.local.integrals import KeptIntegrals
from parskel.system.pieces import Pieces
from parskel.system.state import FaceValues, Prescribed, State
from parskel.system.terms import DiscreteTerm, Fronts, JumpTerm, NodeTerm, PrincipalTerm
from partition import collective, global_max, global_sum

_KEPT_BATCHES = 12
_FEW_CELLS = 2000  # On a larger mesh each batch is needed again only after all the others.


@dataclass(frozen=True)
class Terms:
    """The terms on one rank. Their `kinds`, the `shared` ones and the flags are the same on all ranks."""

    kinds: tuple[type[DiscreteTerm], ...]
    materials: Mapping[int, tuple[DiscreteTerm, ...]]  # by the code of their cells
    shared: tuple[DiscreteTerm, ...] = ()  # by all materials
    fronts: Fronts | None = None  # if the principal term depends on u anywhere
    is_symmetric: bool = True  # with the boundary's laws
    is_nonlinear: bool = False  # likewise
    links: tuple[Link, ...] = ()  # to other fields; likewise
    stores: bool = False  # whether any storage is not zero

    def __iter__(self) -> Iterator[DiscreteTerm]:
        return chain(*self.materials.values(), self.shared)

    @property
    def has_transport(self) -> bool:
        return any(kind.is_transport for kind in self.kinds)

    @property
    def jumps(self) -> list[JumpTerm]:
        """The terms that make u jump across faces."""
        return [term for term in self.shared if isinstance(term, JumpTerm) and term.resists]

    @property
    def on_nodes(self) -> list[NodeTerm]:
        return [term for term in self.shared if isinstance(term, NodeTerm)]

    def mapped(self, change: Callable[[Any], DiscreteTerm], kind: type[DiscreteTerm] = DiscreteTerm) -> "Terms":
        """Return the terms with a `change` made to those of some `kind`."""

        def changed(terms: tuple[DiscreteTerm, ...]) -> tuple[DiscreteTerm, ...]:
            return tuple(change(term) if isinstance(term, kind) else term for term in terms)

        materials = {code: changed(terms) for code, terms in self.materials.items()}
        return replace(self, materials=materials, shared=changed(self.shared))


@dataclass(frozen=True)
class Equation:
    """It builds local systems on demand, so that none is stored."""

    mesh: Mesh
    cells: Cells
    stated: Terms  # whose coefficients may depend on t
    conditions: BoundaryConditions
    boundary: BoundaryData  # in the context
    context: Context
    pieces: Pieces | None = None  # unless each piece of the mesh has a Dirichlet face
    notices: tuple[str, ...] = ()  # about how the problem has been read
    nodes: Nodes | None = None

    @cached_property
    def terms(self) -> Terms:
        """The terms at the context's instant."""
        instant = self.context.instant
        return self.stated if instant is None else self.stated.mapped(lambda term: term.when(instant))

    @property
    def coefficients(self) -> list[Coefficient]:
        """This rank's coefficients in the cells, and those on the boundary that vary, as they are stated."""
        return [each for term in self.stated for each in term.coefficients] + self.conditions.coefficients

    @property
    def place_count(self) -> int:
        """The number of local faces and nodes."""
        return self.nodes.stop if self.nodes else len(self.mesh.local.faces)

    @property
    def cell_of_place(self) -> np.ndarray:
        """A local cell beside each face and node."""
        return cells_beside(self.mesh.local, self.nodes)

    @property
    def fixed_places(self) -> np.ndarray:
        faces = self.boundary.faces[self.boundary.fixed]
        return np.append(faces, self.nodes.first + np.flatnonzero(self.nodes.fixed)) if self.nodes else faces

    @property
    def is_merged(self) -> np.ndarray:
        """Mark the boundary faces that share their row with others: those of a periodic pair, or of a terminal."""
        pairs, faces = self.mesh.pairs, self.boundary.faces
        marked = pairs.is_paired[faces] if pairs else np.zeros(len(faces), bool)
        return marked | np.isin(faces, self.nodes.merged[0]) if self.nodes else marked

    @cached_property
    def prescribed(self) -> Prescribed:
        """The values on the `fixed_places`, and the periodic jumps. Collective."""
        values = [self.boundary.values[self.boundary.fixed]]
        if self.nodes is not None:
            with collective(self.mesh.comm):
                values += [term.prescribed(self) for term in self.terms.on_nodes]
        return Prescribed(np.vstack(values), self.boundary.offsets)

    @property
    def floats(self) -> bool:
        """Whether nothing fixes the level of u, which is then given mean zero."""
        return self.pieces is not None and self.pieces.floats

    @property
    def jump_faces(self) -> np.ndarray:
        """Mark the faces across which u jumps."""
        marked = np.zeros(len(self.mesh.local.faces), bool)
        for term in self.stated.jumps:
            marked[term.faces] = True
        return marked

    def at(self, instant: Instant | None, step: TimeStep | None = None, inputs: Inputs = NO_INPUTS) -> Self:
        """Return the equation at an instant, or that of an implicit stage which ends then. Collective."""
        stated, conditions = self.stated, self.conditions
        if inputs:
            stated, conditions = stated.mapped(lambda term: term.given(inputs)), conditions.given(inputs)
        context = Context(instant, step)
        return replace(self, stated=stated, conditions=conditions, boundary=conditions.at(instant), context=context)

    def given(self, inputs: Inputs) -> Self:
        """Return the equation with these snapshots of other fields. Collective."""
        return self.at(self.context.instant, self.context.step, inputs) if inputs else self

    def settled(self) -> Self:
        """Find what fixes the level of u in each piece, or refuse. It must have been `given` all inputs. Collective."""
        return self

    def compatible(self) -> tuple[Self, str]:
        """Make the data of an equation that `floats` balance in its present context, and say so. Collective."""
        raise NotImplementedError

    def offer(self, link: Link, solved: Any, reader: "Equation") -> Snapshot:
        """Return a flux or the like of a `Solved` equation, or 0 for None, as a `reader` needs it. Collective."""
        raise NotImplementedError

    def linearized(self, about: State) -> Self:
        """Return the linear equation whose solution is Newton's next iterate. Collective."""
        boundary = self.conditions.at(self.context.instant, about.faces.at(self.boundary.faces))
        return replace(self.in_context(iterate=about), boundary=boundary)

    def in_context(self, **changes: Any) -> Self:
        """Change the context, but not the boundary's data."""
        other = replace(self, context=replace(self.context, **changes))
        if other.context.instant == self.context.instant:
            vars(other)["terms"] = self.terms
        return other

    def with_cells(self, **changes: Any) -> Self:
        return replace(self, cells=self.cells.changed(**changes))

    def with_ties(self, ties: np.ndarray | None) -> Self:
        """Collective."""
        if ties is self.cells.ties:
            return self
        return replace(
            self.with_cells(ties=ties), stated=self.stated.mapped(lambda term: term.with_ties(ties), NodeTerm)
        )

    def with_terms(self, *shared: DiscreteTerm) -> Self:
        """Add terms that act in all materials."""
        equation = replace(self, stated=replace(self.stated, shared=self.stated.shared + shared))
        if not any(isinstance(term, JumpTerm) and term.resists for term in shared):
            return equation
        marked = np.zeros(len(self.cells.codes) + 1, bool)  # The last entry stands for no cell.
        marked[self.mesh.local.face_cells[:, equation.jump_faces]] = True
        return equation.with_cells(has_gaps=marked[:-1])

    def with_nodes(self, added: Nodes) -> Self:
        """Add nodes, whose first place is `place_count`."""
        nodes = added if self.nodes is None else self.nodes + added
        ports = np.bincount(nodes.ports[1], minlength=len(self.cells.codes)) if nodes.ports.size else None
        return replace(self.with_cells(ports=ports), nodes=nodes)

    def face_space(self) -> FaceSpace:
        """Number the faces and the nodes. Collective."""
        return face_space(self.mesh, self.boundary.faces[self.boundary.fixed], self.cells.layout, self.nodes)

    def forms(self, with_matrices: bool = True) -> list[RowForm]:
        """Return the equations that act on faces and nodes directly."""
        return [form for term in self.terms.on_nodes for form in term.forms(self, with_matrices)]

    def dirichlet_level(self) -> np.ndarray:
        """Return each component's mean of the Dirichlet data, or else of the fixed nodes, or else 0. Collective."""
        comm, values = self.mesh.comm, self.prescribed.values[:, : self.cells.components]
        areas = self.mesh.local.geometry.areas[self.boundary.faces[self.boundary.fixed]]
        for means, weights in (values[: len(areas)], areas), (values, np.ones(len(values))):
            # Measured from their largest value, equal data give exactly that value, and no flux at all.
            largest = global_max(comm, means.max(axis=0, initial=-np.inf))
            *excess, total = global_sum(comm, np.append(weights @ (means - largest), weights.sum()))
            if total:
                return largest + excess / total
        return np.zeros(self.cells.components)

    def constant(self, level: float) -> State:
        """Return u = `level`, even on the Dirichlet faces. Collective."""
        space = self.face_space()
        layout = self.cells.layout
        coefficients = space.zeros()
        coefficients[:, space.means] = level
        tested = np.zeros((layout.tested_size, len(self.cells.codes)))
        tested[space.means] = level
        return State(FaceValues(space, coefficients), tested[: layout.cell_size], tested)

    def span_with(self, means: np.ndarray) -> Bounds:
        """Return the range of the Dirichlet data and of some cell `means`. Collective."""
        return global_range(self.mesh.comm, means, self.prescribed.values[:, 0])

    def term_notices(self) -> dict[str, str]:
        """Return, by key, what the terms say of the data. Collective."""
        return {key: notice for kind in self.stated.kinds for key, notice in kind.notices(self).items()}

    def placed(self) -> Iterator[tuple[DiscreteTerm, np.ndarray]]:
        """Yield each term with the local cells in which it acts."""
        for code, terms in self.terms.materials.items():
            members = np.flatnonzero(self.cells.codes == code)
            yield from ((term, term.held_cells(members)) for term in terms + self.terms.shared)

    def principal(self, items: np.ndarray) -> PrincipalTerm:
        """Return that of some cells of one material."""
        return cast(PrincipalTerm, self.terms.materials[self.cells.codes[items[0]]][0])

    def batch(self, items: np.ndarray, degree: int | None = None, kept: KeptIntegrals | None = None) -> CellBatch:
        """Return the cells of one batch, by default with assembly's quadrature."""
        is_reused = self.context.iterate is not None and degree is None and kept is None
        for known in self._batches if is_reused else ():
            if np.array_equal(known.items, items):
                return known
        terms = self.terms.materials[self.cells.codes[items[0]]] + self.terms.shared
        batch = CellBatch(self.cells, terms, self.context, self.cells.rule(items, degree), kept)
        if is_reused:
            self._batches.append(batch)
        return batch

    def batches(self, degree: int | None = None) -> Iterator[tuple[Batch, CellBatch]]:
        return ((batch, self.batch(batch.padded, degree)) for batch in self.cells.batches())

    def __iter__(self) -> Iterator[tuple[Batch, CellBatch]]:
        """Yield batches that each have one element. Those whose cells differ in how K varies are sorted out last."""
        unsorted = np.full(len(self.cells.codes), -1)
        for batch, cells in self.batches():
            if cells.variations.min() == cells.variations.max():
                yield batch, cells
            else:
                unsorted[batch.items] = cells.variations[: batch.count]
        places = np.flatnonzero(unsorted >= 0)
        for part in self.cells.batches(places, unsorted[places]):
            yield Batch(places[part.padded], part.count), self.batch(places[part.padded])

    @cached_property
    def _batches(self) -> deque[CellBatch]:
        """The last few. The tangent, the checks and the limits of Newton's step all sample the iterate on them."""
        return deque(maxlen=_KEPT_BATCHES if len(self.cells.codes) < _FEW_CELLS else 1)


AnyEquation = TypeVar("AnyEquation", bound=Equation)
