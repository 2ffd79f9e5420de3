"""One level above algebraic multigrid: smooth the face blocks, and leave the faces' means to the multigrid.

Multigrid on the whole system does not know that a constant is (1, 0, 0, ...) on each face, and is many times slower.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from parskel.solvers.matrices import distributed_matrix, scalar_matrix
from parskel.solvers.smoother import Smoother
from parskel.system.assembly import FaceSystem
from partition import Comm


class TwoLevel:
    """The context of a PETSc preconditioner of type `python`."""

    def __init__(self, comm: Comm, system: FaceSystem, multigrid: str) -> None:
        self.halo, self.smoother = system.halo, Smoother(system.matrix, system.halo)
        triangle = distributed_matrix(comm, system.matrix.means(), system.halo)
        self.means = scalar_matrix(triangle)
        triangle.destroy()
        self.coarse = PETSc.PC().create(comm)
        self.coarse.setOperators(self.means)
        self.coarse.setType(multigrid)
        self.coarse.setFromOptions()
        self.coarse.setUp()
        self.correction, self.defect = self.means.createVecs()
        self.left, self.z = np.zeros_like(system.load), np.zeros_like(system.load)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        halo, left, z, owned = self.halo, self.left, self.z, self.halo.owned
        r = x.array_r.reshape(owned, z.shape[1])
        left[:owned], left[owned:] = r, 0
        self.smoother.down(left, z)
        self.defect.array[:] = halo.links.accumulate(left[:, 0])[:owned]
        self.coarse.apply(self.defect, self.correction)
        z[:owned, 0] += self.correction.array_r
        halo.update(z[:, 0])
        left[:owned], left[owned:] = r, 0
        self.smoother.up(left, z)
        y.array[:] = z[:owned].ravel()

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII("  symmetric block Gauss-Seidel, and on the face means:\n")
        self.coarse.view(viewer)

    def destroy(self, _: Any) -> None:
        for item in self.coarse, self.means, self.correction, self.defect:
            item.destroy()


def configure(ksp: Any, comm: Comm, system: FaceSystem, multigrid: str) -> None:
    """Give `ksp` the face matrix, and the two-level preconditioner over a PETSc `multigrid`. Collective."""
    context = TwoLevel(comm, system, multigrid)
    matrix = distributed_matrix(comm, system.matrix, system.halo)
    ksp.setOperators(matrix)
    matrix.destroy()
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(context)
