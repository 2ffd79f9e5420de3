"""The coefficients of the problems that the bound holds for."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from parskel.physics.scalar.multipliers import Multipliers
from parskel.physics.scalar.terms.contact import Contact
from parskel.physics.scalar.terms.diffusion import Diffusion
from parskel.physics.scalar.terms.reaction import Reaction
from parskel.physics.scalar.terms.source import VolumeSource
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import ZERO
from parskel.problem.tensors import as_matrix
from parskel.system.equation import Equation
from parskel.system.terms import DiscreteTerm


class Material(NamedTuple):
    diffusion: Coefficient  # with all its components
    reaction: Coefficient
    source: Coefficient


def is_covered(term: DiscreteTerm) -> bool:
    if isinstance(term, Multipliers):
        return not term.is_on_boundary
    return type(term) in (Diffusion, Reaction, VolumeSource, Contact)


def materials_of(equation: Equation) -> dict[int, Material]:
    """Add up the terms of each kind, in each material."""
    d = equation.mesh.dimension

    def total(terms: Iterable[DiscreteTerm], kind: type[DiscreteTerm]) -> Coefficient:
        parts = [term.coefficients[0] for term in terms if isinstance(term, kind)]
        return Coefficient(parts[0].key if parts else "", [sum((part.expression for part in parts), ZERO)], d)

    materials = {}
    for code, terms in equation.terms.materials.items():
        K = terms[0].coefficients[0]
        diffusion = Coefficient(K.key, list(chain(*as_matrix(K))), d)
        materials[code] = Material(
            diffusion, total(terms, Reaction), total(terms + equation.terms.shared, VolumeSource)
        )
    return materials


def contacts_of(equation: Equation) -> list[Contact]:
    return [term for term in equation.terms.jumps if isinstance(term, Contact)]
