"""The core takes several components on a face, and modes other than constants. Plane elasticity serves as the test."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from support import DIRECT

import parskel
from parskel.base.progress import Progress
from parskel.drivers.linear.system import LinearSolve, LinearSystem
from parskel.kernels.dense import mul
from parskel.polynomials.faces import face_basis
from parskel.polynomials.quadrature import FaceRule
from parskel.problem.tensors import Variation
from parskel.system.assembly import assemble, assemble_load
from parskel.system.boundary import BoundaryData
from parskel.system.compatibility import unfixed_pieces
from parskel.system.context import Context
from parskel.system.equation import Equation, Terms
from parskel.system.local.cells import Cells
from parskel.system.local.terms import Absorption, MethodForm
from parskel.system.state import lifted
from parskel.system.terms import PrincipalTerm

LAMBDA = 3.0
GRADIENT = np.array([[0.3, -0.5], [0.2, 0.4]])
STRESS = GRADIENT + GRADIENT.T + LAMBDA * np.trace(GRADIENT) * np.eye(2)


class Stress(MethodForm):
    def matrix(self, space):
        T = space.element
        faces = len(T.area)
        cell = np.arange(2 * T.cell_size).reshape(-1, 2).T
        face = 2 * T.cell_size + np.arange(2 * T.face_size).reshape(-1, 2, faces).swapaxes(0, 1).reshape(2, -1)
        picks = np.eye(2 * T.size)[np.hstack([cell, face])][..., None]
        (xx, xy), (yx, yy) = ((G[: len(G) // 2], G[len(G) // 2 :]) for G in (mul(T.G, pick) for pick in picks))
        form = (
            2 * T.cell_penalty(xx) + 2 * T.cell_penalty(yy) + T.cell_penalty(xy + yx) + T.cell_penalty(xx + yy, LAMBDA)
        )
        return form + sum(T.face_penalty(mul(T.delta, pick), 2 / T.h_F) for pick in picks)


@dataclass(frozen=True, eq=False)
class Elasticity(PrincipalTerm):
    spring: float  # per volume

    def samples(self, batch):
        return np.ones((1, 1, 1, len(batch.items))), np.full(len(batch.items), Variation.NONE)

    def local(self, batch):
        return [Stress(), *[Absorption(np.full(len(batch.items), self.spring))] * bool(self.spring)]

    def absorption(self, batch):
        return self.spring * batch.volumes

    @classmethod
    def further_modes(cls, equation, space):
        rotation = space.zeros()
        rotation[space.rows] = on_faces(equation.mesh.local, np.array([[0, -1], [1, 0]]))
        return [rotation]


def on_faces(mesh, gradient, level=0):
    """Return the coefficients of a linear displacement."""
    rule = FaceRule(mesh, np.arange(len(mesh.faces)), 2)
    values = np.einsum("ij,jpf->ipf", gradient, rule.points)
    moments = np.einsum("paf,pf,ipf->fai", face_basis(rule, 1), rule.weights, values)
    moments[:, 0] += level
    return moments.reshape(-1, 4)


def solved(is_held, spring=0.0, level=(0, 0)):
    """Return the mesh and the state, under the tractions of a uniform stress or with its displacement on the left."""
    mesh = parskel.load_mesh("voronoi2d:16")
    local = mesh.local
    faces = np.flatnonzero(mesh.on_boundary)
    fixed = is_held & (local.geometry.face_centers[0, faces] < 1e-9)
    values = np.zeros((len(faces), 4))
    values[:, :2] = (STRESS @ (local.geometry.normals * local.face_signs * local.geometry.areas)[:, faces]).T
    values[fixed] = on_faces(local, GRADIENT, level)[faces[fixed]]
    boundary = BoundaryData(faces, fixed, values, np.zeros((len(faces), 4, 4)), [], [])
    cells = Cells(local, replace(parskel.method("hho", 1), m=1), np.zeros(len(local.cells), int), components=2)
    sources = np.zeros((6, len(local.cells)))
    sources[:2] = spring * np.array(level)[:, None] * local.geometry.volumes
    terms = Terms((Elasticity,), {0: (Elasticity(spring),)})
    equation = Equation(mesh, cells, terms, None, boundary, Context(sources=sources))
    equation = replace(equation, pieces=unfixed_pieces(equation))
    system = LinearSystem(assemble(equation, Progress(), None), equation, DIRECT)
    load = assemble_load(system.assembly, equation)
    first = lifted(system.space, equation.prescribed, equation.dirichlet_level())
    solve = LinearSolve(system, equation, load, system.begin(Progress()), replace(equation.constant(0.0), faces=first))
    solve.iterate.add(solve.iterate.correction(solve.solver, 1e-12))
    found = solve.finish()
    system.close()
    assert found.outcome.imbalance < 1e-6
    return mesh, found.state


@pytest.mark.mpi
def test_a_held_body_passes_the_patch_test_at_a_large_offset():
    mesh, state = solved(True, level=(1e5, -3e5))
    expected = GRADIENT @ mesh.local.geometry.centers + [[1e5], [-3e5]]
    assert state.u_T[:2] == pytest.approx(expected, abs=1e-8, rel=0)


@pytest.mark.mpi
@pytest.mark.parametrize("spring", [0, 1e-9])
def test_a_free_body_has_three_modes(spring):
    mesh, state = solved(False, spring, (40, -70))
    x, y = (mesh.gather(each[mesh.file_order]) for each in mesh.local.geometry.centers)
    found = np.array([mesh.gather(each[mesh.file_order]) for each in state.u_T[:2]])
    rigid = np.array([[1 + 0 * x, 0 * x], [0 * x, 1 + 0 * x], [-y, x]]).reshape(3, -1).T
    sizes, misfit, *_ = np.linalg.lstsq(rigid, (found - GRADIENT @ [x, y]).ravel(), rcond=None)
    assert misfit < 1e-12
    if spring:  # It holds the body at the level, with no mean rotation.
        assert sizes[2] == pytest.approx(-0.35, abs=1e-3)
        assert found.mean(axis=1) == pytest.approx([40, -70], abs=1e-2)
