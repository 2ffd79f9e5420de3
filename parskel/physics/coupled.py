"""Several fields on one mesh, whose coefficients may use each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from parskel.base.errors import InputError, naming_field, unknown_name
from parskel.mesh.distributed import Mesh
from parskel.methods.method import Method
from parskel.physics.scalar.binding import bind, with_sets
from parskel.physics.scalar.equation import ScalarEquation, discretize
from parskel.physics.scalar.materials import exact_solution
from parskel.physics.scalar.problem import Problem
from parskel.physics.scalar.terms.advection import FluxOf
from parskel.problem.formulas.expression import UNKNOWN, Node
from parskel.problem.formulas.instants import Instant
from parskel.problem.formulas.parsing import checked_name
from parskel.problem.links import Link, Quantity, Reading, Snapshot
from parskel.problem.parameters import check_parameters
from parskel.system.fields import array_name
from partition import collective

_ARRAYS = "cell", "rank"  # in the files for ParaView, beside those of the fields


@dataclass(frozen=True, kw_only=True)
class Coupled:
    """Several fields on one mesh. It takes the place of a `Problem` in `solve` and in `Transient`.

    Any coefficient of a field may use the others by their names, and `dissipation(V)`, which is K∇V·∇V. A velocity may
    be a `FluxOf` another field. A set that one field defines by `where` is known to all.

    Args:
        fields: A `Problem` for each name. In its own coefficients a field is also `u`.
        parameters: A scalar coefficient for each name, which the formulas of all fields may use.
        methods: A method, or the name of one, for each field that is not to have that of the run.

    Raises:
        InputError: A name cannot be used in formulas, or is not that of a field.

    Example:
        >>> cold = {"default": parskel.Dirichlet(0)}
        >>> V, T = parskel.Problem(exact="3*x"), parskel.Problem(source="dissipation(V)", boundary=cold)
        >>> solution = parskel.solve("quad:4", parskel.Coupled(fields={"V": V, "T": T}))
        >>> round(sum(solution["T"].outflow.values()), 5)
        9.0
    """

    fields: Mapping[str, Problem]
    parameters: Mapping[str, Any] | None = None
    methods: Mapping[str, Method | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.fields, Mapping) or not self.fields:
            raise InputError("fields must have a problem for each name, and at least one, as in [fields.T]")
        kinds = "flux", "diffusion", "accuracy"
        taken = {*_ARRAYS, *(array_name(str(name), kind) for name in self.fields for kind in kinds)}
        for name, problem in self.fields.items():
            if checked_name(name, "fields") != name or name in taken:
                raise InputError(f"fields.{name}: the results cannot have an array of this name. Choose another")
            if not isinstance(problem, Problem):
                raise InputError(f"fields.{name} must be a parskel.Problem, not a {type(problem).__name__}")
            for parameters in self.parameters, problem.parameters:
                check_parameters(parameters or {})
                for both in self.fields.keys() & (parameters or {}).keys():
                    raise InputError(f"'{both}' is the name of a field and of a parameter. Rename one of them")
        for name in (name for name in self.methods if name not in self.fields):
            raise unknown_name("field in methods:", str(name), self.fields)
        for name in self.fields:
            with naming_field(name):
                self._check_carrier(name)

    def _check_carrier(self, name: str) -> None:
        if (carrier := _carrier(self.fields[name])) is None:
            return
        if carrier not in self.fields:
            raise InputError(f"problem.velocity is the flux of an {unknown_name('field', carrier, self.fields)}")
        problem = self.fields[carrier]
        if any(getattr(each, "velocity", None) is not None for each in (problem, *problem.regions.values())):
            raise InputError(f"problem.velocity cannot be the flux of {carrier}, which has a velocity itself")


def discretize_fields(
    mesh: Mesh,
    stated: Problem | Coupled,
    methods: Mapping[str, Method],
    earlier: Mapping[str, ScalarEquation] = {},
    instant: Instant | None = None,
) -> dict[str, ScalarEquation]:
    """Bind and discretize each field, as a transient one if there is an `instant`. Collective.

    The only field of a plain problem has no name. The `earlier` equations lend their cells, as in `discretize`.
    """
    if isinstance(stated, Problem):
        problems = {"": stated}
    else:
        mesh, problems = _with_fields(mesh, stated)
    equations: dict[str, ScalarEquation] = {}
    for name in sorted(problems, key=lambda name: _carrier(problems[name]) is not None):
        inputs: dict[Link, Snapshot] = {}
        if carrier := _carrier(problems[name]):  # Point sources must know where those of the flow are.
            link = Link(carrier, Quantity.FLUX)
            inputs[link] = equations[carrier].offer(link, None, equations[carrier].with_cells(method=methods[name]))
        cells = earlier[name].cells if name in earlier else None
        with naming_field(name):
            equations[name] = discretize(
                *bind(mesh, problems[name]), methods[name], cells, instant, transient=instant is not None, inputs=inputs
            )
    return {name: equations[name] for name in problems}


def _with_fields(mesh: Mesh, coupled: Coupled) -> tuple[Mesh, dict[str, Problem]]:
    """Return a mesh with the sets of all fields, and their problems, to which the fields are further parameters."""
    problems: dict[str, Problem] = {}
    exact: dict[str, Node | None] = dict.fromkeys(coupled.fields)

    def knowing_fields(name: str, problem: Problem) -> Problem:
        names = {other: Reading(Link(other), exact=known).node for other, known in exact.items()} | {name: UNKNOWN}
        names |= {f"dissipation({other})": Reading(Link(other, Quantity.DISSIPATION)).node for other in exact}
        return replace(problem, parameters={**(problem.parameters or {}), **names})

    for name, problem in coupled.fields.items():
        problem = replace(problem, parameters={**(coupled.parameters or {}), **(problem.parameters or {})})
        problems[name] = knowing_fields(name, problem)
    mesh, problems = with_sets(mesh, problems)
    for name, problem in problems.items():
        with naming_field(name), collective(mesh.comm):
            solution = exact_solution(mesh.local, problem)
        exact[name] = solution.expression if solution else None
    return mesh, {name: knowing_fields(name, problem) for name, problem in problems.items()}


def _carrier(problem: Problem) -> str | None:
    """Return the name of the field whose flux is the problem's velocity, if there is one."""
    velocity = problem.velocity
    return velocity.field if isinstance(velocity, FluxOf) and isinstance(velocity.field, str) else None
