"""Measure, during assembly, what makes the face system hard to solve."""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import forward, gram, identity, mul, solve, transpose
from parskel.mesh.local import LocalMesh
from parskel.methods.element import Element
from partition import Comm, global_max, global_sum

FLAT = 3.5  # the stretch from which a cell is flat. Few of a good mesh generator's tetrahedra reach it.
_HIGH_RATIO = 100.0  # the contrast or the anisotropy from which the preconditioners are tuned for it
_JUMP = 30.0  # the ratio of K inside one cell from which the cell counts as cut
_MOST_RESISTANCE = 1e11  # of half a contact, over that of its cell
_THIN = 2.5  # the stretch from which a cell counts as thin


@dataclass(frozen=True)
class Difficulty:
    """The numbers are those of the whole mesh, and the arrays are local."""

    contrast: float  # the largest mean eigenvalue of K in any cell, over the smallest
    anisotropy: float  # about the largest ratio of K's eigenvalues in one cell
    stretch: float  # the largest of any cell but a hexahedron, by the function `stretch`
    hexahedral_stretch: float  # the largest of any hexahedron
    cut: np.ndarray  # marks the cells inside which K jumps
    coupling: np.ndarray  # beside `mesh.cells.values`: 0 unless the cell is thin, and above 1 on its strong faces
    flat_simplices: int = 0  # the number of simplices whose stretch exceeds `FLAT`

    @property
    def is_rough(self) -> bool:
        return self.contrast > _HIGH_RATIO

    @property
    def is_anisotropic(self) -> bool:
        return self.anisotropy > _HIGH_RATIO


def stretch(T: Element) -> np.ndarray:
    """Return each cell's aspect ratio in the coordinates in which K is the identity.

    It is 1 for a cube or a regular simplex, and about half of length over thickness for a thin cell.
    """
    to_unit_cell = mul(T.basis.axes, T.C)
    inertia = forward(T.C, transpose(forward(T.C, T.basis.inertia)))
    return np.sqrt(np.trace(gram(to_unit_cell)) * np.trace(inertia)) / T.d


class Survey:
    """Collects the `Difficulty` batch by batch."""

    def __init__(self, mesh: LocalMesh) -> None:
        self.stiffest = 0.0
        self.softest = np.inf
        self.anisotropy = 1.0
        self.stretch = 1.0
        self.hexahedral_stretch = 1.0
        self.is_flat_simplex = np.zeros(len(mesh.cells), bool)
        self.cut = np.zeros(len(mesh.cells), bool)
        self.coupling = np.zeros(len(mesh.cells.values), np.float32)

    def add(self, T: Element, stretches: np.ndarray, factor: np.ndarray | None) -> None:
        """Take in a batch. The measure's `factor` is part of its K, but is no jump."""
        K = T.K[:, :, :1] if (T.K[:, :, :1] == T.K).all() else T.K
        mean = np.trace(K) / T.d
        anisotropy = T.d * np.trace(solve(K, identity(T.d))) * mean - T.d**2 + 1
        self.stiffest = max(self.stiffest, mean.max())
        self.softest = min(self.softest, mean.min())
        self.anisotropy = max(self.anisotropy, anisotropy.max())
        if T.variation is not None:
            traces = np.trace(T.variation.values) / (1 if factor is None else factor)
            self.cut[T.basis.cells] = traces.max(axis=0) > _JUMP * traces.min(axis=0)
        if len(T.area) == T.d + 1:
            self.is_flat_simplex[T.basis.cells] = stretches > FLAT
        if T.d == 3 and len(T.area) == 6:
            self.hexahedral_stretch = max(self.hexahedral_stretch, stretches.max())
        else:
            self.stretch = max(self.stretch, stretches.max())
        if len(thin := np.flatnonzero(stretches > _THIN)):
            self._add_thin(T, thin, 2 * stretches[thin])

    def add_gaps(self, T: Element, gaps: np.ndarray) -> None:
        """Count a contact as a layer of its cell's thickness. `gaps` starts with each resistance over its area."""
        resistances = gaps[: len(T.area)] * T.area
        resistivities = resistances * T.area / T.volume
        ratios = resistivities * T.kappa
        if ratios.max() > _MOST_RESISTANCE:
            cell = T.basis.mesh.describe_cell(T.basis.cells[ratios.max(axis=0).argmax()])
            raise InputError(
                f"a sheet's or a contact's resistance is {ratios.max():.0e} times that of {cell}, which is more than "
                f"double precision resolves. Keep it below {_MOST_RESISTANCE:.0e} times, which insulates too"
            )
        self.softest = min(self.softest, 1 / float(max(resistivities.max(), np.finfo(float).tiny)))

    def add_conductor(self, conductivity: float) -> None:
        """Count a sheet as a layer of cells that has this K."""
        self.stiffest = max(self.stiffest, conductivity)

    def difficulty(self, comm: Comm) -> Difficulty:
        """Combine the ranks' findings. Collective."""
        extremes = np.array([self.stiffest, -self.softest, self.anisotropy, self.stretch, self.hexahedral_stretch])
        stiffest, negative_softest, anisotropy, other, hexahedral = global_max(comm, extremes).tolist()
        flat = global_sum(comm, np.count_nonzero(self.is_flat_simplex))
        return Difficulty(stiffest / -negative_softest, anisotropy, other, hexahedral, self.cut, self.coupling, flat)

    def _add_thin(self, T: Element, thin: np.ndarray, aspects: np.ndarray) -> None:
        """A face's conductance κ|F|²/|T| can span the square of the aspect ratio. The upper half of that is strong."""
        conductances = T.kappa[:, thin] * T.area[:, thin] ** 2
        sides = T.basis.mesh.sides(T.basis.cells[thin])
        self.coupling[sides] = aspects * conductances / conductances.max(axis=0)
