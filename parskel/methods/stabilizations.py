"""Stabilisations. Each maps a batch of cells to a form on the method's own unknowns.

The formula in a docstring is summed over the cell's faces, except for a term that is said to count once.
With `scaling = "auto"`, `T.h` and `T.raised` strengthen the weight on flat cells.
"""

from collections.abc import Callable

import numpy as np

from parskel.kernels.dense import diagonal, forward, mul, transpose
from parskel.methods.element import Element
from parskel.methods.mixed import Mixed
from parskel.methods.primal import Primal


def hho(T: Primal) -> np.ndarray:
    """κ/h ‖δ_TF‖²"""
    return T.face_penalty(T.delta, T.kappa / T.h)


def lehrenfeld(T: Primal) -> np.ndarray:
    """κ/h ‖π_F(v_T − v_F)‖², which is `hho` if l = k + 1."""
    return T.face_penalty(T.on_faces(T.v_T) - T.v_F, T.kappa / T.h)


def tied(T: Primal, factor: np.ndarray) -> np.ndarray:
    """factor κ|F|/|T| ‖π^k v_T − v_F‖², the jump of the first HDG methods, and as much on what v_T has above degree k.

    With m = k it suits flat simplices. It is exact for polynomials of degree k only.
    """
    n = T.basis.size(T.k)
    weight = factor * T.kappa * T.area / T.volume
    form = T.face_penalty(T.on_faces(T.v_T[:n]) - T.v_F, weight)
    diagonal(form[n : T.cell_size, n : T.cell_size])[...] += (weight * T.area).sum(axis=0)
    return form


def hfv(T: Primal) -> np.ndarray:
    """κ/𝔥 ‖δ_TF‖²"""
    return T.face_penalty(T.delta, T.kappa / T.height)


def ncvem(T: Primal) -> np.ndarray:
    """h_T^(d−2) (κ/|F| ‖π_F(p − v_F)‖², plus once tr K/(d|T|) ‖π^l(p − v_T)‖²)"""
    length = T.h_T ** (T.d - 2)
    on_faces = T.face_penalty(T.on_faces(T.p) - T.v_F, T.raised(length * T.kappa / T.area))
    return on_faces + T.cell_penalty(T.p[: T.cell_size] - T.v_T, length * np.trace(T.K) / (T.d * T.volume))


def rt0(T: Mixed) -> np.ndarray:
    """(D τ)²/d² ∫ (x − x_T)·K⁻¹(x − x_T), once"""
    spread = np.trace(forward(T.C, transpose(forward(T.C, T.basis.inertia))))
    return T.cell_penalty(T.D, spread / T.d**2)


def mho(T: Mixed) -> np.ndarray:
    """h/κ ‖S τ·n − τ_TF‖²"""
    return T.face_penalty(T.residual, T.h / T.kappa)


def dga(T: Mixed) -> np.ndarray:
    """(y·K⁻¹y)/(d 𝔥) ‖S τ·n − τ_TF‖²"""
    return T.face_penalty(T.residual, (forward(T.C, T.y) ** 2).sum(axis=0) / (T.d * T.height))


def mvem(T: Mixed) -> np.ndarray:
    """|T|/(|F| κ) ‖S τ·n − τ_TF‖²"""
    return T.face_penalty(T.residual, 1 / T.raised(T.kappa * T.area / T.volume))


def with_matrix(B: Callable[[Element], np.ndarray]) -> Callable[[Primal | Mixed], np.ndarray]:
    """Make the stabilisation Σ_F Σ_F' r_F B_FF' r_F' for k = 0, where r is δ_TF or S τ·n − τ_TF.

    It serves either family. `B` maps a batch of cells to the matrices `(faces, faces, cells)`.
    """

    def stabilization(T: Primal | Mixed) -> np.ndarray:
        residual = T.delta if isinstance(T, Primal) else T.residual
        return mul(transpose(residual), mul(B(T), residual), symmetric=True)

    return stabilization


def crouzeix_raviart_function(T: Primal) -> np.ndarray:
    """Return the affine function that has the faces' means, which the Crouzeix-Raviart load is tested with.

    `T` is a batch of simplices with k = 0, and the operator is `(d + 1, unknowns, cells)`.
    """
    return np.concatenate([np.broadcast_to(T.v_F.mean(axis=0), T.p[:1].shape), T.p[1:]])
