"""The jumps of u between periodic faces.

A face and its partner have one row of unknowns. The partner's cell sees these raised by the jump, which is a known
offset. So the jump is no part of the matrix: like Dirichlet data, it enters through the residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parskel.mesh.distributed import Mesh


@dataclass(frozen=True)
class Offsets:
    """What is added to a row's mean to give u on a face."""

    on_faces: np.ndarray  # (faces,): the jump on a partner's face, and else 0
    largest: float  # the size of the largest jump, on any rank

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return those of some faces or nodes. A node has none."""
        return self.on_faces.take(places, mode="clip") * (places < len(self.on_faces))


def offsets_of_jumps(mesh: Mesh, jumps: Sequence[float]) -> Offsets | None:
    """Spread the `jumps`, one for each of the mesh's pairs of boundaries, over the faces. None stands for zero."""
    if mesh.pairs is None or not any(jumps):
        return None
    on_faces = np.zeros(len(mesh.local.faces))
    for faces, jump in zip(mesh.pairs.partner_faces, jumps, strict=True):
        on_faces[faces] = jump
    return Offsets(on_faces, max(map(abs, jumps)))
