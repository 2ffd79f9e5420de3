"""All unknowns of one rank's cells, about which Newton's method linearises."""

from dataclasses import dataclass, replace

import numpy as np

from parskel.system.faces.space import gather
from parskel.system.state import FaceValues


@dataclass(frozen=True)
class Unknowns:
    """The arrays are in the order of the mesh."""

    tested: np.ndarray  # (functions, cells): the polynomials that coefficients are evaluated at
    u_T: np.ndarray  # (functions, cells)
    faces: FaceValues
    jumps: np.ndarray | None = None  # (coefficients, sides): z of `LocalSystem`, if there are contacts; None means 0

    def of_batch(self, cells: np.ndarray, has_gaps: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the interior unknowns and those of the faces, each `(unknowns, cells)`."""
        local = self.faces.space.mesh.local
        rows = self.faces.space.rows_of_cells(cells)
        u_F = gather(self.faces.coefficients, rows)
        if self.faces.offsets:
            u_F[: len(rows)] += self.faces.offsets.on_faces[local.cells.values[local.sides(cells)]]
        if not has_gaps:
            return self.u_T[:, cells], u_F
        z = np.zeros_like(u_F) if self.jumps is None else self.jumps[:, local.sides(cells)].reshape(u_F.shape)
        return np.concatenate([self.u_T[:, cells], z]), u_F

    def towards(self, other: "Unknowns", share: float) -> "Unknowns":
        """Return the point at a `share` of the way to the `other`."""
        if share == 1:
            return other

        def between(start: np.ndarray | None, end: np.ndarray) -> np.ndarray:
            return share * end if start is None else start + share * (end - start)

        coefficients = between(self.faces.on(other.faces.space), other.faces.coefficients)
        faces = replace(other.faces, coefficients=coefficients, remainder=np.zeros(len(coefficients)))
        jumps = None if other.jumps is None else between(self.jumps, other.jumps)
        return Unknowns(between(self.tested, other.tested), between(self.u_T, other.u_T), faces, jumps)
