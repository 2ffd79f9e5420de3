"""Contact resistance between regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh
from parskel.physics.term import Term
from parskel.polynomials.sides import SideRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import Node
from parskel.problem.links import Quantity
from parskel.problem.values import Scalar
from parskel.system.equation import AnyEquation
from parskel.system.terms import JumpTerm
from partition import collective, global_sum


@dataclass(frozen=True, kw_only=True)
class Interface:
    """The faces between two regions, across which u jumps by the resistance times the flux.

    Args:
        between: The names or numbers of the two regions. The flow is reported from the first to the second.
        resistance: A number, a formula, a table or a function. With 0 the contact is perfect, and only measured.

    Example:
        >>> halves = {"left": parskel.Region(where="x < 0.5"), "right": parskel.Region(where="x > 0.5")}
        >>> walls = {"xmin": parskel.Dirichlet(1), "xmax": parskel.Dirichlet(0), "default": parskel.Neumann(0)}
        >>> glue = parskel.Interface(between=("left", "right"), resistance=3)
        >>> problem = parskel.Problem(regions=halves, boundary=walls, interfaces={"glue": glue})
        >>> round(parskel.solve("quad:2", problem).interfaces["glue"].flow, 6)
        0.25
    """

    between: Sequence[Any]
    resistance: Scalar = 0.0


@dataclass(frozen=True, eq=False)
class Contact(Term, JumpTerm):
    """One interface, on one rank."""

    key = "interfaces"
    table = Interface
    drives = False
    is_symmetric = True
    name: str
    resistance: Coefficient
    faces: np.ndarray  # in ascending order
    first_sides: np.ndarray  # the positions in `mesh.cells.values` of those faces, in the cells of the first region

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        return equation.with_terms(*_find_contacts(equation.mesh, problem.interfaces, equation.conditions.names))

    @property
    def resists(self) -> bool:
        return not self.resistance.is_zero

    def resistance_of(self, rule: SideRule, ends: np.ndarray | None) -> np.ndarray:
        """A face's unknown stands for the middle of the gap."""
        resistance = self.resistance.at(rule, from_inside=False)[0]
        self.resistance.require(rule, resistance >= 0, "is negative")
        return resistance / 2


def _find_contacts(mesh: Mesh, interfaces: Mapping[Any, Interface], names: Mapping[str, Node]) -> list[Contact]:
    """Find the faces of each of a problem's interfaces. Collective."""
    local = mesh.local
    contacts: list[Contact] = []
    for name, interface in interfaces.items():
        key = f"interfaces.{name}"
        with collective(mesh.comm):
            members = _regions_of(mesh, interface, key)
            resistance = _checked_resistance(interface, f"{key}.resistance", local, names)
        sides = _apart(mesh, members, key)[:, local.cells.rows()]
        counts = np.column_stack([np.bincount(local.cells.values[own], minlength=len(local.faces)) for own in sides])
        is_between = mesh.add_over_sides(counts).all(axis=1)
        if not global_sum(mesh.comm, np.count_nonzero(is_between)):
            first, second = interface.between
            raise InputError(
                f"{key}: the regions '{first}' and '{second}' have no face in common. If they touch but were meshed "
                "apart, join them under [geometry]"
            )
        for earlier in contacts:
            if global_sum(mesh.comm, np.count_nonzero(is_between[earlier.faces])):
                raise InputError(f"{key} has faces in common with interfaces.{earlier.name}. Give a face only one")
        first_sides = np.flatnonzero(sides[0] & is_between[local.cells.values])
        contacts.append(Contact(str(name), resistance, np.flatnonzero(is_between), first_sides))
    return contacts


def _regions_of(mesh: Mesh, interface: Interface, key: str) -> np.ndarray:
    """Mark the cells `(2, cells)` of the two regions."""
    if not isinstance(interface, Interface):
        raise InputError(f"{key} must be a parskel.Interface, not {interface!r}")
    names = interface.between
    if not isinstance(names, list | tuple) or len(names) != 2 or str(names[0]) == str(names[1]):
        raise InputError(f'{key}.between must name two regions, as in between = ["steel", "wood"], not {names!r}')
    members = np.zeros((2, len(mesh.local.cells)), bool)
    try:
        for marks, name in zip(members, names, strict=True):
            marks[mesh.region(str(name))] = True
    except InputError as error:
        raise InputError(f"{key}.between: {error}") from None
    return members


def _apart(mesh: Mesh, members: np.ndarray, key: str) -> np.ndarray:
    """Take a region that lies inside the other out of that one, and refuse any other overlap. Collective."""
    both = members.all(axis=0)
    only = members & ~both
    shared, *alone = global_sum(mesh.comm, np.array([both.sum(), *only.sum(axis=1)]))
    if shared and bool(alone[0]) == bool(alone[1]):
        raise InputError(f"{key}: the regions have {shared:,} cells in common, so it is not clear what lies between")
    return np.where(np.array(alone)[:, None] > 0, only, members)


def _checked_resistance(interface: Interface, key: str, mesh: LocalMesh, names: Mapping[str, Node]) -> Coefficient:
    resistance = inputs.coefficient(interface.resistance, key, mesh, names=names)
    if resistance.program.uses("data"):
        raise InputError(f"{key} cannot be cell data, since the two sides of a face would disagree")
    if any(each.link.quantity is not Quantity.VALUE for each in resistance.readings):
        raise InputError(f"{key} cannot use a dissipation, since the two sides of a face would disagree")
    return resistance
