"""Find the cells or the boundary faces whose centres pass a `where` test."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parskel.base.callbacks import calling
from parskel.base.errors import InputError
from parskel.mesh.curved.locating import WALL_ERROR
from parskel.mesh.curved.measures import cell_measures
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import describe_point
from parskel.problem.formulas.expression import Node, Program, leaf
from parskel.problem.formulas.parsing import parse

_CELL_TOLERANCE = 1e-13  # of the mesh's extent: centres that are level with each other are treated alike
_FACE_TOLERANCE = 1e-6  # of the mesh's extent: files often hold single precision
_PART_OF_FACE = 0.1  # of a face's width: however fine the faces, a test tells them apart


def select_cells(mesh: Mesh, where: Any, key: str, names: Mapping[str, Node] = {}) -> np.ndarray:
    """Return the local cells that pass the test, which messages call `key`."""
    tolerances = _CELL_TOLERANCE * _extent(mesh) + _rounding(mesh)
    return np.flatnonzero(_passes(where, key, names, cell_measures(mesh.local)[1], tolerances))


def select_boundary_faces(mesh: Mesh, where: Any, key: str, names: Mapping[str, Node] = {}) -> np.ndarray:
    """Return the local boundary faces that pass the test, which messages call `key`."""
    return select_faces(mesh, np.flatnonzero(mesh.on_boundary), where, key, names)


def select_faces(mesh: Mesh, faces: np.ndarray, where: Any, key: str, names: Mapping[str, Node] = {}) -> np.ndarray:
    """Return those of some local `faces` that pass the test."""
    geometry = mesh.local.geometry
    widths = geometry.areas[faces] / geometry.face_diameters[faces] ** (mesh.dimension - 2)
    tolerances = np.minimum(_FACE_TOLERANCE * _extent(mesh), _PART_OF_FACE * widths) + _rounding(mesh)
    centers = mesh.local.true_points(mesh.local.face_cells[0, faces], geometry.face_centers[:, faces])
    tolerances = tolerances + WALL_ERROR * np.abs(centers - geometry.face_centers[:, faces])
    return faces[_passes(where, key, names, centers, tolerances)]


def _extent(mesh: Mesh) -> np.ndarray:
    """Return the sides `(d, 1)` of the bounding box."""
    return (mesh.box[1] - mesh.box[0])[:, None]


def _rounding(mesh: Mesh) -> np.ndarray:
    """Return the round-off `(d, 1)` in a coordinate that is computed from the mesh's points."""
    return 4 * np.spacing(np.abs(mesh.box).max(axis=0))[:, None]


def _passes(where: Any, key: str, names: Mapping[str, Node], centers: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """Test `centers` `(d, items)`, whose coordinates are known to within `tolerances`."""
    if isinstance(where, str):
        values = _evaluate_formula(where, key, names, centers, tolerances)
    elif callable(where):
        with calling(key):
            values = where(*centers.copy())
    else:
        raise InputError(f'{key} must be a test on the coordinates, as in where = "x < 0.5", not {where!r}')
    try:
        values = np.broadcast_to(np.asarray(values, float), centers.shape[1:])
    except (ValueError, TypeError):
        raise InputError(f"{key}: the function must return true or false for each point, shaped like x") from None
    undecided = np.flatnonzero((values != 0) & (values != 1))
    if len(undecided):
        raise InputError(
            f"{key} must be true or false, like x < 0.5, but it is {values[undecided[0]]:g} "
            f"at {describe_point(centers[:, undecided[0]])}"
        )
    return values == 1


def _evaluate_formula(
    text: str, key: str, names: Mapping[str, Node], centers: np.ndarray, tolerances: np.ndarray
) -> np.ndarray:
    """Evaluate a test in which two sides count as equal if moving the point by its tolerance could make them so.

    Both sides are evaluated on a stencil: the point itself, and its neighbours on either side along each axis.
    """
    d = len(centers)
    directions = np.hstack([np.zeros((d, 1)), np.eye(d), -np.eye(d)])
    stencils = centers[:, None] + directions[:, :, None] * tolerances[:, None]  # (d, 1 + 2d, items)

    def rounded_difference(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        gaps = np.broadcast_to(left - right, stencils.shape[1:])
        changes = np.abs(gaps[1:] - gaps[0])
        # The smaller change of the two along an axis is not misled by a jump or by the end of a function's domain.
        slack = np.nansum(np.fmin(changes[:d], changes[d:]), axis=0)
        return np.where(np.isfinite(slack) & (np.abs(gaps[0]) <= slack), 0.0, gaps[0])

    def difference(left: Node, right: Node) -> Node:
        return leaf("call", rounded_difference, left, right)

    def no_cell_data(name: str, column: int) -> np.ndarray:
        raise AssertionError("a formula cannot name cell data")

    program = Program([parse(text, key, difference, names)])
    if max(program.uses("coordinate"), default=0) >= d:
        raise InputError(f"{key} uses z, but the mesh is 2D")
    if program.uses("data"):
        raise InputError(f"{key} uses a parameter that is cell data, but a test may use only the coordinates")
    changing = [name for kind, name in (("time", "t"), ("unknown", "u")) if program.uses(kind)]
    for name in changing + sorted(each.link.field for each in program.uses("field")):
        raise InputError(f"{key} uses {name}, but a set cannot change. Use where(...) in a coefficient instead")
    (values,) = program(stencils, no_cell_data)
    return np.broadcast_to(values, stencils.shape[1:])[0]
