"""The stabilisations of the catalogue. Each maps a batch of cells to a form on the method's own unknowns."""

import numpy as np

from parskel.methods.primal import Primal


def hho(T: Primal) -> np.ndarray:
    """κ/h ‖δ_TF‖²"""
    return T.face_penalty(T.delta, T.kappa / T.h)
