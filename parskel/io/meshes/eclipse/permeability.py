"""The permeability of a reservoir's grid as a tensor."""

import numpy as np

from parskel.mesh.prepare.raw import RawMesh

_AXES = "XYZ"
_NOTICED = 0.01  # the relative change in the permeability along i, j or k


def adopt_tensors(raw_mesh: RawMesh) -> None:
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
    axes = _cell_axes(raw_mesh)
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


def _cell_axes(raw_mesh: RawMesh) -> np.ndarray:
    """Return unit vectors `(3, 3, cells)`: along i, across that within the layer, and normal to the layer."""
    points = raw_mesh.points
    corners = raw_mesh.corners.values.reshape(-1, 8).T

    def mean_edge(*ends: tuple[int, int]) -> np.ndarray:
        return np.mean([points[corners[stop]] - points[corners[start]] for start, stop in ends], axis=0)

    along_i = mean_edge((0, 1), (3, 2), (4, 5), (7, 6))
    normal = np.cross(along_i, mean_edge((0, 3), (1, 2), (4, 7), (5, 6)))
    axes = np.stack([along_i.T, np.cross(normal, along_i).T, normal.T])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
