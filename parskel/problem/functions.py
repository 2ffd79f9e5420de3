"""Users' Python functions as nodes of an expression."""

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from parskel.base.callbacks import calling
from parskel.base.errors import InputError
from parskel.problem.formulas.expression import Node, leaf
from parskel.problem.formulas.parsing import VARIABLES

_COORDINATES = ("x", "y", "z")


def call_node(function: Callable[..., Any], key: str, d: int, shaped: Callable[[Any, Any], np.ndarray]) -> Node:
    """Return the node that calls a function, and passes its result and the arguments' shape through `shaped`."""
    positional, named = _arguments(function, d)

    def call(*values: Any) -> np.ndarray:
        with calling(key):
            result = function(*values[: len(positional)], **dict(zip(named, values[len(positional) :], strict=True)))
        try:
            return shaped(result, np.broadcast_shapes((1, 1), *map(np.shape, values)))
        except (ValueError, TypeError):
            raise InputError(f"{key}: each entry that the function returns must be a number or shaped like x") from None

    return leaf("call", call, *positional, *named.values())


def _arguments(function: Callable[..., Any], d: int) -> tuple[list[Node], dict[str, Node]]:
    """Return what a function is given by position and by name.

    It gets the d coordinates, and then any other variable that it names. One that names nothing but variables, such
    as `lambda x, t`, gets just those.
    """
    coordinates = [VARIABLES[name] for name in _COORDINATES[:d]]
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (ValueError, TypeError):
        return coordinates, {}
    required = [each.name for each in parameters if each.default is each.empty]
    if set(required) <= VARIABLES.keys() and set(required) - set(_COORDINATES):
        return [], {name: VARIABLES[name] for name in required}
    named = {}
    for position, each in enumerate(parameters):
        if each.name not in VARIABLES or each.name in _COORDINATES or (position < d and each.kind != each.KEYWORD_ONLY):
            continue
        if each.default is each.empty:
            named[each.name] = VARIABLES[each.name]
        elif each.name == "t" and isinstance(each.default, Real):
            named["t"] = leaf("time", float(each.default))  # A steady run leaves it at its default.
    return coordinates, named
