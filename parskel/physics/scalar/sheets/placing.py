"""A sheet as the user states it, and the faces that it covers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import describe_point
from parskel.mesh.transfer import UNCUT_ROWS, rows_in_file
from parskel.polynomials.measures import true_areas
from parskel.problem.formulas.expression import Node
from parskel.problem.selection import select_faces
from parskel.problem.values import Scalar, Where
from partition import collective, global_sum


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """A layer too thin to mesh, such as a fracture, a coating or a copper plane, inside the body or on its boundary.

    Without `where` or `along` it covers the mesh's own set of faces that has its name. Its coefficients are for a unit
    of volume. If `along` lists several shapes, a coefficient may be a list with a number for each.

    Args:
        thickness: A number, or a formula in the coordinates.
        diffusion: K along the sheet, as a scalar. Without it nothing is conducted along the sheet.
        across: K across the sheet. It defaults to `diffusion`, and without either the sheet has no resistance.
        capacity: s in the sheet. It defaults to that of the cell beside it.
        reaction: c in the sheet.
        source: f in the sheet.
        where: The sheet covers the faces whose centres pass this test.
        along: The corners of a line in 2D or of a flat polygon in 3D, or a list of such shapes. The cells that they
            cross are cut.

    Example:
        >>> ends = {"xmin": parskel.Dirichlet(1), "xmax": parskel.Dirichlet(0), "default": parskel.Neumann(0)}
        >>> crack = parskel.Sheet(along=[[0, 0.3], [1, 0.3]], thickness=1e-3, diffusion=4000)
        >>> round(parskel.solve("quad:4", parskel.Problem(boundary=ends, sheets={"crack": crack})).outflow["xmax"], 6)
        5.0
    """

    thickness: Scalar | Sequence[float] | None = None
    diffusion: Scalar | Sequence[float] | None = None
    across: Scalar | Sequence[float] | None = None
    capacity: Scalar | Sequence[float] | None = None
    reaction: Scalar | Sequence[float] | None = None
    source: Scalar | Sequence[float] | None = None
    where: Where | None = None
    along: Sequence[Any] | None = None

    @property
    def has_place(self) -> bool:
        return self.where is not None or self.along is not None


def checked_sheets(given: Mapping[Any, Any]) -> dict[str, Sheet]:
    """Return a problem's sheets by their names as text."""
    for name, sheet in given.items():
        if not isinstance(sheet, Sheet):
            raise InputError(f"sheets.{name} must be a parskel.Sheet, not {sheet!r}")
        if sheet.where is not None and sheet.along is not None:
            raise InputError(f"sheets.{name} has both `where` and `along`. Give its place once")
    return {str(name): sheet for name, sheet in given.items()}


def shapes_of(sheet: Sheet, key: str, d: int) -> list[np.ndarray]:
    """Return the corners `(points, d)` of each shape in `along`."""
    kind = "two or more points" if d == 2 else "three or more corners of a flat polygon"
    refusal = InputError(f"{key} must list {kind}, each of {d} finite numbers on a {d}D mesh, or several such shapes")
    try:
        along: Any = sheet.along
        shapes = [np.array(each, float) for each in (along if np.ndim(along[0]) == 2 else [along])]
    except (ValueError, TypeError, LookupError):
        raise refusal from None
    if not all(each.ndim == 2 and each.shape[1] == d <= len(each) and np.isfinite(each).all() for each in shapes):
        raise refusal
    return shapes


def with_sheets(mesh: Mesh, sheets: Mapping[str, Sheet], names: Mapping[str, Node]) -> Mesh:
    """Cut the mesh along the `sheets`, and note the faces of each. Collective.

    A sheet without a place may be in the mesh already.
    """
    mesh = cut_along(mesh, sheets)
    for name, sheet in sheets.items():
        if sheet.where is not None or name not in mesh.sheets:
            faces = _selected(mesh, name, sheet, names)
            mesh = _with_faces(mesh, {name: np.stack([faces, 0 * faces])}, sheets)
    return mesh


def cut_along(mesh: Mesh, sheets: Mapping[str, Sheet]) -> Mesh:
    """Do the part of `with_sheets` for those that are given `along` shapes, unless that has been done. Collective."""
    started = perf_counter()
    drawn = {name: sheet for name, sheet in sheets.items() if sheet.along is not None}
    shapes = {name: shapes_of(sheet, f"sheets.{name}.along", mesh.dimension) for name, sheet in drawn.items()}
    cuts = tuple((name, b",".join(shape.tobytes() for shape in own)) for name, own in shapes.items())
    if not cuts or cuts == mesh.cuts:
        return mesh
    from parskel.mesh.cut.cutting import cut  # Other runs need not load it.

    titles = [
        f"sheets.{name}.along" if len(own) == 1 else f"shape {number} of sheets.{name}"
        for name, own in shapes.items()
        for number in range(1, len(own) + 1)
    ]
    numbered = {UNCUT_ROWS: rows_in_file(mesh)[:, None] * 1.0} | mesh.local.cell_data
    whole = replace(mesh, local=mesh.local.relabelled(cell_data=numbered))
    mesh, covering = cut(whole, [shape for own in shapes.values() for shape in own], titles)
    faces = np.flatnonzero(covering >= 0)
    is_used = global_sum(mesh.comm, np.bincount(covering[faces], minlength=len(titles))) > 0
    covered, notices, first = {}, [], 0
    for name, own in shapes.items():
        numbers = covering[faces] - first
        covered[name] = np.stack([faces, numbers])[:, (numbers >= 0) & (numbers < len(own))]
        if idle := np.count_nonzero(~is_used[first : first + len(own)]):
            notices.append(
                f"{idle:,} of the {len(own):,} shapes of sheets.{name} lie outside the mesh, or under others"
            )
        first += len(own)
    timings = mesh.timings | {"mesh": mesh.timings.get("mesh", 0.0) + perf_counter() - started}
    mesh = replace(mesh, cuts=cuts, notices=tuple(dict.fromkeys([*mesh.notices, *notices])), timings=timings)
    return _with_faces(mesh, covered, sheets)


def _with_faces(mesh: Mesh, found: Mapping[str, np.ndarray], sheets: Mapping[str, Sheet]) -> Mesh:
    """Add entries to `Mesh.sheets`, but for the faces on an axis. Refuse an empty one. Collective."""
    if mesh.axis:
        found = {name: pairs[:, true_areas(mesh.local)[pairs[0]] > 0] for name, pairs in found.items()}
    counts = global_sum(mesh.comm, np.array([pairs.shape[1] for pairs in found.values()]))
    for name in (name for name, count in zip(found, counts, strict=True) if not count):
        raise InputError(_describe_miss(mesh, name, sheets[name]))
    return replace(mesh, sheets={**mesh.sheets, **found})


def _selected(mesh: Mesh, name: str, sheet: Sheet, names: Mapping[str, Node]) -> np.ndarray:
    """Return the local faces that pass a sheet's test, or else those of the set that has its name. Collective."""
    labels = mesh.local.boundaries
    if sheet.where is not None:
        with collective(mesh.comm):
            passing = select_faces(mesh, np.arange(len(mesh.local.faces)), sheet.where, f"sheets.{name}.where", names)
    elif name in labels.groups or name in labels.aliases:
        passing = labels.members(name)
    elif name in mesh.boundaries():
        passing = mesh.boundary(name)
    else:
        known = ", ".join(dict.fromkeys([*labels.groups, *mesh.boundaries()]))
        raise InputError(f"sheets.{name} needs `where` or `along`, or the name of a set of the mesh's faces: {known}")
    return np.flatnonzero(mesh.links.accumulate(np.bincount(passing, minlength=len(mesh.local.faces))))


def _describe_miss(mesh: Mesh, name: str, sheet: Sheet) -> str:
    extent = f"the mesh, which reaches from {describe_point(mesh.box[0])} to {describe_point(mesh.box[1])}"
    if sheet.along is not None:
        return f"sheets.{name} covers nothing: it lies under a later sheet or on the axis, or outside {extent}"
    if sheet.where is not None:
        return f"sheets.{name}.where holds at the centre of no face of {extent}. To cut the cells, give `along`"
    return f"sheets.{name} covers nothing: the mesh's set of this name has no face with an area"
