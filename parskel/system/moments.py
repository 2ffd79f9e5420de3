"""Moments in the cells that a time step needs at every stage. What does not depend on t is integrated once.

Arrays are `(functions, cells)`, against the polynomials that data are tested with.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import apply
from parskel.mesh.batches import Batch
from parskel.polynomials.quadrature import CellRule, Samples
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import Node
from parskel.problem.formulas.instants import Instant, separate, value_at
from parskel.problem.materials import Material
from parskel.system.discretization import Discretization
from parskel.system.local.condensation import TestedBasis


class BatchBasis(NamedTuple):
    batch: Batch
    basis: TestedBasis


class _Shape(NamedTuple):
    """One product of a source, on a batch."""

    factor: Node
    shape: Coefficient
    moments: np.ndarray | None  # unless the shape depends on t


class SourceMoments:
    """The moments of f at any instant."""

    def __init__(self, cells: Discretization, bases: list[BatchBasis]) -> None:
        self.cells = cells
        self.bases = bases
        self.shapes: list[list[_Shape]] = []
        products = {code: self._products(material.source) for code, material in cells.materials.items()}
        for pair in bases:
            self.shapes.append([])
            for factor, shape in products[cells.codes[pair.batch.padded[0]]]:
                self.shapes[-1].append(_Shape(factor, shape, None if shape.uses_time else self._moments(pair, shape)))

    def add_to(self, moments: np.ndarray, instant: Instant) -> float:
        """Add the source's moments, and return its integral over this rank's cells."""
        total = 0.0
        factors: dict[Node, float] = {}
        for pair, shapes in zip(self.bases, self.shapes, strict=True):
            for factor, shape, kept in shapes:
                if factor not in factors:
                    factors[factor] = value_at(factor, instant)
                if not np.isfinite(factors[factor]):
                    raise InputError(f"{shape.key} is not finite at t = {instant.time:.7g}")
                if factors[factor]:
                    part = factors[factor] * (self._moments(pair, shape.when(instant)) if kept is None else kept)
                    moments[:, pair.batch.index] += part
                    total += part[0].sum()
        for well in self.cells.wells:
            part = well.when(instant).load()
            moments[:, well.cells] += part
            total += part[0].sum()
        return total

    def _products(self, source: Coefficient) -> list[tuple[Node, Coefficient]]:
        products = [] if source.is_zero else separate(source.program.roots[0])
        return [(factor, Coefficient(source.key, [shape], source.dimension)) for factor, shape in products]

    def _moments(self, pair: BatchBasis, shape: Coefficient) -> np.ndarray:
        cells = self.cells
        density = cells.density(shape, CellRule(cells.mesh, pair.batch.padded, cells.degree))
        return cells.run(TestedBasis.moments, pair.basis, density)[:, 0, : pair.batch.count]


class Mass:
    """The form (c v, w) for the coefficient that `choose` takes from each material: a capacity or a reaction."""

    def __init__(self, bases: list[BatchBasis], choose: Callable[[Material], Coefficient | None]) -> None:
        self.bases = bases
        self.choose = choose
        self.kept: dict[int, tuple[Node, np.ndarray]] = {}  # by batch: an expression, and its matrices or diagonal

    def times(self, cells: Discretization, u: np.ndarray) -> np.ndarray:
        """Return the moments of c u, with the materials that the `cells` have at an instant."""
        product = np.zeros_like(u)
        for number, (batch, _) in enumerate(self.bases):
            c = self.choose(cells.material(batch.padded))
            if c is None or c.is_zero:
                continue
            mass = self._mass(cells, number, c)
            if mass.ndim == 1:
                product[:, batch.index] = mass[: batch.count] * u[:, batch.index]
            else:
                product[:, batch.index] = apply(mass, u[:, batch.padded])[:, : batch.count]
        return product

    def _mass(self, cells: Discretization, number: int, c: Coefficient) -> np.ndarray:
        root = c.program.roots[0]
        if number not in self.kept or self.kept[number][0] is not root:
            batch, basis = self.bases[number]
            values = cells.absorption(c, CellRule(cells.mesh, batch.padded, cells.degree))
            if isinstance(values, Samples):
                self.kept[number] = root, cells.run(TestedBasis.mass, basis, values)
            else:
                self.kept[number] = root, values * cells.mesh.geometry.volumes[batch.padded]
        return self.kept[number][1]
