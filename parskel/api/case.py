"""From a case file to the objects of the Python API."""

from dataclasses import MISSING, dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

from parskel.api.common import require_no_estimate
from parskel.api.loading import check_generated, load_mesh
from parskel.api.solution import Solution
from parskel.api.solving import solve
from parskel.api.stored import load_solution
from parskel.api.tables import load_table
from parskel.base.errors import InputError, unknown_name
from parskel.base.runtime import communicator
from parskel.io.case import Keys, known_conditions, known_terms, read_case
from parskel.io.case_hints import unescaped_path
from parskel.io.results import Output
from parskel.io.tables.reading import TableOptions
from parskel.mesh.distributed import Mesh
from parskel.mesh.generate.generators import is_generator
from parskel.methods.catalogue import method as named_method
from parskel.methods.method import Method
from parskel.physics.scalar.problem import Problem, Region
from parskel.physics.scalar.terms import BUILT_IN, TABLES
from parskel.problem.adapt import Adapt
from parskel.problem.conditions import Condition, Dirichlet
from parskel.problem.periodic import Periodic
from parskel.problem.time import Time
from parskel.problem.values import CellData, Table
from parskel.solvers.settings import Solver
from partition import Comm, from_root

_SAVED = {
    "initial": "solution",
    "velocity": "flux_of",
}  # the keys that can name a saved solution, and their word for it


@dataclass(frozen=True)
class Case:
    """What a case file describes. `load_case` makes one, and `dataclasses.replace` makes a variant of it.

    Attributes:
        mesh: The mesh, loaded and partitioned.
        problem: The coefficients and the boundary conditions.
        method: The discretisation.
        solver: The settings of the linear solver.
        output: The files and the probes that the case asks for. Pass it to `Solution.write`.
        time: The span of the run, or None if the case is steady.
        adapt: The goal of refinement, or None if the mesh stays as it is.
    """

    mesh: Mesh
    problem: Problem
    method: Method
    solver: Solver
    output: Output
    time: Time | None = None
    adapt: Adapt | None = None

    def solve(self, *, log: TextIO | None = None) -> Solution:
        """Solve the case, and write no files. Collective.

        Args:
            log: A stream to which rank 0 writes the progress of long phases.

        Returns:
            The steady solution, or the one at the end of the time.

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
    stated: Problem
    is_built_in: bool  # The user has not said what to solve.
    solver: Solver
    output: Output
    time: Time | None
    adapt: Adapt | None
    saved: dict[str, str]  # the files of the solutions that the problem's `initial` and `velocity` are

    def problem_on(self, mesh: Mesh) -> Problem:
        """Return the stated problem, or else one whose solution is a product of sines on the mesh's box. Collective."""
        if self.saved:
            solutions: Keys = {key: load_solution(path, mesh.comm) for key, path in self.saved.items()}
            return replace(self.stated, **solutions)
        if not self.is_built_in:
            return self.stated
        ends = zip("xyz", *mesh.box.tolist(), strict=False)
        factors = [f"sin(pi/{high - low!r}*({axis} - {low!r}))" for axis, low, high in ends]
        if self.time:
            factors.append(f"cos(2*(t - {self.time.start!r})/{self.time.end - self.time.start!r})")
        return replace(self.stated, exact="*".join(factors))

    def check_size(self, comm: Comm, method: Method) -> None:
        """Refuse a solve that is too large before its mesh is generated. Collective."""
        if is_generator(self.mesh):
            check_generated(comm, self.mesh, method.k)

    def load(self, comm: Comm, method: Method, log: TextIO | None = None) -> Case:
        """Load the mesh, and refuse probes or a slice that miss it. Collective."""
        mesh = load_mesh(self.mesh, comm, **self.geometry, log=log)
        self.output.check(mesh)
        return Case(mesh, self.problem_on(mesh), method, self.solver, self.output, self.time, self.adapt)


def read_case_table(path: Path, comm: Comm) -> Keys:
    """Read a case file on rank 0, and make the paths in it relative to the working folder. Collective."""
    table = from_root(comm, lambda: read_case(path))
    mesh = table.get("mesh")
    if isinstance(mesh, str) and mesh.strip() and not is_generator(mesh):
        table["mesh"] = _beside(path, mesh)
    for name in "problem", "regions", "boundary", *TABLES:
        _rebase_files(table.get(name), path)
    return table


def _beside(case: Path, name: str) -> str:
    """Return the path of a file that the `case` file names."""
    if unescaped_path(name) != name:
        raise InputError(
            f"{case}: in double quotes, a backslash in a path starts an escape such as a tab. "
            f"Put a Windows path in single quotes: '{unescaped_path(name)}'"
        )
    return str(case.parent / Path(name.replace("\\", "/")).expanduser())


def _rebase_files(value: Any, case: Path) -> None:
    """Make the paths of tables and saved solutions inside a value relative to the working folder."""
    if isinstance(value, dict):
        value.update(
            {
                key: _beside(case, value[key])
                for key in ("table", "solution", "flux_of")
                if isinstance(value.get(key), str)
            }
        )
        value = list(value.values())
    for entry in value if isinstance(value, list) else ():
        _rebase_files(entry, case)


def case_settings(table: Keys, origin: str, has_problem_table: bool, comm: Comm) -> CaseSettings:
    """Interpret the checked keys of a case, which messages call `origin`, and read its tables. Collective."""
    mesh = table.get("mesh")
    if not isinstance(mesh, str) or not mesh.strip():
        raise InputError(f'{origin}: give a mesh, as in mesh = "part.msh" or mesh = "voronoi3d:16", or use --mesh')
    regions = table.get("regions", {})
    boundaries = table.get("boundary", {})
    stated = dict(table.get("problem", {}))
    saved = {
        key: _saved_solution(stated.pop(key), key, word)
        for key, word in _SAVED.items()
        if isinstance(stated.get(key), dict) and word in stated[key]
    }
    records: Keys = {key: _records(kind, table[key], key, comm) for key, kind in TABLES.items() if key in table}
    problem = Problem(
        **_material(stated, "problem", comm),
        regions={name: Region(**_material(keys, f"regions.{name}", comm)) for name, keys in regions.items()},
        boundary={name: _conditions(keys, f"boundary.{name}", comm) for name, keys in boundaries.items()},
        **records,
    )
    has_data = any(each is not None for each in (problem.source, problem.exact, problem.initial, *saved))
    if "time" in table and "end" not in table["time"]:
        raise InputError(f"{origin}: [time] needs the time at which the run ends, as in end = 3600")
    if "adapt" in table and "tolerance" not in table["adapt"]:
        raise InputError(f"{origin}: [adapt] needs the relative error at which it ends, as in tolerance = 0.01")
    output = Output(**table.get("output", {}))
    if "time" in table:
        require_no_estimate(output.estimate, table.get("adapt"))
    return CaseSettings(
        mesh=mesh,
        geometry=table.get("geometry", {}),
        method_keys=table.get("method", {}),
        stated=problem,
        is_built_in=not (has_problem_table or regions or boundaries or has_data or any(map(table.get, TABLES))),
        solver=Solver(**table.get("solver", {})),
        output=output,
        time=Time(**table["time"]) if "time" in table else None,
        adapt=Adapt(**table["adapt"]) if "adapt" in table else None,
        saved=saved,
    )


def _records(kind: type, tables: Keys, title: str, comm: Comm) -> Keys:
    """Make one object of a `kind` from each table under a `title`."""
    for name, keys in tables.items():
        for required in _missing(kind, keys):
            raise InputError(f"[{title}.{name}] needs the key {required}")
    return {name: kind(**_coefficients(keys, f"{title}.{name}", comm)) for name, keys in tables.items()}


def _missing(kind: type, given: Keys) -> list[str]:
    """List the fields of a dataclass that have no default, and are not `given`."""
    return [
        each.name for each in fields(kind) if each.default is each.default_factory is MISSING and each.name not in given
    ]


def _saved_solution(given: Keys, key: str, word: str) -> str:
    """Return the path in `{ word = PATH }`."""
    if len(given) > 1 or not isinstance(given[word], str) or not given[word].strip():
        raise InputError(f'problem.{key}: a saved solution is {{ {word} = "run/solution.h5" }}, not {given!r}')
    return given[word]


def _coefficients(table: Keys, path: str, comm: Comm) -> Keys:
    """Convert the values of the table that messages call `path`."""
    return {key: _coefficient(value, f"{path}.{key}", comm) for key, value in table.items()}


def _coefficient(value: Any, key: str, comm: Comm) -> Any:
    """Turn each `{ cell_data = NAME }` in a value into a `CellData`, and each `{ table = ... }` into a `Table`."""
    if isinstance(value, list):
        return [_coefficient(entry, key, comm) for entry in value]
    if not isinstance(value, dict):
        return value
    if "table" in value:
        try:
            return _table(value, comm)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    for proper_key, word in _SAVED.items():
        if word in value:
            raise InputError(f"{key}: only problem.{proper_key} can be a saved solution, as in {{ {word} = ... }}")
    if list(value) != ["cell_data"] or not isinstance(value["cell_data"], str):
        raise InputError(
            f'{key}: a table here must read {{ cell_data = "NAME" }} or {{ table = "file.csv", of = "t" }}, '
            f"not {value!r}"
        )
    return CellData(value["cell_data"])


def _table(keys: Keys, comm: Comm) -> Table:
    """Make a table from its rows, or from the name of its file. Collective."""
    options = {key: value for key, value in keys.items() if key not in ("table", "of")}
    known = ["table", "of", *(field.name for field in fields(TableOptions))]
    for key in options:
        if key not in known:
            raise unknown_name("key of a table:", key, known)
    if "of" not in keys:
        raise InputError('say which variable the first column of the table is, as in { table = ..., of = "t" }')
    if isinstance(keys["table"], str):
        return load_table(keys["table"], keys["of"], **options, comm=comm)
    if options:
        raise InputError(f"{next(iter(options))} says how to read a file, but this table lists its rows")
    return Table(keys["table"], keys["of"])


def _conditions(table: Keys, path: str, comm: Comm) -> Condition | list[Condition]:
    """Return the one condition of a boundary's table, or its laws that add up."""
    if table.keys() & {Periodic.key, "jump"}:
        return _periodic(table, path, comm)
    kinds = known_conditions()
    keys = [key for key in table if key != "where"]
    if not keys or (Dirichlet.key in keys and len(keys) > 1):
        laws = ", ".join(key for key in kinds if key not in (Dirichlet.key, Periodic.key))
        raise InputError(
            f"[{path}] has {' and '.join(keys) or 'no condition'}, but needs exactly one of three things: "
            f"a dirichlet value, a periodic partner, or laws for the flux ({laws}), which add up"
        )
    conditions = [_instance(kinds[key], table[key], f"{path}.{key}", comm, where=table.get("where")) for key in keys]
    return conditions[0] if len(conditions) == 1 else conditions


def _periodic(table: Keys, path: str, comm: Comm) -> Periodic:
    """Make a periodic condition from a boundary's table."""
    if Periodic.key not in table:
        raise InputError(f'{path}.jump needs a partner to jump to, as in periodic = "xmax"')
    if others := [key for key in table if key not in (Periodic.key, "jump", "where")]:
        raise InputError(f"[{path}] is periodic, so it cannot have {' or '.join(others)} too")
    jump = _coefficient(table.get("jump", 0), f"{path}.jump", comm)
    return Periodic(table[Periodic.key], jump, where=table.get("where"))


def _instance(kind: Any, given: Any, path: str, comm: Comm, **others: Any) -> Any:
    """Make a condition or a term from the value of its key, which is a table if it has several coefficients."""
    names = kind.coefficient_names()
    if len(names) == 1:
        return kind(**{names[0]: _coefficient(given, path, comm)}, **others)
    for required in _missing(kind, given):
        example = ", ".join(f"{name} = ..." for name in names)
        raise InputError(f"{path} needs {required}, as in {kind.key} = {{ {example} }}")
    return kind(**_coefficients(given, path, comm), **others)


def _material(table: Keys, path: str, comm: Comm) -> Keys:
    """Convert the values of `[problem]` or of a region. Those of the user's own terms become its `terms`."""
    own = {key: kind for key, kind in known_terms().items() if key in table and key not in BUILT_IN}
    terms = [_instance(kind, table[key], f"{path}.{key}", comm) for key, kind in own.items()]
    return _coefficients({key: table[key] for key in table if key not in own}, path, comm) | {"terms": terms or None}
