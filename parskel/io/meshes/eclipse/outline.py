"""The top, the base and the flanks of a corner-point grid, as named boundaries."""

import numpy as np
from scipy.ndimage import binary_fill_holes

from parskel.mesh.prepare.raw import Group, RawMesh
from parskel.mesh.ragged import Ragged
from parskel.mesh.reservoir import OUTLINE_PREFIX
from parskel.mesh.shapes import POLYGON

_FLANKS = {  # the step in j and i to the next column, and the corners of the face
    "imin": ((0, -1), (0, 3, 7, 4)),
    "imax": ((0, 1), (1, 2, 6, 5)),
    "jmin": ((-1, 0), (0, 1, 5, 4)),
    "jmax": ((1, 0), (3, 2, 6, 7)),
}


def add_outline(raw_mesh: RawMesh, kept: np.ndarray) -> None:
    """Add named faces to the hexahedra of the `kept` cells `(k, j, i)`.

    The top and the base are those of each column of cells. The flanks are the outer sides of the outermost columns.
    """
    assert raw_mesh.columns is not None
    corners = raw_mesh.corners.values.reshape(-1, 8)
    depth = np.cumsum(kept, axis=0)
    faces = {"top": corners[(depth == 1)[kept], :4], "base": corners[(depth == depth[-1])[kept], 4:]}
    j, i = raw_mesh.columns.T + 1
    is_inside = np.zeros((j.max() + 2, i.max() + 2), bool)
    is_inside[j, i] = True
    is_inside = binary_fill_holes(is_inside)
    for name, ((along_j, along_i), face) in _FLANKS.items():
        faces[name] = corners[~is_inside[j + along_j, i + along_i]][:, face]

    stops = len(corners) + np.cumsum([len(each) for each in faces.values()])
    members = {name: np.arange(stop - len(each), stop) for (name, each), stop in zip(faces.items(), stops, strict=True)}
    members["flanks"] = np.concatenate([members[name] for name in _FLANKS])
    added = np.concatenate(list(faces.values()))
    raw_mesh.groups += [Group(rows, OUTLINE_PREFIX + name) for name, rows in members.items()]
    raw_mesh.corners = Ragged.stack([raw_mesh.corners, Ragged.from_table(added)])
    raw_mesh.types = np.append(raw_mesh.types, np.full(len(added), POLYGON))
    raw_mesh.columns = np.pad(raw_mesh.columns, ((0, len(added)), (0, 0)))
