"""The mixed problem itself, and its hybrid form, as saddle-point systems with the flux among the unknowns.

They are there to show the paper's equivalence theorem. Rank 0 factorises the whole system, so they do not scale.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import apply, mul, transpose
from parskel.mesh.batches import Batch
from parskel.mesh.distributed import Mesh
from parskel.methods.mixed import Mixed
from parskel.polynomials.measures import true_volumes
from parskel.system.boundary import BoundaryData
from parskel.system.equation import Equation
from parskel.system.faces.space import gather
from parskel.system.fields import Fields, empty_fields, in_monomials, store
from parskel.system.gathered import Block, solve_gathered
from parskel.system.local.batch import CellBatch
from parskel.system.local.condensation import TestedBasis
from parskel.system.local.system import LocalSystem
from parskel.system.local.terms import Absorption
from partition import collective, first_rank, global_max, global_sum, number_shared, offset

_LEAST_DIFFERENCE = 1e-6  # of u, relative to u, whose flux is far above the rounding errors


@dataclass(frozen=True)
class SaddleSolution:
    fields: Fields
    energy: float  # this rank's share
    unknowns: int


@dataclass(frozen=True)
class _BatchEquations:
    """m_T(σ, τ) + b_T(τ, u) = 0 and b_T(σ, v) − (c u, v) = −(f, v), on the unknowns (u_T, σ, u_F)."""

    batch: Batch
    cells: CellBatch
    system: LocalSystem
    element: Mixed
    source: np.ndarray  # (functions, 1, cells): the moments of f
    matrix: np.ndarray
    load: np.ndarray

    def private_size(self, hybrid: bool) -> int:
        """Count a cell's unknowns that no other cell has. In the `hybrid` form those include its faces' fluxes."""
        return len(self.matrix) - (1 if hybrid else 2) * self.element.face_size


def solve_saddle(equation: Equation, hybrid: bool) -> SaddleSolution:
    """Solve for the flux and the potential together. Collective.

    In the mixed problem a face has one flux, and a potential only under a Neumann or Robin condition. In the `hybrid`
    one a face has a flux for each of its cells, and a potential that makes them match.
    """
    mesh, cells, boundary = equation.mesh, equation.cells, equation.boundary
    if equation.stated.is_nonlinear:
        raise InputError('a dependence on u needs solver.formulation = "condensed"')
    for term in [*equation.terms.jumps, *equation.terms.on_nodes]:
        raise InputError(f"{term.title} needs the condensed formulation")
    if mesh.pairs is not None:
        raise InputError('periodic faces need solver.formulation = "condensed"')
    if cells.method.tested:
        raise InputError(f"the load of {cells.method.name} acts on the faces, so it has no saddle-point formulation")
    known = np.zeros((len(mesh.local.faces), cells.layout.block))
    known[boundary.faces[boundary.fixed]] = boundary.values[boundary.fixed]
    with collective(mesh.comm):
        equations = [_equations(batch, here, known) for batch, here in equation]
    if equation.pieces and equation.pieces.floats and first_rank(mesh.comm, bool(equations)) == mesh.comm.rank:
        T = equations[0].element  # Once the data are compatible, nothing flows through this pin on one cell's mean.
        equations[0].matrix[0, 0, 0] -= np.trace(T.K)[0] * T.volume[0] ** (1 - 2 / T.d)
    blocks, unknowns = _numbered_blocks(mesh, equations, boundary, cells.layout.block, hybrid)
    fields = empty_fields(mesh.local, cells.method.k, cells.method.l)
    solutions = solve_gathered(mesh.comm, blocks, unknowns)
    energy = sum(_recover(fields, part, values) for part, values in zip(equations, solutions, strict=False))
    return SaddleSolution(fields, energy, unknowns)


def saddle_least_flux(mesh: Mesh, fields: Fields) -> float:
    """Return the least flux that an imbalance is compared with, as both are noise where nothing flows. Collective."""
    conductances = (
        np.trace(fields.diffusion) * true_volumes(mesh.local) / mesh.local.geometry.volumes ** (2 / mesh.dimension)
    )
    extremes = np.array([(-conductances).max(initial=-np.inf), np.abs(fields.means).max(initial=0)])
    negative_softest, size = global_max(mesh.comm, extremes)
    return -_LEAST_DIFFERENCE * negative_softest * size


def _equations(batch: Batch, cells: CellBatch, known: np.ndarray) -> _BatchEquations:
    """Build a batch's equations, with the `known` Dirichlet values `(faces, block)` moved to the load."""
    for term in cells.terms[1:]:
        if not all(isinstance(each, Absorption) and each.supply is None for each in cells.local(term)):
            raise InputError(f'{term.title} needs solver.formulation = "condensed"')
    system = cells.system()
    T = system.element.seen_as(Mixed)
    n = T.cell_size
    size = n + T.size + T.face_size
    flux = slice(n, n + T.size)
    potential = np.r_[:n, n + T.size : size]
    matrix = np.zeros((size, size, len(T.volume)))
    matrix[flux, flux] = system.space.method.form(T)
    matrix[flux, potential] = T.b
    matrix[potential, flux] = transpose(T.b)
    for absorption in _absorptions(system):
        matrix[:n, :n] -= absorption.matrix(system.space)[:n, :n]
    source = reduce(add, map(TestedBasis.of(system.basis, system.space.layout.tested_degree).moments, cells.loads()))
    load = -apply(matrix[:, -T.face_size :], gather(known, system.basis.faces))
    load[:n] -= system.space.on_unknowns(source)[:n, 0]
    return _BatchEquations(batch, cells, system, T, source, matrix, load)


def _absorptions(system: LocalSystem) -> list[Absorption]:
    return [term for term in system.terms if isinstance(term, Absorption)]


def _numbered_blocks(
    mesh: Mesh, equations: list[_BatchEquations], boundary: BoundaryData, block: int, hybrid: bool
) -> tuple[list[Block], int]:
    """Number the unknowns of each batch, and then of the boundary laws. Also returns their total. Collective."""
    local = mesh.local
    natural = ~boundary.fixed
    has_potential = np.full(len(local.faces), hybrid)
    has_potential[boundary.faces] = natural
    potentials, total = _number_faces(mesh, has_potential, block, 0)
    fluxes, total = _number_faces(mesh, np.full(len(local.faces), not hybrid), block, total)
    private = sum(part.private_size(hybrid) * part.batch.count for part in equations)
    start = total + offset(mesh.comm, private)
    blocks = []
    for part in equations:
        T = part.element
        count = part.batch.count
        size = part.private_size(hybrid)
        faces = T.basis.faces[:, :count]
        numbers = np.empty((len(part.matrix), count), np.int64)
        signs = np.ones(numbers.shape)
        numbers[:size] = start + np.arange(size * count).reshape(count, size).T
        numbers[-T.face_size :] = gather(potentials, faces)
        if not hybrid:
            numbers[size : -T.face_size] = gather(fluxes, faces)
            signs[size : -T.face_size] = T.per_coefficient(local.signs[local.sides(part.batch.items)])
        blocks.append(Block(numbers, signs, part.matrix[..., :count], part.load[..., :count]))
        start += size * count
    values = boundary.values[natural].T
    blocks.append(
        Block(potentials[boundary.faces[natural]].T, np.ones_like(values), -boundary.robin[natural].T, -values)
    )
    return blocks, total + global_sum(mesh.comm, private)


def _number_faces(mesh: Mesh, chosen: np.ndarray, block: int, start: int) -> tuple[np.ndarray, int]:
    """Number `block` unknowns on each chosen face from `start`, with -1 elsewhere. Also returns the next number."""
    new, halo = number_shared(mesh.links, chosen)
    numbers = np.full((len(chosen), block), -1)
    numbers[chosen] = start + block * halo.numbers[new[chosen], None] + np.arange(block)
    return numbers, start + block * halo.total


def _recover(fields: Fields, equations: _BatchEquations, values: np.ndarray) -> float:
    """Store a batch's fields, given its unknowns `(unknowns, cells)`, and return its energy."""
    batch = equations.batch
    T = equations.element
    padded = values[:, None, np.minimum(np.arange(len(batch.padded)), batch.count - 1)]
    u = padded[: T.cell_size]
    sigma = padded[T.cell_size : T.cell_size + T.size]
    to_tested = equations.system.space.to_tested
    tested = u if to_tested is None else mul(to_tested[:, : T.cell_size], u)
    supply = equations.source - sum(
        term.sink(equations.system.space, tested) for term in _absorptions(equations.system)
    )
    flux = mul(T.S, sigma)
    gradient = T.constitutive(flux, -1)
    potential = T.integrate(T.irrotational(gradient), u[:1])
    outflows = -T.area * sigma[-T.face_size :][: len(T.area), 0]
    found = in_monomials(T, u, potential, gradient, flux, supply[0, 0])
    store(fields, T.basis.mesh, batch, equations.cells.in_body(found), outflows)
    return (sigma * mul(equations.system.space.method.form(T), sigma))[..., : batch.count].sum()
