"""Case files in TOML, and the settings that the command line lays over them."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from parskel.base.errors import InputError, unknown_name
from parskel.io.case_hints import explain_syntax_error, unescaped_path
from parskel.io.text import decode, read_bytes
from parskel.physics.scalar.laws import known_laws
from parskel.physics.scalar.terms import BUILT_IN, TABLES
from parskel.physics.term import Term
from parskel.problem.conditions import Condition, Dirichlet
from parskel.problem.parameters import words_used
from parskel.problem.periodic import Periodic

Keys = dict[str, Any]  # a table of TOML

VERSION = 1
_OTHER_KEYS = "exact", "initial", "where"  # of `[problem]` and of regions


def known_conditions() -> dict[str, type[Condition]]:
    """Return every kind of boundary condition by its key."""
    return {Dirichlet.key: Dirichlet, Periodic.key: Periodic, **dict(sorted(known_laws().items()))}


def known_terms() -> dict[str, type[Term]]:
    """Return every kind of term that a material can have by its key, those that the user has defined included."""
    return {key: kind for key, kind in (BUILT_IN | Term.by_key).items() if not kind.table and key not in _OTHER_KEYS}


def read_case(path: Path) -> Keys:
    """Return the tables of a case file, with their keys checked but not their values.

    The file is in UTF-8, UTF-16 or the Western Windows code page. Raises an `InputError` if it cannot be read, is not
    TOML, is of another version, or has a key that is not known.
    """
    text = decode(read_bytes(path)).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    try:
        table = tomllib.loads(text)
        if table.get("version", VERSION) != VERSION:
            raise InputError(f"version {table['version']!r} is not known; this parskel reads version {VERSION}")
        check_keys(table)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {explain_syntax_error(error, text)}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    return table


def check_keys(table: Keys) -> None:
    """Refuse a key that means nothing where it stands, and a mesh's path that TOML has garbled."""
    mesh = table.get("mesh")
    if isinstance(mesh, str) and unescaped_path(mesh) != mesh:
        raise InputError(
            "in double quotes, a backslash in the mesh's path starts an escape such as a tab. "
            f"Put a Windows path in single quotes: mesh = '{unescaped_path(mesh)}'"
        )
    schema = _schema()
    named = table["fields"] if isinstance(table.get("fields"), dict) else {}
    for name, own in [("", table), *named.items()]:
        if not isinstance(own, dict) or name in ("boundary", "regions", "method"):
            raise InputError(
                f"the key 'fields.{name}' does not say which field it is for. Put it under a name, as in [fields.T]"
            )
        prefix = name and f"fields.{name}."
        for sets in "regions", "boundary":
            if isinstance(own.get(sets), dict) and isinstance(own[sets].get("where"), str):
                raise InputError(
                    f"the key '{prefix}{sets}.where' defines a set that has no name. "
                    f"Put it under a name, as in [{prefix}{sets}.part]"
                )
        if isinstance(own.get("boundary"), dict):
            _check_boundaries_are_named(own["boundary"], schema["boundary"]["*"], prefix)
    _check_table(table, schema, "")


def override(table: Keys, settings: Iterable[str]) -> None:
    """Change the keys of a case in place, by `settings` such as `solver.rtol=1e-10`.

    A condition that a boundary does not have yet replaces those that it has, except for laws that are also set here. A
    value that is not TOML is text, so a formula needs no quotes. Raises an `InputError` if a setting is malformed, or
    its key is not known.
    """
    conditions_set: set[tuple[str, ...]] = set()
    known = {
        title: list(table[title]) if isinstance(table.get(title), dict) else [] for title in ("parameters", "fields")
    }
    for setting in settings:
        keys, value = _parse_setting(setting)
        if keys[0] == "fields" and len(keys) > 1 and known["fields"] and keys[1] not in known["fields"]:
            raise InputError(f"--set {setting}: {unknown_name('field', keys[1], known['fields'])}")
        size = 4 if keys[0] == "fields" else 2  # of the keys that lead to a boundary
        if len(keys) > size and keys[size - 2] == "boundary" and keys[size] in known_conditions():
            conditions_set.add(keys[: size + 1])
            laws_set = {each[-1] for each in conditions_set if each[:-1] == keys[:size]}
            _remove_replaced_conditions(_subtable(table, keys[:size]), keys[size], laws_set)
        _subtable(table, keys[:-1])[keys[-1]] = value
    check_keys(table)
    for name in table.get("parameters", ()):
        if name not in known["parameters"] and not set(words_used(name)) & set(words_used(table)):
            raise InputError(
                f"--set parameters.{name}: no formula uses this {unknown_name('parameter', name, known['parameters'])}"
            )


def _schema() -> Keys:
    """Return the keys of a case file as nested tables, in which None stands for a value and "*" for any name."""
    coefficients = {key: _keys_of(kind) for key, kind in known_terms().items()} | {"initial": None}
    boundary = {key: _keys_of(kind) for key, kind in known_conditions().items()}
    of_field: Keys = {
        "method": dict.fromkeys(("name", "degree", "cell_degree", "stabilization", "scaling")),
        "regions": {"*": coefficients | {"where": None}},
        "boundary": {"*": boundary | dict.fromkeys(("periodic", "jump", "where"))},
        **{key: {"*": dict.fromkeys(each.name for each in fields(record))} for key, record in TABLES.items()},
    }
    of_field["sheets"]["*"] |= dict.fromkeys(("file", "decimal"))
    return {
        "version": None,
        "mesh": None,
        "geometry": dict.fromkeys(("box", "scale", "merge_points", "join", "curved", "axis")),
        "parameters": {"*": None},
        "problem": coefficients | {"exact": None},
        **of_field,
        "fields": {"*": coefficients | {"exact": None} | of_field},
        "time": dict.fromkeys(("end", "start", "step", "tolerance", "scheme", "max_step")),
        "solver": dict.fromkeys(("preconditioner", "rtol", "max_iterations", "formulation")),
        "adapt": dict.fromkeys(("tolerance", "max_unknowns")),
        "output": dict.fromkeys(("vtk", "subdivisions", "plot", "slice", "save", "probes", "estimate"))
        | dict.fromkeys(("times", "every", "series", "checkpoint_seconds")),
    }


def _keys_of(kind: type[Condition] | type[Term]) -> Keys | None:
    names = kind.coefficient_names()
    return None if len(names) == 1 else dict.fromkeys(names)


def _check_boundaries_are_named(boundaries: Keys, schema: Keys, prefix: str) -> None:
    """Refuse a condition directly under `[boundary]`. A boundary may itself be called `dirichlet`, though."""
    for key, value in boundaries.items():
        if key not in schema:
            continue
        coefficients = {"value", "cell_data", "table", *(schema[key] or ())}
        if not isinstance(value, dict) or coefficients & value.keys():
            raise InputError(
                f"the key '{prefix}boundary.{key}' does not say which boundary it is for. Put it under "
                f"[{prefix}boundary.default] for the whole boundary, or under a name, as in [{prefix}boundary.xmin]"
            )


def _check_table(table: Keys, schema: Keys, path: str) -> None:
    """Compare a table and those inside it with the schema. `path` is empty, or ends in a dot."""
    for key, value in table.items():
        if key not in schema and "*" not in schema:
            raise _unknown_key(key, schema, path)
        inner = schema.get(key, schema.get("*"))
        if inner is None:
            continue
        if not isinstance(value, dict):
            example = "k" if key == "parameters" else "default" if "*" in inner else next(iter(inner))
            raise InputError(f"{path}{key} must be a table, as in {path}{key}.{example} = ..., not {value!r}")
        _check_table(value, inner, f"{path}{key}.")


def _unknown_key(key: str, schema: Keys, path: str) -> InputError:
    """Say where a key belongs, or else which key was meant."""
    whole = _schema()
    if key in whole:
        return InputError(f"the key '{path}{key}' belongs at the top, before any table")
    for name, keys in whole.items():
        if keys and key in keys:
            return InputError(f"the key '{path}{key}' belongs under [{name}]")
    return unknown_name(f"key in [{path[:-1]}]:" if path else "key", key, schema)


def _parse_setting(setting: str) -> tuple[tuple[str, ...], Any]:
    """Split `table.key=value` into its keys and its value."""
    found = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", setting, re.DOTALL)
    words = re.findall(r"""\s*"[^"]*"|\s*'[^']*'|[^.]+""", found[1]) if found else []
    if not found or not words:
        raise InputError(f"--set {setting}: write table.key=value, as in solver.rtol=1e-10")
    keys = tuple(word.strip().strip("\"'") for word in words)
    try:
        return keys, tomllib.loads(f"value = {found[2]}")["value"]
    except (ValueError, RecursionError):
        return keys, found[2].strip()


def _subtable(table: Keys, keys: Iterable[str]) -> Keys:
    """Return the table that the keys lead to, and create it if need be."""
    for key in keys:
        if not isinstance(table.get(key), dict):
            table[key] = {}
        table = table[key]
    return table


def _remove_replaced_conditions(boundary: Keys, key: str, laws_set: set[str]) -> None:
    """Remove the conditions that a new kind replaces: all but the laws that the command line adds it to."""
    if key in boundary:
        return
    for other in boundary.keys() & known_conditions().keys():
        kinds = [known_conditions()[each] for each in (key, other)]
        if other not in laws_set or any(kind.stands_alone or kind is Periodic for kind in kinds):
            del boundary[other]
    if key != Periodic.key:
        boundary.pop("jump", None)
