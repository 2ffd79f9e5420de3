"""From the tables of a case file to a `Problem`, or to several that are `Coupled`."""

from collections.abc import Collection
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any

from parskel.api.coupled_solution import field_of
from parskel.api.solution import Solution
from parskel.api.stored import load_solution
from parskel.api.tables import load_sheets, load_table
from parskel.base.errors import InputError, naming_field, unknown_name
from parskel.io.case import Keys, known_conditions, known_terms
from parskel.io.tables.reading import TableOptions
from parskel.physics.coupled import Coupled
from parskel.physics.scalar.problem import Problem, Region
from parskel.physics.scalar.terms import BUILT_IN, TABLES
from parskel.physics.scalar.terms.advection import FluxOf
from parskel.problem.conditions import Condition
from parskel.problem.periodic import Periodic
from parskel.problem.values import CellData, Table
from partition import Comm

OF_FIELD = "regions", "boundary", *TABLES  # the tables that stand beside `[problem]`, or inside a field's
_SAVED = {
    "initial": "solution",
    "velocity": "flux_of",
}  # the keys that can name a saved solution, and their word for it


@dataclass(frozen=True)
class _Saved:
    """A field of a saved solution, which has not been loaded yet."""

    path: str
    field: str


def stated_problem(table: Keys, comm: Comm) -> Problem | Coupled:
    """Interpret the checked keys of a case, and read its tables. Saved solutions wait for `with_saved`. Collective."""
    parameters = _coefficients(table["parameters"], "parameters", comm) if "parameters" in table else None
    if "fields" not in table:
        return replace(_problem(table.get("problem", {}), table, "", (), comm), parameters=parameters)
    _check_beside_fields(table)
    problems = {}
    for name, own in table["fields"].items():
        tables = {key: own[key] for key in OF_FIELD if key in own}
        tables["regions"] = table.get("regions", {}) | {
            title: table.get("regions", {}).get(title, {}) | keys for title, keys in own.get("regions", {}).items()
        }
        tables["boundary"] = {
            title: table.get("boundary", {}).get(title, {}) | keys for title, keys in own.get("boundary", {}).items()
        }
        with naming_field(name):
            keys = {key: value for key, value in own.items() if key not in (*OF_FIELD, "method")}
            problems[name] = _problem(keys, tables, name, table["fields"], comm)
    return Coupled(fields=problems, parameters=parameters)


def with_saved(stated: Problem | Coupled, comm: Comm) -> Problem | Coupled:
    """Load the saved solutions that a problem names. Collective."""
    if isinstance(stated, Coupled):
        problems: Keys = {}
        for name, problem in stated.fields.items():
            with naming_field(name):
                problems[name] = with_saved(problem, comm)
        return Coupled(fields=problems, parameters=stated.parameters, methods=stated.methods)

    def loaded(saved: _Saved, key: str) -> Solution:
        return field_of(load_solution(saved.path, comm), saved.field, f"problem.{key}")

    if isinstance(stated.initial, _Saved):
        stated = replace(stated, initial=loaded(stated.initial, "initial"))
    if isinstance(flux := stated.velocity, FluxOf) and isinstance(flux.field, _Saved):
        stated = replace(stated, velocity=replace(flux, field=loaded(flux.field, "velocity")))
    return stated


def _check_beside_fields(table: Keys) -> None:
    """Only the places of sets may stand outside the fields."""
    first = next(iter(table["fields"]), "T")
    for key in "problem", *OF_FIELD:
        places = key in ("regions", "boundary") and all(list(each) == ["where"] for each in table.get(key, {}).values())
        if table.get(key) and not places:
            inside = f"fields.{first}" if key == "problem" else f"fields.{first}.{key}.NAME"
            raise InputError(
                f"the case has [fields], so [{key}] does not say which field it is for. "
                f"Put its keys under a field, as in [{inside}]"
            )
    for title in table.get("boundary", {}):
        if not any(title in own.get("boundary", {}) for own in table["fields"].values()):
            raise InputError(f"[boundary.{title}] has a place, but no field gives it a condition")


def _problem(keys: Keys, tables: Keys, name: str, names: Collection[str], comm: Comm) -> Problem:
    """Make the problem of the field with this `name`, which is one of the `names`."""
    saved: Keys = {
        key: _saved_solution(keys[key], key, name, names)
        for key, word in _SAVED.items()
        if isinstance(keys.get(key), dict) and word in keys[key]
    }
    records: Keys = {key: _records(kind, tables[key], key, comm) for key, kind in TABLES.items() if key in tables}
    return Problem(
        **_material({key: value for key, value in keys.items() if key not in saved}, "problem", comm),
        regions={
            title: Region(**_material(own, f"regions.{title}", comm))
            for title, own in tables.get("regions", {}).items()
        },
        boundary={
            title: _conditions(own, f"boundary.{title}", comm) for title, own in tables.get("boundary", {}).items()
        },
        **records,
        **saved,
    )


def _saved_solution(given: Keys, key: str, name: str, names: Collection[str]) -> _Saved | FluxOf:
    """Read `{ solution = PATH }`, or `{ flux_of = PATH }`, where a field's name may take the place of the path."""
    word = _SAVED[key]
    source = given[word]
    if (
        given.keys() - {word, "field", *["times"] * (key == "velocity")}
        or not isinstance(source, str)
        or not source.strip()
    ):
        raise InputError(f'problem.{key}: a saved solution is {{ {word} = "run/solution.h5" }}, not {given!r}')
    if key == "initial":
        return _Saved(source, str(given.get("field", name)))
    return FluxOf(
        source if is_field(source, names) else _Saved(source, str(given.get("field", ""))), given.get("times", 1)
    )


def is_field(source: str, names: Collection[str]) -> bool:
    """Tell the name of a field, even a misspelt one, from the path of a file."""
    return bool(names) and source.isidentifier()


def _records(kind: type, tables: Keys, title: str, comm: Comm) -> Keys:
    """Make one object of a `kind` from each table under a `title`."""
    for name, keys in tables.items():
        for required in _missing(kind, keys):
            raise InputError(f"[{title}.{name}] needs the key {required}")
    return {name: _record(kind, keys, f"{title}.{name}", comm) for name, keys in tables.items()}


def _record(kind: type, keys: Keys, path: str, comm: Comm) -> Any:
    """Only a sheet can have a `file`."""
    record = kind(**_coefficients({key: keys[key] for key in keys if key not in ("file", "decimal")}, path, comm))
    if not keys.keys() & {"file", "decimal"}:
        return record
    if not isinstance(keys.get("file"), str):
        raise InputError(f'{path}.file must name a CSV file, as in file = "fractures.csv"')
    try:
        return load_sheets(keys["file"], record, decimal=keys.get("decimal"), comm=comm)
    except InputError as error:
        raise InputError(f"{path}.file: {error}") from None


def _missing(kind: type, given: Keys) -> list[str]:
    """List the fields of a dataclass that have no default, and are not `given`."""
    return [
        each.name for each in fields(kind) if each.default is each.default_factory is MISSING and each.name not in given
    ]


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
    if not isinstance(multipliers := value.get("multipliers", False), bool):
        raise InputError(f"{key}.multipliers must be true or false, not {multipliers!r}")
    if value.keys() - {"multipliers"} != {"cell_data"} or not isinstance(value["cell_data"], str):
        raise InputError(
            f'{key}: a table here must read {{ cell_data = "NAME" }} or {{ table = "file.csv", of = "t" }}, '
            f"not {value!r}"
        )
    return CellData(value["cell_data"], multipliers=multipliers)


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
    if not keys or (len(keys) > 1 and any(kinds[key].stands_alone for key in keys)):
        laws = ", ".join(key for key, kind in kinds.items() if not (kind.stands_alone or kind is Periodic))
        raise InputError(
            f"[{path}] has {' and '.join(keys) or 'no condition'}, but needs exactly one of four things: "
            f"a dirichlet value, a total, a periodic partner, or laws for the flux ({laws}), which add up"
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
    several = {key for key in table.keys() & BUILT_IN.keys() if len(BUILT_IN[key].coefficient_names()) > 1}
    values = {
        key: (_coefficients if key in several else _coefficient)(table[key], f"{path}.{key}", comm)
        for key in table
        if key not in own
    }
    return values | {"terms": terms or None}
