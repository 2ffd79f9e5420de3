"""The advection div(βu)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import gram
from parskel.mesh.batches import batches
from parskel.physics.scalar.flows.darcy import DarcyFlow, darcy_flow
from parskel.physics.scalar.flows.stated import StatedFlow
from parskel.physics.scalar.flows.upwind import Upwind
from parskel.physics.term import Setting, StrongForm, Term, internal, with_cell_degree_k
from parskel.polynomials.faces import face_basis
from parskel.polynomials.quadrature import Samples
from parskel.polynomials.sides import SideRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import Node
from parskel.problem.links import Inputs, Link, Quantity, Reading
from parskel.system.equation import AnyEquation, Equation
from parskel.system.local.batch import CellBatch
from parskel.system.local.terms import Absorption, LocalTerm
from parskel.system.terms import Rates
from partition import collective, global_max, global_sum

_DIVERGENT = 1e-4  # of the flows through a cell's faces
_ENTERING = 0.01  # of the flows through a cell's faces: less may only be a straight face's miss of a curved wall
_NO_FLOW = 1e-6  # of the largest flow through a face of the same cells


@dataclass(frozen=True)
class FluxOf:
    """A velocity that is the flux −K∇u of another field, or of a solution on the same mesh.

    Args:
        field: The name of a field of the same `Coupled` problem, or a `Solution`.
        times: A factor on the flux, such as the heat capacity of a unit volume of water.

    Example:
        >>> flow = parskel.solve("quad:4", parskel.Problem(exact="-x"))
        >>> heat = parskel.Problem(velocity=parskel.FluxOf(flow, times=3), boundary={"default": parskel.Dirichlet(1)})
        >>> round(parskel.solve(flow.mesh, heat).outflow["xmax"], 6)
        3.0
    """

    field: Any
    times: float | str = 1.0


@dataclass(frozen=True, eq=False)
class Advection(Term):
    key = "velocity"
    title = "a velocity"
    vectors = ("velocity",)
    only_moves = True
    is_transport = True
    drives = False
    velocity: Coefficient
    link: Link | None = internal(default=None)  # if it is the flux of a solution, `times` a number
    times: float = internal(default=1.0)
    darcy: DarcyFlow | None = internal(default=None)

    @classmethod
    def read(cls, given: Any, key: str, setting: Setting) -> Iterable[Term]:
        if (flux := as_flux(given)) is None:
            return [term for term in super().read(given, key, setting) if not term.coefficients[0].is_zero]
        times = inputs.scalar(flux.times, f"{key}.times", setting.mesh, setting.names)
        if times.operation != "number" or not np.isfinite(times.value):
            raise InputError(f"{key}.times must be one finite number, or the flow would not be conserved")
        link = Link(flux.field if isinstance(flux.field, str) else "", Quantity.FLUX)
        if isinstance(flux.field, str) and not setting.is_coupled:
            raise InputError(f"{key} is the flux of '{flux.field}', but there is no other field. Give a Solution")
        d = setting.mesh.dimension
        velocity = Coefficient(key, [Reading(link, axis).node * times for axis in range(d)], d)
        terms = [
            cls(velocity, link=link, times=times.value),
            *[Retention()] * bool(link.field and setting.is_transient),
        ]
        return terms if times.value else []

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        # A load on a face that no flow crosses would have only the diffusion to take it away.
        method = equation.cells.method
        equation = with_cell_degree_k(equation.with_cells(method=replace(method, tested=None)))
        for name, region in problem.regions.items():
            if region.velocity is not None and (as_flux(problem.velocity) or as_flux(region.velocity)):
                raise InputError(
                    f"regions.{name}.velocity: the flux of a solution holds in the whole mesh, as problem.velocity"
                )
        if (flux := as_flux(problem.velocity)) is None or isinstance(flux.field, str):
            return equation
        return equation.given({Link("", Quantity.FLUX): darcy_flow(equation.mesh, flux.field, method.k)})

    def given(self, inputs: Inputs) -> Self:
        term = super().given(inputs)
        return replace(term, darcy=inputs[self.link].times(self.times)) if self.link and self.link in inputs else term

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
        if self.link:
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
        for term in (term for term in equation.terms.jumps if not term.lets_flow_cross):
            _refuse_flow(equation, term.faces, term.faces_title)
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


@dataclass(frozen=True, eq=False)
class Retention(Term):
    """The water that a flow stores takes its u along, and brings it back. So a constant u stays constant."""

    title = "a velocity"
    drives = False

    def local(self, batch: CellBatch) -> Iterator[LocalTerm]:
        rule, rates = batch.rule, self._rates(batch)
        if rates.any():
            yield Absorption(
                rates if rule.factor is None else Samples(rule.points, rule.weights, rates * rule.factor),
                is_definite=False,
            )

    def rates(self, batch: CellBatch) -> Rates:
        rates = self._rates(batch)
        return Rates(absorbed=rates * batch.integrals(batch.u)) if rates.any() else Rates()

    def _rates(self, batch: CellBatch) -> np.ndarray:
        carrier = next(term for term in batch.terms if isinstance(term, Advection))
        assert carrier.darcy is not None
        return carrier.darcy.storing[batch.items] / carrier.darcy.volumes[batch.items]


def as_flux(given: Any) -> FluxOf | None:
    """Return a velocity that is a flux in its full form. A `Solution`, of a higher layer, is known by its looks."""
    flux = given if isinstance(given, FluxOf) else FluxOf(given)
    if hasattr(flux.field, "fields") and hasattr(flux.field, "mesh"):
        return flux
    if flux is given and not isinstance(flux.field, str):
        raise InputError(
            f"problem.velocity must be the flux of a field's name or of one Solution, not of {flux.field!r}"
        )
    return flux if flux is given else None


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
