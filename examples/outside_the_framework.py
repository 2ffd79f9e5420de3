"""The paper's two counter-examples. Both are stable, and `verify` shows that neither is consistent enough.

python -m parskel verify --method examples/outside_the_framework.py:mixed_finite_volume
python -m parskel verify --method examples/outside_the_framework.py:original_hdg --degree 1
"""

import parskel

# Droniou and Eymard's scheme penalises the fluxes themselves.
mixed_finite_volume = parskel.Method(
    "original mfv", "mixed", 0, 0, 0, lambda T: T.face_penalty(T.tau_F, T.h_T / T.kappa)
)


def original_hdg(k):
    """Penalise the plain jump, which vanishes for degree k but not for degree k + 1."""
    return parskel.Method(
        "original hdg", "primal", k, k, k, lambda T: T.face_penalty(T.on_faces(T.v_T) - T.v_F, T.kappa / T.h)
    )
