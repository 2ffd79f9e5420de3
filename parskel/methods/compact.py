"""The form of HHO and HDG for a tensor that is constant in each cell, with a third of the arithmetic.

It equals `T.form(eta * stabilizations.hho(T))`, which is its test. All that the faces add to v_T depends only on
the jump w = v_F − π_F v_T:

    G v = ∇v_T + (lifting of w),    δ = π_F (the part of degree above l in the lifting's potential) − w.

So the form is (K∇v_T, ∇v_T) + 2 (K∇v_T·n, w) + m(w, w), and m has low rank apart from a diagonal.
"""

import numpy as np

from parskel.kernels.dense import diagonal, forward, gram, mul, transpose
from parskel.methods import stabilizations
from parskel.methods.element import Element
from parskel.methods.primal import Primal, above_cell_degree


def has_compact_form(stabilization: object, T: Element) -> bool:
    """Tell whether `hho_form` applies: the stabilisation is HHO's, on a primal batch in which K does not vary."""
    return stabilization is stabilizations.hho and isinstance(T, Primal) and T.variation is None


def hho_form(T: Primal, eta: float) -> np.ndarray:
    """Return a_T `(unknowns, unknowns, cells)` for the stabilisation Σ_F η κ/h ‖δ_TF‖². K must not vary in `T`."""
    n = T.cell_size
    trace = T.basis.trace[:, :n]
    on_jumps = _form_on_jumps(T, T.per_coefficient(eta * T.kappa / T.h * T.area))
    conormal = T.conormal_moments[:n] * T.volume
    coupling = conormal - mul(transpose(trace), on_jumps)
    left = np.concatenate([coupling, transpose(trace)], axis=1)
    right = np.concatenate([trace, transpose(conormal)])
    in_cell = T.stiffness[:n, :n] * T.volume - mul(left, right, symmetric=True)
    rows = [np.concatenate([in_cell, coupling], axis=1), np.concatenate([transpose(coupling), on_jumps], axis=1)]
    return np.concatenate(rows)


def hho_form_along(T: Primal, eta: float, u_F: np.ndarray) -> np.ndarray:
    """Return `hho_form` for any v_T, and a v_F that is a multiple of `u_F` `(face_size, cells)`. That is cheaper still.

    The form `(cell_size + 1, cell_size + 1, cells)` is on the coefficients of v_T and then that multiple. K must not
    vary in `T`.
    """
    n = T.cell_size
    jumps = np.concatenate([-T.basis.trace[:, :n], u_F[:, None]], axis=1)
    moments = mul(T.conormal_moments[1:], jumps)
    moments[:, :n] += T.stiffness[1:, :n]
    g = forward(T.stiffness_factor, moments)
    delta = mul(T.basis.trace[:, n:], above_cell_degree(T, g)) - jumps
    if T.m:
        g = mul(T.lift, jumps)
        g[:, :n] += T.nabla[:, :n]
    return T.cell_penalty(g) + T.face_penalty(delta, eta * T.kappa / T.h)


def _form_on_jumps(T: Primal, weights: np.ndarray) -> np.ndarray:
    """Return m = |T| gᵀg + (R Q − I)ᵀ W (R Q − I), multiplied out.

    Here g lifts w to a gradient, Q gives the coefficients above degree l of its potential, R their traces, and W has
    the `weights`.
    """
    n = T.cell_size
    irrotational = forward(T.stiffness_factor, T.conormal_moments[1:])
    g = T.lift if T.m else irrotational
    Q = above_cell_degree(T, irrotational)
    R = T.basis.trace[:, n:]
    Z = mul(gram(R, weights) / 2, Q) - transpose(R) * weights
    m = mul(transpose(np.concatenate([g, Q, Z])), np.concatenate([g * T.volume, Z, Q]), symmetric=True)
    diagonal(m)[...] += weights
    return m
