"""Add the cells' condensed equations, and the boundary's, into a matrix and a load on the faces."""

from dataclasses import dataclass, replace

import numpy as np

from parskel.base.errors import InputError
from parskel.base.progress import Progress
from parskel.kernels.dense import diagonal
from parskel.mesh.batches import Batch
from parskel.mesh.ragged import Ragged
from parskel.system.boundary import BoundaryData
from parskel.system.equation import Equation
from parskel.system.faces.blocks import BlockMatrix, add_loads, zero_matrix
from parskel.system.faces.difficulty import Survey
from parskel.system.faces.equations import FaceEquations
from parskel.system.faces.forms import RowForm
from parskel.system.faces.seam import Seam
from parskel.system.faces.space import FaceSpace, FaceSystem
from parskel.system.local.condensation import (
    CellFactors,
    CellLoad,
    CondensedLoad,
    Response,
    condense_load,
    condense_matrix,
)
from parskel.system.local.interior import is_cheap_to_rebuild
from parskel.system.local.system import LocalSystem
from partition import collective, global_max


@dataclass(frozen=True)
class Assembly:
    """All that does not depend on the source or on the boundary values. The lists have an entry for each batch."""

    equations: FaceEquations  # on all faces
    system: FaceSystem  # their part on the free faces, for a linear solver
    batches: list[Batch]
    responses: list[Response]
    factors: list[CellFactors]  # empty unless further loads are to come
    laws: np.ndarray  # (boundary faces, block, block): the form of the flow that the boundary laws let out
    own_loads: list[CondensedLoad | None]  # of the local terms
    defects: list[np.ndarray]  # empty unless the terms are linearised
    forms: list[RowForm]

    def responses_to(self, load: "Load") -> list[tuple[Batch, Response, CellLoad]]:
        """Return what `local_solutions` needs of each batch."""
        return list(zip(self.batches, self.responses, load.in_cells, strict=True))


@dataclass(frozen=True)
class Load:
    """The source and the Neumann and Robin values, condensed."""

    on_faces: np.ndarray  # (rows, block): this rank's terms
    in_cells: list[CellLoad]  # for each batch
    forms: list[RowForm]  # the assembly's, each with this load

    @classmethod
    def empty(cls, equation: Equation) -> "Load":
        pairs, nodes = equation.mesh.pairs, equation.nodes
        merged = (pairs.within_rank.shape[1] if pairs else 0) + (nodes.merged.shape[1] if nodes else 0)
        return cls(np.zeros((equation.place_count - merged, equation.cells.layout.block)), [], [])

    def add(self, space: FaceSpace, batch: Batch, source: CondensedLoad, own: CondensedLoad | None) -> None:
        """Add a batch's source, and the load of its local terms."""
        on_faces, in_cells = source.on_faces, source.in_cells
        if own is not None:
            on_faces = on_faces + own.on_faces
            in_cells = CellLoad(in_cells.moments, in_cells.particular + own.in_cells.particular)
        add_loads(self.on_faces, space.rows_of_cells(batch.items), on_faces)
        self.in_cells.append(in_cells)

    def finish(self, equations: FaceEquations, boundary: BoundaryData, forms: list[RowForm]) -> None:
        """Add the values of the boundary and of the `forms`, and divide by the equations' unit."""
        rows, natural = equations.space.rows, ~boundary.fixed
        self.on_faces[rows[boundary.faces[natural]]] += boundary.values[natural]
        for form in forms:
            add_loads(self.on_faces, rows[form.places], form.load)
        self.forms.extend(forms)
        self.on_faces[:] *= 1 / equations.unit


def assemble(equation: Equation, progress: Progress, only_load: Load | None, lean: bool = False) -> Assembly:
    """Condense the local systems batch by batch, and add them up. Collective.

    If there will be one load only, pass an empty one. It is then filled on the way, and the factors are not kept.
    A `lean` assembly does not keep the way back to the cell unknowns either, where `recover` can do without it.
    """
    mesh = equation.mesh
    cells = equation.cells
    boundary = equation.boundary
    space = equation.face_space()
    survey = Survey(mesh.local)
    seam = Seam(space)
    row_sums = np.zeros((space.components, space.size, space.block))
    batches = []
    responses = []
    factors = []
    own_loads = []
    defects = []
    with collective(mesh.comm):
        forms = equation.forms()
        matrix = zero_matrix(mesh, space.rows, space.block, equation.stated.is_symmetric, coupled_places(space, forms))

        def add(places: np.ndarray, local: np.ndarray, on_constants: np.ndarray | None) -> None:
            rows = space.rows[places]
            matrix.add(rows, local)
            seam.add_cells(places, rows, local, on_constants)
            for whole, part in () if on_constants is None else zip(row_sums, on_constants.swapaxes(0, 1), strict=True):
                add_loads(whole, rows, part)

        for batch, here in progress.over(equation, len(mesh.local.cells)):
            system = here.system()
            assert system.is_symmetric or not matrix.is_symmetric, "a term is not as symmetric as it says"
            condensed = cells.run(condense_matrix, system)
            _require_regular(system, condensed.matrix)
            places = space.places_of_cells(batch.items) if system.ports else system.basis.faces[:, : batch.count]
            add(places, condensed.matrix, condensed.row_sums)
            survey.add(system.element, condensed.stretch, here.rule.factor)
            if system.gaps is not None:
                secant = 1 if system.gap_tangent is None else diagonal(system.gap_tangent.secant)
                survey.add_gaps(system.element, diagonal(system.gaps) ** 2 / secant)
            batches.append(batch)
            response = condensed.response
            if lean and is_cheap_to_rebuild(system):
                response = replace(response, to_faces=response.to_faces[system.interior_size :].copy())
            responses.append(response)
            own_loads.append(condensed.own_load)
            if condensed.defect is not None:
                defects.append(condensed.defect)
            if only_load is None:
                factors.append(condensed.factors)
            else:
                source = cells.run(condense_load, condensed.factors, condensed.response.to_faces, here.loads())
                only_load.add(space, batch, source, condensed.own_load)
        for form in forms:
            if form.matrix is not None:
                add(form.places, form.matrix, None if form.on_constant is None else form.on_constant[:, None])
                survey.add_conductor(form.conductivity)
    carried = [kind.boundary_form(equation) for kind in equation.stated.kinds]
    laws = sum((form for form in carried if form is not None), boundary.robin)
    equations = _with_boundary_laws(space, matrix, row_sums, boundary.faces, laws, seam)
    if only_load is not None:
        only_load.finish(equations, boundary, forms)
    free_rows = np.maximum(space.rows - space.fixed, -1)
    difficulty = survey.difficulty(mesh.comm)
    free_matrix = matrix.trailing(space.fixed)
    free_system = FaceSystem(mesh, free_rows, space.halo, free_matrix, difficulty, space.components, space.nodes)
    return Assembly(equations, free_system, batches, responses, factors, laws, own_loads, defects, forms)


def coupled_places(space: FaceSpace, forms: list[RowForm]) -> list[Ragged]:
    """List the places that share an equation, where those are not just the faces of a cell."""
    if space.nodes is None:
        return []
    cells = space.mesh.local.cells
    ports, owners = space.nodes.ports
    counts = cells.counts[owners]
    with_faces = np.column_stack([np.repeat(ports, counts), cells.take(owners).values])
    lists = [Ragged.from_table(with_faces), *(Ragged.from_table(form.places.T) for form in forms)]
    return lists if space.ports is None else [*lists, space.ports]


def assemble_load(assembly: Assembly, equation: Equation) -> Load:
    """Condense the data of an equation that has the matrix of an `assembly` which kept its factors. Collective."""
    moments = equation.context.sources
    load = Load.empty(equation)
    with collective(equation.mesh.comm):
        parts = zip(assembly.batches, assembly.factors, assembly.responses, assembly.own_loads, strict=True)
        for batch, factors, response, own in parts:
            sources = equation.batch(batch.padded).loads() if moments is None else (moments[:, None, batch.padded],)
            source = equation.cells.run(condense_load, factors, response.to_faces, sources)
            load.add(assembly.equations.space, batch, source, own)
        forms = assembly.forms
        if equation.context.iterate is None:  # A tangent has one load only.
            forms = [replace(kept, load=new.load) for kept, new in zip(forms, equation.forms(False), strict=True)]
    load.finish(assembly.equations, equation.boundary, forms)
    return load


def _with_boundary_laws(
    space: FaceSpace, matrix: BlockMatrix, row_sums: np.ndarray, faces: np.ndarray, laws: np.ndarray, seam: Seam
) -> FaceEquations:
    """Add the boundary's terms in u, and scale the matrix to order one. Collective."""
    natural = laws.any(axis=(1, 2))
    rows = space.rows[faces[natural]]
    matrix.add_to_diagonal(rows, laws[natural])
    np.add.at(row_sums.swapaxes(0, 1), rows, laws[natural, space.means])
    seam.add_laws(rows, laws[natural])
    if space.nodes is not None:
        matrix.isolate(*space.idle)
        space.without_idle(row_sums[0])
    # PETSc and hypre compare pivots with fixed thresholds. A power of two changes no digit.
    largest = global_max(space.mesh.comm, matrix.stiffness.max(initial=0))
    unit = np.ldexp(1.0, np.frexp(largest)[1])
    matrix.scale(1 / unit)
    return FaceEquations(space, matrix, row_sums / unit if row_sums.any() else None, unit, seam)


def _require_regular(system: LocalSystem, matrices: np.ndarray) -> None:
    regular = (diagonal(matrices) > -np.inf).all(axis=0)
    if not regular.all():
        cell = system.basis.mesh.describe_cell(system.basis.cells[np.argmin(regular)])
        raise InputError(
            f"the equations of {cell} are singular. "
            "Either the cell is too distorted for this degree and tensor, or the method's stabilisation is not stable"
        )
