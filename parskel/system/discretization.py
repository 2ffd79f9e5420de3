"""A method and materials on one rank's cells, and the local equations that they give batch by batch."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parskel.kernels.dense import apply
from parskel.kernels.recorder import Recorder
from parskel.mesh.batches import Batch, batches
from parskel.mesh.local import LocalMesh
from parskel.methods.element import Element
from parskel.methods.method import Method
from parskel.methods.primal import Primal
from parskel.methods.weights import is_surely_shapely
from parskel.polynomials import monomials
from parskel.polynomials.cells import CellBasis, cell_basis
from parskel.polynomials.faces import factors
from parskel.polynomials.quadrature import CellRule, Samples
from parskel.polynomials.reference import on_reference_simplex
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.instants import Instant
from parskel.problem.materials import Material
from parskel.problem.separation import separated
from parskel.problem.tensors import Variation, checked_samples, full_tensor, variations
from parskel.system.concentrated import Well, concentrated_moments
from parskel.system.contact import Contact, cells_in_contact, gap_factors
from parskel.system.fields import BatchFields
from parskel.system.flow import DarcyFlow, Flow, advection, least_diffusion
from parskel.system.kirchhoff import Kirchhoff, Span
from parskel.system.linearization import linearized
from parskel.system.local.pullback import pulled_back, pushed_forward
from parskel.system.local.sampling import Sampling
from parskel.system.local.system import LocalSystem
from parskel.system.local.terms import Diffusion, LocalSpace, Reaction, Term
from parskel.system.state import State
from parskel.system.stated_flow import StatedFlow
from parskel.system.supply import Storage, Supply

_KEPT_BATCHES = 12
_FEW_CELLS = 2000


@dataclass(frozen=True)
class Discretization:
    """A method and materials on one rank's cells. It builds local systems on demand, so that none is stored."""

    mesh: LocalMesh
    method: Method
    codes: np.ndarray  # the material of each cell
    materials: dict[int, Material]
    contacts: tuple[Contact, ...] = ()
    wells: tuple[Well, ...] = ()
    is_symmetric: bool = True  # on all ranks
    darcy: DarcyFlow | None = None  # if the velocity is the flux of a solution
    is_nonlinear: bool = False  # on any rank, or on the boundary
    has_diffusion_in_u: bool = False  # on any rank
    about: State | None = None  # the iterate at which the coefficients that depend on u are taken
    span: Span | None = None  # if a diffusion in u gets Kirchhoff's transform
    storage: Storage | None = None  # for a capacity that depends on u
    excess: float = 0.0  # taken off the source everywhere, to make a pure Neumann problem compatible
    instant: Instant | None = None  # at which the materials are taken, unless nothing may depend on t
    storage_weight: float = 0.0  # the factor on the capacity in a stage of a time step
    has_general_basis: bool = False  # on simplices too, as a user's own code sees it
    ties: np.ndarray | None = None  # (cells,): as in `LocalSpace`, or 0; None unless some rank has tied cells

    @cached_property
    def run(self) -> Recorder:
        return Recorder(enabled=self.method.is_built_in)

    @cached_property
    def face_factors(self) -> np.ndarray | None:
        return factors(self.mesh, self.method.k + 1)

    @property
    def _kept_batches(self) -> int:
        """On a large mesh each batch is needed again only after all the others."""
        return _KEPT_BATCHES if len(self.mesh.cells) < _FEW_CELLS else 1

    @cached_property
    def _supplies(self) -> deque[Supply]:
        """Those of the last few batches. The tensor, the terms and the limits of Newton's step all ask for them."""
        return deque(maxlen=self._kept_batches)

    @cached_property
    def _transforms(self) -> deque[Kirchhoff]:
        return deque(maxlen=self._kept_batches)

    @cached_property
    def wells_in_u(self) -> tuple[Well, ...]:
        return tuple(well for well in self.wells if well.rate.uses_unknown)

    @cached_property
    def resisting(self) -> tuple[Contact, ...]:
        """The contacts that are not perfect."""
        return tuple(contact for contact in self.contacts if not contact.resistance.is_zero)

    @property
    def resisting_faces(self) -> np.ndarray:
        """Mark the faces across which u jumps."""
        marked = np.zeros(len(self.mesh.faces), bool)
        for contact in self.resisting:
            marked[contact.faces] = True
        return marked

    @cached_property
    def in_contact(self) -> np.ndarray:
        return cells_in_contact(self.mesh, self.contacts)

    @property
    def in_matrix(self) -> list[Coefficient]:
        """The coefficients that the matrix depends on."""
        in_cells = [coefficient for material in self.materials.values() for coefficient in material.in_matrix]
        return in_cells + [contact.resistance for contact in self.contacts]

    @cached_property
    def batch_codes(self) -> np.ndarray:
        """A number for each cell, which those of a batch must share: curved cells are kept apart from straight ones."""
        return self.codes if self.mesh.curves is None else 2 * self.codes + self.mesh.curves.is_curved

    @property
    def block(self) -> int:
        """The number of unknowns on a face."""
        return monomials.size(self.mesh.dimension - 1, self.method.k)

    @property
    def cell_size(self) -> int:
        """The number of unknowns in a cell."""
        return monomials.size(self.mesh.dimension, self.method.l)

    @property
    def tested_degree(self) -> int:
        """The degree of the polynomials in a cell that data are tested with."""
        return self.method.l if self.method.tested is None else self.method.k + 1

    @property
    def tested_size(self) -> int:
        return monomials.size(self.mesh.dimension, self.tested_degree)

    @property
    def degree(self) -> int:
        """The degree to which data are integrated exactly."""
        return 2 * self.method.k + 2

    def changed(self, **changes: Any) -> "Discretization":
        """Return the same cells under other data, sharing the recordings and the faces' bases."""
        other = replace(self, **changes)
        other.share_work_of(self)
        return other

    def share_work_of(self, other: "Discretization") -> None:
        """Take the recordings and the faces' bases from another discretisation of the same cells."""
        vars(self).update(run=other.run, face_factors=other.face_factors)

    def when(self, instant: Instant) -> "Discretization":
        """Return the cells with their materials at an instant."""
        by_code = {code: material.when(instant) for code, material in self.materials.items()}
        contacts = tuple(contact.when(instant) for contact in self.contacts)
        wells = tuple(well.when(instant) for well in self.wells)
        return self.changed(materials=by_code, contacts=contacts, wells=wells, instant=instant)

    def material(self, cells: np.ndarray) -> Material:
        """Return the material of a batch's cells."""
        return self.materials[self.codes[cells[0]]]

    def flow(self, cells: np.ndarray) -> Flow | None:
        """Return the velocity in a batch's cells, if they have one."""
        velocity = self.material(cells).velocity
        return self.darcy or (StatedFlow(velocity) if velocity else None)

    def batches(self, cells: np.ndarray | None = None, kinds: np.ndarray | None = None) -> Iterator[Batch]:
        """Batch all cells, or else the positions in a list of `cells`, whose `kinds` of `Variation` are kept apart."""
        chosen = slice(None) if cells is None else cells
        functions = monomials.size(self.mesh.dimension, self.method.k + 1)
        sizes = self.mesh.cells.counts[chosen]
        codes = self.batch_codes[chosen]
        if self.contacts:
            codes = 2 * codes + self.in_contact[chosen]
        if self.ties is not None:
            codes = 2 * codes + (self.ties[chosen] > 0)
        if kinds is not None:
            codes = len(Variation) * codes + kinds
        return batches(sizes, lambda faces: (functions + faces * self.block) ** 2, codes)

    def basis(self, cells: np.ndarray) -> CellBasis:
        """Return the basis on a batch's cells."""
        basis = cell_basis(self.mesh, cells, self.method.k, self.face_factors)
        return basis if self.has_general_basis or not self.method.is_built_in else on_reference_simplex(basis)

    def element(self, cells: np.ndarray) -> tuple[Element, CellRule]:
        """Return the method's operators on a batch's cells, and the rule that integrates data there."""
        rule, K, kinds = self._sample(cells)
        return self._element(rule, K, kinds.max()), rule

    def in_body(self, found: BatchFields, rule: CellRule) -> BatchFields:
        """Turn the fields of a batch's straight cells into those of the true body."""
        if self.material(rule.cells).diffusion.is_zero:  # Its stand-in's flux is noise.
            found = replace(found, flux=0 * found.flux, mean_fluxes=0 * found.mean_fluxes)
        if rule.factor is None:
            return found
        K = full_tensor(self._true_samples(rule), self.mesh.dimension)
        return pushed_forward(found, rule, K, self.method.k)

    def source(self, rule: CellRule) -> np.ndarray | Samples:
        """Return the source on a batch, as `density` does."""
        return self.density(self.material(rule.cells).source, rule, self.excess)

    def concentrated(self, rule: CellRule) -> np.ndarray | None:
        """Return the moments `(functions, 1, cells)` of the point and line sources on a batch, if there are any."""
        return concentrated_moments(self.wells, rule.cells)

    def density(self, given: Coefficient, rule: CellRule, less: float = 0.0) -> np.ndarray | Samples:
        """Return the integrals `(cells,)` of a coefficient, or its samples if it or the measure varies inside cells."""
        f = given.at(rule)[0] - less
        if rule.factor is not None:
            return Samples(rule.points, rule.weights, f * rule.factor)
        return Samples(rule.points, rule.weights, f) if given.varies else f[0] * self.mesh.geometry.volumes[rule.cells]

    def absorption(self, given: Coefficient, rule: CellRule, factor: float = 1.0) -> np.ndarray | Samples:
        """Return a multiple of a reaction or a capacity, as `Reaction` takes it."""
        c = given.at(rule)[0]
        given.require(rule, c >= 0, "is negative")
        if rule.factor is not None:
            return Samples(rule.points, rule.weights, factor * c * rule.factor)
        return Samples(rule.points, rule.weights, factor * c) if given.varies else factor * c[0]

    def absorptions(self, rule: CellRule) -> list[np.ndarray | Samples]:
        """Return the factors on u in a batch: the reaction, and the storage of a time step."""
        material = self.material(rule.cells)
        factors = [(material.reaction, 1.0), (material.capacity, self.storage_weight)]
        return [self.absorption(c, rule, factor) for c, factor in factors if c and factor and not c.is_zero]

    def supply(self, rule: CellRule) -> Supply:
        """Return the iterate on a batch, with the sources, reactions and storage that depend on it."""
        assert self.about is not None
        for kept in self._supplies:
            if np.array_equal(kept.rule.cells, rule.cells):
                return kept
        phi = self.run(CellBasis.values, self.basis(rule.cells), rule.points, self.tested_degree)
        tested = self.about.tested[:, rule.cells]
        self._supplies.append(Supply(self.material(rule.cells).in_u, self.wells_in_u, self.storage, rule, phi, tested))
        return self._supplies[-1]

    def kirchhoff(self, rule: CellRule) -> Kirchhoff:
        """Return the transform of the iterate on a batch whose diffusion depends on u."""
        supply = self.supply(rule)
        assert self.about is not None and self.span is not None and supply.in_u.diffusion is not None
        for kept in self._transforms:
            if kept.rule is supply.rule:
                return kept
        sampling = Sampling(supply.rule, supply.phi[:, : self.cell_size], self.method.k, self.face_factors)
        unknowns = self.seen_unknowns(self.about, rule.cells)
        self._transforms.append(Kirchhoff(supply.in_u.diffusion, self.span, supply.rule, sampling, unknowns, supply.u))
        return self._transforms[-1]

    def seen_unknowns(self, u: State, cells: np.ndarray) -> np.ndarray:
        """Return u_T and the traces that a batch's cells see `(unknowns, cells)`."""
        gaps = self._gaps(cells)
        interior, u_F = u.of_batch(cells, gaps is not None)
        n = self.cell_size
        return np.concatenate([interior[:n], u_F if gaps is None else u_F + apply(gaps, interior[n:])])

    def systems(self, cells: np.ndarray | None = None) -> Iterator[tuple[Batch, LocalSystem]]:
        """Yield the terms that act on all cells, or else on the positions in a list of `cells`, batch by batch.

        The operators depend on how K varies inside a cell. Batches whose cells differ in that are sorted out last.
        """
        chosen = np.arange(len(self.mesh.cells)) if cells is None else cells
        unsorted = np.full(len(chosen), -1)
        for batch in self.batches(cells):
            rule, K, kinds = self._sample(chosen[batch.padded])
            if kinds.min() == kinds.max():
                yield batch, self._system(rule, K, kinds[0])
            else:
                unsorted[batch.items] = kinds[: batch.count]
        places = np.flatnonzero(unsorted >= 0)
        for part in self.batches(chosen[places], unsorted[places]):
            batch = Batch(places[part.padded], part.count)
            rule, K, _ = self._sample(chosen[batch.padded])
            yield batch, self._system(rule, K, unsorted[batch.padded[0]])

    def __iter__(self) -> Iterator[tuple[Batch, LocalSystem]]:
        return self.systems()

    def _sample(self, cells: np.ndarray) -> tuple[CellRule, np.ndarray, np.ndarray]:
        """Return a batch's rule, the samples of K as the straight cells see it, and each cell's `Variation`."""
        rule = CellRule(self.mesh, cells, self.degree)
        material = self.material(cells)
        transform = self._transform(rule)
        K = transform.unit * transform.shape if transform else self._true_samples(rule)
        if material.diffusion.is_zero:
            K = least_diffusion(material, self.flow(cells), rule, self.storage_weight)[None, None, None]
        if rule.factor is not None:
            return rule, pulled_back(K, rule), np.full(len(cells), Variation.SMOOTH)
        if not (material.in_u.diffusion and self.about):
            return rule, K, variations(material.diffusion, rule, K)
        if transform and (shape := separated(material.in_u.diffusion).shape):
            return rule, K, variations(shape, rule, K)
        return rule, K, np.full(len(cells), Variation.SMOOTH)

    def _transform(self, rule: CellRule) -> Kirchhoff | None:
        return self.kirchhoff(rule) if self.span and self.about and self.material(rule.cells).in_u.diffusion else None

    def _gaps(self, cells: np.ndarray) -> np.ndarray | None:
        if not (self.resisting and self.in_contact[cells[0]]):
            return None
        return gap_factors(self.mesh, self.resisting, self.mesh.cells.values[self.mesh.sides(cells)], self.method.k)

    def _true_samples(self, rule: CellRule) -> np.ndarray:
        """Return K in the true body, as `Material.samples` does."""
        material = self.material(rule.cells)
        if transform := self._transform(rule):
            return transform.true_tensor()
        if material.in_u.diffusion and self.about:
            return checked_samples(material.in_u.diffusion, rule, self.supply(rule).u)
        return material.samples(rule)

    def _system(self, rule: CellRule, K: np.ndarray, variation: int) -> LocalSystem:
        terms: list[Term] = [Diffusion(), *map(Reaction, self.absorptions(rule))]
        if flow := self.flow(rule.cells):
            terms.append(advection(flow, rule, self.method.k))
        element = self._element(rule, K, variation)
        if element.may_be_reweighted and is_surely_shapely(element.basis, element.K):
            element = replace(element, scaling="face")
        space = LocalSpace(self.method, element)
        if self.ties is not None and self.ties[rule.cells[0]]:
            space = LocalSpace(self.method, replace(element.seen_as(Primal), m=self.method.k), self.ties[rule.cells])
        system = LocalSystem(space, tuple(terms), rule, self._gaps(rule.cells))
        if self.about is None:
            return system
        has_terms_in_u = self.material(rule.cells).in_u or self.wells_in_u
        return linearized(system, self.about, self.supply(rule) if has_terms_in_u else None, self._transform(rule))

    def _element(self, rule: CellRule, K: np.ndarray, variation: int) -> Element:
        """Build the operators from samples of K.

        A gradient in ∇P^(k+1) is consistent only for a constant K, so a smooth one gets m = k. Across a jump no
        polynomial is consistent, and the method keeps its own m.
        """
        d = self.mesh.dimension
        basis = self.basis(rule.cells)
        if variation == Variation.NONE:
            return self.method.element(basis, full_tensor(K[:, :, 0], d))
        mean = full_tensor(np.einsum("ijpc,pc->ijc", K, rule.weights) / basis.volume, d)
        samples = Samples(rule.points, rule.weights, K if self.method.is_built_in else full_tensor(K, d))
        element = self.method.element(basis, mean, samples)
        return replace(element, m=self.method.k) if variation == Variation.SMOOTH else element
