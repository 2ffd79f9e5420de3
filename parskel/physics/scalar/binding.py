"""Attach a problem's own sets and arrays to a mesh, so that later code sees only named sets and named cell data."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from parskel.base.errors import InputError, naming_field
from parskel.mesh.distributed import Mesh
from parskel.mesh.labels import Labels
from parskel.mesh.reservoir import outline_names
from parskel.mesh.transfer import UNCUT_ROWS, rows_in_file
from parskel.physics.scalar.multipliers import marked_for_multipliers
from parskel.physics.scalar.problem import Problem, Region
from parskel.physics.scalar.sharing import with_thin_parts
from parskel.physics.term import Term
from parskel.problem.conditions import Condition
from parskel.problem.formulas.expression import Node
from parskel.problem.parameters import read_parameters
from parskel.problem.periodic import pair_faces, periodic_conditions
from parskel.problem.selection import select_boundary_faces, select_cells
from parskel.problem.values import CellData
from partition import Comm, collective, global_max, global_sum


def bind(mesh: Mesh, problem: Problem) -> tuple[Mesh, Problem]:
    """Return a mesh that has the problem's `where` sets and cell arrays, and a problem that names them. Collective.

    The arguments are left as they are, and are themselves returned if there is nothing to attach. The new mesh shares
    its arrays and its geometry with the old one. A set that the mesh has already, with the same members, is kept, so
    the new mesh can be bound again to either problem. It also has the problem's pairs of periodic faces, and
    its cells are cut along the problem's sheets.

    Raises an `InputError` if a set is empty or has the name of a different set of the mesh, or if an array does not fit
    the mesh.
    """
    _check_default_spelling(mesh, problem)
    mesh, bound = with_sets(mesh, {"": problem})
    return pair_faces(mesh, problem.boundary), bound[""]


def with_sets(mesh: Mesh, problems: Mapping[str, Problem]) -> tuple[Mesh, dict[str, Problem]]:
    """Do the part of `bind` that several fields share: all but the periodic faces. Collective.

    An array may be for the cells before any sheet has cut them, while `where` tests the pieces.
    """
    bound, names = {}, {}
    for field, problem in problems.items():
        arrays: dict[str, Any] = {}
        with naming_field(field):
            bound[field] = _rewritten(problem, f"fields.{field}" if field else "problem", arrays)
            mesh = marked_for_multipliers(_with_cell_data(mesh, arrays), problem)
            with collective(mesh.comm):
                names[field] = read_parameters(bound[field].parameters, mesh.local)
    mesh, bound = with_thin_parts(mesh, bound, names)
    for field, problem in problems.items():
        with naming_field(field):
            mesh = _with_boundaries(_with_regions(mesh, problem, names[field]), problem, names[field])
    return mesh, bound


def with_named_sides(mesh: Mesh, problem: Problem) -> Mesh:
    """Label the sides of the bounding box that a problem names, so that a refined mesh inherits them. Collective."""
    partners = [condition.partner for condition in periodic_conditions(problem.boundary).values()]
    labels = mesh.local.boundaries
    for name in map(str, [*problem.boundary, *partners]):
        if name != "default" and name not in labels.groups and name not in labels.aliases:
            labels = _with_set(mesh.comm, labels, name, mesh.boundary(name))
    return _with_local(mesh, boundaries=labels)


def _check_default_spelling(mesh: Mesh, problem: Problem) -> None:
    """Refuse a boundary such as `Default`, unless the mesh or a `where` test defines it."""
    for name, conditions in problem.boundary.items():
        misspelt = name != "default" and str(name).strip().lower() == "default"
        if misspelt and name not in _boundary_names(mesh) and _boundary_test(name, conditions) is None:
            raise InputError(
                f"unknown boundary '{name}'. For all other boundary faces write [boundary.default], in lower case"
            )


def _with_regions(mesh: Mesh, problem: Problem, names: Mapping[str, Node]) -> Mesh:
    """Add the regions that `where` defines. Collective."""
    for name, region in problem.regions.items():
        if not isinstance(region, Region) or region.where is None:
            continue
        key = f"regions.{name}.where"
        with collective(mesh.comm):
            cells = select_cells(mesh, region.where, key, names)
        _check_not_empty(mesh, cells, key, "cell")
        labels = mesh.local.regions
        if str(name) in labels.groups or str(name) in labels.aliases:
            _check_same_set(mesh.comm, cells, mesh.region(str(name)), key, f"region '{name}'")
        else:
            mesh = _with_local(mesh, regions=_with_set(mesh.comm, labels, str(name), cells))
    return mesh


def _with_boundaries(mesh: Mesh, problem: Problem, names: Mapping[str, Node]) -> Mesh:
    """Add the boundaries that `where` defines. Collective."""
    for name, conditions in problem.boundary.items():
        where = _boundary_test(name, conditions)
        if where is None:
            continue
        key = f"boundary.{name}.where"
        if name == "default":
            raise InputError(
                f"{key} is not allowed, since default stands for all faces that no other boundary covers. "
                "Give this boundary another name"
            )
        with collective(mesh.comm):
            faces = select_boundary_faces(mesh, where, key, names)
        _check_not_empty(mesh, faces, key, "boundary face")
        if str(name) in _boundary_names(mesh):
            proper_name = mesh.local.boundaries.aliases.get(str(name), str(name))
            known = mesh.boundaries().get(proper_name, faces[:0])
            _check_same_set(mesh.comm, faces, known, key, f"boundary '{name}'")
        else:
            mesh = _with_local(mesh, boundaries=_with_set(mesh.comm, mesh.local.boundaries, str(name), faces))
    return mesh


def _boundary_names(mesh: Mesh) -> set[str]:
    """Return the names and numbers of the mesh's boundaries, but for those that yield to a problem's own."""
    labels = mesh.local.boundaries
    return {*mesh.boundaries(), *labels.groups, *labels.aliases} - outline_names(labels).keys()


def _boundary_test(name: Any, given: Any) -> Any:
    """Return the `where` of a boundary, which any of its conditions may give, or None."""
    conditions = given if isinstance(given, list | tuple) else [given]
    tests = [each.where for each in conditions if isinstance(each, Condition) and each.where is not None]
    if any(test != tests[0] for test in tests[1:]):
        raise InputError(
            f"the conditions of boundary.{name} differ in `where`, but a boundary is one set of faces. "
            "Give `where` once, or give each set a name of its own"
        )
    return tests[0] if tests else None


def _check_not_empty(mesh: Mesh, members: np.ndarray, key: str, noun: str) -> None:
    """Refuse a set that has no members on any rank. Collective."""
    if global_sum(mesh.comm, len(members)) == 0:
        ends = zip("xyz", *mesh.box, strict=False)
        ranges = ", ".join(f"{low:.7g} <= {axis} <= {high:.7g}" for axis, low, high in ends)
        raise InputError(f"{key} holds at the centre of no {noun}, so the set is empty. The mesh lies in {ranges}")


def _check_same_set(comm: Comm, members: np.ndarray, known: np.ndarray, key: str, title: str) -> None:
    """Refuse a set whose name the mesh gives to other members. Collective."""
    if global_sum(comm, int(not np.array_equal(members, known))):
        raise InputError(
            f"{key}: the mesh already has a {title}, which is a different set. "
            "Choose another name, or leave out `where` to use the mesh's set"
        )


def _with_set(comm: Comm, labels: Labels, name: str, members: np.ndarray) -> Labels:
    """Add a named set. Its members get new codes, the same on all ranks, and stay in their other sets. Collective."""
    old_codes = _global_union(comm, labels.codes[members])
    listed = max((code for codes in labels.groups.values() for code in codes), default=0)
    first = 1 + int(global_max(comm, labels.codes.max(initial=listed)))
    new_code_of = {old: first + position for position, old in enumerate(old_codes.tolist())}
    codes = labels.codes.copy()
    codes[members] = first + np.searchsorted(old_codes, codes[members])
    groups = {
        other: (*own, *(new_code_of[code] for code in own if code in new_code_of))
        for other, own in labels.groups.items()
    }
    groups[name] = tuple(new_code_of.values())
    return replace(labels, codes=codes, groups=groups)


def _rewritten(part: Any, key: str, arrays: dict[str, Any]) -> Any:
    """Return a part of a problem without `where`, and with names for the arrays, which go into `arrays` by key.

    A part that needs no change is itself returned.
    """
    if isinstance(part, CellData):
        if isinstance(part.name, str):
            return part
        arrays[key] = part.name
        return replace(part, name=_private_name(key))
    if isinstance(part, list | tuple):
        entries = [_rewritten(entry, f"{key}[{index}]", arrays) for index, entry in enumerate(part)]
        return part if all(new is old for new, old in zip(entries, part, strict=True)) else entries
    if isinstance(part, Mapping):
        table = key.removeprefix("problem.")
        named = {name: _rewritten(entry, f"{table}.{name}", arrays) for name, entry in part.items()}
        return part if all(named[name] is part[name] for name in part) else named
    if isinstance(part, Problem | Region | Condition | Term):
        changes = {}
        for field in fields(part):
            old = getattr(part, field.name)
            new = None if field.name == "where" else _rewritten(old, f"{key}.{field.name}", arrays)
            if new is not old:
                changes[field.name] = new
        return replace(part, **changes) if changes else part  # type: ignore[arg-type]
    return part


def _private_name(key: str) -> str:
    """Return the name under which the array of a key is attached to the mesh."""
    return f"_{key}"


def _with_cell_data(mesh: Mesh, arrays: dict[str, Any]) -> Mesh:
    """Attach the local rows of arrays that cover the whole mesh. Collective."""
    if not arrays:
        return mesh
    rows = {mesh.cell_count: rows_in_file(mesh)}  # by the length of an array
    if (uncut := mesh.local.cell_data.get(UNCUT_ROWS)) is not None:
        rows = {int(global_max(mesh.comm, uncut.max(initial=0))) + 1: uncut[:, 0].astype(np.int64)} | rows
    with collective(mesh.comm):
        whole = {_private_name(key): _as_rows(array, key, list(rows)) for key, array in arrays.items()}
    attached = {name: array[rows[len(array)]] for name, array in whole.items()}
    return _with_local(mesh, cell_data=mesh.local.cell_data | attached)


def _as_rows(given: Any, key: str, cell_counts: list[int]) -> np.ndarray:
    """Check a user's array, and return it with the shape `(cells, components)`."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{key}: the rows of the cell data differ in length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{key}: CellData needs a name or an array of real numbers, not one of {array.dtype}")
    has_matrices = array.ndim == 3 and array.shape[1] == array.shape[2]
    if not (array.ndim in (1, 2) or has_matrices) or len(array) not in cell_counts:
        raise InputError(
            f"{key}: the cell data has the shape {array.shape}, but needs one number, row or square matrix "
            f"for each of the {cell_counts[0]:,} cells of the whole mesh"
        )
    return array.reshape(len(array), -1).astype(float, copy=False)


def _global_union(comm: Comm, values: np.ndarray) -> np.ndarray:
    """Return the distinct values of all ranks, in ascending order. Collective."""
    return comm.allreduce(np.unique(values), op=np.union1d)


def _with_local(mesh: Mesh, **changes: Any) -> Mesh:
    """Replace labels or cell data, and keep what has been computed from the points, faces and cells."""
    return replace(mesh, local=mesh.local.relabelled(**changes))
