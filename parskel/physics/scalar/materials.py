"""Read a problem's terms in each set of cells that shares them. Nothing here is collective."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import chain
from operator import add
from typing import Any, NamedTuple, cast

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.labels import Labels
from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.laws.terminal import Terminal
from parskel.physics.scalar.problem import Problem, Region, conditions_of
from parskel.physics.scalar.terms import BUILT_IN
from parskel.physics.scalar.terms.diffusion import Diffusion
from parskel.physics.scalar.terms.flux import Flux
from parskel.physics.scalar.terms.reaction import Reaction
from parskel.physics.scalar.terms.source import VolumeSource
from parskel.physics.scalar.terms.storage import Storage
from parskel.physics.scalar.terms.terminals import Terminals
from parskel.physics.term import Setting, Term
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.derivative import OpaqueError, derivative
from parskel.problem.formulas.expression import UNKNOWN, Node, ordered
from parskel.problem.links import readings
from parskel.problem.parameters import read_parameters
from parskel.problem.tensors import as_matrix
from parskel.system.equation import Terms
from parskel.system.terms import StorageTerm

FORMULAS: dict[str, type[Term]] = {"source": VolumeSource, "reaction": Reaction, "capacity": Storage, "flux": Flux}
_ALWAYS = {"diffusion", "reaction", "capacity"}  # They have defaults, so that None is no value for them.


def kinds_of(problem: Problem) -> list[type[Term]]:
    """List the kinds of term that a problem states: the principal one first, then the tables, and terminals last."""
    parts = _parts(problem, problem.regions)
    stated = {key for key in BUILT_IN for _, part in parts if getattr(part, key, None) is not None} | _ALWAYS
    kinds = [kind for key, kind in BUILT_IN.items() if (getattr(problem, key) if kind.table else key in stated)]
    for term in (term for title, part in parts for term in _own_terms(part, title)):
        kinds += [FORMULAS[name] for name in _formulas(term)] or [type(term)]
    kinds += [Terminals] * any(isinstance(each, Terminal) for each in conditions_of(problem))
    return sorted(dict.fromkeys(kinds), key=lambda kind: (kind is not Diffusion, kind is Terminals, bool(kind.table)))


def read_terms(mesh: Mesh, problem: Problem, transient: bool = False) -> tuple[np.ndarray, Terms]:
    """Return a code for each local cell, and the terms of each code."""
    codes, layers = _regions_by_code(mesh, problem)
    kinds = kinds_of(problem)
    exact = None if problem.exact is None else _exact(mesh.local, problem)
    names = read_parameters(problem.parameters, mesh.local)
    setting = Setting(mesh.local, exact, transient, not any(kind.is_transport for kind in kinds), names)
    if setting.is_coupled and all(region.diffusion is None for region in problem.regions.values()):
        setting = setting._replace(needs_diffusion=False)
    return codes, Terms(tuple(kinds), {code: _material(problem, each, kinds, setting) for code, each in layers.items()})


def diffusions(mesh: Mesh, problem: Problem, command: str) -> tuple[np.ndarray, Terms]:
    """Do the same for a `command` that has no u to take K at."""
    codes, terms = read_terms(mesh, problem)
    for term in terms:
        if not term.is_affine:
            raise InputError(f"{term.title} depends on u, but {command} needs one tensor. Give it at some value of u")
    return codes, terms


def _material(
    problem: Problem, regions: dict[str, Region], kinds: list[type[Term]], setting: Setting
) -> tuple[Term, ...]:
    """Return the terms of the cells that lie in all these `regions`."""
    terms: list[Term] = []
    for kind in (kind for kind in kinds if kind in BUILT_IN.values() and not kind.table):
        value, key = _stated(kind.key, problem, regions)
        if (value is not None or kind.key in _ALWAYS) and (setting.is_transient or kind is not Storage):
            terms += kind.read(value, key, setting)
    own: dict[str, list[tuple[Term, str]]] = {}  # A region's terms replace those that have the same key.
    for title, part in _parts(problem, regions):
        stated = _own_terms(part, title)
        own |= {term.key: [(each, f"{title}.{term.key}") for each in stated if each.key == term.key] for term in stated}
    for term, key in chain(*own.values()):
        terms += _read_own(term, key, setting)
    for term in list(terms):
        terms = term.joined(terms, setting)
    stores = [term for term in terms if isinstance(term, StorageTerm)]
    terms = [term for term in terms if not isinstance(term, StorageTerm)]
    if setting.is_transient:  # A stage steps one stored amount, which is their sum.
        terms.append(reduce(add, stores))
    if setting.exact is not None and _stated("source", problem, regions).value is None:
        K = as_matrix(cast(Diffusion, terms[0]).K)
        terms.append(VolumeSource.derived(terms, K, setting.exact, setting.mesh))
    return tuple(terms)


def _parts(problem: Problem, regions: Mapping[Any, Region]) -> list[tuple[str, Problem | Region]]:
    return [("problem", problem), *((f"regions.{name}", region) for name, region in regions.items())]


def _own_terms(part: Problem | Region, title: str) -> Sequence[Term]:
    terms = getattr(part, "terms", None) or []
    if not isinstance(terms, list | tuple) or not all(isinstance(term, Term) for term in terms):
        raise InputError(f"{title}.terms must be a list of objects of subclasses of parskel.Term, not {terms!r}")
    return terms


def _formulas(term: Term) -> dict[str, Any]:
    return {name: formula for name in FORMULAS if (formula := getattr(term, name, None)) is not None}


def _read_own(term: Term, key: str, setting: Setting) -> Iterable[Term]:
    """Return the built-in terms that a user's formulas stand for, or else the user's term with its coefficients."""
    given = {name: getattr(term, name) for name in term.coefficient_names()}
    if formulas := _formulas(term):
        own = {name: inputs.scalar(each, f"{key}.{name}", setting.mesh, setting.names) for name, each in given.items()}
        setting = setting._replace(names={**setting.names, **own})
        return chain(*(FORMULAS[name].read(each, f"{key}.{name}", setting) for name, each in formulas.items()))
    if type(term).local is Term.local and type(term).load is Term.load:
        raise InputError(f"{key} adds nothing. Give its class a formula as source, reaction, capacity or flux")
    return term.read(next(iter(given.values())) if len(given) == 1 else given, key, setting)


def _exact(mesh: LocalMesh, problem: Problem) -> Node:
    u = inputs.scalar(problem.exact, "problem.exact", mesh, read_parameters(problem.parameters, mesh))
    if UNKNOWN in ordered([u]):
        raise InputError("problem.exact cannot depend on the unknown u")
    for each in readings([u]):
        raise InputError(f"problem.exact cannot depend on the field {each.link.field}")
    return u


def initial_values(mesh: Mesh, problem: Problem) -> dict[int, Coefficient | None]:
    """Return u at the start for each code of `read_terms`, or None where the problem gives no formula or number."""
    found: dict[int, Coefficient | None] = {}
    names = read_parameters(problem.parameters, mesh.local)
    for code, regions in _regions_by_code(mesh, problem)[1].items():
        value, key = _stated("initial", problem, regions)
        found[code] = None if value is None else inputs.coefficient(value, key, mesh.local, names=names)
    return found


def exact_solution(mesh: LocalMesh, problem: Problem) -> Coefficient | None:
    """Return u, followed by its gradient where that is known."""
    if problem.exact is None:
        return None
    u = _exact(mesh, problem)
    gradient = []
    if problem.exact_gradient is not None:
        names = read_parameters(problem.parameters, mesh)
        gradient = inputs.vector(problem.exact_gradient, "problem.exact_gradient", mesh, names)
    else:
        with suppress(OpaqueError):
            gradient = [derivative(u, axis) for axis in range(mesh.dimension)]
    return Coefficient("problem.exact", [u, *gradient], mesh.dimension)


def _regions_by_code(mesh: Mesh, problem: Problem) -> tuple[np.ndarray, dict[int, dict[str, Region]]]:
    """Return a code for each local cell, and the regions that the cells of each code lie in."""
    regions = {str(name): region for name, region in problem.regions.items()}
    for name, region in regions.items():
        if not isinstance(region, Region):
            raise InputError(f"regions.{name} must be a parskel.Region, not {region!r}")
    labels = Labels.from_sets(len(mesh.local.cells), {name: mesh.region(name) for name in regions})
    layers: dict[int, dict[str, Region]] = {code: {} for code in np.flatnonzero(np.bincount(labels.codes)).tolist()}
    for name, codes in labels.groups.items():
        for code in codes:
            layers[code][name] = regions[name]
    return labels.codes, layers


class _Stated(NamedTuple):
    value: Any
    key: str  # what messages call it


def _stated(name: str, problem: Problem, regions: dict[str, Region]) -> _Stated:
    """Return a coefficient from the last of the regions that gives it, or else from the problem."""
    for title, region in reversed(regions.items()):
        if getattr(region, name, None) is not None:
            return _Stated(getattr(region, name), f"regions.{title}.{name}")
    return _Stated(getattr(problem, name), f"problem.{name}")
