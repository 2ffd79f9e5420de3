"""What some methods ask of every cell. Each function says which rule a mesh breaks, and where."""

import numpy as np

from parskel.mesh.local import LocalMesh


def simplices(mesh: LocalMesh) -> str | None:
    """Require triangles or tetrahedra. Return the end of a sentence that names the first other cell, or None."""
    counts = mesh.cells.counts
    others = np.flatnonzero(counts != mesh.dimension + 1)
    if len(others):
        shape = "triangles" if mesh.dimension == 2 else "tetrahedra"
        return f"is defined on {shape} only, but {mesh.describe_cell(others[0])} has {counts[others[0]]} faces"
    return None


def star_shaped(mesh: LocalMesh) -> str | None:
    """Require every cell to be star-shaped about its centroid.

    Returns the end of a sentence that names the first cell that is not, or None if there is none.
    """
    others = mesh.not_star_shaped()
    if len(others):
        return (
            f"needs each cell to be star-shaped about its centroid, and {mesh.describe_cell(others[0])} is not. "
            "With degree 0, hho and mfd work on any cell"
        )
    return None
