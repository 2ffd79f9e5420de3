"""The minimum-discarded-fill ordering of the faces for ILU(0) (Persson and Peraire, 2008).

Eliminating a face couples those that depend on it to those on which it depends. The face with the least such fill
goes first. In pure transport this is the order of the flow, in which nothing is discarded. In a vortex it cuts the
loops where they are weakest.
"""

import numpy as np
import scipy.sparse as sparse

from parskel.kernels.compile import kernel

_CLASSES = 256  # Faces wait in classes of about equal fill, so that the work is proportional to their number.
_PER_OCTAVE = 4
_NEGLIGIBLE = 1e-14  # a squared fill, beside a diagonal of 1


def minimum_discarded_fill_order(sizes: sparse.csr_array) -> np.ndarray:
    """Return the faces in their order, given the squared `sizes` of the blocks, whose pattern is symmetric."""
    sizes.sort_indices()
    rows = np.repeat(np.arange(sizes.shape[0]), np.diff(sizes.indptr))
    diagonal = np.maximum(sizes.diagonal(), np.finfo(float).tiny)
    needs = np.where(rows == sizes.indices, 0, sizes.data / diagonal[rows])
    gives = sparse.csr_array((needs, sizes.indices, sizes.indptr), shape=sizes.shape).tocsc().data
    return _eliminate(sizes.indptr.astype(np.int64), sizes.indices.astype(np.int32), needs, gives)


@kernel("i8[::1](i8[::1], i4[::1], f8[::1], f8[::1])")
def _eliminate(offsets: np.ndarray, columns: np.ndarray, needs: np.ndarray, gives: np.ndarray) -> np.ndarray:
    """Take the faces one by one. Entry (i, j) `needs` says how much i depends on j, and `gives` the reverse."""
    count = len(offsets) - 1
    order = np.empty(count, np.int64)
    waits = np.ones(count, np.bool_)
    # Each class is a ring of faces, which passes through a spare item after the last face.
    after = np.arange(count + _CLASSES)
    before = np.arange(count + _CLASSES)
    lowest = 0
    for step in range(-count, count):
        # The negative steps put each face into its class. The others take a face, and move its neighbours.
        face = -1 - step
        if step >= 0:
            while after[count + lowest] == count + lowest:
                lowest += 1
            face = after[count + lowest]
            order[step] = face
            waits[face] = False
        for position in range(offsets[face], offsets[face + 1]):
            i = columns[position]
            if i != face and (step < 0 or not waits[i]):
                continue
            after[before[i]] = after[i]
            before[after[i]] = before[i]
            if not waits[i]:
                continue
            needed = 0.0
            given = 0.0
            on_diagonal = 0.0
            for n in range(offsets[i], offsets[i + 1]):
                if waits[columns[n]]:
                    needed += needs[n]
                    given += gives[n]
                    on_diagonal += needs[n] * gives[n]
            fill = (needed * given - on_diagonal) / _NEGLIGIBLE
            rank = int(min(_CLASSES - 1.0, _PER_OCTAVE * np.log2(fill))) if fill > 1 else 0
            lowest = min(lowest, rank)
            after[i] = after[count + rank]
            before[i] = count + rank
            before[after[i]] = i
            after[count + rank] = i
    return order
