"""Work out the cell unknowns of simplices again from the faces', so that a single solve need not keep the way back.

That way takes as much memory as the face matrix does.
"""

import numpy as np

from parskel.kernels.dense import solve
from parskel.methods.compact import has_compact_form, hho_form_along
from parskel.methods.primal import Primal
from parskel.polynomials.reference import SimplexBasis
from parskel.system.local.system import LocalSystem
from parskel.system.local.terms import Absorption, MethodForm


def is_cheap_to_rebuild(system: LocalSystem) -> bool:
    """Tell whether `interior_from_faces` applies to a batch, and is worth its time."""
    is_plain = system.gaps is None and system.iterate is None and system.space.method.tested is None
    is_plain &= system.space.ties is None and all(isinstance(term, MethodForm | Absorption) for term in system.terms)
    is_compact = has_compact_form(system.space.method.stabilization, system.element)
    return is_plain and is_compact and isinstance(system.basis, SimplexBasis)


def interior_from_faces(system: LocalSystem, u_F: np.ndarray) -> np.ndarray:
    """Return u_T where there is no source, given `u_F` `(unknowns, cells)`."""
    A = hho_form_along(system.element.seen_as(Primal), system.space.method.eta, u_F)
    in_cell = sum((term.mass(system.space) for term in system.terms if isinstance(term, Absorption)), A[:-1, :-1])
    return -solve(in_cell, A[:-1, -1:])[:, 0]
