"""An approximate solution of the face equations, and the steps that improve it."""

import numpy as np

from parskel.base.errors import InputError
from parskel.solvers.choice import FaceSolver
from parskel.system.context import global_range
from parskel.system.faces.equations import FaceEquations
from parskel.system.null_space import NullSpace
from parskel.system.state import FaceValues
from partition import global_max, global_sum

OVERFLOW = "the solution overflows; give the source and the boundary data in other units"
SETTLED = 1e-5  # the last change of u, over its range

_SMALLEST_LOAD = 1e-100  # The solver squares it.
_LARGEST_LOAD = 1e140
_ROUND_OFF = 30 * np.finfo(float).eps


class Iterate:
    """The face values and their residual. Every method is collective."""

    def __init__(
        self, equations: FaceEquations, load: np.ndarray, null_space: NullSpace | None, values: FaceValues
    ) -> None:
        self.equations = equations
        self.load = load
        self.null_space = null_space
        self.values = values
        self.comm = equations.space.mesh.comm
        self.directions: list[tuple[np.ndarray, np.ndarray]] = []  # each with its product, and of energy 1
        self.residual = equations.residual(load, values)
        self._set_levels()
        if not self._size(self.residual) < _LARGEST_LOAD:
            raise InputError(OVERFLOW)

    def correction(self, solver: FaceSolver, reduction: float, enough: float = 0.0) -> np.ndarray:
        """Solve for the residual, until that has fallen by the factor `reduction`, or its energy norm to `enough`."""
        free = self.equations.space.free
        size = self._size(self.residual[free])
        if size < _SMALLEST_LOAD:
            solution = size * solver.solve(self.residual[free] / size, reduction, enough / size)
        else:
            solution = solver.solve(self.residual[free], reduction, enough)
        correction = np.zeros_like(self.residual)
        correction[free] = solution
        return correction

    def conjugate_step(self, direction: np.ndarray) -> np.ndarray:
        """Return the step of flexible conjugate gradients.

        The solver's matrix is rounded, and may be pinned, so it can be far off in a few nearly constant modes. Plain
        refinement would then stall or diverge. Without symmetry there is no energy, and the step is the plain one.
        """
        equations = self.equations
        if not equations.matrix.is_symmetric:
            return direction
        direction /= self._size(direction)
        if self.null_space is not None:
            direction -= self.null_space.part_of(direction)
        for earlier, product in self.directions:
            direction -= equations.space.dot(direction, product) * earlier
        product = equations.product(direction)
        energy = equations.space.dot(direction, product)
        if energy > 0:
            self.directions.append((direction / energy**0.5, product / energy**0.5))
        step = np.zeros_like(direction)
        for earlier, _ in self.directions:  # Rounding brings errors back along the earlier ones too.
            step += equations.space.dot(earlier, self.residual) * earlier
        return step

    def advance(self, step: np.ndarray) -> float:
        """Take a step, and return its size over the range of u."""
        self.add(step)
        means = self.equations.space.means
        lowest, highest = global_range(self.comm, self.values.coefficients[:, means])
        size = global_max(self.comm, np.abs(step[:, means]).max(initial=0))
        return size / max(highest - lowest + self.values.largest_jump, np.spacing(abs(highest)) / SETTLED)

    def add(self, step: np.ndarray) -> None:
        """Take a step."""
        self._add(step)
        self._set_levels()

    def tolerated_error(self, rtol: float) -> float:
        """Return `rtol` times the energy norm of u less its mean, plus the rounding of u's level.

        That is what a steady solve leaves, whatever the quality of the prediction.
        """
        equations = self.equations
        means = self.values.coefficients[:, 0]
        masses = np.zeros(len(means)) if equations.row_sums is None else np.abs(equations.row_sums[0, :, 0])
        total, mass = global_sum(self.comm, np.array([masses @ means, masses.sum()]))
        level = total / mass if mass else 0.0
        variation = self.values.coefficients.copy()
        variation[:, 0] -= level
        if not equations.matrix.is_symmetric:  # Those solvers measure an error by the Euclidean norm.
            size = equations.space.dot(variation, variation) ** 0.5
            return rtol * size + _ROUND_OFF * abs(level) * equations.space.halo.total**0.5
        energy = global_sum(self.comm, float(np.vdot(variation, equations.local_product(variation))))
        return rtol * max(energy, 0) ** 0.5 + _ROUND_OFF * abs(level) * mass**0.5

    def _size(self, vector: np.ndarray) -> float:
        return global_max(self.comm, max(vector.max(initial=0), -vector.min(initial=0))) or 1.0

    def _set_levels(self) -> None:
        if self.null_space is not None:
            self._add(self.null_space.balancing(self.residual))

    def _add(self, step: np.ndarray) -> None:
        self.values.add(step)
        self.residual = self.equations.residual(self.load, self.values)
