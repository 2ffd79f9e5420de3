"""Order points along a space-filling curve, and deal them to the ranks along it."""

import numpy as np

from partition.comm import Comm, global_max, global_sum

_BITS = 20
_FEWEST_SAMPLES = 2**17
_SAMPLES_PER_RANK = 1024


def curve_order(points: np.ndarray) -> np.ndarray:
    """Sort `points` `(dimension, count)`, in up to three dimensions, along the Z-order curve of their bounding box."""
    if not points.size:
        return np.empty(0, np.int64)
    return np.argsort(_keys(points, points.min(axis=1), points.max(axis=1)), kind="stable")


def curve_keys(comm: Comm, points: np.ndarray) -> np.ndarray:
    """Return, for each of this rank's `points`, a key that ascends along the curve through all ranks'. Collective."""
    extremes = np.stack([-points.min(axis=1, initial=np.inf), points.max(axis=1, initial=-np.inf)])
    negated_low, high = global_max(comm, extremes)
    return _keys(points, -negated_low, high)


def curve_ranks(comm: Comm, keys: np.ndarray) -> np.ndarray:
    """Cut the curve into stretches with about equally many `keys`, and return the rank of each. Collective."""
    if comm.size == 1:
        return np.zeros(len(keys), np.int64)
    step = global_sum(comm, len(keys)) // max(_FEWEST_SAMPLES, _SAMPLES_PER_RANK * comm.size) + 1
    samples = comm.gather(keys[step // 2 :: step])
    cuts = None
    if comm.rank == 0:
        ascending = np.sort(np.concatenate(samples))
        cuts = ascending[np.arange(1, comm.size) * len(ascending) // comm.size]
    return np.searchsorted(comm.bcast(cuts), keys, "right")


def _keys(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    scale = (2**_BITS - 1) / ((high - low).max() or 1)
    dimension = len(points)
    half = _BITS // 2
    # This table moves the bits of half a coordinate apart, so that the axes' bits can be interleaved.
    spread = np.zeros(2**half, np.int64)
    for bit in range(half):
        spread |= (np.arange(2**half) >> bit & 1) << (dimension * bit)
    keys = np.zeros(points.shape[1], np.int64)
    for axis in range(dimension):
        grid = ((points[axis] - low[axis]) * scale).astype(np.int64)
        keys |= ((spread[grid >> half] << (dimension * half)) | spread[grid & (2**half - 1)]) << axis
    return keys
