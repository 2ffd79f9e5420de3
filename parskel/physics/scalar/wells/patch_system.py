"""A method's equations on a patch, solved by sparse LU."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from parskel.methods.primal import Primal
from parskel.methods.stabilizations import tied
from parskel.polynomials import monomials
from parskel.system.local.cells import Cells


class PatchSystem:
    """Diffusion with the tensors `K` `(d, d, cells)`, and Dirichlet data on the faces that `is_fixed` marks.

    Its loads act on the cells' potentials p_T. The `cells` may have ties.
    """

    def __init__(self, cells: Cells, K: np.ndarray, is_fixed: np.ndarray) -> None:
        mesh, layout, method = cells.mesh, cells.layout, cells.method
        degree = method.k + 1
        d, count, size = mesh.dimension, len(mesh.cells), monomials.size(mesh.dimension, degree)
        self.degree, self.centers = degree, mesh.geometry.centers.T
        self.axes, self.to_monomials = np.empty((count, d, d)), np.empty((count, size, size))
        self.own = np.empty((count, size, size))  # the potential of a cell's own load, if its faces are held at 0
        n = layout.cell_size
        stiffness, lifts = [], []
        for batch in cells.batches():
            items, basis = batch.items, cells.basis(batch.items)
            element = method.element(basis, K[:, :, items])
            T = element.seen_as(Primal)
            if cells.ties is not None and cells.ties[items[0]]:
                T = replace(T, m=method.k)
                form = T.form(tied(T, cells.ties[items]))
            else:
                form = method.hybrid(element)
            A, p = np.moveaxis(form, 2, 0), np.moveaxis(T.p, 2, 0)
            responses = np.linalg.solve(
                A[:, :n, :n], np.concatenate([p[:, :, :n].swapaxes(1, 2), A[:, :n, n:]], axis=2)
            )
            self.own[items] = p[:, :, :n] @ responses[:, :, :size]
            unknowns = (basis.faces * layout.block + np.arange(layout.block)[:, None, None]).reshape(-1, len(items)).T
            stiffness.append((A[:, n:, n:] - A[:, n:, :n] @ responses[:, :, size:], unknowns, unknowns))
            functions = items[:, None] * size + np.arange(size)
            lifts.append((p[:, :, n:] - p[:, :, :n] @ responses[:, :, size:], functions, unknowns))
            self.axes[items] = np.moveaxis(basis.axes, 2, 0)
            self.to_monomials[items] = np.moveaxis(basis.to_monomials(np.eye(size)[:, :, None] + 0 * T.volume), 2, 0)
        total = len(mesh.faces) * layout.block
        self.matrix, self.lift = _assembled(stiffness, (total, total)), _assembled(lifts, (count * size, total))
        self.free = np.flatnonzero(~is_fixed.repeat(layout.block))
        self.factors = splu(
            sparse.csc_matrix(self.matrix[self.free][:, self.free]),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def basis_at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the basis functions `(points, functions)` of the `cells` at the `points` `(points, d)`."""
        values = monomials.evaluate(
            np.einsum("pij,pj->ip", self.axes[cells], points - self.centers[cells]), self.degree
        )
        return np.einsum("ip,pij->pj", values, self.to_monomials[cells])

    def solve(self, loads: np.ndarray, fixed: np.ndarray, inflows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u in the cells and on the faces, for `loads` `(cells, functions)` and data `(faces, functions)`."""
        u = fixed.flatten()
        u[self.free] += self.factors.solve((self.lift.T @ loads.ravel() + inflows.ravel() - self.matrix @ u)[self.free])
        in_cells = (self.lift @ u).reshape(loads.shape) + np.einsum("cij,cj->ci", self.own, loads)
        return in_cells, u.reshape(fixed.shape)


def _assembled(parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]) -> sparse.csr_array:
    """Add up blocks `(cells, rows, columns)`, each given with the numbers of its rows and of its columns."""
    triples = [np.broadcast_arrays(blocks, rows[:, :, None], columns[:, None]) for blocks, rows, columns in parts]
    entries, rows, columns = (np.concatenate([each.ravel() for each in part]) for part in zip(*triples, strict=True))
    return sparse.csr_array((entries, (rows, columns)), shape)
