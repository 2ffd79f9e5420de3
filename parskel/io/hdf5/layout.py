"""The layout of parskel's own HDF5 format, which any number of ranks read in slices.

The cells are stored in compact blocks. Each block is a whole small mesh, with its own copies of the points and faces
on its rim, so a rank needs nothing but the blocks that its slice overlaps. docs/meshes.md lists the datasets.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parskel.system.fields import Fields

FORMAT = "parskel"
VERSION = 1
CURVED_VERSION = 2  # Only a mesh with curves or an axis gets it, so that a reader of version 1 refuses just those.
FIELDS_VERSION = 3  # Likewise, only a file with named fields, sheets or lines gets it.

# The kinds of item, each with the datasets that have one row for each such item. A side is one face of one cell.
# The dataset `blocks` has a column for each kind, in this order, with the row at which each block starts.
DATASETS = {
    "cells": ("cell_sizes", "cell_ids", "regions"),
    "sides": ("cell_faces", "signs"),
    "faces": ("face_sizes", "boundaries"),
    "corners": ("face_points",),
    "points": ("points", "point_ids"),
}
CELL_COLUMN = 0
SIDE_COLUMN = 1
OUTFLOWS = "solution/outflows"  # It has one row for each side.
OPTIONAL_FIELDS = {"solution/error_shares": "error_shares", "solution/accuracy": "relative_errors"}  # by their datasets
CURVE_SHAPES = "curves/shapes"  # It has one row for each cell.
CURVE_NODES = "curves/nodes"
CURVE_BLOCKS = "curves/blocks"  # the row of the nodes at which each block starts


@dataclass(frozen=True)
class StoredCheckpoint:
    """What a checkpoint holds besides its solution."""

    header: dict[str, Any]  # the header's entry `checkpoint`
    arrays: dict[str, np.ndarray]  # behind the datasets in the group `checkpoint`; the cell comes last
    on_sheets: dict[str, np.ndarray] = field(default_factory=dict)  # likewise, for the faces of the sheets


@dataclass(frozen=True)
class StoredSolution:
    """What a file holds besides the mesh."""

    results: dict[str, Any]  # the header's entry `solution`
    statistics: dict[str, Any] | None  # the header's entry `statistics`, which a file may lack
    fields: Fields
    checkpoint: StoredCheckpoint | None = None


def group_of(name: str) -> str:
    """Return what precedes the names of a field's datasets. The only field of a plain problem has no name."""
    return name and f"fields/{name}/"


def cell_datasets(fields: Fields) -> dict[str, np.ndarray]:
    """Return the array behind each dataset that has one row for each cell. In the arrays the cell comes last."""
    optional = {dataset: getattr(fields, name) for dataset, name in OPTIONAL_FIELDS.items()}
    return {dataset: values for dataset, values in optional.items() if values is not None} | {
        "solution/cell_potential": fields.cell_potential.coefficients,
        "solution/potential": fields.potential.coefficients,
        "solution/gradient": fields.gradient.coefficients,
        "solution/flux": fields.flux.coefficients,
        "solution/diffusion": fields.diffusion,
        "solution/means": fields.means,
        "solution/mean_fluxes": fields.mean_fluxes,
        "solution/supplies": fields.supplies,
        "solution/centers": fields.potential.centers,
        "solution/axes": fields.potential.axes,
    }
