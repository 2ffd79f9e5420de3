"""Sheets (Chave, Di Pietro and Formaggia, 2018).

A face's unknown is u in the middle of the sheet, or on the outside of a coat. The resistance across is a gap of the
cells beside it. Along the sheet the face is the cell of a method one dimension down, whose edges are nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.physics.scalar.conductance import rough_tensors
from parskel.physics.scalar.sheets.equations import SheetEquations
from parskel.physics.scalar.sheets.network import Network, network_of
from parskel.physics.scalar.sheets.placing import Sheet, checked_sheets
from parskel.physics.scalar.sheets.properties import KEYS, Sampler, Stated, read_property
from parskel.physics.scalar.sheets.results import sheet_fields
from parskel.physics.scalar.sheets.rims import rims_of
from parskel.physics.scalar.terms.advection import darcy_of
from parskel.physics.scalar.terms.diffusion import Diffusion
from parskel.physics.scalar.terms.source import reach_of_source
from parskel.physics.term import Term, with_cell_degree_k
from parskel.polynomials.quadrature import simplex_rule
from parskel.polynomials.sides import SideRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.system.equation import AnyEquation, Equation
from parskel.system.faces.forms import RowForm
from parskel.system.fields import Fields
from parskel.system.local.gaps import sealed
from parskel.system.terms import JumpTerm, NodeTerm, Rates
from parskel.system.thin_fields import SheetFields
from partition import collective, global_max, global_sum

_DEGREE_ACROSS = 11  # of the quadrature for the mean of K(u)


@dataclass(frozen=True, eq=False)
class Sheets(Term, JumpTerm, NodeTerm):
    """All sheets of a field, since those that meet are joined."""

    key = "sheets"
    table = Sheet
    lets_flow_cross = True
    names: tuple[str, ...]
    thickness: Stated
    diffusion: Stated
    across: Stated
    capacity: Stated
    reaction: Stated
    source: Stated
    dispersivity: tuple[Coefficient, ...]  # the problem's two, if it has them
    faces: np.ndarray
    members: np.ndarray  # the sheet on each of the `faces`
    factors: dict[str, np.ndarray]  # on some coefficients, likewise
    on_boundary: np.ndarray  # marks the local faces that have one cell
    beside: np.ndarray  # about the K in each local cell
    is_beside_rough: bool  # since that K depends on u
    is_transient: bool
    network: Network = field(compare=False)

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        mesh, names, sheets = equation.mesh, equation.conditions.names, checked_sheets(problem.sheets)
        with collective(mesh.comm):
            read = {key: [read_property(sheets[name], name, key, mesh.local, names) for name in sheets] for key in KEYS}
            lengths = getattr(problem, "dispersivity", None) or {}
            dispersivity = tuple(
                inputs.coefficient(lengths[key], f"problem.dispersivity.{key}", mesh.local, names=names)
                for key in sorted(lengths)
            )
        members, shapes = np.full((2, len(mesh.local.faces)), -1)
        for number, name in enumerate(sheets):  # Where sheets overlap, the later one holds.
            members[mesh.sheets[name][0]], shapes[mesh.sheets[name][0]] = number, mesh.sheets[name][1]
        faces = np.flatnonzero(members >= 0)
        members, shapes = members[faces], shapes[faces]
        factors: dict[str, np.ndarray] = {}
        for key, own in read.items():
            for number, listed in ((number, each) for number, (_, each) in enumerate(own) if each is not None):
                factors.setdefault(key, np.ones(len(faces)))[members == number] = listed[shapes[members == number]]
        is_transient = vars(equation)["is_transient"]
        if is_transient and equation.cells.layout.tested_size < equation.cells.layout.block:
            equation = with_cell_degree_k(equation)
        keys = np.array([f"sheets.{name}" for name in sheets], object)
        term = cls(
            tuple(sheets),
            **{key: tuple(each for each, _ in own) for key, own in read.items()},
            dispersivity=dispersivity,
            faces=faces,
            members=members,
            factors=factors,
            on_boundary=mesh.on_boundary,
            beside=np.trace(rough_tensors(equation)) / mesh.dimension,
            is_beside_rough=equation.stated.fronts is not None,
            network=network_of(equation, faces, keys[members].tolist()),
            is_transient=is_transient,
        )
        term._require_those_of_flow(equation)
        if not global_sum(mesh.comm, np.count_nonzero(term.beside)):
            equation = Diffusion.with_insulators(equation, term._conductivity(equation))
        notices = (*equation.notices, *term._overlap_notices(equation))
        return replace(equation.with_nodes(term.network.nodes).with_terms(term), notices=notices)

    @property
    def title(self) -> str:
        return f"sheets.{self.names[0]}"

    @property
    def in_matrix(self) -> list[Coefficient]:
        return [each for each in self.coefficients if each.uses_unknown or each not in self.source]

    @cached_property
    def is_symmetric(self) -> bool:
        return self.is_affine and not any(c.readings for c in self.reaction if c)

    @property
    def drives(self) -> bool:
        return any(not f.is_zero for f in self.source if f)

    @property
    def only_moves(self) -> bool:  # type: ignore[override]
        return not any(each.uses_unknown for each in (*self.reaction, *self.source) if each)

    @property
    def stores(self) -> bool:
        return self.is_transient and any(not s.is_zero for s in self.capacity if s)

    @property
    def resists(self) -> bool:
        return any(self.across)

    @property
    def follows_iterate(self) -> bool:
        """A seal must stay tight beside a cell whose K does."""
        seals = any(K.is_zero for K in self.across if K) or "across" in self.factors
        return any(K.uses_unknown for K in self.across if K) or (seals and self.is_beside_rough)

    def reach(self, box: np.ndarray) -> list[float]:
        values = [value for f in self.source if f for value in reach_of_source(f, box)]
        values += [-np.inf, np.inf] * ("source" in self.factors or not self.is_affine)
        return values + [0.0] * any(not c.is_zero for c in self.reaction if c)

    def held_cells(self, members: np.ndarray) -> np.ndarray:
        return members[:0]

    def sampler(self, rule: SideRule, u: np.ndarray | None) -> Sampler:
        at = np.searchsorted(self.faces, rule.faces)
        return Sampler(rule, self.members[at], {key: each[at] for key, each in self.factors.items()}, u)

    def resistance_of(self, rule: SideRule, ends: np.ndarray | None) -> np.ndarray:
        """A K in u is its mean between the `ends`, as Kirchhoff's transform has it."""
        sampler = self.sampler(rule, None)
        if ends is None:
            left_out = np.array([1 if K else np.inf for K in self.across])[sampler.members, None]
            across = sampler.values("across", self.across, left_out)
        else:
            shares, weights = simplex_rule(1, _DEGREE_ACROSS)
            samples = [
                replace(sampler, u=u.T).values("across", self.across, np.inf) for u in np.tensordot(shares, ends, 1)
            ]
            across = np.where(np.isinf(samples[0]), np.inf, np.tensordot(weights, samples, 1))
        halves = np.where(self.on_boundary[rule.faces], 1, 0.5)
        resistance = halves * (sampler.values("thickness", self.thickness) / across).T
        return (
            resistance
            if ends is not None
            else np.where(across.T > 0, resistance, sealed(rule, self.beside[rule.cells]))
        )

    def batches(self, equation: Equation) -> Iterator[SheetEquations]:
        return (SheetEquations(self, batch, equation) for batch in self.network.batches)

    def forms(self, equation: Equation, with_matrices: bool) -> Iterator[RowForm]:
        for each in self.batches(equation):
            yield each.form(with_matrices)
            for rim in (rim for rim in rims_of(equation, each.batch) if not rim.parts[0].is_dirichlet):
                thickness, K = each.mean(each.thickness)[rim.faces], each.beside[rim.faces]
                stiffening = np.maximum(
                    each.mean(each.conductance)[rim.faces] / (thickness * np.where(K > 0, K, np.inf)), 1
                )
                outflow = 0.0 if each.transport is None else each.transport.outflows[rim.faces, rim.edges]
                yield rim.law(equation, thickness, stiffening, np.asarray(outflow))

    def prescribed(self, equation: Equation) -> np.ndarray:
        nodes = self.network.nodes
        values = np.zeros((len(nodes.sizes), equation.cells.layout.block))
        for rim in (rim for batch in self.network.batches for rim in rims_of(equation, batch)):
            if rim.parts[0].is_dirichlet and all(each.snapshot for each in rim.parts[0].readings):
                values[rim.places - nodes.first, : rim.basis.shape[2]] = rim.given_values()
        return values[nodes.fixed]

    def totals(self, equation: Equation) -> Rates:
        parts = [
            [(each.basis.weights * values).sum() for values in (each.source, each.reaction * each.sampler.u)]
            for each in self.batches(equation)
        ]
        return Rates(*np.reshape(parts, (-1, 2)).sum(axis=0))

    def stored(self, equation: Equation, u: np.ndarray) -> np.ndarray:
        stored = np.empty(u.shape[1])
        for each in self.batches(equation):
            values = each.capacity * each.at_points(u[:, each.batch.items].T)
            stored[each.batch.items] = (each.basis.weights * values).sum(axis=1)
        return stored

    def fields(self, equation: Equation) -> SheetFields:
        """Return them at the context's iterate, or all zero if there is none. Collective among neighbours."""
        members = self.members[np.searchsorted(self.faces, self.network.nodes.storing)]
        batches = self.batches(equation) if equation.context.iterate else ()
        return sheet_fields(equation, self.network, self.names, members, batches)

    def recovered(self, equation: Equation, fields: Fields) -> tuple[Fields, float]:
        found = self.fields(equation)
        return replace(fields, sheets=found), float(found.energies.sum())

    def _conductivity(self, equation: Equation) -> float:
        """Return the largest K that a cell would need to conduct as well as a sheet does. Collective."""
        largest = 0.0
        with collective(equation.mesh.comm):
            for each in self.batches(equation):
                along = each.thickness * each.sampler.values("diffusion", self.diffusion)
                largest = max(largest, (along.T / equation.mesh.local.diameters[each.basis.rule.cells]).max())
        return float(global_max(equation.mesh.comm, largest))

    def _overlap_notices(self, equation: Equation) -> list[str]:
        """Collective."""
        mesh = equation.mesh
        stated = np.array([mesh.sheets[name].shape[1] for name in self.names])
        hidden = global_sum(mesh.comm, stated - np.bincount(self.members, minlength=len(stated)))
        return [
            f"sheets.{name} has faces in common with a later sheet, which holds there"
            for name, count in zip(self.names, hidden, strict=True)
            if count
        ]

    def _require_those_of_flow(self, equation: Equation) -> None:
        """Collective."""
        flow = (darcy := darcy_of(equation)) and darcy.in_sheets
        if global_sum(equation.mesh.comm, bool(flow and not np.isin(flow.sides, self.network.sides).all())):
            raise InputError("problem.velocity flows along sheets that do not lie where those of this problem do")


def sheets_of(equation: Equation) -> Sheets | None:
    return next((term for term in equation.terms.shared if isinstance(term, Sheets)), None)
