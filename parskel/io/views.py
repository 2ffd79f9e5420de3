"""The solution as grids for ParaView."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parskel.mesh.curved.drawing import curved_faces
from parskel.mesh.curved.measures import face_measures
from parskel.mesh.distributed import Mesh
from parskel.mesh.ragged import Ragged
from parskel.mesh.shapes import LINE, POLYGON
from parskel.mesh.vectors import in_space
from parskel.mesh.vtk_grid import Piece, separate_piece, with_curves
from parskel.polynomials.measures import true_areas
from parskel.post.corners import potential_at_corners
from parskel.post.thin_parts import at_sheet_corners
from parskel.system.fields import Fields, array_name

_VERTEX, _POLY_LINE = 1, 4  # types of cell in VTK
_TENSOR_ENTRIES = (0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)  # the order of a symmetric tensor in VTK


def cell_view(mesh: Mesh, fields: Mapping[str, Fields]) -> Piece:
    """Return the true cells, with p_T at their corners, or their nodes if they are curved, and with their means."""
    piece, places = separate_piece(mesh.local)
    cell_count = len(piece.cells)
    point_data: dict[str, np.ndarray] = {}
    cell_data: dict[str, np.ndarray] = {}
    for name, own in fields.items():
        point_data[array_name(name, "potential")] = potential_at_corners(
            own, places, piece.cells, np.arange(cell_count)
        )
        cell_data |= {array_name(name, quantity): _by_cell(values) for quantity, values in own.outputs().items()}
    cell_data |= {"rank": np.full(cell_count, mesh.comm.rank, np.int32), "cell": mesh.local.cell_ids}
    return replace(piece, point_data=point_data, cell_data=cell_data)


def _by_cell(values: np.ndarray) -> np.ndarray:
    """Give a scalar, a vector or a symmetric tensor a row for each cell, with the components that VTK expects."""
    if values.ndim < 3:
        return values if values.ndim == 1 else in_space(values.T)
    return np.column_stack([values[i, j] if j < len(values) else 0 * values[0, 0] for i, j in _TENSOR_ENTRIES])


def face_view(mesh: Mesh, fields: Mapping[str, Fields]) -> Piece:
    """Return each face once, on the higher of its ranks, with its normal and the conservative flux along that."""
    local = mesh.local
    is_owned = np.ones(len(local.faces), bool)
    for rank, shared in mesh.links.items.items():
        is_owned[shared] = rank < mesh.comm.rank
    faces = np.flatnonzero(is_owned)

    along_normal = np.empty((len(fields), len(local.faces)))
    for fluxes, own in zip(along_normal, fields.values(), strict=True):
        fluxes[local.cells.values] = own.outflows * local.signs
    signs = np.where(mesh.on_boundary, local.face_signs, 1)[faces]  # They turn the boundary's normals outwards.
    corners = local.faces if is_owned.all() else local.faces.take(faces)
    _, normals = face_measures(local)
    normals = (normals.take(faces, axis=1) * signs).astype(np.float32)
    cell_data = {
        **{array_name(name, "flux"): fluxes[faces] * signs for name, fluxes in zip(fields, along_normal, strict=True)},
        "area": true_areas(local)[faces],
        "normal": in_space(normals.T),
    }
    types = np.full(len(faces), LINE if mesh.dimension == 2 else POLYGON)
    corners = corners.reversed(signs < 0)
    return with_curves(Piece(local.points, corners, types, cell_data=cell_data), curved_faces(local, faces, corners))


def sheet_view(mesh: Mesh, fields: Mapping[str, Fields]) -> Piece:
    """Return the faces of the sheets, with the potential at their corners. A field is NaN where it has no sheet."""
    local = mesh.local
    of_fields = {name: own.sheets for name, own in fields.items() if own.sheets}
    names = list(dict.fromkeys(name for sheets in of_fields.values() for name in sheets.names))
    sides = np.unique(np.concatenate([sheets.sides for sheets in of_fields.values()]))
    corners = local.faces.take(local.cells.values[sides])
    point_data = {}
    cell_data: dict[str, np.ndarray] = {"sheet": np.zeros(len(sides), np.int32), "thickness": np.zeros(len(sides))}
    for name, sheets in of_fields.items():
        rows = np.searchsorted(sides, sheets.sides)
        potential, flows = np.full(len(corners.values), np.nan), np.full((len(sides), 3), np.nan)
        potential[corners.positions(rows).values] = at_sheet_corners(local, sheets)[1]
        flows[rows] = in_space(sheets.mean_flows.T)
        cell_data["sheet"][rows] = np.array([names.index(each) for each in sheets.names])[sheets.members]
        cell_data["thickness"][rows] = sheets.thicknesses
        point_data[array_name(name, "potential")] = potential
        cell_data[array_name(name, "flow")] = flows
    cells = replace(corners, values=np.arange(len(corners.values)))
    types = np.full(len(sides), LINE if mesh.dimension == 2 else POLYGON)
    return Piece(local.points[corners.values], cells, types, point_data=point_data, cell_data=cell_data)


def line_view(mesh: Mesh, fields: Mapping[str, Fields]) -> Piece:
    """Return the lines on rank 0, with each field's rate and level."""
    of_fields = {name: own.lines for name, own in fields.items() if own.lines}
    paths = {name: path for lines in of_fields.values() for name, path in zip(lines.names, lines.paths, strict=True)}
    paths = paths if mesh.comm.rank == 0 else {}
    cell_data = {"line": np.arange(len(paths), dtype=np.int32)}
    for field, lines in of_fields.items():
        for quantity, values in ("rate", lines.rates), ("level", lines.levels):
            known = dict(zip(lines.names, values, strict=True))
            cell_data[array_name(field, quantity)] = np.array([known.get(name, np.nan) for name in paths])
    counts = np.array([len(path) for path in paths.values()], np.int64)
    points = np.vstack([np.empty((0, mesh.dimension)), *paths.values()])
    cells = Ragged.from_counts(counts, np.arange(len(points)))
    return Piece(points, cells, np.where(counts > 1, _POLY_LINE, _VERTEX), cell_data=cell_data)
