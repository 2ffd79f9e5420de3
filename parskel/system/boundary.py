"""Boundary conditions as coefficients on faces."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import apply, gram, transpose
from parskel.mesh.batches import batches
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh
from parskel.polynomials import monomials
from parskel.polynomials.faces import face_basis
from parskel.polynomials.measures import true_areas
from parskel.polynomials.quadrature import FaceRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.conditions import BoundaryLaw, Condition, Dirichlet
from parskel.problem.formulas.expression import UNKNOWN, ZERO, Node
from parskel.problem.formulas.instants import Instant
from parskel.problem.links import Inputs, Reading
from parskel.problem.periodic import jump_at, periodic_conditions, read_jump
from parskel.problem.poles import may_have_poles, require_no_pole
from parskel.system.faces.offsets import Offsets, offsets_of_jumps
from partition import collective, global_max, global_sum

_NO_CONDITION = "problem.exact"


@dataclass(frozen=True)
class BoundaryData:
    """The conditions on the local boundary `faces`, with one row in each array for each of these faces."""

    faces: np.ndarray
    fixed: np.ndarray  # marks Dirichlet faces
    values: np.ndarray  # (faces, coefficients): the projection of u on a Dirichlet face, else the load
    robin: np.ndarray  # (faces, coefficients, coefficients): the form (alpha u, v)
    notices: list[str]  # about conditions that do not hold on all their faces
    given: list[tuple[Coefficient, np.ndarray]]  # each coefficient, with the local faces on which it holds
    offsets: Offsets | None = None  # the jumps between periodic faces, which otherwise have the data of insulated ones


class BoundaryConditions:
    """A problem's conditions, projected on face degree `k` with quadrature of some `degree`.

    Those that depend neither on t nor on any field are projected once, into `constant`. Formulas may use further
    `names`. The constructor is collective.
    """

    def __init__(
        self, mesh: Mesh, stated: Mapping[Any, Any], exact: Any, k: int, degree: int, names: Mapping[str, Node]
    ) -> None:
        self.names = names
        self.inputs: Inputs = {}
        self.stated = stated
        self.exact = exact  # which holds on the faces that have no condition
        self.mesh = mesh
        self.comm = mesh.comm
        named = {str(name): conditions for name, conditions in stated.items()}
        periodic = periodic_conditions(named)
        self.jumps = [read_jump(name, periodic[name], mesh.local, names) for name in sorted(periodic)]
        for name, pair in periodic.items():
            named[name] = named[str(pair.partner)] = BoundaryLaw()
        default = named.pop("default", None)
        entries = [("boundary.default", default)]
        if default is None:
            entries = [(_NO_CONDITION, Dirichlet(0 if exact is None else exact))]
        faces = np.flatnonzero(mesh.on_boundary)
        entry_of_face = np.zeros(len(faces), np.int64)
        overlap = 0
        for name, conditions in named.items():
            rows = np.searchsorted(faces, mesh.boundary(name))
            overlap += int(np.count_nonzero(entry_of_face[rows]))
            entry_of_face[rows] = len(entries)
            entries.append((f"boundary.{name}", conditions))
        notices = _release_axis(mesh, faces, entry_of_face, entries, names) + _inner_face_notices(mesh, named)
        if overlap := global_sum(mesh.comm, overlap):
            notices.append(f"{overlap:,} faces have several boundary conditions; the last one given holds")
        size = monomials.size(mesh.dimension - 1, k)
        self.constant = BoundaryData(
            faces=faces,
            fixed=np.zeros(len(faces), bool),
            values=np.zeros((len(faces), size)),
            robin=np.zeros((len(faces), size, size)),
            notices=notices,
            given=[],
        )
        self.parts: list[tuple[Part, np.ndarray]] = []  # each condition, with the local faces on which it holds
        self.varying: list[tuple[Part, list[_Patch]]] = []
        with collective(mesh.comm):
            for index, (key, given) in enumerate(entries):
                for condition in _checked(key, given):
                    rows = np.flatnonzero(entry_of_face == index)
                    part = _read(mesh.local, key, condition, names)
                    self._add(part, rows, _patches(mesh.local, faces, rows, k, degree))

    @property
    def coefficients(self) -> list[Coefficient]:
        """The coefficients of the conditions that depend on t, on u or on another field."""
        jumps = [jump for jump in self.jumps if jump.uses_time]
        return [coefficient for part, _ in self.varying for coefficient in part.given] + jumps

    @property
    def laws_in_u(self) -> list[tuple["Part", np.ndarray]]:
        """The laws that are not affine in u, each with its rows of the data. All ranks have the same laws."""
        parts = [(part, patches) for part, patches in self.varying if part.uses_unknown]
        return [
            (part, np.concatenate([np.empty(0, np.int64), *(each.rows for each in patches)])) for part, patches in parts
        ]

    def finer(self, degree: int) -> "BoundaryConditions":
        """Return the means of the conditions, by a quadrature of another degree. Collective."""
        return BoundaryConditions(self.mesh, self.stated, self.exact, 0, degree, self.names).given(self.inputs)

    def given(self, inputs: Inputs) -> "BoundaryConditions":
        """Return the conditions with these snapshots of other fields. Until then, those that need them are left out."""
        other = copy(self)
        other.inputs = {**self.inputs, **inputs}
        other.parts = [(part.given_inputs(inputs), faces) for part, faces in self.parts]
        other.varying = [(part.given_inputs(inputs), patches) for part, patches in self.varying]
        return other

    def law_notices(self, instant: Instant | None, u: np.ndarray) -> dict[str, str]:
        """Return, by key, what the laws in u say of their data, where the faces have the means `u`. Collective."""
        notices = {}
        for part, patches in self.varying:
            if isinstance(part.condition, BoundaryLaw) and part.uses_unknown:
                with collective(self.comm):
                    extremes = part.extremes(instant, patches, u)
                highs, negative_lows = global_max(self.comm, extremes)
                names = [*part.condition.coefficient_names(), "u"]
                ranges = dict(zip(names, np.column_stack([-negative_lows, highs]), strict=True))
                if highs[-1] > -np.inf:
                    for field, remark in part.condition.remarks(ranges).items():
                        notices[f"{part.value.key}.{field}"] = f"{part.value.key} {remark}"
        return notices

    def at(self, instant: Instant | None, u: np.ndarray | None = None) -> BoundaryData:
        """Return the data at an instant, or those of a steady problem. Collective.

        The laws that are not affine in u are linearised about `u` `(faces, coefficients)`, or else left out.
        """
        offsets = offsets_of_jumps(self.mesh, [jump_at(jump, instant) for jump in self.jumps])
        data = replace(self.constant, offsets=offsets) if offsets else self.constant
        if not self.varying:
            return data
        data = replace(data, values=self.constant.values.copy(), robin=self.constant.robin.copy())
        with collective(self.comm):
            for part, patches in self.varying:
                part = part if instant is None else part.when(instant)
                if any(each.snapshot is None for each in part.readings):
                    continue
                if not part.uses_unknown:
                    part.add_to(data, patches)
                elif u is not None:
                    part.add_linearized(data, patches, u)
        return data

    def check_step(self, instant: Instant | None, *iterates: Callable[[np.ndarray], np.ndarray]) -> None:
        """Name a pole of a law between two iterates, each of which gives the coefficients on some faces."""
        for law, patches in self.varying:
            for coefficient in filter(may_have_poles, law.given):
                now = coefficient if instant is None else coefficient.when(instant)
                for _, rule, basis in patches:
                    require_no_pole(now, rule, *(apply(basis, u(rule.faces).T) for u in iterates))

    def _add(self, part: "Part", rows: np.ndarray, patches: Iterator["_Patch"]) -> None:
        data = self.constant
        self.parts.append((part, data.faces[rows]))
        data.fixed[rows] = part.is_dirichlet
        data.given.extend((each, data.faces[rows]) for each in part.given if not (each.uses_unknown or each.readings))
        if part.uses_unknown or part.readings or any(coefficient.uses_time for coefficient in part.given):
            self.varying.append((part, list(patches)))
        else:
            part.add_to(data, patches)


class _Patch(NamedTuple):
    """A batch of boundary faces."""

    rows: np.ndarray  # of the `BoundaryData`
    rule: FaceRule
    basis: np.ndarray  # (points, functions, faces)


@dataclass(frozen=True)
class Part:
    """One condition as expressions: u = value, or K∇u·n = value − alpha u."""

    boundary: str  # its key
    condition: Condition
    value: Coefficient
    alpha: Coefficient
    given: list[Coefficient]  # as the user states them
    nonnegative: list[Coefficient]

    @property
    def is_dirichlet(self) -> bool:
        return isinstance(self.condition, Dirichlet)

    @property
    def uses_unknown(self) -> bool:
        return not self.is_dirichlet and (self.value.uses_unknown or self.alpha.uses_unknown)

    @property
    def is_monotone(self) -> bool:
        """Tell whether the inflow is sure not to grow with u, as a law promises unless its own data depend on u."""
        return not any(coefficient.uses_unknown for coefficient in self.given)

    @property
    def readings(self) -> list[Reading]:
        return [each for coefficient in (*self.given, self.value) for each in coefficient.readings]

    def given_inputs(self, inputs: Inputs) -> "Part":
        if not self.readings:
            return self
        given, nonnegative = ([each.given(inputs) for each in some] for some in (self.given, self.nonnegative))
        value, alpha = self.value.given(inputs), self.alpha.given(inputs)
        return replace(self, value=value, alpha=alpha, given=given, nonnegative=nonnegative)

    @property
    def supply(self) -> Node:
        """The flux into the body, unless u is given."""
        return ZERO if self.is_dirichlet else self.value.expression - self.alpha.expression * UNKNOWN

    def when(self, instant: Instant) -> "Part":
        nonnegative = [coefficient.when(instant) for coefficient in self.nonnegative]
        return replace(self, value=self.value.when(instant), alpha=self.alpha.when(instant), nonnegative=nonnegative)

    def extremes(self, instant: Instant | None, patches: Iterable[_Patch], u: np.ndarray) -> np.ndarray:
        """Return the largest values and negatives `(2, fields + 1)` of the data and of the faces' means `u`."""
        given = [each.when(instant) if instant else each for each in self.given]
        found = np.full((2, len(given) + 1), -np.inf)
        for _, rule, _ in patches:
            means = np.broadcast_to(u[rule.faces], rule.weights.shape)
            samples = [*(coefficient.at(rule, u=means) for coefficient in given), means]
            found = np.maximum(found, np.array([(each.max(), -each.min()) for each in samples]).T)
        return found

    def add_to(self, data: BoundaryData, patches: Iterable[_Patch]) -> None:
        """Add the condition's moments to the data."""
        if self.value.is_zero and self.alpha.is_zero:
            return
        for rows, rule, basis in patches:
            for coefficient in self.nonnegative:
                coefficient.require(rule, coefficient.at(rule)[0] >= 0, "is negative")
            scale = 1 if self.is_dirichlet else rule.mesh.geometry.areas[rule.faces]
            values = self.value.at(rule)[0]
            if not self.is_dirichlet and rule.factor is not None:
                values = values * rule.factor
            data.values[rows] += (_moments(basis, rule, values) * scale).T
            if not self.alpha.is_zero:
                data.robin[rows] += gram(basis, rule.true_weights * self.alpha.at(rule)[0] * scale).T

    def add_linearized(self, data: BoundaryData, patches: Iterable[_Patch], about: np.ndarray) -> None:
        """Add the tangent of the law at the values `about` `(faces, coefficients)`."""
        inflow = Coefficient(self.value.key, [self.supply], self.value.dimension)
        for rows, rule, basis in patches:
            u = apply(basis, about[rows].T)
            for coefficient in self.nonnegative:
                coefficient.require(rule, coefficient.at(rule, u=u)[0] >= 0, "is negative", u)
            alpha = -inflow.slope_at(rule, u)[0]
            weights = rule.true_weights * rule.mesh.geometry.areas[rule.faces]
            data.values[rows] += apply(transpose(basis), weights * (inflow.at(rule, u=u)[0] + alpha * u)).T
            data.robin[rows] += gram(basis, weights * alpha).T


def _inner_face_notices(mesh: Mesh, names: Iterable[str]) -> list[str]:
    """Return a notice for each of the mesh file's named sets that has faces inside the body. Collective."""
    labels = mesh.local.boundaries
    notices = []
    for name in (name for name in names if name in labels.groups or name in labels.aliases):
        faces = labels.members(name)
        inner = faces[~mesh.on_boundary[faces]]
        if count := global_sum(mesh.comm, np.count_nonzero(mesh.local.face_cells[:, inner] >= 0)) // 2:
            notices.append(
                f"boundary.{name} does not hold on the {count:,} of its faces that lie inside the body. To heat the "
                "inside, give a region a source, or add one under [sources]"
            )
    return notices


def _release_axis(
    mesh: Mesh, faces: np.ndarray, entry_of_face: np.ndarray, entries: list[tuple[str, Any]], names: Mapping[str, Node]
) -> list[str]:
    """Give the `faces` on the axis no entry, and return notices about conditions that have no others. Collective."""
    if mesh.axis is None:
        return []
    is_on_axis = true_areas(mesh.local)[faces] == 0
    counts = [np.bincount(entry_of_face[chosen], minlength=len(entries)) for chosen in (is_on_axis, ~is_on_axis)]
    on_axis, elsewhere = global_sum(mesh.comm, np.array(counts))
    entry_of_face[is_on_axis] = -1
    idle = [entries[index] for index in np.flatnonzero((on_axis > 0) & (elsewhere == 0))]
    keys = [key for key, given in idle if key != _NO_CONDITION and not _is_insulating(mesh.local, key, given, names)]
    return [f"{key} has no effect: its faces lie on the axis, and have no area" for key in keys]


def _is_insulating(mesh: LocalMesh, key: str, given: Any, names: Mapping[str, Node]) -> bool:
    parts = [_read(mesh, key, condition, names) for condition in _checked(key, given)]
    return all(not part.is_dirichlet and part.value.is_zero and part.alpha.is_zero for part in parts)


def _checked(key: str, given: object) -> list[Condition]:
    """Return a boundary's conditions: one that stands alone, or laws that add up."""
    conditions: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not conditions or not all(isinstance(condition, Dirichlet | BoundaryLaw) for condition in conditions):
        raise InputError(
            f"{key} must be a parskel.Dirichlet, Neumann, Robin, Convection, Radiation, Seepage, Terminal or Periodic, "
            f"not {given!r}"
        )
    for alone in (type(each).__name__ for each in conditions if each.stands_alone and len(conditions) > 1):
        raise InputError(f"{key} has a {alone} condition and another one, but only conditions on the flux add up")
    return conditions


def _read(mesh: LocalMesh, key: str, condition: Condition, names: Mapping[str, Node]) -> Part:
    """Turn a condition's fields into expressions."""
    d = mesh.dimension
    boundary = key
    if key != _NO_CONDITION:
        key += f".{condition.key}"
    given = {}
    for name in condition.coefficient_names():
        title = key if name in ("value", condition.key) else f"{key}.{name}"
        given[name] = inputs.coefficient(getattr(condition, name), title, mesh, names=names)
    if not isinstance(condition, BoundaryLaw):
        return Part(boundary, condition, given["value"], Coefficient(key, [ZERO], d), list(given.values()), [])
    law = condition.inflow(lambda name: given[name].expression if name in given else names[name])
    nonnegative = [given[name] for name in condition.nonnegative]
    value, alpha = (Coefficient(key, [term], d) for term in law)
    return Part(boundary, condition, value, alpha, list(given.values()), nonnegative)


def _patches(mesh: LocalMesh, faces: np.ndarray, rows: np.ndarray, k: int, degree: int) -> Iterator[_Patch]:
    """Cut some `rows` of the boundary `faces` into batches."""
    sizes = mesh.faces.counts[faces[rows]]
    is_curved = None if mesh.curves is None else mesh.curves.is_curved[mesh.face_cells[0, faces[rows]]]
    for batch in batches(sizes, lambda corners: corners * (degree + 1) ** 3 // 4 + 1, is_curved):
        rule = FaceRule(mesh, faces[rows[batch.items]], degree)
        yield _Patch(rows[batch.items], rule, face_basis(rule, k))


def _moments(basis: np.ndarray, rule: FaceRule, values: np.ndarray) -> np.ndarray:
    """Project `values` on the faces. Taking a constant out keeps a large offset from leaking into higher moments."""
    moments = apply(transpose(basis), rule.weights * (values - values[0]))
    moments[0] += values[0]
    return moments
