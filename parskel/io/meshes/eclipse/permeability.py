"""The permeability of a reservoir's grid as a tensor."""

import numpy as np

from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.reservoir import cell_axes

_AXES = "XYZ"
_NOTICED = 0.01  # the relative change in the permeability along i, j or k


def adopt_tensors(raw_mesh: RawMesh, edges: np.ndarray) -> None:
    """Add `PERM`, whose axes are x, y and z, and `PERM_IJK`, whose axes follow each cell, to a grid's cell data."""
    data = raw_mesh.data
    if "PERM" in data or not data.keys() >= {"PERMX", "PERMY", "PERMZ"}:
        return
    diagonal = np.hstack([data[f"PERM{axis}"] for axis in _AXES])
    if mixed := [f"PERM{a}{b}" for a in _AXES for b in _AXES if a != b and f"PERM{a}{b}" in data]:
        data["PERM"] = np.hstack([_entry(data, a, b) for a in _AXES for b in _AXES])
        raw_mesh.notices.append(f"PERM is a full tensor in x, y and z, with {', '.join(mixed)} off its diagonal")
        return
    data["PERM"] = data["PERM_IJK"] = diagonal
    if (diagonal == diagonal[:, :1]).all():
        return
    axes = cell_axes(edges)
    if np.isin(axes, (-1, 0, 1)).all() and np.abs(axes[[0, 1], [0, 1]]).all():
        return
    entries = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))
    data["PERM_IJK"] = np.column_stack([(diagonal.T * axes[:, i] * axes[:, j]).sum(axis=0) for i, j in entries])
    along_axes = np.einsum("axc,cx->ca", axes**2, diagonal)
    if differing := np.count_nonzero((np.abs(along_axes - diagonal) > _NOTICED * diagonal).any(axis=1)):
        raw_mesh.notices.append(
            f"PERM has PERMX, PERMY and PERMZ along x, y and z, but {differing:,} cells dip or are turned. "
            "To have them along i, j and k, as a reservoir simulator does, use the cell data PERM_IJK"
        )


def _entry(data: dict[str, np.ndarray], a: str, b: str) -> np.ndarray:
    names = [f"PERM{a}"] if a == b else [f"PERM{a}{b}", f"PERM{b}{a}"]
    return next((data[name] for name in names if name in data), np.zeros_like(data["PERMX"]))
