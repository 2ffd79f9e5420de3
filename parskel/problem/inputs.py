"""Turn what the user gives for a coefficient into expressions, one for each component."""

from collections.abc import Mapping
from functools import cache
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np

from parskel.base.errors import InputError, unknown_name
from parskel.mesh.local import LocalMesh
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import TIME, UNKNOWN, ZERO, Node, leaf, number
from parskel.problem.formulas.parsing import parse
from parskel.problem.functions import call_node
from parskel.problem.values import CellData, Table

# The column of cell data that holds each entry of a tensor, by the number of columns. -1 stands for zero.
_LAYOUTS = {
    1: [[0, -1, -1], [-1, 0, -1], [-1, -1, 0]],
    2: [[0, -1], [-1, 1]],
    3: [[0, -1, -1], [-1, 1, -1], [-1, -1, 2]],
    4: [[0, 1], [2, 3]],
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2]],  # VTK's order: xx, yy, zz, xy, yz, xz
    9: [[0, 1, 2], [3, 4, 5], [6, 7, 8]],
}


def coefficient(
    given: Any, key: str, mesh: LocalMesh, is_vector: bool = False, names: Mapping[str, Node] = {}
) -> Coefficient:
    """Read a scalar or a vector, whose formulas may use further `names`."""
    return Coefficient(
        key, vector(given, key, mesh, names) if is_vector else [scalar(given, key, mesh, names)], mesh.dimension
    )


def scalar(given: Any, key: str, mesh: LocalMesh, names: Mapping[str, Node] = {}) -> Node:
    """Read a scalar coefficient. Messages call it `key`."""
    if isinstance(given, Node):
        return given
    if isinstance(given, str):
        return parse(given, key, names=names)
    if isinstance(given, CellData):
        columns = _columns(given, key, mesh)
        if columns != 1:
            raise InputError(f"{key}: the cell data '{given.name}' has {columns} components, but a scalar is needed")
        return leaf("data", (given.name, 0))
    if isinstance(given, Table):
        known = {"t": TIME, "u": UNKNOWN} | {name: each for name, each in names.items() if name.isidentifier()}
        if given.of not in known:
            raise InputError(f"{key}: the table is of an {unknown_name('variable', given.of, known)}")
        if (variable := known[given.of]).operation == "number":
            return number(given.curve(variable.value))
        return leaf("table", given.curve, variable)
    if callable(given):
        return call_node(given, key, mesh.dimension, _as_scalar, names)
    if isinstance(given, Real) and not isinstance(given, bool):
        # Through its text, a huge integer becomes infinite, where `float` would raise an error.
        return number(float(str(given) if isinstance(given, int) else given))
    raise InputError(f"{key} must be a number, a formula, cell data or a table, not {given!r}")


def vector(given: Any, key: str, mesh: LocalMesh, names: Mapping[str, Node] = {}) -> list[Node]:
    """Read d components, or cell data or a function that gives them."""
    d = mesh.dimension
    if isinstance(given, CellData):
        if (columns := _columns(given, key, mesh)) not in (d, 3):
            raise InputError(f"{key}: the cell data '{given.name}' has {columns} components, but a vector needs {d}")
        return [leaf("data", (given.name, axis)) for axis in range(d)]
    if callable(given):
        whole = call_node(given, key, mesh.dimension, _stacked, names)
        return [leaf("call", _entry(axis), whole) for axis in range(d)]
    if not _is_list(given) or len(given) != d:
        raise InputError(f"{key} needs {d} entries on a {d}D mesh")
    return [scalar(entry, f"{key}[{axis}]", mesh, names) for axis, entry in enumerate(given)]


def tensor(given: Any, key: str, mesh: LocalMesh, names: Mapping[str, Node] = {}) -> list[list[Node]]:
    """Read a scalar, a diagonal or a matrix as d × d components."""
    d = mesh.dimension
    if isinstance(given, CellData):
        columns = _columns(given, key, mesh)
        if len(_LAYOUTS.get(columns, [])) < d:
            raise InputError(
                f"{key}: the cell data '{given.name}' has {columns} components, which is no scalar, "
                f"diagonal or matrix in {d}D"
            )
        return [[leaf("data", (given.name, i)) if i >= 0 else ZERO for i in row[:d]] for row in _LAYOUTS[columns][:d]]
    if callable(given):
        whole = call_node(given, key, mesh.dimension, _as_matrix, names)
        return [[leaf("call", _entry((i, j)), whole) for j in range(d)] for i in range(d)]
    if _is_list(given) and len(given) == d and all(map(_is_list, given)):
        return [vector(row, f"{key}[{i}]", mesh, names) for i, row in enumerate(given)]
    entries = vector(given, key, mesh, names) if _is_list(given) else [scalar(given, key, mesh, names)] * d
    return [[entries[i] if i == j else ZERO for j in range(d)] for i in range(d)]


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _columns(given: CellData, key: str, mesh: LocalMesh) -> int:
    if given.multipliers:
        raise InputError(
            f"{key} cannot have multipliers = true, which is for the whole diffusion of a problem or a region"
        )
    if not isinstance(given.name, str):
        raise InputError(f"{key}: cell data in an array cannot be used here. Give the name of the mesh's cell data")
    if given.name not in mesh.cell_data:
        raise InputError(f"{key}: {unknown_name('cell data', given.name, mesh.cell_data)}")
    return mesh.cell_data[given.name].shape[1]


_entry = cache(itemgetter)


def _as_scalar(result: Any, d: int, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.asarray(result, float), shape)


def _stacked(entries: Any, d: int, shape: tuple[int, ...]) -> np.ndarray:
    return np.stack([np.broadcast_to(np.asarray(entry, float), shape) for entry in entries]).reshape(d, *shape)


def _as_matrix(result: Any, d: int, shape: tuple[int, ...]) -> np.ndarray:
    def is_scalar(entry: Any) -> bool:
        return not isinstance(entry, list | tuple) and np.shape(entry) in ((), shape)

    if not is_scalar(result) and not is_scalar(result[0]):
        return np.stack([_stacked(row, d, shape) for row in result]).reshape(d, d, *shape)
    return np.eye(d)[:, :, None, None] * _stacked([result] * d if is_scalar(result) else result, d, shape)
