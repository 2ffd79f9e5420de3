"""Decide when a slow solve should fall back on another preconditioner, and what a factorisation would cost."""

import math

from parskel.base.limits import node_memory
from parskel.solvers.monitor import Tolerances
from parskel.system.faces.space import FaceSystem
from partition import global_sum, on_node

_LEAST_ITERATIONS = 40  # before the rate of convergence is judged
_WINDOW = 20  # iterations over which it is measured
# A model of nested dissection, fitted to MUMPS, where s is the number of unknowns on a cut across the mesh.
_BYTES_PER_SQUARE = {2: 700, 3: 40}  # times s²
_CUBES_PER_ENTRY = 150  # It takes as long as an iteration on a matrix with s³ over this many entries.
_LEAST_COST = 100  # in iterations
_MOST_COST = 3000
# SciPy's SuperLU stores both triangles and orders by minimum degree. These are its factors on the model, by dimension.
_SUPERLU_MEMORY = {2: 2, 3: 4}
_SUPERLU_TIME = {2: 1, 3: 10}


class Fallback:
    """What a factorisation would `cost`, in iterations, and whether it is `affordable`. Building it is collective."""

    def __init__(self, system: FaceSystem, superlu: bool = False) -> None:
        comm = system.mesh.comm
        d = system.mesh.dimension
        block = system.matrix.block
        blocks = global_sum(comm, len(system.matrix.columns))
        separator = block * system.halo.total ** (1 - 1 / d) * (blocks / system.halo.total / 4) ** 0.5
        node_bytes = _BYTES_PER_SQUARE[d] * separator**2 * on_node(comm, 1) / comm.size
        if superlu:
            node_bytes *= _SUPERLU_MEMORY[d]
        work = separator**3 / (_CUBES_PER_ENTRY * blocks * block**2)
        self.affordable = not global_sum(comm, node_bytes > node_memory() / 2) and _LEAST_COST + work <= _MOST_COST
        self.cost = _LEAST_COST + work * (_SUPERLU_TIME[d] if superlu else 1)

    def is_due(self, norms: list[float], tolerances: Tolerances) -> bool:
        """Tell whether to factorise now. The arguments are those of `is_slow`."""
        return self.affordable and is_slow(norms, tolerances, self.cost)


def is_slow(norms: list[float], tolerances: Tolerances, cost: float = _LEAST_COST) -> bool:
    """Tell from the residual's `norms` whether convergence takes `cost` more iterations, or more than are allowed."""
    if len(norms) <= _LEAST_ITERATIONS:
        return False
    best = min(norms)
    target = tolerances.rtol * norms[0]
    if best <= target:
        return False
    rate = math.log(min(norms[:-_WINDOW]) / best) / _WINDOW
    return math.log(best / target) > rate * min(cost, tolerances.max_iterations - len(norms))
