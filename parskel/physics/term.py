"""A term as the user states it: its key, its coefficients, and how they are read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import LocalMesh
from parskel.problem import inputs
from parskel.problem.formulas.expression import ZERO, Node
from parskel.system.equation import AnyEquation
from parskel.system.local.batch import CellBatch
from parskel.system.terms import DiscreteTerm


class Setting(NamedTuple):
    """What a term may know of the rest of the problem while it is read."""

    mesh: LocalMesh
    exact: Node | None
    has_transport: bool


class StrongForm(NamedTuple):
    """A term applied to a function: div `flux` + `rest`. Coefficients may still depend on the unknown."""

    rest: Node = ZERO
    flux: Sequence[Node] = ()


@dataclass(frozen=True, eq=False)
class Term(DiscreteTerm):
    """A term of the equation. A subclass is a frozen dataclass whose fields are its coefficients."""

    key: ClassVar[str]  # in a case file
    vectors: ClassVar[tuple[str, ...]] = ()  # the coefficients that are no scalars
    table: ClassVar[type | None] = None  # the record of each `[key.NAME]`, for a term that belongs to no material
    by_key: ClassVar[dict[str, type["Term"]]] = {}

    def __init_subclass__(cls) -> None:
        if "key" in vars(cls) and not (cls.key in Term.by_key and Term.by_key[cls.key].is_built_in()):
            Term.by_key[cls.key] = cls

    @classmethod
    def is_built_in(cls) -> bool:
        return cls.__module__.startswith("parskel.")

    @classmethod
    def coefficient_names(cls) -> list[str]:
        """If there are several, the user gives them as a table."""
        return [each.name for each in fields(cls) if not each.kw_only]

    @classmethod
    def read(cls, given: Any, key: str, setting: Setting) -> Iterable["Term"]:
        """Return the term in one material, from the value of its `key` there."""
        names = cls.coefficient_names()
        values = {names[0]: given} if len(names) == 1 else given
        coefficients: dict[str, Any] = {}
        for name in names:
            title = key if len(names) == 1 else f"{key}.{name}"
            coefficients[name] = inputs.coefficient(values[name], title, setting.mesh, name in cls.vectors)
        return [cls(**coefficients)]

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        """Add to the equation what needs all ranks or all materials, or refuse it. Collective."""
        return equation

    def strong_form(self, u: Node, K: Sequence[Sequence[Node]]) -> StrongForm:
        """Apply the term to an exact solution, so that the source can be derived."""
        raise InputError(f"problem.source is needed: it cannot be derived with {self.title}")

    def fastest_rate(self, batch: CellBatch) -> np.ndarray | float:
        """Return how fast the term can change u in each cell, per unit of time. It sets the scale of a zero K."""
        return 0.0
