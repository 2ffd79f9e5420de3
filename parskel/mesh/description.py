"""Facts about a mesh, for its user."""

from typing import Any

import numpy as np

from parskel.mesh.distributed import Mesh
from partition import global_max, global_sum


def describe(mesh: Mesh) -> dict[str, Any]:
    """Return sizes of the named sets, and the ranges of the cell data and of measures of quality. Collective."""
    comm, local, geometry = mesh.comm, mesh.local, mesh.local.geometry

    def span(values: np.ndarray) -> tuple[float, float]:
        low, high = global_max(comm, np.fmax.reduce([-values.ravel(), values.ravel()], axis=1, initial=-np.inf))
        return -low, high

    def sizes(sets: dict[str, np.ndarray], measures: np.ndarray) -> dict[str, list[float]]:
        return {
            name: global_sum(comm, np.array([len(items), measures[items].sum()])).tolist()
            for name, items in sets.items()
        }

    cells, faces, h = local.cells.rows(), local.cells.values, local.diameters
    thickness = mesh.dimension * geometry.volumes / np.bincount(cells, geometry.areas[faces], len(h))
    return {
        "whole": sizes({"cells": np.arange(len(h))}, geometry.volumes)
        | sizes({"boundary": np.flatnonzero(mesh.on_boundary)}, geometry.areas),
        "regions": sizes({name: mesh.region(name) for name in local.regions.groups}, geometry.volumes),
        "boundaries": sizes(mesh.boundaries(), geometry.areas),
        "cell_data": {name: (values.shape[1], *span(values)) for name, values in local.cell_data.items()},
        "quality": {
            "faces of a cell": span(local.cells.counts * 1.0),
            "cell diameter": span(h),
            "diameter / thickness": span(h / (2 * thickness)),
            "face / cell diameter": span(geometry.face_diameters[faces] / h[cells]),
        },
        "not_star_shaped": global_sum(comm, len(local.not_star_shaped())),
    }
