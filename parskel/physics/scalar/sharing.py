"""Place the sheets of all fields, and give each field the sheets and the wells of the flow that carries it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parskel.base.errors import InputError, naming_field
from parskel.mesh.distributed import Mesh
from parskel.physics.scalar.problem import Problem
from parskel.physics.scalar.sheets.placing import Sheet, checked_sheets, cut_along, shapes_of, with_sheets
from parskel.physics.scalar.sheets.properties import check_lists
from parskel.physics.scalar.terms.advection import as_flux
from parskel.physics.scalar.wells.stated import Well
from parskel.problem.formulas.expression import Node

_SHARED = {"where": "place", "along": "place", "thickness": "thickness"}


def with_thin_parts(
    mesh: Mesh, problems: Mapping[str, Problem], names: Mapping[str, Mapping[str, Node]]
) -> tuple[Mesh, dict[str, Problem]]:
    """Return the cut mesh, and problems whose sheets have a thickness and no place. Collective.

    `names` has those that the formulas of each field may use.
    """
    own = _stated(problems)
    common = _common_keys(own)
    for field, sheets in own.items():
        for name, sheet in sheets.items():
            shapes = (
                shapes_of(common[name], f"sheets.{name}.along", mesh.dimension)
                if common[name].along is not None
                else None
            )
            if shapes or common[name].has_place or name not in mesh.sheets:
                with naming_field(field):
                    check_lists(sheet, name, len(shapes) if shapes else 1)
    mesh = with_sheets(mesh, common, {key: node for each in names.values() for key, node in each.items()})
    shared = {}
    for field, problem in problems.items():
        with naming_field(field):
            of_flow, wells = _of_flow(problem, problems, common)
        merged = dict.fromkeys(of_flow, Sheet()) | own[field]
        placed = {
            name: replace(merged[name], thickness=each.thickness, where=None, along=None)
            for name, each in common.items()
            if name in merged
        }
        stated = {str(name): well for name, well in (problem.wells or {}).items()}
        all_wells = dict.fromkeys(wells, Well()) | stated
        shared[field] = (
            replace(problem, sheets=placed or None, wells=all_wells or None) if placed or all_wells else problem
        )
    return mesh, shared


def cut_for(mesh: Mesh, problems: Mapping[str, Problem]) -> Mesh:
    """Return the mesh cut along the sheets of all fields, whose cells `bind` then leaves as they are. Collective."""
    return cut_along(mesh, _common_keys(_stated(problems)))


def _stated(problems: Mapping[str, Problem]) -> dict[str, dict[str, Sheet]]:
    own = {}
    for field, problem in problems.items():
        with naming_field(field):
            own[field] = checked_sheets(problem.sheets or {})
    return own


def _common_keys(sheets: Mapping[str, Mapping[str, Sheet]]) -> dict[str, Sheet]:
    """Collect the place and the thickness of each sheet from the fields that give them."""
    common: dict[str, Sheet] = {}
    for field, own in sheets.items():
        for name, sheet in own.items():
            known = common.get(name, Sheet())
            for key, title in _SHARED.items():
                if (value := getattr(sheet, key)) is None:
                    continue
                is_given = known.has_place if title == "place" else known.thickness is not None
                if is_given and not _is_same(value, getattr(known, key)):
                    raise InputError(
                        f"fields.{field}.sheets.{name}: another field gives it a different {title}. Give that once"
                    )
                known = replace(known, **{key: value})
            common[name] = known
    return common


def _is_same(one: object, other: object) -> bool:
    if isinstance(one, list | tuple | np.ndarray) and isinstance(other, list | tuple | np.ndarray):
        return len(one) == len(other) and all(map(_is_same, one, other))
    return np.isscalar(one == other) and bool(one == other)


def _of_flow(
    problem: Problem, problems: Mapping[str, Problem], known: Mapping[str, Sheet]
) -> tuple[list[str], list[str]]:
    """Name the sheets and the wells of the flow that carries a field."""
    flux = as_flux(problem.velocity)
    if flux is None or (isinstance(flux.field, str) and flux.field not in problems):
        return [], []
    if isinstance(flux.field, str):
        carrier = problems[flux.field]
        return list(map(str, carrier.sheets or ())), list(map(str, carrier.wells or ()))
    sheets, wells = (list(each.names) if each else [] for each in (flux.field.fields.sheets, flux.field.fields.lines))
    for name in (name for name in sheets if name not in known):
        raise InputError(f"problem.velocity flows along sheets.{name}. Give this problem that sheet too, and its place")
    return sheets, wells
