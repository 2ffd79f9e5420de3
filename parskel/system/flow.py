"""The velocity at quadrature points, as the straight cells see it: stated by the user, or the flux of a solution."""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import apply, gram
from parskel.polynomials.faces import face_basis
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule
from parskel.polynomials.sides import SideRule
from parskel.problem.materials import Material
from parskel.system.advection import Advection, Divergence
from parskel.system.stated_flow import StatedFlow, pulled_back

_LEAST_DIFFUSION = 1e-10  # beside the other terms of a cell


@dataclass(frozen=True)
class DarcyFlow:
    """The flux of a solution. Its two cells agree on each face's share, whose mean is the conservative flux.

    Its divergence is taken to be uniform in each cell.
    """

    flux: Piecewise
    on_sides: np.ndarray  # (coefficients, sides): β·n in the faces' bases, out of the cell
    supplies: np.ndarray  # (cells,)
    has_well: np.ndarray  # (cells,): marks those that hold a point or line source of the flow

    def in_cells(self, rule: CellRule) -> np.ndarray:
        return pulled_back(self.flux.at(rule.cells, rule.points), rule)

    def through(self, rule: SideRule, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return apply(basis, self.on_sides[:, rule.sides]), np.zeros(len(rule.sides))

    def divergence(self, rule: CellRule, outflows: np.ndarray, errors: np.ndarray) -> Divergence:
        supplies = self.supplies[rule.cells]
        if rule.factor is None:
            return Divergence(supplies)
        return Divergence(supplies, supplies * rule.true_weights / rule.true_weights.sum(axis=0))


Flow = StatedFlow | DarcyFlow


def advection(flow: Flow, rule: CellRule, k: int) -> Advection:
    """Sample a flow on a batch."""
    mesh = rule.mesh
    sides = mesh.sides(rule.cells)
    on_sides = SideRule.on(mesh, sides.ravel(), rule.degree)
    basis = face_basis(on_sides, k)
    normal, spread = flow.through(on_sides, basis)
    areas = mesh.geometry.areas[on_sides.faces]
    outflows = (normal * on_sides.weights * areas).reshape(-1, *sides.shape)
    return Advection(
        points=rule.points,
        velocity=flow.in_cells(rule) * rule.weights,
        face_points=on_sides.points.reshape(mesh.dimension, -1, *sides.shape),
        face_basis=basis.reshape(*basis.shape[:2], *sides.shape),
        outflows=outflows,
        divergence=flow.divergence(rule, outflows, (spread * areas).reshape(sides.shape).sum(axis=0)),
    )


def least_diffusion(material: Material, flow: Flow | None, rule: CellRule, storage_weight: float) -> np.ndarray:
    """Return the K `(cells,)` that stands in for zero. It determines u on faces that no flow crosses."""
    h = rule.mesh.diameters[rule.cells]
    rate = np.abs(material.reaction.at(rule)[0]).max(axis=0)
    if material.capacity is not None:
        rate = rate + storage_weight * np.abs(material.capacity.at(rule)[0]).max(axis=0)
    if flow is not None:
        speeds = np.linalg.norm(flow.in_cells(rule), axis=0)
        rate = rate + (speeds if rule.factor is None else speeds / rule.factor).max(axis=0) / h
    if material.capacity is None and not rate.all():
        cell = rule.mesh.describe_cell(rule.cells[rate.argmin()])
        raise InputError(f"nothing determines u in {cell}: {material.diffusion.key} is 0, and so is the velocity")
    return np.where(rate > 0, _LEAST_DIFFUSION * rate * h**2, _LEAST_DIFFUSION**3)


def carried_out(flow: Flow, rule: SideRule, k: int) -> np.ndarray:
    """Return the form (β·n u_F, v_F) `(sides, coefficients, coefficients)`."""
    basis = face_basis(rule, k)
    return gram(basis, flow.through(rule, basis)[0] * rule.weights * rule.mesh.geometry.areas[rule.faces]).T
