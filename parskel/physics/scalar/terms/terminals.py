"""Terminals: all faces of such a boundary have one row, whose only unknown is the level."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.physics.scalar.laws.terminal import Terminal
from parskel.physics.scalar.levels import inflow_law, level_nodes, uniform
from parskel.physics.term import Term
from parskel.problem.coefficient import Coefficient
from parskel.system.equation import AnyEquation, Equation
from parskel.system.faces.forms import RowForm
from parskel.system.terms import NodeTerm
from partition import collective, global_sum


@dataclass(frozen=True, eq=False)
class Terminals(Term, NodeTerm):
    """What flows in counts as the boundary's outflow, so the term has no share of its own in any balance."""

    title = "a boundary with a total"
    inflows: tuple[Coefficient, ...]
    boundaries: tuple[str, ...]  # their keys
    places: np.ndarray  # of their nodes, or -1
    is_own: np.ndarray  # marks those whose inflow this rank adds

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        mesh, conditions = equation.mesh, equation.conditions
        parts = [(part, faces) for part, faces in conditions.parts if isinstance(part.condition, Terminal)]
        with collective(mesh.comm):
            totals = [
                uniform(vars(part.condition)["total"], part.value.key, mesh.local, conditions.names, may_use_u=True)
                for part, _ in parts
            ]
        counts = np.array([len(faces) for _, faces in parts])
        for (part, _), count in zip(parts, global_sum(mesh.comm, counts), strict=True):
            if not count:
                raise InputError(f"{part.value.key} holds on no face, so nothing can flow in there")
        faces = np.concatenate([faces for _, faces in parts])
        of_face = np.repeat(np.arange(len(parts)), counts)
        if outlets := equation.nodes and equation.nodes.outlets:  # The rims of sheets join in.
            keys = [part.boundary for part, _ in parts]
            numbers = np.array(
                [keys.index(each.boundary) if each.boundary in keys else -1 for each, _ in conditions.parts]
            )
            of_rim = numbers[outlets.conditions]
            faces, of_face = np.append(faces, outlets.of_nodes[0, of_rim >= 0]), np.append(of_face, of_rim[of_rim >= 0])
        beside = np.stack([of_face, equation.cell_of_place[faces]])
        nodes, places, is_own = level_nodes(equation, np.zeros(len(parts), bool), beside)
        term = cls(tuple(totals), tuple(part.boundary for part, _ in parts), places, is_own)
        return equation.with_nodes(replace(nodes, merged=np.stack([faces, places[of_face]]))).with_terms(term)

    @property
    def in_matrix(self) -> list[Coefficient]:
        return [] if self.is_affine else self.coefficients

    @property
    def is_symmetric(self) -> bool:
        return self.is_affine

    @property
    def drives(self) -> bool:
        return not all(total.is_zero for total in self.inflows)

    def forms(self, equation: Equation, with_matrices: bool) -> Iterator[RowForm]:
        if len(own := np.flatnonzero(self.is_own)):
            value, alpha = np.array([inflow_law(equation, self.inflows[each], self.places[each]) for each in own]).T
            yield RowForm.law(self.places[own], value[None], alpha[None, None], equation.cells.layout.block)
