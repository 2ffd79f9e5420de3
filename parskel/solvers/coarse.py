"""Coarse spaces of the two-level preconditioner.

Each space has a `matrix` and the `halo` of its unknowns. `restrict` takes a residual `(rows, block)` from the faces to
the space, and `prolong` adds a correction from the space to the face vector `z` `(rows, block)`.
"""

import numpy as np
import scipy.sparse as sparse

from parskel.solvers.patches import Patches
from parskel.solvers.transfers import vertex_kernels
from parskel.system.faces.blocks import BlockMatrix
from parskel.system.faces.space import Corners, FaceSystem, number_corners
from partition import global_sum, number_shared

_MILD = 10.0  # the contrast and the anisotropy up to which vertex values are a safe coarse space
_STRETCHED = 8.0  # the stretch of the worst cell from which patches are worth their cost
_FLAT = 12.0  # the same for hexahedra
_SKEW = 0.01  # a coupling's skew part over the diagonal, up to which vertex values need no upwinding
_MOST_EDGES = 12  # of a polygon, for vertex values
_MOST_CUT = 30  # times the faces in a cross-section: more would be too many to factorise


class Means:
    """The faces' means: robust for any cells and any coefficient."""

    name = "face means"

    def __init__(self, system: FaceSystem) -> None:
        self.halo = system.halo
        self.matrix = system.matrix.means(system.components)
        self.means = slice(system.components) if system.components > 1 else 0

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        return residual[:, self.means].copy()

    def prolong(self, correction: np.ndarray, z: np.ndarray) -> None:
        z[:, self.means] += correction


class Vertices:
    """Continuous functions, affine on each face: far fewer unknowns than `Means`, but only for a mild coefficient."""

    name = "vertex values"

    def __init__(self, system: FaceSystem, corners: Corners) -> None:
        A = system.matrix
        self.halo = corners.halo
        count = corners.halo.size
        # The fixed vertices share one spare number, after the others.
        self.corners = np.where(corners.numbers < 0, count, corners.numbers).astype(np.uint32)
        self.weights = np.ascontiguousarray(corners.weights[: A.block])
        self.transfer, galerkin = vertex_kernels(*self.weights.shape)

        def project(values: np.ndarray) -> sparse.csr_array:
            rows = galerkin(*A.structure, values, self.corners, self.weights, count, corners.reach)
            return sparse.csr_array(rows, (count, count + 1))[:, :count]

        half = project(A.values)
        if A.transposed is None:
            upper = sparse.triu(half + half.T, format="csr")
            upper.sort_indices()
            triangles = [upper.data]
        else:
            whole = half + project(A.transposed).T
            upper = sparse.triu(whole + 1j * whole.T, format="csr")  # As complex numbers, both get one pattern.
            upper.sort_indices()
            triangles = [upper.data.real.copy(), upper.data.imag.copy()]
        offsets = upper.indptr.astype(np.int64)
        self.matrix = BlockMatrix(offsets, upper.indices.astype(np.int32), *(each[:, None, None] for each in triangles))

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        sums = np.zeros(self.halo.size + 1)
        self.transfer(self.corners, self.weights, sums, residual, True)
        return sums[:-1]

    def prolong(self, correction: np.ndarray, z: np.ndarray) -> None:
        self.transfer(self.corners, self.weights, np.append(correction, 0), z, False)


class CutCells:
    """All unknowns on the faces of cells that a jump of K passes through.

    Such a cell has polynomials that are flat on its stiff side. They cost little energy, yet are neither smooth nor
    on a single face, so without this space iterations go into the hundreds.
    """

    name = "faces of cut cells"

    def __init__(self, system: FaceSystem, faces: np.ndarray) -> None:
        links = system.halo.links
        numbers, self.halo = number_shared(links, links.accumulate(faces.copy(), np.logical_or))
        self.rows = np.flatnonzero(numbers >= 0)
        self.matrix = system.matrix.among(numbers)

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        return residual[self.rows]

    def prolong(self, correction: np.ndarray, z: np.ndarray) -> None:
        z[self.rows] += correction


class Slivers(CutCells):
    """All unknowns on the thin faces of sheets and on their edges. They are what thin cells are, one dimension down."""

    name = "thin faces of sheets"

    def __init__(self, system: FaceSystem, places: np.ndarray) -> None:
        marked = np.zeros(system.halo.size + 1, bool)  # The fixed places land on a spare last row.
        marked[system.rows[places]] = True
        super().__init__(system, marked[:-1])


Space = Means | Vertices | CutCells | Patches


def coarse_spaces(system: FaceSystem, is_slow: bool) -> list[Space]:
    """Choose the spaces for multigrid, and those on which to solve exactly. Collective.

    With a nonsymmetric matrix, flat hexahedra often do without patches. They get them once a solve `is_slow`.
    """
    difficulty = system.difficulty
    spaces: list[Space]
    is_scalar = system.components == 1
    if difficulty.stretch > _STRETCHED:
        # Thin cells make the means a poor guess at a smooth function, and the vertices still miss a rough K.
        corners = number_corners(system, _MOST_EDGES) if is_scalar and _is_diffusive(system) else None
        spaces = [Means(system), *([Vertices(system, corners)] if corners else []), Patches(system)]
    elif has_flat_hexahedra(system) and (is_slow or system.matrix.is_symmetric):
        spaces = [Means(system), Patches(system)]
    elif is_scalar and is_mild(system) and (corners := number_corners(system)):
        spaces = [Vertices(system, corners)]
    else:
        spaces = [Means(system)]
    cut = system.rows_of(difficulty.cut)
    count = global_sum(system.mesh.comm, np.count_nonzero(cut))
    cross_section = system.halo.total ** (1 - 1 / system.mesh.dimension)
    if system.matrix.block > 1 and 0 < count <= _MOST_CUT * cross_section:
        spaces.append(CutCells(system, cut))
    if (nodes := system.nodes) and global_sum(system.mesh.comm, len(nodes.slivers)):
        spaces += [space for space in [Slivers(system, nodes.slivers)] if space.halo.total]
    return spaces


def is_mild(system: FaceSystem) -> bool:
    """Tell whether the problem is symmetric, with a coefficient that varies little by place and by direction."""
    difficulty = system.difficulty
    return system.matrix.is_symmetric and max(difficulty.contrast, difficulty.anisotropy) <= _MILD


def has_flat_hexahedra(system: FaceSystem) -> bool:
    """Tell whether hexahedra may need patches. Multigrid follows their layers in the means only."""
    return system.matrix.block > 1 and system.difficulty.hexahedral_stretch > _FLAT


def _is_diffusive(system: FaceSystem) -> bool:
    """Tell whether diffusion outweighs advection in every cell. Collective."""
    A = system.matrix
    if A.transposed is None:
        return True
    stiffness = system.halo.links.accumulate(np.abs(A.stiffness))
    skew = np.abs(A.values[:, 0, 0] - A.transposed[:, 0, 0])
    diagonal = np.maximum(np.repeat(stiffness, np.diff(A.offsets)), stiffness[A.columns])
    return not global_sum(system.mesh.comm, np.count_nonzero(skew > _SKEW * diagonal))
