"""The least weight that a face needs in the stabilisation, for `scaling = "auto"`.

The paper's κ/h_F suits shapely cells. It changes if the mesh and K are stretched together, though the problem does not,
and so it is far too weak on two kinds of face. It then acts like a contact resistance between the cell and the face.

- A broad face of a flat cell needs κ/w, where w is the cell's width along the normal.
- A narrow face needs √κ/w_F, where w_F is its own least width in the coordinates in which K is the identity. The flow
  that converges on such a face, as at a fault, changes over that width.

A strong weight ties the cell's polynomial to the face. On a general polyhedron that locks, so only these faces get one:
all faces of a flat prism, and the narrow faces of a box. Both may have split or warped sides. The weight comes in
gradually as a cell gets flatter.
"""

import numpy as np

from parskel.kernels.dense import diagonal, forward, mul, transpose
from parskel.polynomials.cells import CellBasis

_FACTOR = 4.0  # on κ/w and √κ/w_F
_ONSET = 3.5  # h_F over a width, from which a face is broad or narrow. A cube has 1.4.
_FULL = 1.5  # times the onset, from which a face has the whole weight
_NARROWEST = 5.0  # the most by which a narrow side outweighs κ/w. More would over double the solver's iterations.
_SAME_SIDE = 0.98  # the cosine between normals, in the cell's own coordinates
_SAME_WARPED_SIDE = 0.5  # the same between triangles, into which a warped face has been split
_TRIANGLE = 10.45  # The area over the product of the standard deviations is 6√3, and more for other convex shapes.
_ELLIPSE = np.pi / 3  # the most area that a face can have, over the product of its two widths
_SPANNING = 0.8, 0.95  # a side's area times the cell's width, over the cell's volume. It is 1 for a box.


def least_weight(basis: CellBasis, C: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Return the weight `(faces, cells)`, in units of κ/h_F, that replaces a smaller one. It is 0 on shapely cells.

    The cells of `basis` must not be simplices, since no weight helps on those. `C` `(d, d, cells)` is the Cholesky
    factor of K, and `kappa` `(faces, cells)` is n·Kn.
    """
    d = basis.dimension
    h_F = basis.face_diameter
    spreads = mul(basis.inertia, basis.normal)
    deviation = np.sqrt((spreads * basis.normal).sum(axis=0))
    width = 12**0.5 * deviation
    side = _side_areas(basis, spreads / deviation, basis.normal / deviation)
    spans = _ramp(side * width / basis.volume, *_SPANNING)
    broad = kappa / width
    narrow = _minimum(np.sqrt(kappa) / _least_width(basis, C), _NARROWEST * broad * side / basis.area)

    # A quadrilateral has no narrow faces to feed, so a higher degree makes up for a weak weight much longer.
    onset = max(_ONSET, (basis.k + 1) * (basis.k + 2)) if len(basis.area) == 4 else _ONSET
    sides = spans * basis.area / side  # Each spanning side adds up to 1.
    conductances = basis.area / width
    is_prism = _ramp((spans * conductances).sum(axis=0) / conductances.sum(axis=0), *_SPANNING)
    is_flat_prism = is_prism * _ramp((sides * _beyond(h_F / width, onset)).sum(axis=0), 1, 2)
    is_box = _ramp(sides.sum(axis=0), d + 1, d + 2)
    is_narrow = _beyond(narrow * h_F / kappa, _ONSET)
    if basis.k == 0:  # Two strong faces on a side fix the slope along it. On three sides that leaves no freedom.
        split_sides = (is_narrow * (side > 1.01 * basis.area) * basis.area / side).sum(axis=0)
        narrow = narrow * (1 - _ramp(split_sides, 2, 2.5))
    return _FACTOR * np.maximum(broad, narrow) * np.maximum(is_box * spans * is_narrow, is_flat_prism)


def is_surely_shapely(basis: CellBasis, K: np.ndarray) -> bool:
    """Tell, for a few operations, that `least_weight` is 0 on a batch of cells that have no split sides.

    `K` is `(d, d, cells)`. The answer is True only if bounds on the widths show it.
    """
    d = basis.dimension
    if len(basis.area) > 2 * d or (basis.face_diameter * basis.area > _SPANNING[0] * _ONSET * basis.volume).any():
        return False
    rows = np.abs(K).sum(axis=1)
    least = (2 * diagonal(K) - rows).min(axis=0)  # Gershgorin's bound on the least eigenvalue
    slenderness = _ELLIPSE * basis.face_diameter**2 / basis.area if d == 3 else 1.0  # h_F over a convex face's width
    return bool((slenderness**2 * rows.max(axis=0) < _ONSET**2 * least).all())


def _side_areas(basis: CellBasis, spreads: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return the area of the side that each face is part of, given the inertia times the scaled normals, and those."""
    if len(basis.area) <= 2 * basis.dimension:
        return basis.area
    cosines = mul(transpose(normals), spreads, symmetric=True)
    least: np.ndarray | float = _SAME_SIDE
    if basis.dimension == 3:
        is_triangle = 1.0 * (basis.area < _TRIANGLE * np.sqrt(_squared_cross(basis.tangents)))
        least = _SAME_SIDE - (_SAME_SIDE - _SAME_WARPED_SIDE) * (is_triangle[:, None] * is_triangle)
    return ((cosines > least) * basis.area).sum(axis=1)


def _least_width(basis: CellBasis, C: np.ndarray) -> np.ndarray:
    """Return √12 times each face's least standard deviation, in the coordinates in which K is the identity."""
    d = basis.dimension
    tangents = forward(C, basis.tangents.reshape(d, -1, len(basis.volume))).reshape(basis.tangents.shape)
    s = tangents[:, 0]
    if d == 2:
        return np.sqrt(12 * (s * s).sum(axis=0))
    t = tangents[:, 1]
    ss, tt, st = ((a * b).sum(axis=0) for a, b in ((s, s), (t, t), (s, t)))
    greatest = (ss + tt) / 2 + np.sqrt((ss - tt) ** 2 / 4 + st**2)
    return np.sqrt(12 * _squared_cross(tangents) / greatest)


def _squared_cross(tangents: np.ndarray) -> np.ndarray:
    """Return the square of the cross product of each face's two `tangents`."""
    s = tangents[:, 0]
    t = tangents[:, 1]
    return ((s[[1, 2, 0]] * t[[2, 0, 1]] - s[[2, 0, 1]] * t[[1, 2, 0]]) ** 2).sum(axis=0)


def _beyond(ratio: np.ndarray, onset: float) -> np.ndarray:
    return _ramp(ratio, onset, _FULL * onset)


def _ramp(values: np.ndarray, start: float, end: float) -> np.ndarray:
    """Rise linearly from 0 at the `start` to 1 at the `end`."""
    return _minimum(np.maximum((values - start) / (end - start), 0), 1)


def _minimum(a: np.ndarray, b: np.ndarray | float) -> np.ndarray:
    return -np.maximum(-a, -b)
