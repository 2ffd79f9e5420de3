"""The advection div(βu)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import gram
from parskel.mesh.batches import batches
from parskel.physics.scalar.flows.darcy import DarcyFlow, darcy_flow
from parskel.physics.scalar.flows.stated import StatedFlow
from parskel.physics.scalar.flows.upwind import Upwind
from parskel.physics.term import Setting, StrongForm, Term, internal, with_cell_degree_k
from parskel.polynomials.faces import face_basis
from parskel.polynomials.sides import SideRule
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import ZERO, Node
from parskel.system.equation import AnyEquation, Equation
from parskel.system.local.batch import CellBatch
from parskel.system.local.terms import LocalTerm
from partition import collective, global_max, global_sum

_DIVERGENT = 1e-4  # of the flows through a cell's faces
_ENTERING = 0.01  # of the flows through a cell's faces: less may only be a straight face's miss of a curved wall
_NO_FLOW = 1e-6  # of the largest flow through a face of the same cells


@dataclass(frozen=True, eq=False)
class Advection(Term):
    key = "velocity"
    title = "a velocity"
    vectors = ("velocity",)
    only_moves = True
    is_transport = True
    drives = False
    velocity: Coefficient  # zero if it is the flux of a solution
    darcy: DarcyFlow | None = internal(default=None)

    @classmethod
    def read(cls, given: Any, key: str, setting: Setting) -> Iterable[Term]:
        if is_solution(given):
            return [cls(Coefficient(key, [ZERO], setting.mesh.dimension))]
        return [term for term in super().read(given, key, setting) if not term.coefficients[0].is_zero]

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        # A load on a face that no flow crosses would have only the diffusion to take it away.
        method = equation.cells.method
        equation = with_cell_degree_k(equation.with_cells(method=replace(method, tested=None)))
        for name, region in problem.regions.items():
            if region.velocity is not None and (is_solution(problem.velocity) or is_solution(region.velocity)):
                raise InputError(
                    f"regions.{name}.velocity: the flux of a solution holds in the whole mesh, as problem.velocity"
                )
        if not is_solution(problem.velocity):
            return equation
        darcy = darcy_flow(equation.mesh, problem.velocity, method.k)
        return replace(equation, stated=equation.stated.mapped(lambda term: replace(term, darcy=darcy), cls))

    @property
    def flow(self) -> DarcyFlow | StatedFlow:
        return self.darcy or StatedFlow(self.velocity)

    def local(self, batch: CellBatch) -> Iterator[LocalTerm]:
        flow, rule, k = self.flow, batch.rule, batch.cells.method.k
        mesh = rule.mesh
        sides = mesh.sides(rule.cells)
        on_sides = SideRule.on(mesh, sides.ravel(), rule.degree)
        basis = face_basis(on_sides, k)
        normal, spread = flow.through(on_sides, basis)
        areas = mesh.geometry.areas[on_sides.faces]
        outflows = (normal * on_sides.weights * areas).reshape(-1, *sides.shape)
        yield Upwind(
            points=rule.points,
            velocity=flow.in_cells(rule) * rule.weights,
            face_points=on_sides.points.reshape(mesh.dimension, -1, *sides.shape),
            face_basis=basis.reshape(*basis.shape[:2], *sides.shape),
            outflows=outflows,
            divergence=flow.divergence(rule, outflows, (spread * areas).reshape(sides.shape).sum(axis=0)),
        )

    def strong_form(self, u: Node, K: Sequence[Sequence[Node]]) -> StrongForm:
        if self.velocity.is_zero:
            raise InputError(
                "problem.source is needed: it cannot be derived when the velocity is the flux of a solution"
            )
        return StrongForm(flux=[speed * u for speed in self.velocity.program.roots])

    def fastest_rate(self, batch: CellBatch) -> np.ndarray:
        rule = batch.rule
        speeds = np.linalg.norm(self.flow.in_cells(rule), axis=0)
        return (speeds if rule.factor is None else speeds / rule.factor).max(axis=0) / rule.mesh.diameters[rule.cells]

    @classmethod
    def boundary_form(cls, equation: Equation) -> np.ndarray:
        """Return (β·n u, v) on the faces that have a law, since a law states only the diffusive flux."""
        mesh, boundary = equation.mesh, equation.boundary
        carried = np.zeros_like(boundary.robin)
        is_open = np.isin(mesh.local.cells.values, boundary.faces[_has_law(equation)])
        with collective(mesh.comm):
            for rule, form in _carried_out(equation, is_open):
                carried[np.searchsorted(boundary.faces, rule.faces)] = form
        for term in equation.terms.jumps:
            _refuse_flow(equation, term.faces, f"interfaces.{term.name}, which has a resistance")
        if boundary.offsets:
            _refuse_flow(equation, np.flatnonzero(boundary.offsets.on_faces), "periodic faces that have a jump")
        return carried

    @classmethod
    def notices(cls, equation: Equation) -> dict[str, str]:
        """Speak of flow that enters where the boundary gives u no value."""
        mesh, boundary, parts = equation.mesh, equation.boundary, equation.conditions.parts
        local = mesh.local
        faces = boundary.faces[_has_law(equation) & (boundary.robin[:, 0, 0] == 0)]
        owners = local.cells.rows()
        flows = _side_flows(equation, np.isin(owners, local.face_cells[0, faces]))[0]
        least = _ENTERING * np.bincount(owners, np.abs(flows), len(local.cells))[owners]
        least += _NO_FLOW * global_max(mesh.comm, np.abs(flows).max(initial=0))
        inlets = np.intersect1d(faces, local.cells.values[flows < -least])
        is_inlet = global_max(mesh.comm, np.array([np.isin(inlets, held).any() for _, held in parts]))
        return {
            part.boundary: f"the flow enters through {part.boundary}, which gives u no value there, so it brings in "
            "whatever u the body has at the inlet. Give that boundary a dirichlet value"
            for part, _ in compress(parts, is_inlet)
        }

    @classmethod
    def explain_imbalance(cls, equation: Equation, imbalance: float) -> str | None:
        if global_sum(equation.mesh.comm, darcy_of(equation) is not None):
            return None
        return (
            f"the velocity changes so abruptly inside cells that their fluxes balance only to {imbalance:.1e} of the "
            "flow. Refine the mesh there, or let its faces follow the jumps of the velocity"
        )


def is_solution(given: Any) -> bool:
    """Tell a `Solution`, which belongs to a higher layer, from a coefficient."""
    return hasattr(given, "fields") and hasattr(given, "mesh")


def darcy_of(equation: Equation) -> DarcyFlow | None:
    """Return the flow if it is the flux of a solution, and this rank has cells."""
    return next((term.darcy for term in equation.stated if isinstance(term, Advection)), None)


def is_divergence_free(equation: Equation) -> bool:
    """Tell whether about as much flows into each cell as out of it. Collective."""
    mesh = equation.mesh
    local = mesh.local
    flows = _side_flows(equation, np.ones(len(local.signs), bool))[0]
    net, gross = (np.bincount(local.cells.rows(), values, len(local.cells)) for values in (flows, np.abs(flows)))
    least = _NO_FLOW * global_max(mesh.comm, gross.max(initial=0))
    return not global_max(mesh.comm, bool((np.abs(net) > _DIVERGENT * gross + least).any()))


def _has_law(equation: Equation) -> np.ndarray:
    """Mark the boundary faces that are neither fixed nor periodic."""
    pairs, boundary = equation.mesh.pairs, equation.boundary
    return ~boundary.fixed if pairs is None else ~boundary.fixed & ~pairs.is_paired[boundary.faces]


def _refuse_flow(equation: Equation, faces: np.ndarray, title: str) -> None:
    """Refuse a flow through faces where u jumps, since it is not clear which value it should carry. Collective."""
    local = equation.mesh.local
    flows = _side_flows(equation, np.isin(local.cells.rows(), local.face_cells[:, faces]))[1]
    sizes = np.array([flows[np.isin(local.cells.values, faces)].max(initial=0), flows.max(initial=0)])
    through, largest = global_max(equation.mesh.comm, sizes)
    if through > _NO_FLOW * largest:
        raise InputError(f"the velocity crosses {title}. Since u jumps there, a flow may only pass along such faces")


def _side_flows(equation: Equation, marked: np.ndarray) -> np.ndarray:
    """Return the net flow out of the `marked` sides, and the size of any moment of it `(2, sides)`. Collective."""
    flows = np.zeros((2, len(marked)))
    with collective(equation.mesh.comm):
        for rule, form in _carried_out(equation, marked):
            flows[:, rule.sides] = form[:, 0, 0], np.abs(form).max(axis=(1, 2))
    return flows


def _carried_out(equation: Equation, marked: np.ndarray) -> Iterator[tuple[SideRule, np.ndarray]]:
    """Yield rules on the `marked` sides, each with the form (β·n u_F, v_F) `(sides, coefficients, coefficients)`."""
    cells = equation.cells
    mesh = cells.mesh
    sides = np.flatnonzero(marked)
    owners = mesh.cells.rows()[sides]
    corners = mesh.faces.counts[mesh.cells.values[sides]]
    for batch in batches(corners, lambda count: count * (cells.degree + 1) ** 3, cells.batch_codes[owners]):
        for term in equation.terms.materials[cells.codes[owners[batch.items[0]]]]:
            if isinstance(term, Advection):
                rule = SideRule.on(mesh, sides[batch.items], cells.degree)
                basis = face_basis(rule, cells.method.k)
                flux = term.flow.through(rule, basis)[0]
                yield rule, gram(basis, flux * rule.weights * mesh.geometry.areas[rule.faces]).T
