"""A user's own method or terms, in a file that the command line names. A case file cannot, and so runs no code."""

import runpy
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import parskel
from parskel.base.errors import InputError, unknown_name


def is_own(name: str) -> bool:
    """Tell whether the value of `--method` names a Python file."""
    return name.endswith(".py") or ".py:" in name


def run_file(path: str) -> dict[str, Any]:
    """Run a user's file, and return the names that it defines."""
    return _errors_as_bad_input(path, runpy.run_path)(path)


def own_method(reference: str, keys: dict[str, Any]) -> parskel.Method:
    """Run a user's file, and return the method that it defines.

    `reference` is `FILE.py:NAME`, where NAME is a `Method` or a function from the degree to one. `FILE.py` alone stands
    for `FILE.py:method`. The `keys` of the case's `[method]` table override the method's own settings. Raises an
    `InputError` if the file fails, or does not define a method of the degree that is asked for.
    """
    stem, _, suffix = reference.rpartition(".py")
    path = f"{stem}.py"
    name = suffix.removeprefix(":") or "method"
    namespace = run_file(path)
    if name not in namespace:
        raise unknown_name(f"name in {path}:", name, (known for known in namespace if not known.startswith("_")))
    method = namespace[name]
    if callable(method):
        method = _errors_as_bad_input(path, method)(keys.get("degree", 1))
    if not isinstance(method, parskel.Method):
        raise InputError(f"{path}: {name} must be a parskel.Method, or a function of the degree that returns one")
    if keys.get("degree", method.k) != method.k:
        raise InputError(
            f"{path}: {name} has degree {method.k}, not {keys['degree']}; make it a function of the degree"
        )
    return replace(
        method,
        stabilization=_errors_as_bad_input(path, method.stabilization),
        l=keys.get("cell_degree", method.l),
        eta=keys.get("stabilization", method.eta),
        scaling=keys.get("scaling", method.scaling),
    )


def _errors_as_bad_input(path: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function, so that an error in it is reported as bad input, with its line in the user's file."""

    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
            place = f"{path}, line {lines[-1]}" if lines else path
            raise InputError(f"{place}: {type(error).__name__}: {error}") from None

    return call
