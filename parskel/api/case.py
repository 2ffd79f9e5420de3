"""From a case file to the objects of the Python API."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

from parskel.api.case_problems import OF_FIELD, is_field, stated_problem, with_saved
from parskel.api.common import require_no_estimate
from parskel.api.loading import check_generated, load_mesh
from parskel.api.solving import solve
from parskel.base.errors import InputError, naming_field, unknown_name
from parskel.base.runtime import communicator
from parskel.io.case import Keys, read_case
from parskel.io.case_hints import unescaped_path
from parskel.io.results import Output
from parskel.mesh.distributed import Mesh
from parskel.mesh.generate.generators import is_generator
from parskel.methods.catalogue import method as named_method
from parskel.methods.method import Method
from parskel.physics.coupled import Coupled
from parskel.physics.scalar.problem import Problem
from parskel.physics.scalar.terms.advection import FluxOf
from parskel.problem.adapt import Adapt
from parskel.problem.time import Time
from parskel.solvers.settings import Solver
from partition import Comm, from_root


@dataclass(frozen=True)
class Case:
    """What a case file describes. `load_case` makes one, and `dataclasses.replace` makes a variant of it.

    Attributes:
        mesh: The mesh, loaded and partitioned.
        problem: The coefficients and the boundary conditions, of one field or of several that are `Coupled`.
        method: The discretisation.
        solver: The settings of the linear solver.
        output: The files and the probes that the case asks for. Pass it to `Solution.write`.
        time: The span of the run, or None if the case is steady.
        adapt: The goal of refinement, or None if the mesh stays as it is.
    """

    mesh: Mesh
    problem: Problem | Coupled
    method: Method
    solver: Solver
    output: Output
    time: Time | None = None
    adapt: Adapt | None = None

    def solve(self, *, log: TextIO | None = None) -> Any:
        """Solve the case, and write no files. Collective.

        Args:
            log: A stream to which rank 0 writes the progress of long phases.

        Returns:
            The steady `Solution`, or the one at the end of the time. Several fields give a `CoupledSolution`.

        Raises:
            InputError: The problem or the method does not suit the mesh.
            ConvergenceError: The solver did not converge.

        Example:
            >>> with open("rod.toml", "w") as file:
            ...     print('mesh = "quad:4x1"', 'problem.exact = "3*x"', file=file, sep="\\n")
            >>> round(parskel.load_case("rod.toml").solve().energy, 5)
            9.0
        """
        given = self.mesh, self.problem, self.method, self.solver
        return solve(*given, time=self.time, estimate=self.output.estimate, adapt=self.adapt, log=log)


def load_case(path: str | PathLike[str], comm: Comm = None, *, log: TextIO | None = None) -> Case:
    """Read a case file, and load its mesh. Collective.

    Args:
        path: The case file, which rank 0 reads.
        comm: An mpi4py communicator. The default is that of all ranks.
        log: A stream to which rank 0 writes the progress of long phases.

    Returns:
        The case, as `parskel run` would solve it.

    Raises:
        InputError: The file or its mesh cannot be read, a key is not valid, or a probe lies outside the mesh.

    Example:
        >>> with open("plate.toml", "w") as file:
        ...     print('mesh = "quad:4"', "problem.source = 1", file=file, sep="\\n")
        >>> case = parskel.load_case("plate.toml")
        >>> case.mesh.cell_count, case.problem.source
        (16, 1)
    """
    comm = communicator(comm)
    table = read_case_table(Path(path), comm)
    settings = case_settings(table, str(path), "problem" in table, comm)
    method = named_method(**settings.method_keys)
    settings.check_size(comm, method)
    return settings.load(comm, method, log)


@dataclass(frozen=True)
class CaseSettings:
    """A case before its mesh is loaded and its method is made, so that a study can vary both."""

    mesh: str
    geometry: Keys
    method_keys: Keys
    stated: Problem | Coupled
    is_built_in: bool  # The user has not said what to solve.
    solver: Solver
    output: Output
    time: Time | None
    adapt: Adapt | None
    field_methods: dict[str, Keys]  # the keys of those fields that have their own

    def problem_on(self, mesh: Mesh, method: Method) -> Problem | Coupled:
        """Return the stated problem, or else one whose solution is a product of sines on the mesh's box. Collective."""
        if isinstance(self.stated, Coupled):
            coupled = Coupled(
                fields=self.stated.fields, parameters=self.stated.parameters, methods=self._methods(method)
            )
            return with_saved(coupled, mesh.comm)
        if not self.is_built_in:
            return with_saved(self.stated, mesh.comm)
        ends = zip("xyz", *mesh.box.tolist(), strict=False)
        factors = [f"sin(pi/{high - low!r}*({axis} - {low!r}))" for axis, low, high in ends]
        if self.time:
            factors.append(f"cos(2*(t - {self.time.start!r})/{self.time.end - self.time.start!r})")
        return replace(self.stated, exact="*".join(factors))

    def one_problem(self, command: str, field: str = "") -> Problem:
        """Return the stated problem or that of a `field`, for a `command` that cannot take several."""
        problems = self.stated.fields if isinstance(self.stated, Coupled) else {"": self.stated}
        if field and field not in problems:
            raise unknown_name("field", field, filter(None, problems))
        if field not in problems:
            raise InputError(f"{command} takes one [problem], and cannot be used with [fields]")
        return problems[field]

    def _methods(self, method: Method) -> dict[str, Method]:
        """Return the fields' own methods. What their keys leave open is as in the run's `method`, where that fits."""
        methods = {}
        for name, own in self.field_methods.items():
            keys: Keys = self.method_keys | {"name": method.name, "degree": method.k}
            if own.keys() & {"name", "degree"}:
                keys.pop("cell_degree", None)
            with naming_field(name):
                try:
                    methods[name] = named_method(**keys | own)
                except InputError:  # A method of the lowest order cannot have the run's degree.
                    methods[name] = named_method(**{key: keys[key] for key in keys if key != "degree"} | own)
        return methods

    def check_size(self, comm: Comm, method: Method) -> None:
        """Refuse a solve that is too large before its mesh is generated. Collective."""
        if is_generator(self.mesh):
            check_generated(comm, self.mesh, method.k)

    def load(self, comm: Comm, method: Method, log: TextIO | None = None) -> Case:
        """Load the mesh, and refuse probes or a slice that miss it. Collective."""
        mesh = load_mesh(self.mesh, comm, **self.geometry, log=log)
        self.output.check(mesh)
        return Case(mesh, self.problem_on(mesh, method), method, self.solver, self.output, self.time, self.adapt)


def read_case_table(path: Path, comm: Comm) -> Keys:
    """Read a case file on rank 0, and make the paths in it relative to the working folder. Collective."""
    table = from_root(comm, lambda: read_case(path))
    mesh = table.get("mesh")
    if isinstance(mesh, str) and mesh.strip() and not is_generator(mesh):
        table["mesh"] = _beside(path, mesh)
    for name in "parameters", "problem", "fields", *OF_FIELD:
        _rebase_files(table.get(name), path, table.get("fields") or ())
    for own in table, *table.get("fields", {}).values():
        for sheet in own.get("sheets", {}).values():
            if isinstance(sheet.get("file"), str):
                sheet["file"] = _beside(path, sheet["file"])
    return table


def _beside(case: Path, name: str) -> str:
    """Return the path of a file that the `case` file names."""
    if unescaped_path(name) != name:
        raise InputError(
            f"{case}: in double quotes, a backslash in a path starts an escape such as a tab. "
            f"Put a Windows path in single quotes: '{unescaped_path(name)}'"
        )
    return str(case.parent / Path(name.replace("\\", "/")).expanduser())


def _rebase_files(value: Any, case: Path, fields: Collection[str]) -> None:
    """Make the paths of tables and saved solutions inside a value relative to the working folder."""
    if isinstance(value, dict):
        value.update(
            {
                key: _beside(case, value[key])
                for key in ("table", "solution", "flux_of")
                if isinstance(value.get(key), str) and not (key == "flux_of" and is_field(value[key], fields))
            }
        )
        value = list(value.values())
    for entry in value if isinstance(value, list) else ():
        _rebase_files(entry, case, fields)


def case_settings(table: Keys, origin: str, has_problem_table: bool, comm: Comm) -> CaseSettings:
    """Interpret the checked keys of a case, which messages call `origin`, and read its tables. Collective."""
    mesh = table.get("mesh")
    if not isinstance(mesh, str) or not mesh.strip():
        raise InputError(f'{origin}: give a mesh, as in mesh = "part.msh" or mesh = "voronoi3d:16", or use --mesh')
    problem = stated_problem(table, comm)
    has_data = isinstance(problem, Coupled) or any(
        each is not None for each in (problem.source, problem.exact, problem.initial)
    )
    has_data |= isinstance(getattr(problem, "velocity", None), FluxOf)
    if "time" in table and "end" not in table["time"]:
        raise InputError(f"{origin}: [time] needs the time at which the run ends, as in end = 3600")
    if "adapt" in table and "tolerance" not in table["adapt"]:
        raise InputError(f"{origin}: [adapt] needs the relative error at which it ends, as in tolerance = 0.01")
    output = Output(**table.get("output", {}))
    if "time" in table:
        require_no_estimate(output.estimate, table.get("adapt"))
    if "fields" in table:
        require_no_estimate(output.estimate, table.get("adapt"), "[fields]")
    return CaseSettings(
        mesh=mesh,
        geometry=table.get("geometry", {}),
        method_keys=table.get("method", {}),
        stated=problem,
        is_built_in=not (has_problem_table or has_data or any(map(table.get, OF_FIELD))),
        solver=Solver(**table.get("solver", {})),
        output=output,
        time=Time(**table["time"]) if "time" in table else None,
        adapt=Adapt(**table["adapt"]) if "adapt" in table else None,
        field_methods={name: own["method"] for name, own in table.get("fields", {}).items() if "method" in own},
    )
