"""Turn a 2D mesh about an axis, so that it stands for a body of revolution."""

from dataclasses import replace
from typing import Any

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import RADIAL_COORDINATE

_ROUNDING = 1e-7  # of the mesh's width, by which a point on the axis may lie beyond it


def revolved(mesh: Mesh, axis: Any) -> Mesh:
    """Return the mesh of the body of revolution about `axis`, `"x"` or `"y"`, or `mesh` itself if there is no axis.

    `mesh` is in its final place, and is left as it is. With None, it keeps the axis that it has, if any. Raises an
    `InputError` if the axis is not known, or the mesh is 3D or reaches beyond the axis.
    """
    axis = mesh.axis if axis is None else axis
    if axis is None:
        return mesh
    if not isinstance(axis, str) or axis not in RADIAL_COORDINATE:
        raise InputError(f'geometry.axis must be "x" or "y", the axis about which the mesh is turned, not {axis!r}')
    if mesh.dimension != 2:
        raise InputError(f"geometry.axis turns a 2D mesh into a body of revolution, but the mesh {mesh.name} is 3D")
    radius = "xy"[RADIAL_COORDINATE[axis]]
    low, high = mesh.box[:, RADIAL_COORDINATE[axis]]
    if low < -_ROUNDING * (high - low):
        raise InputError(
            f'with geometry.axis = "{axis}", {radius} is the distance from the axis and cannot be negative, but the '
            f"mesh {mesh.name} reaches from {radius} = {low:.7g} to {high:.7g}. "
            f"Mesh only the half of the section that has {radius} >= 0"
        )
    return replace(mesh, local=replace(mesh.local, axis=axis))
