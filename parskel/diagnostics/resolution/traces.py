"""The exact solution as each cell sees it from its own side of a surface, and when two such traces differ."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parskel.diagnostics.resolution.support import evaluate
from parskel.mesh.local import LocalMesh
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.derivative import derivative
from parskel.problem.formulas.expression import Node
from parskel.problem.tensors import as_matrix, flux_of
from partition.exchange import groups

RELATIVE_JUMP = 1e-4  # A jump counts from this share of the flux, or of the change of u over a cell.

# Two points in a face's own coordinates, at which neither a line of symmetry nor a round number is likely.
_TEST_POINTS = np.array([[0.573, -0.419], [0.271, -0.337]])
TEST_POINT_COUNT = _TEST_POINTS.shape[1]
_DEPTH = 5e-5  # of a cell's thickness: from a face to the point that chooses the branches on that side
_BATCH = 8192  # the number of sides that are evaluated at a time


@dataclass(frozen=True, order=True)
class Jump:
    """A point at which a quantity, "u" or "flux", jumps."""

    quantity: str
    point: tuple[float, ...]


@dataclass(frozen=True)
class SmallestJumps:
    """Absolute tolerances for the whole mesh, which are added to the relative ones."""

    u: float
    flux: float


@dataclass(frozen=True)
class Trace:
    """The exact solution on one side of a surface. Each array has an entry for each point."""

    u: np.ndarray
    normal_flux: np.ndarray
    gradient_norm: np.ndarray
    flux_norm: np.ndarray

    def u_tolerance(self, sizes: np.ndarray) -> np.ndarray:
        """Return the jump of u that is too small to count, for cells or faces of these diameters."""
        return RELATIVE_JUMP * sizes * self.gradient_norm + 1e-13 * np.abs(self.u)


@dataclass(frozen=True)
class Sides:
    """Pairs of a cell and one of its faces, for cells of one material.

    Attributes:
        mesh: This rank's mesh.
        cells: The cell of each side.
        faces: Its face.
        signs: 1 where the face's normal points out of the cell, and else −1.
        solution: The expressions of u, then of ∇u, and then of K∇u.
        is_derived: Whether the material's source is derived from u.
    """

    mesh: LocalMesh
    cells: np.ndarray
    faces: np.ndarray
    signs: np.ndarray
    solution: list[Node]
    is_derived: bool

    def take(self, rows: np.ndarray) -> "Sides":
        """Return some of the sides."""
        return replace(self, cells=self.cells[rows], faces=self.faces[rows], signs=self.signs[rows])

    def test_points(self) -> np.ndarray:
        """Return two points `(d, 2, sides)` on each face."""
        geometry = self.mesh.geometry
        tangents = geometry.tangents[:, :, self.faces]
        shifts = np.einsum("dts,tp->dps", tangents, _TEST_POINTS[: self.mesh.dimension - 1])
        return geometry.face_centers[:, None, self.faces] + shifts

    def corners(self) -> np.ndarray:
        """Return the first d corners `(d, d, sides)` of each face."""
        faces = self.mesh.faces
        positions = faces.offsets[self.faces] + np.arange(self.mesh.dimension)[:, None]
        return self.mesh.points.T[:, faces.values[positions]]

    def moved_inside(self, points: np.ndarray) -> np.ndarray:
        """Move points `(d, points, sides)` on the faces just into the cells."""
        geometry = self.mesh.geometry
        volumes = geometry.volumes[self.cells]
        thickness = np.minimum(volumes / geometry.areas[self.faces], volumes ** (1 / self.mesh.dimension))
        return points - _DEPTH * thickness * self.signs * geometry.normals[:, None, self.faces]

    def trace(self, points: np.ndarray, anchors: np.ndarray, normals: np.ndarray) -> Trace:
        """Evaluate the solution at `points` `(d, ..., sides)`, with the branches that hold at `anchors`."""
        values = evaluate(self.solution, self.mesh, self.cells, points, anchors)
        gradient, flux = np.split(values[1:], 2)
        return Trace(
            u=values[0],
            normal_flux=(flux * normals).sum(axis=0),
            gradient_norm=np.linalg.norm(gradient, axis=0),
            flux_norm=np.linalg.norm(flux, axis=0),
        )


class MaterialData(NamedTuple):
    """The data of one material, free of t and of u."""

    diffusion: Coefficient
    coefficients: list[Coefficient]  # all but the sources
    sources: list[Coefficient]  # those that the user states
    is_derived: bool  # whether there is a source that comes from the exact solution


def sides_in_batches(
    mesh: LocalMesh, u: Node, codes: np.ndarray, materials: Mapping[int, MaterialData]
) -> Iterator[Sides]:
    """Yield the sides of all local cells, whose materials have these `codes`."""
    d = mesh.dimension
    cells = mesh.cells.rows()
    gradient = [derivative(u, axis) for axis in range(d)]
    for code, rows in groups(codes[cells]):
        solution = [u, *gradient, *flux_of(as_matrix(materials[code].diffusion), gradient)]
        for batch in np.split(rows, range(_BATCH, len(rows), _BATCH)):
            faces = mesh.cells.values[batch]
            yield Sides(mesh, cells[batch], faces, mesh.signs[batch], solution, materials[code].is_derived)
