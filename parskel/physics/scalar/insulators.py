"""Cells whose diffusion is zero, in one direction or in all, as in a shale or between sealed layers.

The methods need a definite K, so such cells get a diffusion that is too small to carry any flow that matters.
"""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.problem.coefficient import Coefficient
from parskel.problem.tensors import as_tensor, is_singular
from partition import collective, first_rank, global_max, global_sum

_SHARE = 1e-12  # With 1e-9, layers 0.5 m thick and 1 km long would leak 0.2% of their flow to each other.
_BELOW_WEAKEST = 1e-4  # A cell without diffusion has at most this share of any other cell's.


def least_diffusion(
    mesh: Mesh, tensors: Iterable[tuple[np.ndarray, Coefficient]], of_sheets: float
) -> tuple[np.ndarray, str] | None:
    """Return the diffusion to add in each cell and a notice, if the `tensors` of any cells need one. Collective.

    If no cell conducts, that `of_sheets` sets the scale.
    """
    comm = mesh.comm
    local = mesh.local
    is_short = np.zeros(len(local.cells), bool)
    with collective(comm):
        steady = [
            (cells, K) for cells, K in tensors if not (K.is_zero or K.stated.uses_time or K.uses_unknown or K.readings)
        ]
        for cells, K in steady:
            if not K.varies:
                is_short[cells] = is_singular(as_tensor(K.at_centers(local, cells[:1] if K.is_constant else cells)))
    if not global_sum(comm, np.count_nonzero(is_short)):
        return None
    largest = np.zeros(len(local.cells))  # entry of K
    with collective(comm):
        for cells, K in steady:
            largest[cells] = np.nan_to_num(K.at_centers(local, cells), posinf=0).max(axis=0)
    extremes = np.array([largest.max(initial=0), -largest.min(where=largest > 0, initial=np.inf)])
    strongest, negative_weakest = global_max(comm, extremes)
    if not (strongest := strongest or of_sheets):  # Nothing conducts, and assembly refuses that.
        return None
    # Double precision finds the level of u in a sealed part only if the contrast stays near 1 / _SHARE.
    closed = min(_SHARE * strongest, -_BELOW_WEAKEST * negative_weakest)
    least = is_short * np.where(largest > 0, _SHARE * largest, closed)
    return least, _notice(mesh, is_short, largest == 0, closed)


def _notice(mesh: Mesh, is_short: np.ndarray, is_closed: np.ndarray, closed: float) -> str:
    """Count the cells, say what they get, and name the first. Collective."""
    comm = mesh.comm
    counts = global_sum(comm, np.count_nonzero([is_short & is_closed, is_short & ~is_closed], axis=1))
    kinds = [
        f"in all directions in {counts[0]:,} cells, where it is raised to {closed:.2g}",
        f"in some direction in {counts[1]:,} cells, where it is raised to {_SHARE:g} of the cell's largest entry",
    ]
    ids = mesh.local.cell_ids
    first = np.flatnonzero(ids == -global_max(comm, -ids.min(where=is_short, initial=np.iinfo(ids.dtype).max)))
    name = mesh.local.describe_cell(first[0]) if len(first) else None
    name = comm.bcast(name, root=first_rank(comm, name is not None))
    return (
        f"the diffusion is zero {', and '.join(compress(kinds, counts))}. The first is {name}. "
        "In a steady state, u means nothing in a part that these cells seal off"
    )
