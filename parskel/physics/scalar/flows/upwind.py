"""div(βu), upwind between each cell and its faces (Di Pietro, Droniou and Ern, 2015).

The flux through a face is β·n u_T where it leaves the cell, and β·n u_F where it enters. So the form is

    −(u_T, β·∇v_T) + Σ_F ((β·n)⁺ u_T − (β·n)⁻ u_F, v_T − v_F),

which couples a cell to its own faces only, and can be condensed like the diffusion.
"""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import forward, gram, identity, mul, transpose
from parskel.system.local.space import LocalSpace
from parskel.system.local.terms import LocalTerm


@dataclass(frozen=True, eq=False)
class Divergence:
    """div β on a batch, which the samples of the velocity and its fluxes meet only approximately."""

    total: np.ndarray  # (cells,): its integral
    samples: np.ndarray | None = None  # (points, cells): times the weights, unless it is uniform in each cell


@dataclass(frozen=True, eq=False)
class Upwind(LocalTerm):
    """The term on a batch, from samples of the velocity that include the weights of the quadrature."""

    only_moves = True
    sees_traces = False  # A resistance holds back the diffusion, and not the flow.
    points: np.ndarray  # (d, points, cells)
    velocity: np.ndarray  # (d, points, cells)
    face_points: np.ndarray  # (d, points, faces, cells)
    face_basis: np.ndarray  # (points, functions, faces, cells)
    outflows: np.ndarray  # (points, faces, cells): β·n
    divergence: Divergence | None = None  # unless the samples integrate the form exactly

    def matrix(self, space: LocalSpace) -> np.ndarray:
        T = space.element
        n = T.cell_size
        count, _, faces, cells = self.face_basis.shape
        leaving = np.maximum(self.outflows, 0)
        entering = leaving - self.outflows
        phi = T.basis.values(self.face_points.reshape(T.d, -1, cells), T.l)  # (points × faces, n, cells)
        A = np.zeros((n + T.face_size, n + T.face_size, cells), like=self.outflows)
        A[:n, :n] = self._in_cell(space, phi) + gram(phi, leaving.reshape(-1, cells))

        # The products on the faces take each face of each cell as one item of a stack.
        phi = phi.reshape(count, faces, n, cells).swapaxes(1, 2).reshape(count, n, -1)
        psi = self.face_basis.reshape(count, -1, faces * cells)
        psi_entering = psi * entering.reshape(count, 1, -1)
        psi_leaving = psi * leaving.reshape(count, 1, -1)
        A[:n, n:] = -mul(transpose(phi), psi_entering).reshape(n, -1, cells)
        A[n:, :n] = -transpose(mul(transpose(phi), psi_leaving).reshape(n, -1, cells))
        on_faces = mul(transpose(psi), psi_entering, symmetric=True).reshape(psi.shape[1], -1, faces, cells)
        for face in range(faces):
            A[n + face :: faces, n + face :: faces] = on_faces[:, :, face]
        return A

    def _in_cell(self, space: LocalSpace, on_faces: np.ndarray) -> np.ndarray:
        """Return the form −(u_T, β·∇v_T), given the cell's basis `on_faces`."""
        T = space.element
        n = T.cell_size
        phi = T.basis.values(self.points, max(T.k, T.l))
        gradients = transpose(phi[:, : T.basis.size(T.k)])
        stored = forward(T.C, self.velocity)  # The element stores a gradient as Cᵀ∇v.
        moments = np.concatenate([mul(gradients, phi[:, :n] * stored[axis][:, None]) for axis in range(T.d)])
        form = -mul(transpose(T.nabla[:, :n]), moments)
        return form if self.divergence is None else self._made_consistent(form, self.divergence, phi[:, :n], on_faces)

    def _made_consistent(
        self, form: np.ndarray, divergence: Divergence, in_cell: np.ndarray, on_faces: np.ndarray
    ) -> np.ndarray:
        """Mend the form for a velocity whose samples in the cell do not quite fit its fluxes.

        For an exact velocity the form is skew but for ½ (div β u, v) − ½ (β·n u, v), and the fluxes determine its
        first row and column. Imposing both keeps the scheme stable and conservative, and a constant u constant.
        """
        outflows = self.outflows.reshape(-1, form.shape[2])
        through_faces = gram(on_faces, outflows)
        net = outflows.sum(axis=0)
        expansion = identity(len(form)) * net
        if divergence.samples is not None:
            expansion = gram(in_cell, divergence.samples) + identity(len(form)) * (net - divergence.samples.sum(axis=0))
        symmetric_part = (expansion - through_faces) / 2
        skew_part = (form - transpose(form)) / 2
        skew_part[1:, 0] = symmetric_part[1:, 0]
        skew_part[0, 1:] = -symmetric_part[0, 1:]
        # The fluxes miss the divergence by what their quadrature, or the flow's linear solver, has left.
        return symmetric_part + skew_part - identity(len(form)) * (net - divergence.total)
