"""Cut a distributed mesh along shapes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parskel.mesh.cut.assembly import assemble, edge_covering
from parskel.mesh.cut.lines import PolygonCutter
from parskel.mesh.cut.outlines import Outline, outlines_of
from parskel.mesh.cut.points import Points
from parskel.mesh.cut.polyhedra import PolyhedronCutter
from parskel.mesh.cut.search import CellSearch
from parskel.mesh.distributed import Mesh, link
from parskel.mesh.prepare.refusals import refuse_first
from partition import collective, find_links
from partition.comm import anywhere

_LAST_CUT = "_last_cut"  # beside the cached properties of a `LocalMesh`, so it lasts as long as they do


def cut(mesh: Mesh, shapes: Sequence[np.ndarray], names: Sequence[str]) -> tuple[Mesh, np.ndarray]:
    """Split cells and faces until each shape, as far as it is in the mesh, consists of faces. Collective.

    A cell that a shape meets is cut right through, and the new face is split along the shape's outline. The pieces stay
    on their cell's rank. No point moves: one that is within a small tolerance of a shape counts as lying on it.

    Args:
        mesh: The mesh to cut.
        shapes: The corners `(corners, dimension)` of each line in 2D, or of each flat polygon in 3D. All ranks give the
            same ones.
        names: What messages call each shape.

    Returns:
        The cut mesh, which has no periodic pairs yet, or `mesh` itself if nothing had to be split. And for each of its
        local faces the last shape that covers it, or -1.

    Raises:
        InputError: A shape is malformed, or passes through a curved cell.
    """
    comm = mesh.comm
    local = mesh.local
    with collective(comm):
        outlines = [outlines_of(shape, name, mesh.box) for shape, name in zip(shapes, names, strict=True)]
    if not outlines:
        return mesh, np.full(len(local.faces), -1)
    # A second pass could split more, as the pieces have tolerances of their own. So a mesh caches its last cut.
    key = [np.asarray(shape, float).tobytes() for shape in shapes]
    known_key, covering = vars(local).get(_LAST_CUT, (None, None))
    if anywhere(comm, key != known_key):
        mesh, covering = _cut_along(mesh, outlines, names)
        vars(mesh.local)[_LAST_CUT] = key, covering
    return mesh, covering.copy()


def _cut_along(mesh: Mesh, outlines: list[list[Outline]], names: Sequence[str]) -> tuple[Mesh, np.ndarray]:
    """Do what `cut` does, given the `outlines` of each shape. Collective."""
    comm = mesh.comm
    local = mesh.local
    outer = np.unique(local.faces.take(np.flatnonzero(local.face_signs)).values)
    links = find_links(comm, outer, local.point_ids[outer, None])
    search = CellSearch(mesh, links)
    points = Points(local, search.tolerances, links.shared(len(local.points)))
    cutter = PolygonCutter(mesh, points) if mesh.dimension == 2 else PolyhedronCutter(mesh, points)
    polygon_count = len(cutter.polygons.forest)
    for shape, name in enumerate(names):
        for outline in outlines[shape]:
            _refuse_curved(mesh, cutter.cut(search.near(outline), outline, shape), name)

    if anywhere(comm, len(points.table) > len(local.points) or len(cutter.polygons.forest) > polygon_count):
        share, covering = assemble(mesh, cutter)
        mesh = replace(link(comm, share, mesh.name, mesh.notices), timings=mesh.timings)
    elif isinstance(cutter, PolygonCutter):
        covering = edge_covering(cutter, local.faces)
    else:
        covering = cutter.polygons.covering.values
    return mesh, mesh.links.accumulate(covering, np.maximum)


def _refuse_curved(mesh: Mesh, cells: np.ndarray, name: str) -> None:
    """Raise an `InputError` if one of the `cells` that a shape has cut is curved. Collective."""
    local = mesh.local
    if local.curves is not None:
        refuse_first(
            mesh.comm,
            local.curves.is_curved[cells],
            local.cell_ids[cells],
            lambda row: f"{name} passes through {local.describe_cell(cells[row])}, which is curved and cannot be cut",
        )
