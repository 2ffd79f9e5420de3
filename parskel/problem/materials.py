"""The coefficients K, c, f, s and β in each set of cells that shares them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.labels import Labels
from parskel.mesh.local import RADIAL_COORDINATE, LocalMesh
from parskel.polynomials.quadrature import CellRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.derivative import OpaqueError, derivative
from parskel.problem.formulas.expression import TIME, UNKNOWN, ZERO, Node, leaf, number, ordered, substitute
from parskel.problem.formulas.instants import Instant
from parskel.problem.nonlinear import InU
from parskel.problem.problem import Problem, Region
from parskel.problem.tensors import as_tensor, checked, checked_samples, full_tensor, is_singular

LEAST_DIFFUSION = "_least_diffusion"  # the cell data that is added to a singular K


@dataclass(frozen=True)
class Material:
    """The coefficients of a set of cells."""

    diffusion: Coefficient
    reaction: Coefficient
    source: Coefficient
    capacity: Coefficient | None = None  # unless the run is steady
    is_derived: bool = False  # whether the source comes from the exact solution
    velocity: Coefficient | None = None  # unless there is none, or it is the flux of a solution
    in_u: InU = field(default_factory=InU)
    _constant: list[np.ndarray] = field(default_factory=list)  # K, once it has been checked

    @property
    def in_matrix(self) -> list[Coefficient]:
        """The coefficients that the matrix depends on."""
        return [self.diffusion, self.reaction, *filter(None, [self.capacity, self.velocity])]

    def when(self, instant: Instant) -> "Material":
        """Return the material at an instant."""
        return replace(
            self,
            diffusion=self.diffusion.when(instant),
            reaction=self.reaction.when(instant),
            source=self.source.when(instant),
            capacity=self.capacity and self.capacity.when(instant),
            velocity=self.velocity and self.velocity.when(instant),
            in_u=self.in_u.when(instant),
            _constant=[] if self.diffusion.uses_time else self._constant,
        )

    def tensor(self, rule: CellRule) -> np.ndarray:
        """Return K `(d, d, points, cells)`, with one point only if it cannot vary inside a cell."""
        return full_tensor(self.samples(rule), rule.mesh.dimension)

    def samples(self, rule: CellRule) -> np.ndarray:
        """Return K as `tensor` does, but with the shape `(1, 1, points, cells)` if it is known to be isotropic."""
        if self.diffusion.is_zero:
            return np.zeros((1, 1, 1, len(rule.cells)))
        if (least := rule.mesh.cell_data.get(LEAST_DIFFUSION)) is not None and least[rule.cells].any():
            values = self._components.at(rule)
            K = as_tensor(values)
            values[:: len(K) + 1] += least[rule.cells, 0] * is_singular(K)
            return checked(self._components, rule, values, None)
        if not self.diffusion.is_constant:
            return checked_samples(self._components, rule)
        if not self._constant:
            self._constant.append(checked_samples(self._components, rule)[..., :1])
        return self._constant[0].repeat(len(rule.cells), axis=3)

    @cached_property
    def _components(self) -> Coefficient:
        """K, with a single component if it is stated as a scalar."""
        return _scalar_if_possible(self.diffusion)


def _scalar_if_possible(K: Coefficient) -> Coefficient:
    d = K.dimension
    roots = K.program.roots
    is_scalar = all(root is (ZERO if place % (d + 1) else roots[0]) for place, root in enumerate(roots))
    return Coefficient(K.key, roots[:1], d) if is_scalar else K


def materials(mesh: Mesh, problem: Problem, transient: bool = False) -> tuple[np.ndarray, dict[int, Material]]:
    """Return a code for each local cell, and the material of each code."""
    codes, layers = _regions_by_code(mesh, problem)
    return codes, {code: _material(mesh.local, problem, regions, transient) for code, regions in layers.items()}


def diffusions(mesh: Mesh, problem: Problem) -> Iterator[tuple[np.ndarray, Coefficient]]:
    """Yield the local cells of each material but those of pure advection, and its K, as a scalar if it is one."""
    codes, layers = _regions_by_code(mesh, problem)
    for code, regions in layers.items():
        _, K = _diffusion(mesh.local, problem, regions)
        if not K.is_zero:
            yield np.flatnonzero(codes == code), _scalar_if_possible(K)


def has_velocity(problem: Problem) -> bool:
    return any(getattr(part, "velocity", None) is not None for part in (problem, *problem.regions.values()))


def require_linear_diffusion(by_code: dict[int, Material], command: str) -> None:
    """Refuse a K that depends on u, for a `command` that has no u to take it at."""
    for material in by_code.values():
        if K := material.in_u.diffusion:
            raise InputError(f"{K.key} depends on u, but {command} needs one tensor. Give it at some value of u")


def is_solution(given: Any) -> bool:
    """Tell a `Solution`, which belongs to a higher layer, from a coefficient."""
    return hasattr(given, "fields") and hasattr(given, "mesh")


def initial_values(mesh: Mesh, problem: Problem) -> dict[int, Coefficient | None]:
    """Return u at the start for each code of `materials`, or None where the problem gives no formula or number."""
    found: dict[int, Coefficient | None] = {}
    for code, regions in _regions_by_code(mesh, problem)[1].items():
        value, key = _stated("initial", problem, regions)
        found[code] = (
            None if value is None else Coefficient(key, [inputs.scalar(value, key, mesh.local)], mesh.dimension)
        )
    return found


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


def exact_solution(mesh: LocalMesh, problem: Problem) -> Coefficient | None:
    """Return u, followed by its gradient where that is known."""
    if problem.exact is None:
        return None
    u = inputs.scalar(problem.exact, "problem.exact", mesh)
    if UNKNOWN in ordered([u]):
        raise InputError("problem.exact cannot depend on the unknown u")
    gradient = []
    if problem.exact_gradient is not None:
        gradient = inputs.vector(problem.exact_gradient, "problem.exact_gradient", mesh)
    else:
        with suppress(OpaqueError):
            gradient = [derivative(u, axis) for axis in range(mesh.dimension)]
    return Coefficient("problem.exact", [u, *gradient], mesh.dimension)


def flux_of(K: Sequence[Sequence[Node]], gradient: Sequence[Node]) -> list[Node]:
    """Return K∇u."""
    return [sum((entry * slope for entry, slope in zip(row, gradient, strict=True)), ZERO) for row in K]


class _Stated(NamedTuple):
    value: Any
    key: str  # what messages call it


def _stated(name: str, problem: Problem, regions: dict[str, Region]) -> _Stated:
    """Return a coefficient from the last of the regions that gives it, or else from the problem."""
    for title, region in reversed(regions.items()):
        if getattr(region, name) is not None:
            return _Stated(getattr(region, name), f"regions.{title}.{name}")
    return _Stated(getattr(problem, name), f"problem.{name}")


def _diffusion(mesh: LocalMesh, problem: Problem, regions: dict[str, Region]) -> tuple[list[list[Node]], Coefficient]:
    value, key = _stated("diffusion", problem, regions)
    K = inputs.tensor(value, key, mesh)
    diffusion = Coefficient(key, [entry for row in K for entry in row], mesh.dimension)
    diffusion.is_zero &= has_velocity(problem)  # Only pure advection does without the term.
    return K, diffusion


def _material(mesh: LocalMesh, problem: Problem, regions: dict[str, Region], transient: bool) -> Material:
    """Return the material of the cells that lie in all these `regions`."""
    K, diffusion = _diffusion(mesh, problem, regions)

    value, key = _stated("reaction", problem, regions)
    c = inputs.scalar(value, key, mesh)
    reaction = Coefficient(key, [c], mesh.dimension)

    s = ZERO
    capacity = None
    if transient:
        value, key = _stated("capacity", problem, regions)
        s = inputs.scalar(value, key, mesh)
        capacity = Coefficient(key, [s], mesh.dimension)

    value, key = _stated("velocity", problem, regions)
    beta = [ZERO] * mesh.dimension if value is None or is_solution(value) else inputs.vector(value, key, mesh)
    velocity = Coefficient(key, beta, mesh.dimension) if any(part is not ZERO for part in beta) else None

    value, key = _stated("source", problem, regions)
    is_derived = value is None and problem.exact is not None
    if is_derived and is_solution(problem.velocity):
        raise InputError("problem.source is needed: it cannot be derived when the velocity is the flux of a solution")
    exact = None if problem.exact is None else inputs.scalar(problem.exact, "problem.exact", mesh)
    if exact is not None and is_derived:
        f = _derived_source(K, c, s, beta, exact, mesh.axis)
        key = "the source derived from problem.exact"
    else:
        f = inputs.scalar(0 if value is None else value, key, mesh)
    source = Coefficient(key, [f], mesh.dimension)
    return _split(Material(diffusion, reaction, source, capacity, is_derived, velocity), exact)


def _split(material: Material, exact: Node | None) -> Material:
    """Move the coefficients that depend on u into `in_u`. The errors are measured with K at the `exact` solution."""
    given = {name: getattr(material, name) for name in ("diffusion", "reaction", "source", "capacity")}
    in_u = {name: coefficient for name, coefficient in given.items() if coefficient and coefficient.uses_unknown}
    if "capacity" in in_u and in_u["capacity"].uses_time:
        raise InputError(f"{in_u['capacity'].key} may depend on u or on t, but not on both")
    stand_ins: dict[str, Any] = {name: Coefficient(each.key, [ZERO], each.dimension) for name, each in in_u.items()}
    if K := in_u.get("diffusion"):
        unit = [number(entry) for entry in np.eye(K.dimension).ravel()]
        stand_ins["diffusion"] = Coefficient(K.key, unit, K.dimension) if exact is None else K.with_unknown(exact)
        in_u["diffusion"] = _scalar_if_possible(K)
    return replace(material, in_u=InU(**in_u), **stand_ins)


def _derived_source(K: list[list[Node]], c: Node, s: Node, beta: list[Node], u: Node, axis_name: str | None) -> Node:
    K = [[substitute(entry, {UNKNOWN: u}) for entry in row] for row in K]
    c, s = (substitute(coefficient, {UNKNOWN: u}) for coefficient in (c, s))
    try:
        gradient = [derivative(u, axis) for axis in range(len(K))]
        flux = [diffusive - speed * u for diffusive, speed in zip(flux_of(K, gradient), beta, strict=True)]
        divergence = sum((derivative(component, axis) for axis, component in enumerate(flux)), ZERO)
        if axis_name is not None:  # In cylindrical coordinates the divergence has one more term.
            radial = RADIAL_COORDINATE[axis_name]
            divergence += flux[radial] / leaf("coordinate", radial)
        return s * derivative(u, TIME) + c * u - divergence
    except OpaqueError:
        raise InputError(
            "problem.source is needed: it cannot be derived when exact, diffusion or velocity is a Python function"
        ) from None
