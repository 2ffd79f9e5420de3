"""Wells. The level in each bore is a node, which the cells and the sheets along it have in their equations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from parskel.physics.scalar.flows.in_sheets import WellFlow
from parskel.physics.scalar.levels import finite, inflow_law, level_nodes
from parskel.physics.scalar.sheets.properties import Stated
from parskel.physics.scalar.terms.advection import Advection
from parskel.physics.scalar.terms.sheets import sheets_of
from parskel.physics.scalar.wells.exchange import Exchange, Ports
from parskel.physics.scalar.wells.joints import Bores, Joints, in_cells, in_sheets
from parskel.physics.scalar.wells.stated import Well, read_well
from parskel.physics.term import Term
from parskel.system.equation import AnyEquation, Equation
from parskel.system.faces.forms import RowForm
from parskel.system.fields import Fields
from parskel.system.local.batch import CellBatch
from parskel.system.local.terms import LocalTerm
from parskel.system.terms import DiscreteTerm, NodeTerm, Rates
from parskel.system.thin_fields import LineFields
from partition import collective, global_max, global_sum


@dataclass(frozen=True, eq=False)
class Wells(Term, NodeTerm):
    """All wells of a field."""

    key = "wells"
    table = Well
    has_finite_energy = False
    names: tuple[str, ...]
    inflows: Stated  # the given rates
    levels: Stated  # in a well of the flow, that of the injected water
    paths: tuple[np.ndarray, ...]
    of_flow: np.ndarray  # each well's position in the `WellFlow`, or -1
    to_cells: Joints
    to_sheets: Joints
    places: np.ndarray = field(compare=False)  # of the nodes, or -1
    is_own: np.ndarray = field(compare=False)  # marks the wells whose laws this rank adds
    tied: Callable[[np.ndarray | None], Joints] = field(compare=False)  # `to_cells` for some ties. Collective.

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        from parskel.physics.scalar.wells.connecting import connect  # Other runs need not load it.

        mesh, flow = equation.mesh, _flow_in(list(equation.stated))
        carrying, their_paths = max(
            mesh.comm.allgather((flow.names, flow.paths) if flow else ((), ())), key=lambda each: len(each[0])
        )
        given = {str(name): well for name, well in problem.wells.items()}
        with collective(mesh.comm):
            wells = {
                name: read_well(well, f"wells.{name}", mesh.local, equation.conditions.names, name in carrying)
                for name, well in given.items()
            }
        of_flow = np.array([carrying.index(name) if name in carrying else -1 for name in wells])
        to_cells, to_sheets, beside, notices = connect(equation, wells, flow)
        inflows, levels, corners, *_ = zip(*wells.values(), strict=True)
        paths = tuple(own if number < 0 else their_paths[number] for own, number in zip(corners, of_flow, strict=True))
        fixed = np.array([level is not None for level in levels]) & (of_flow < 0)
        nodes, places, is_own = level_nodes(equation, fixed, beside)
        nodes = replace(nodes, ports=np.stack([places[to_cells.wells], to_cells.items]))

        def tied(ties: np.ndarray | None) -> Joints:
            return to_cells if ties is None else connect(equation.with_cells(ties=ties), wells, flow).to_cells

        term = cls(tuple(wells), inflows, levels, paths, of_flow, to_cells, to_sheets, places, is_own, tied)
        return replace(equation.with_nodes(nodes).with_terms(term), notices=(*equation.notices, *notices))

    def with_ties(self, ties: np.ndarray | None) -> Self:
        return replace(self, to_cells=self.tied(ties))

    @property
    def title(self) -> str:
        return f"wells.{self.names[0]}"

    @property
    def in_matrix(self) -> list[Any]:
        return [each for each in self.coefficients if each.uses_unknown]

    @property
    def structure(self) -> tuple[Any, ...]:
        return self.to_cells, self.to_sheets

    @property
    def is_symmetric(self) -> bool:
        return self.is_affine and bool((self.of_flow < 0).all())

    @property
    def drives(self) -> bool:
        return any(not rate.is_zero for rate in self.inflows if rate)

    def reach(self, box: np.ndarray) -> list[float]:
        return super().reach(box) + [finite(level) for level in self.levels if level]

    def held_cells(self, members: np.ndarray) -> np.ndarray:
        return np.intersect1d(members, self.to_cells.items)

    def local(self, batch: CellBatch) -> Iterator[LocalTerm]:
        if batch.ports:
            is_definite = bool((self.of_flow < 0).all()) and (batch.principal.is_affine or not batch.context.iterate)
            yield Ports.of(batch.once(self._exchanges), is_definite)

    def rates(self, batch: CellBatch) -> Rates:
        return Rates(supplied=self._flows_into(batch).sum(axis=0)) if batch.ports else Rates()

    def absorption(self, batch: CellBatch) -> np.ndarray:
        return np.zeros(len(batch.items))

    def forms(self, equation: Equation, with_matrices: bool) -> Iterator[RowForm]:
        block, flow = equation.cells.layout.block, _flow_in(list(equation.terms))
        if own := [well for well in np.flatnonzero(self.is_own) if self.inflows[well] or self.of_flow[well] >= 0]:
            value, alpha = np.array([self._law(equation, well, flow) for well in own]).T
            yield RowForm.law(self.places[own], value[None], alpha[None, None], block)
        for _, form in self._sheet_forms(equation):
            yield form

    def prescribed(self, equation: Equation) -> np.ndarray:
        held = zip(self.levels, self.places, self.of_flow, strict=True)
        levels = [finite(level) for level, place, number in held if level and place >= 0 > number]
        return np.outer(levels, np.eye(1, equation.cells.layout.block))

    def inlets(self, equation: Equation) -> np.ndarray:
        if (flow := _flow_in(list(equation.terms))) is None:
            return self.places[:0]
        return self.places[(self.places >= 0) & (self.of_flow >= 0) & (flow.rates[self.of_flow] > 0)]

    def totals(self, equation: Equation) -> Rates:
        return Rates(supplied=self._flows_into_sheets(equation).sum())

    def recovered(self, equation: Equation, fields: Fields) -> tuple[Fields, float]:
        if fields.port_flows is None:
            return fields, 0.0
        return replace(fields, lines=self.fields(equation, -fields.port_flows)), 0.0

    def at_iterate(self, equation: Equation) -> LineFields:
        """Return the results without reconstructing the cells. Collective."""
        flows = np.empty(len(self.to_cells.items))
        cells = np.unique(self.to_cells.items)
        with collective(equation.mesh.comm):
            for part in equation.cells.batches(cells):
                batch = equation.batch(cells[part.padded])
                flows[self._joints_in(batch)] = self._flows_into(batch)
        return self.fields(equation, flows)

    def fields(self, equation: Equation, into_cells: np.ndarray | None = None) -> LineFields:
        """Return them at the context's iterate, given the flows into the cells, or else all zero. Collective."""
        mesh, iterate, sheets = equation.mesh, equation.context.iterate, sheets_of(equation)
        wells = np.append(self.to_cells.wells, self.to_sheets.wells)
        in_sheet = np.arange(len(wells)) >= len(self.to_cells.wells)
        sides = mesh.local.cells.offsets[self.to_cells.items]
        sides = np.append(sides, sheets.network.sides[self.to_sheets.items]) if sheets else sides
        flows, levels = np.zeros(len(wells)), np.where(self.places < 0, -np.inf, 0)
        if into_cells is not None and iterate is not None:
            flows = np.append(into_cells, self._flows_into_sheets(equation))
            levels[self.places >= 0] = iterate.faces.at(self.places[self.places >= 0])[:, 0]
        rates = global_sum(mesh.comm, np.bincount(wells, flows, len(self.names)).astype(float))
        return LineFields(
            self.key, self.names, rates, global_max(mesh.comm, levels), self.paths, wells, sides, in_sheet, flows
        )

    def _law(self, equation: Equation, well: int, flow: WellFlow | None) -> tuple[float, float]:
        """Write what comes into the bore at its head as value − alpha y."""
        if rate := self.inflows[well]:
            return inflow_law(equation, rate, self.places[well])
        level = self.levels[well]
        assert flow is not None and level is not None
        water = flow.rates[self.of_flow[well]]
        return max(water, 0) * finite(level), max(-water, 0)

    def _bores(self, terms: Sequence[DiscreteTerm]) -> Bores:
        tops = np.array([path[0] for path in self.paths]).T
        if (flow := _flow_in(terms)) is None:
            return Bores(tops, np.zeros(1), np.zeros(len(self.names)))
        return Bores(tops, np.append(flow.flows, 0), np.abs(flow.rates)[self.of_flow])

    def _joints_in(self, batch: CellBatch) -> np.ndarray:
        """Return the joint `(ports, cells)` at each port."""
        return np.searchsorted(self.to_cells.items, batch.items) + np.arange(batch.ports)[:, None]

    def _levels(self, batch: CellBatch, joints: np.ndarray) -> np.ndarray:
        return batch.iterate.faces.at(self.places[self.to_cells.wells[joints]])[:, 0]

    def _exchanges(self, batch: CellBatch) -> list[Exchange]:
        bores, has_iterate = self._bores(batch.terms), batch.context.iterate is not None
        return [
            in_cells(self.to_cells, joints, bores, batch, self._levels(batch, joints) if has_iterate else None)
            for joints in self._joints_in(batch)
        ]

    def _flows_into(self, batch: CellBatch) -> np.ndarray:
        """Return those `(ports, cells)` of the iterate."""
        constant = np.append(batch.space.constant, 1)[:, None]
        pairs = zip(batch.once(self._exchanges), self._joints_in(batch), strict=True)
        return np.array(
            [each.flows(np.vstack([batch.unknowns, self._levels(batch, joints)]), constant) for each, joints in pairs]
        )

    def _sheet_forms(self, equation: Equation) -> Iterator[tuple[np.ndarray, RowForm]]:
        """Yield the joints to each batch of the sheets, with their equations."""
        joints, block = self.to_sheets, equation.cells.layout.block
        if not len(joints.items) or (sheets := sheets_of(equation)) is None:
            return
        for equations in sheets.batches(equation):
            if len(chosen := np.flatnonzero(np.isin(joints.items, equations.batch.items))):
                nodes, iterate = self.places[joints.wells[chosen]], equation.context.iterate
                y = None if iterate is None else iterate.faces.at(nodes)[:, 0]
                exchange = in_sheets(joints, chosen, self._bores(equations.material), equations, y)
                places = np.vstack(
                    [equations.batch.places[:, np.searchsorted(equations.batch.items, joints.items[chosen])], nodes]
                )
                functions, slots = np.divmod(equations.basis.order, len(places) - 1)
                order, size = np.append(functions * len(places) + slots, len(places) - 1), block * len(places)
                matrix, (load, on_constant) = np.zeros((size, size, len(chosen))), np.zeros((2, size, len(chosen)))
                matrix[np.ix_(order, order)], load[order], on_constant[order] = exchange
                yield chosen, RowForm(places, load, matrix, on_constant)

    def into_edges(self, equation: Equation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for chosen, form in self._sheet_forms(equation):
            assert equation.context.iterate is not None
            flows = form.outflows(equation.context.iterate.faces).reshape(-1, *form.places.shape)
            yield self.to_sheets.items[chosen], flows[:, 1:-1].swapaxes(0, 1)

    def _flows_into_sheets(self, equation: Equation) -> np.ndarray:
        flows = np.empty(len(self.to_sheets.items))
        for chosen, form in self._sheet_forms(equation):
            assert equation.context.iterate is not None
            flows[chosen] = -form.outflows(equation.context.iterate.faces)[len(form.places) - 1]
        return flows


def wells_of(equation: Equation) -> Wells | None:
    return next((term for term in equation.terms.shared if isinstance(term, Wells)), None)


def _flow_in(terms: Sequence[DiscreteTerm]) -> WellFlow | None:
    return next((term.darcy.in_wells for term in terms if isinstance(term, Advection) and term.darcy), None)
