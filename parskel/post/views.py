"""The solution as grids for ParaView."""

from dataclasses import replace

import numpy as np

from parskel.formats.vtu_writer import Piece, in_space, mesh_piece
from parskel.mesh.batches import batches
from parskel.mesh.distributed import Mesh
from parskel.system.recovery import Fields

_VTK_TENSOR = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]


def cell_view(mesh: Mesh, fields: Fields) -> Piece:
    """Return the true cells, with p_T at their corners and with their means."""
    piece = mesh_piece(mesh.local, separate=True)
    d, cells = mesh.dimension, len(piece.cells)
    potential = np.empty(len(piece.points))
    for batch in batches(piece.cells.counts, lambda corners: corners * len(fields.potential.coefficients)):
        corners = piece.cells.offsets[batch.padded] + np.arange(len(piece.cells[batch.padded[0]]))[:, None]
        potential[corners] = fields.potential.at(batch.padded, piece.points.T[:, corners])[0]
    tensor = np.zeros((cells, 6))
    for column, (i, j) in enumerate(zip(*_VTK_TENSOR, strict=True)):
        if j < d:
            tensor[:, column] = fields.diffusion[i, j]
    cell_data = {
        "potential": fields.means,
        "flux": in_space(fields.mean_fluxes.T),
        "diffusion": tensor,
        "rank": np.full(cells, mesh.comm.rank, np.int32),
        "cell": mesh.local.cell_ids,
    }
    return replace(piece, point_data={"potential": potential}, cell_data=cell_data)
