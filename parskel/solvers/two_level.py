"""One level above algebraic multigrid: smooth the face blocks, and leave a coarse space to the multigrid.

Multigrid on the whole system does not know that a constant is (1, 0, 0, ...) on each face, and is many times slower.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from parskel.solvers.coarse import Means, Vertices
from parskel.solvers.matrices import distributed_matrix, scalar_matrix
from parskel.solvers.smoother import Smoother
from parskel.solvers.task import Task


class TwoLevel:
    """The context of a PETSc preconditioner of type `python`."""

    def __init__(self, task: Task, multigrid: str) -> None:
        system = task.system
        self.space = Means(system) if task.corners is None else Vertices(system, task.corners)
        self.halo, self.smoother, self.sweeps = system.halo, Smoother(system.matrix, system.halo), task.sweeps()
        triangle = distributed_matrix(task.comm, self.space.matrix, self.space.halo)
        self.matrix = scalar_matrix(triangle)
        triangle.destroy()
        del self.space.matrix
        self.multigrid = PETSc.PC().create(task.comm)
        self.multigrid.setOperators(self.matrix)
        self.multigrid.setType(multigrid)
        self.multigrid.setFromOptions()
        self.multigrid.setUp()
        self.correction, self.defect = self.matrix.createVecs()
        self.left, self.z = np.empty_like(system.load), np.empty_like(system.load)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        left, z, owned = self.left, self.z, self.halo.owned
        r = x.array_r.reshape(owned, z.shape[1])
        left[:owned], left[owned:] = r, 0
        self.smoother.down(left, z)
        for _ in range(1, self.sweeps):
            self.smoother.down(left, step := np.empty_like(z))
            z += step
        self.space.prolong(self._solve_coarse(self.space.restrict(left)), z)
        for _ in range(self.sweeps):
            left[:owned], left[owned:] = r, 0
            self.smoother.up(left, z)
        y.array[:] = z[:owned].ravel()

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  {self.sweeps} block Gauss-Seidel sweeps each way, and on the {self.space.name}:\n")
        self.multigrid.view(viewer)

    def destroy(self, _: Any) -> None:
        for item in self.multigrid, self.matrix, self.correction, self.defect:
            item.destroy()

    def _solve_coarse(self, values: np.ndarray) -> np.ndarray:
        halo = self.space.halo
        self.defect.array[:] = halo.links.accumulate(values)[: halo.owned]
        self.multigrid.apply(self.defect, self.correction)
        values[: halo.owned] = self.correction.array_r
        return halo.update(values)


def configure(ksp: Any, task: Task, multigrid: str) -> str:
    """Give `ksp` the face matrix, and the two-level preconditioner over a PETSc `multigrid`. Collective."""
    context = TwoLevel(task, multigrid)
    matrix = distributed_matrix(task.comm, task.system.matrix, task.system.halo)
    ksp.setOperators(matrix)
    matrix.destroy()
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(context)
    return f"on the {context.space.name}"
