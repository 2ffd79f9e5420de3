"""The linear equations of several fields that exchange, in the cells or on the boundary, condensed on the faces of all.

Each field has been condensed by itself: for a load ℓ in a cell, its tested polynomial is t = R ℓ + E u_F, and its face
equations are S u_F = F ℓ. The exchange adds C t to ℓ, so that t = (I − R C)⁻¹ (R ℓ + E u_F).
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parskel.base.errors import ConvergenceError
from parskel.kernels.dense import identity, mul
from parskel.mesh.batches import batches
from parskel.mesh.ragged import Ragged
from parskel.system.assembly import Assembly
from parskel.system.faces.blocks import BlockMatrix, zero_matrix
from parskel.system.faces.nodes import side_by_side
from parskel.system.faces.space import FaceSystem, face_space
from parskel.system.layout import Layout
from parskel.system.local.condensation import condense_columns, tested_on_unknowns
from parskel.system.sensitivity import Sensitivity
from partition import collective

Unknowns = tuple[np.ndarray, np.ndarray]  # of a field: its tested polynomials (functions, cells), and (faces, block)


class _Maps(NamedTuple):
    """Those of one field, with loads in the unit of its face matrix. They are zero on its fixed faces."""

    R: np.ndarray  # (cells, functions, functions)
    E: np.ndarray  # (slots, functions, block)
    F: np.ndarray  # (slots, block, functions)
    slots: Ragged  # the joint places of each cell's faces and ports


class JointSystem:
    """The unknowns are divided by each field's scale. On a face, the fields' means come first. All is collective.

    Attributes:
        system: The face system, for a linear solver.
        C: The exchange `(cells, functions, functions)`, on the functions of all fields in turn.
        means: Where each field's mean is among these.
    """

    def __init__(
        self, assemblies: Sequence[Assembly], forms: Sequence[Sequence[Sensitivity]], scales: Sequence[float]
    ) -> None:
        """`forms[i][j]` is the sensitivity of field i to field j."""
        C = [[each.in_cells for each in row] for row in forms]
        self.scales = scales
        self._spaces = spaces = [each.equations.space for each in assemblies]
        self._mesh = mesh = spaces[0].mesh
        count = len(spaces)
        starts = np.cumsum([0, *(part.shape[2] for part in C[0])])
        self.means, self._functions = starts[:-1], [slice(*pair) for pair in pairwise(starts)]
        starts = np.cumsum([count, *(space.block - 1 for space in spaces)])
        self._places = [np.array([own, *range(*pair)]) for own, pair in enumerate(pairwise(starts))]
        fixed = np.flatnonzero(np.all([space.face_rows < space.fixed for space in spaces], axis=0))
        nodes, self._joint_places = side_by_side(mesh.local, [space.nodes for space in spaces])
        space = face_space(mesh, fixed, Layout(mesh.dimension, 0, 0, 0), nodes)
        self._space = space = replace(space, block=int(starts[-1]), components=count)
        units = [each.equations.unit * scale for each, scale in zip(assemblies, scales, strict=True)]
        self.C = np.block(
            [
                [part * (scale / unit) for part, scale in zip(row, scales, strict=True)]
                for row, unit in zip(C, units, strict=True)
            ]
        )
        self._boundary = np.flatnonzero(mesh.on_boundary)
        self._laws = laws = np.zeros((len(self._boundary), space.block, space.block))
        is_free = np.zeros(laws.shape[:2], bool)
        for row, unit, its, places in zip(forms, units, spaces, self._places, strict=True):
            is_free[:, places] = (its.rows[self._boundary] >= its.fixed)[:, None]
            for each, scale, theirs in zip(row, scales, self._places, strict=True):
                laws[:, places[:, None], theirs] = each.on_boundary * (scale / unit)
        laws *= is_free[:, :, None]
        with collective(mesh.comm):
            triples = zip(assemblies, C[0], self._joint_places, strict=True)
            self._maps = [_maps(each, part.shape[2], joint) for each, part, joint in triples]
            try:
                self._inverse = np.linalg.inv(np.eye(self.C.shape[1]) - self._responses(self.C))
            except np.linalg.LinAlgError:
                raise ConvergenceError("the equations of a cell are singular") from None
            matrix = self._exchange_matrix(assemblies)
            for own, assembly in enumerate(assemblies):
                self._add_field(matrix, own, assembly.equations.matrix)
            assert matrix.transposed is not None
            diagonal = matrix.offsets[space.rows[self._boundary]]
            np.subtract.at(matrix.values, diagonal, (laws * is_free[:, None]).swapaxes(1, 2))
            np.subtract.at(matrix.transposed, diagonal, laws * is_free[:, None])
        difficulties = [each.system.difficulty for each in assemblies]
        difficulty = replace(
            difficulties[0],
            **{name: np.max([vars(each)[name] for each in difficulties], axis=0) for name in vars(difficulties[0])},
        )
        free_rows = np.maximum(space.rows - space.fixed, -1)
        self.system = FaceSystem(mesh, free_rows, space.halo, matrix.trailing(space.fixed), difficulty, count, nodes)

    def gains(self) -> np.ndarray:
        """Return how each mean follows those of the other fields `(cells, fields, fields)`, with the faces held."""
        return self._responses(self.C)[:, self.means][:, :, self.means]

    def feeds_itself(self) -> bool:
        """Tell whether no field, on this rank, loses by the rise of another."""
        count = len(self.scales)
        return bool((self.C[:, self.means][:, :, self.means] >= 0).all() and (self._laws[:, :count, :count] >= 0).all())

    def supplies(self, changes: Sequence[Sequence[Unknowns]]) -> Unknowns:
        """Return the loads in the cells and on the boundary, if field i sees field j change by `changes[i][j]`."""
        in_cells = np.empty((*self.C.shape[:2], 1))
        on_boundary = np.empty(self._laws.shape[:2])
        for row, functions, places in zip(changes, self._functions, self._places, strict=True):
            tested = np.vstack([each[0] / scale for each, scale in zip(row, self.scales, strict=True)])
            in_cells[:, functions] = self.C[:, functions] @ tested.T[:, :, None]
            seen = np.empty_like(on_boundary)
            for each, scale, theirs in zip(row, self.scales, self._places, strict=True):
                seen[:, theirs] = each[1][self._boundary] / scale
            on_boundary[:, places] = np.einsum("fab,fb->fa", self._laws[:, places], seen)
        return in_cells, on_boundary

    def load(self, supplies: Unknowns, residuals: Sequence[np.ndarray | None]) -> np.ndarray:
        """Condense the `supplies` on the free faces, and add the `residuals` of each field's own face equations."""
        space = self._space
        whole = supplies[0] + self.C @ (self._inverse @ self._responses(supplies[0]))
        load = space.zeros()
        np.add.at(load, space.rows[self._boundary], supplies[1])
        for maps, functions, places in zip(self._maps, self._functions, self._places, strict=True):
            in_slots = (maps.F @ whole[maps.slots.rows(), functions])[:, :, 0]
            np.add.at(load, (space.rows[maps.slots.values, None], places), in_slots)
        space.summed(load)
        parts = zip(self._spaces, self._joint_places, self._places, self.scales, residuals, strict=True)
        for own, joint, places, scale, residual in parts:
            if residual is not None:
                free = np.flatnonzero(own.rows >= own.fixed)
                load[space.rows[joint[free], None], places] += residual[own.rows[free]] / scale
        return load[space.free]

    def unknowns(self, supplies: Unknowns, solution: np.ndarray) -> list[Unknowns]:
        """Return those of each field, unscaled, given the `solution` of the face system."""
        space = self._space
        on_faces = np.pad(solution, ((space.fixed, 0), (0, 0)))[space.rows]
        alone = self._responses(supplies[0])
        for maps, functions, places in zip(self._maps, self._functions, self._places, strict=True):
            np.add.at(
                alone[:, functions], maps.slots.rows(), maps.E @ on_faces[maps.slots.values[:, None], places, None]
            )
        tested = (self._inverse @ alone)[:, :, 0].T
        parts = zip(self._functions, self._joint_places, self._places, self.scales, strict=True)
        return [(scale * tested[own], scale * on_faces[joint[:, None], places]) for own, joint, places, scale in parts]

    def _responses(self, loads: np.ndarray) -> np.ndarray:
        """Apply R to `loads` `(cells, functions, columns)`."""
        return np.hstack([maps.R @ loads[:, own] for maps, own in zip(self._maps, self._functions, strict=True)])

    def _exchange_matrix(self, assemblies: Sequence[Assembly]) -> BlockMatrix:
        """Return −F C (I − R C)⁻¹ E. A cell has the places of its faces, and then each field's nodes in turn."""
        space, cells = self._space, self._mesh.local.cells
        counts, positions = cells.counts.copy(), []
        for maps in self._maps:
            cell, is_node = maps.slots.rows(), maps.slots.values >= len(space.face_rows)
            added = Ragged.from_counts(np.bincount(cell[is_node], minlength=len(cells)), np.flatnonzero(is_node))
            positions.append(np.arange(len(cell)) - maps.slots.offsets[cell])
            positions[-1][is_node] = (counts - added.offsets[:-1])[cell[is_node]] + np.arange(len(added.values))
            counts += added.counts
        slots = Ragged.from_counts(counts, np.empty(counts.sum(), np.int64))
        slots.values[np.arange(len(cells.values)) + (slots.offsets - cells.offsets)[cells.rows()]] = cells.values
        for maps, position in zip(self._maps, positions, strict=True):
            slots.values[slots.offsets[maps.slots.rows()] + position] = maps.slots.values
        coupled = []
        if space.nodes is not None:
            pairs = zip(assemblies, self._joint_places, strict=True)
            own = [(form.places.T, joint) for assembly, joint in pairs for form in assembly.forms]
            coupled = [slots, *(Ragged.from_table(joint[places]) for places, joint in own)]
        matrix = zero_matrix(self._mesh, space.rows, space.block, False, coupled)
        size = self.C.shape[1]
        for batch in batches(counts, lambda places: (size + places * space.block) ** 2):
            rows = space.rows[slots.take(batch.items).values.reshape(batch.count, -1).T]
            E = np.zeros((batch.count, size, space.block, len(rows)))
            F = np.zeros_like(E)
            for maps, position, functions, places in zip(
                self._maps, positions, self._functions, self._places, strict=True
            ):
                own_slots = maps.slots.positions(batch.items)
                where = own_slots.rows()[:, None], functions, places, position[own_slots.values, None]
                E[where], F[where] = maps.E[own_slots.values].swapaxes(1, 2), maps.F[own_slots.values]
            E, F = (each.reshape(batch.count, size, -1) for each in (E, F))
            blocks = -F.swapaxes(1, 2) @ (self.C[batch.items] @ self._inverse[batch.items] @ E)
            matrix.add(np.ascontiguousarray(rows), np.ascontiguousarray(np.moveaxis(blocks, 0, 2)))
        return matrix

    def _add_field(self, matrix: BlockMatrix, own: int, S: BlockMatrix) -> None:
        """Add a field's own matrix on its free rows, and the identity on all others."""
        space, theirs, places = self._space, self._spaces[own], self._places[own]
        numbers = np.empty(theirs.size, np.int64)
        numbers[theirs.rows] = space.rows[self._joint_places[own]]
        unused = np.setdiff1d(np.arange(matrix.rows), numbers[theirs.fixed :], assume_unique=True)
        first = S.offsets[theirs.fixed]
        rows, columns = numbers[np.repeat(np.arange(S.rows), np.diff(S.offsets))[first:]], numbers[S.columns[first:]]
        keys = np.repeat(np.arange(matrix.rows), np.diff(matrix.offsets)) * matrix.rows + matrix.columns
        blocks = np.searchsorted(keys, np.minimum(rows, columns) * matrix.rows + np.maximum(rows, columns))
        triangles = S.values[first:], (S.values if S.transposed is None else S.transposed)[first:]
        is_upper = (rows <= columns)[:, None, None]
        for whole, same, other in zip((matrix.values, matrix.transposed), triangles, triangles[::-1], strict=True):
            assert whole is not None
            whole[np.ix_(blocks, places, places)] += np.where(is_upper, same, other.swapaxes(1, 2))
            whole[matrix.offsets[unused, None], places, places] += 1


def _maps(assembly: Assembly, size: int, joint_places: np.ndarray) -> _Maps:
    space = assembly.equations.space
    local = space.mesh.local
    counts = local.cells.counts + (0 if space.ports is None else space.ports.counts)
    places = Ragged.from_counts(counts, np.empty(counts.sum(), np.int64))
    E_and_F = [np.empty((len(places.values), *shape)) for shape in ((size, space.block), (space.block, size))]
    maps = _Maps(np.empty((len(local.cells), size, size)), E_and_F[0], E_and_F[1], places)
    for batch, factors, response in zip(assembly.batches, assembly.factors, assembly.responses, strict=True):
        n = len(factors.left)
        every_load = identity(size) + np.zeros(len(batch.padded))
        F, R = condense_columns(factors, response.to_faces, tested_on_unknowns(factors, every_load))
        R, E = R[:n], -response.to_faces[:n]
        if (T := factors.to_tested) is not None:
            R, E = mul(T[:, :n], R), mul(T[:, :n], E) + T[:, n:]
        sides = places.positions(batch.items).values.reshape(batch.count, -1).T
        places.values[sides] = space.places_of_cells(batch.items)
        maps.R[batch.items] = assembly.equations.unit * np.moveaxis(R[..., : batch.count], 2, 0)
        maps.E[sides] = E[..., : batch.count].reshape(size, space.block, *sides.shape).transpose(2, 3, 0, 1)
        maps.F[sides] = F[..., : batch.count].reshape(space.block, len(sides), size, -1).transpose(1, 3, 0, 2)
    is_free = space.without_idle(space.zeros() + (np.arange(space.size) >= space.fixed)[:, None]) > 0
    is_free = is_free[space.rows[places.values]]
    maps.E[:] *= is_free[:, None]
    maps.F[:] *= is_free[:, :, None]
    return maps._replace(slots=replace(places, values=joint_places[places.values]))
