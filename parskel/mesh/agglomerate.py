"""Merge groups of cells into single polytopes."""

from dataclasses import replace

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.local import GRID_INDICES, LocalMesh
from parskel.mesh.ragged import Ragged


def merge_cells(mesh: LocalMesh, labels: np.ndarray) -> LocalMesh:
    """Merge the cells that have one label, which becomes the new cell's global number. Their outer faces stay.

    A new cell has the region of its first member, and the volume-weighted mean of its members' data.
    """
    ids, first, group = np.unique(labels, return_index=True, return_inverse=True)
    one, other = mesh.face_cells
    is_outer = (other < 0) | (group[one] != group[other])
    kept = np.flatnonzero(is_outer[mesh.cells.values])
    owners = group[mesh.cells.rows()[kept]]
    sides = Ragged.from_counts(np.bincount(owners, minlength=len(ids)), kept[np.argsort(owners, kind="stable")])
    if mesh.dimension == 2:
        _chain_edges(sides.offsets, sides.values, mesh.cell_points.values, mesh.cell_points.following())

    def mean(values: np.ndarray) -> np.ndarray:
        volumes = mesh.geometry.volumes
        integrals = np.column_stack([np.bincount(group, volumes * column) for column in values.T])
        return integrals / np.bincount(group, volumes)[:, None]

    merged = replace(
        mesh,
        cells=sides.with_values(mesh.cells.values[sides.values]),
        signs=mesh.signs[sides.values],
        cell_ids=ids,
        regions=mesh.regions.take(first),
        cell_data={name: mean(values) for name, values in mesh.cell_data.items() if name != GRID_INDICES},
    )
    return merged.take(np.arange(len(ids)))


@kernel("void(i8[::1], i8[::1], i8[::1], i8[::1])")
def _chain_edges(offsets: np.ndarray, edges: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> None:
    """Reorder each cell's `edges` so that each starts where the one before it stops."""
    for cell in range(len(offsets) - 1):
        for place in range(offsets[cell] + 1, offsets[cell + 1]):
            for other in range(place, offsets[cell + 1]):
                if starts[edges[other]] == stops[edges[place - 1]]:
                    edges[place], edges[other] = edges[other], edges[place]
                    break
