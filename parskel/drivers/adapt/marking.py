"""Choose the cells to split, and how often.

The cells with the largest shares of the bound are split, enough of them to about double the mesh, so that all earlier
cycles together cost no more than the last. At a singularity one split for each cycle would not keep up. A cell whose
share has fallen too slowly is therefore split again and again towards the corner at which the error gathers.
"""

from dataclasses import replace

import numpy as np

from parskel.mesh.refine.leaves import Leaves
from parskel.mesh.refine.refiner import Refiner
from partition import Comm, find_links, global_max, global_sum

HISTORY = "_history"  # cell data: the squared share of the ancestor that was last solved on, and the splits since

_GROWTH = 2.2  # of the number of cells in a cycle, at most
_AIM = 0.6  # of the squared tolerance, so that the last cycle does not fall just short
_LEFT = 0.3  # what the unmarked cells may hold, over what the marked ones will after their split
_MOST_SPLITS = 10  # of a cell in one cycle
_SLOWEST_FALL = 0.85
_CLASSES = 2048
_CLASSES_PER_OCTAVE = 16


def refine_towards(refiner: Refiner, squares: np.ndarray, k: int, goal: float, most_growth: float) -> None:
    """Refine the leaves, whose shares of the squared bound are `squares`, for a squared bound of `goal`. Collective."""
    comm = refiner.comm
    d = refiner.leaves.dimension
    smooth_fall = 4.0 ** -(k + 1)  # of the sum of a cell's children
    threshold = _threshold(comm, squares, smooth_fall, goal, (min(_GROWTH, most_growth) - 1) / (2**d - 1))
    splits = _splits(refiner.leaves, squares, threshold, smooth_fall / 2**d)
    foci = _foci(comm, refiner.leaves, squares, splits)

    origins = np.arange(len(squares))
    done = np.zeros(len(squares))
    marked = splits > 0
    while global_sum(comm, np.count_nonzero(marked)):
        parents = refiner.split(marked)
        origins = origins[parents]
        done = done[parents] + (np.bincount(parents)[parents] > 1)
        marked = marked[parents] & (done < splits[origins])
        corners = refiner.leaves.corners.take(np.flatnonzero(marked))
        is_focus = refiner.leaves.points.names[corners.values] == foci[origins[marked]][corners.rows()]
        marked[marked] = np.bincount(corners.rows(), is_focus, len(corners)) > 0
    parents = refiner.grade()
    history = np.column_stack([squares[origins], done])[parents]
    refiner.leaves = replace(refiner.leaves, cell_data=refiner.leaves.cell_data | {HISTORY: history})


def _threshold(comm: Comm, squares: np.ndarray, smooth_fall: float, goal: float, most_cells: float) -> float:
    """Return the least share that is marked, from a histogram. `most_cells` is a fraction of all. Collective."""
    largest = global_max(comm, squares.max(initial=0))
    classes = np.minimum(-_CLASSES_PER_OCTAVE * np.log2(np.maximum(squares / largest, 1e-300)), _CLASSES - 1)
    histogram = [np.bincount(classes.astype(int), weights, _CLASSES) for weights in (np.ones(len(squares)), squares)]
    counts, marked = global_sum(comm, np.array(histogram, float)).cumsum(axis=1)
    unmarked = marked[-1] - marked
    is_enough = (counts >= most_cells * counts[-1]) | (unmarked <= _LEFT * smooth_fall * marked)
    is_enough |= unmarked + smooth_fall * marked <= _AIM * goal
    return largest * 2 ** (-(int(is_enough.argmax()) + 1) / _CLASSES_PER_OCTAVE)


def _splits(leaves: Leaves, squares: np.ndarray, threshold: float, smooth_fall: float) -> np.ndarray:
    """Return how often to split each cell, if a child's share keeps falling as the cell's own did."""
    splits = (squares > threshold).astype(int)
    if HISTORY not in leaves.cell_data:
        return splits
    before, done = leaves.cell_data[HISTORY].T
    known = np.flatnonzero((splits > 0) & (done > 0) & (before > 0))
    falls = np.minimum((squares[known] / before[known]) ** (1 / done[known]), _SLOWEST_FALL)
    needed = np.ceil(np.log(threshold / squares[known]) / np.log(falls))
    # A guess that rests on few splits is trusted for few more.
    needed = np.clip(needed, 1, np.minimum(_MOST_SPLITS, 2 * done[known] + 1))
    splits[known] = np.where(falls > smooth_fall**0.5, needed, 1)
    return splits


def _foci(comm: Comm, leaves: Leaves, squares: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """Name, for each cell that is split several times, the corner around which such cells hold most. Collective."""
    cells = np.flatnonzero(splits > 1)
    corners = leaves.corners.take(cells)
    rows, points = np.unique(np.stack([corners.rows(), corners.values]), axis=1)
    distinct, numbers = np.unique(points, return_inverse=True)
    links = find_links(comm, np.arange(len(distinct)), leaves.points.names[distinct, None])
    scores = links.accumulate(np.bincount(numbers, squares[cells[rows]], len(distinct)).astype(float))
    best_last = np.argsort(scores[numbers], kind="stable")
    foci = np.zeros(len(squares), np.int64)
    foci[cells[rows[best_last]]] = leaves.points.names[points[best_last]]
    return foci
