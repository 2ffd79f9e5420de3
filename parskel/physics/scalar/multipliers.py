"""The net-to-gross ratio and the transmissibility multipliers of a reservoir's deck.

A simulator gives a face the transmissibility m |F| / (r₁ + r₂). Here r = |d|² / (K |n·d|) is the resistance of half a
cell, d leads from the cell's centre to that of its side, and K is the permeability along that axis of the grid. The
method has the cells' own resistance already, so a multiplier m adds (1/m − 1) r on each side of the face.

A resistance cannot be negative. So beside a multiplier above 1, the whole cell's K along that axis is multiplied by a
gain M, and each of its two sides gets (M/m − 1) times the new r.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import GRID_INDICES, LocalMesh
from parskel.mesh.prepare.refusals import refuse_first
from parskel.mesh.reservoir import (
    GRID_EDGES,
    GRID_GAINS,
    GRID_MULTIPLIERS,
    MULTIPLIERS_USED,
    axial_gains,
    cell_axes,
    grid_sides,
)
from parskel.physics.scalar.laws.neumann import Neumann
from parskel.physics.term import Term
from parskel.polynomials.sides import SideRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import ZERO, Node, leaf, node
from parskel.problem.tensors import as_tensor, full_tensor
from parskel.problem.values import CellData
from parskel.system.compatibility import unfixed_pieces
from parskel.system.equation import AnyEquation, Equation
from parskel.system.pieces import require_levels
from parskel.system.terms import JumpTerm, NodeTerm, PrincipalTerm
from partition import Links, collective, global_sum

_SEAL = 5e10  # the largest resistance of a side, over that of its cell. Double precision resolves twice as much.
_LEAST = 2e-11  # A smaller multiplier is taken for 0.
_OPEN = 0.9  # From this multiplier on, a well's index is better found without the face than with a wall in its place.
_ROUND_OFF = 1e-12  # in a product of multipliers that is meant to be 1
_NEEDED = {GRID_INDICES: 3, GRID_EDGES: 9}  # cell data, with their numbers of components
_STRETCH = "_gain_roots"  # cell data: the square root of the gains, as a tensor
_SIDES = ("i−", "i+", "j−", "j+", "k−", "k+")


@dataclass(frozen=True, eq=False)
class Multipliers(Term, JumpTerm):
    """The faces that have a resistance, on one rank."""

    drives = False
    is_symmetric = True
    name = "multipliers"
    factors: Coefficient  # on the six sides of each cell
    faces: np.ndarray  # in ascending order
    values: np.ndarray  # beside `faces`
    sides: np.ndarray  # the positions of those faces in `mesh.cells.values`, in ascending order
    resistances: np.ndarray  # beside `sides`
    totals: np.ndarray  # beside `faces`: the resistance of both sides
    is_on_boundary: bool  # whether any of the faces is, on any rank

    @property
    def resists(self) -> bool:
        return True

    @property
    def sealed(self) -> np.ndarray:
        return self.faces[self.values == 0]

    @property
    def barriers(self) -> np.ndarray:
        return self.faces[self.values < _OPEN]

    @property
    def title(self) -> str:
        return self.factors.key + " on the boundary" * self.is_on_boundary

    @property
    def faces_title(self) -> str:
        return f"faces that have a resistance by {self.factors.key}"

    def resistance_of(self, rule: SideRule, ends: np.ndarray | None) -> np.ndarray:
        return self.resistances[np.searchsorted(self.sides, rule.sides)][None]


def has_multipliers(diffusion: Any) -> bool:
    return isinstance(diffusion, CellData) and diffusion.multipliers


def marked_for_multipliers(mesh: Mesh, problem: Any) -> Mesh:
    """Note in the mesh that a problem uses its multipliers, and add any gains. Collective.

    What the flow carries then knows of the barriers.
    """
    data = mesh.local.cell_data
    is_used = any(has_multipliers(getattr(part, "diffusion", None)) for part in (problem, *problem.regions.values()))
    if not is_used or GRID_MULTIPLIERS not in data or MULTIPLIERS_USED in data:
        return mesh
    marks = {MULTIPLIERS_USED: np.ones((len(mesh.local.cells), 1))}
    if _has_grid(mesh.local) and global_sum(mesh.comm, np.count_nonzero(data[GRID_MULTIPLIERS] > 1)):
        marks[GRID_GAINS] = gains = axial_gains(mesh)
        axes = cell_axes(data[GRID_EDGES].T.reshape(3, 3, -1))
        marks[_STRETCH] = np.einsum("axc,ayc,ca->cxy", axes, axes, np.sqrt(gains)).reshape(-1, 9)
    return replace(mesh, local=mesh.local.relabelled(cell_data=data | marks))


def net_tensor(given: CellData, key: str, mesh: LocalMesh) -> Sequence[Sequence[Node]]:
    """Read a permeability, multiplied by NTG along the layers and left as it is across them."""
    data = mesh.cell_data
    if not _has_grid(mesh):
        raise InputError(
            f"{key}: multipliers = true needs the grid of a GRDECL file or a deck, with the cell data "
            f"{' and '.join(_NEEDED)} that parskel gives it. This mesh lacks them"
        )
    K = inputs.tensor(replace(given, multipliers=False), key, mesh)
    if _STRETCH in data:
        root_of_gain = [[leaf("data", (_STRETCH, 3 * min(x, y) + max(x, y))) for y in range(3)] for x in range(3)]
        K = _product(_product(root_of_gain, K), root_of_gain)
    if "NTG" not in data:
        return K
    ratio = inputs.scalar(CellData("NTG"), key, mesh)
    a, b = ([leaf("data", (GRID_EDGES, 3 * axis + x)) for x in range(3)] for axis in range(2))
    normal = [a[x - 2] * b[x - 1] - a[x - 1] * b[x - 2] for x in range(3)]
    square = sum((part * part for part in normal), ZERO)
    root = node("sqrt", ratio)
    # S K S keeps K symmetric and definite. S is √NTG along the layer, and 1 normal to it.
    S = [
        [(1 - root) * (normal[min(x, y)] * normal[max(x, y)] / square) + root * (x == y) for y in range(3)]
        for x in range(3)
    ]
    return _product(_product(S, K), S)


def _has_grid(mesh: LocalMesh) -> bool:
    data = mesh.cell_data
    return mesh.dimension == 3 and all(name in data and data[name].shape[1] == size for name, size in _NEEDED.items())


def _product(A: Sequence[Sequence[Node]], B: Sequence[Sequence[Node]]) -> list[list[Node]]:
    return [[sum((row[k] * B[k][j] for k in range(3)), ZERO) for j in range(3)] for row in A]


def with_multipliers(equation: AnyEquation, problem: Any) -> AnyEquation:
    """Add the resistances of the faces beside the cells whose diffusion asks for multipliers. Collective."""
    mesh, local = equation.mesh, equation.mesh.local
    keys = []
    is_asked = np.zeros(len(local.cells), bool)
    for name, part in [(None, problem), *problem.regions.items()]:
        if part.diffusion is not None:
            is_asked[slice(None) if name is None else mesh.region(str(name))] = has_multipliers(part.diffusion)
        if has_multipliers(part.diffusion):
            keys.append(("problem" if name is None else f"regions.{name}") + ".diffusion.multipliers")
    if not global_sum(mesh.comm, np.count_nonzero(is_asked)):
        return equation
    key = keys[0]
    if "NTG" in local.cell_data:
        is_faulty = is_asked & ~(local.cell_data["NTG"][:, 0] >= 0)
        _refuse(mesh, is_faulty, lambda cell: f"{key}: NTG is negative or has no value in {local.describe_cell(cell)}")
    if GRID_MULTIPLIERS not in local.cell_data:
        return equation

    faces = local.cells.values
    grid_side = grid_sides(mesh)
    m, relative = _face_multipliers(equation, grid_side, is_asked, key)
    resists = mesh.add_over_sides(np.bincount(faces, relative < 1, len(m)).astype(float)) > 0
    counts = _count_faces(
        mesh, np.array([m != 1, m == 0, (m != 1) & _is_wall(mesh), resists, resists & _is_wall(mesh)])
    )
    if not counts[3]:
        return equation
    sides = np.flatnonzero(resists[faces])
    resistances = _resistances(equation, sides, grid_side[sides] // 2, relative[sides], key)
    totals = mesh.add_over_sides(np.bincount(faces[sides], resistances, len(m)).astype(float))
    factors = Coefficient(key, [leaf("data", (GRID_MULTIPLIERS, side)) for side in range(6)], 3)
    held = np.flatnonzero(resists)
    term = Multipliers(factors, held, m[held], sides, resistances, totals[held], bool(counts[4]))
    notice = f"{key}: the multiplier is not 1 on {counts[0]:,} faces"
    notice += f", and seals {counts[1]:,} of them" * bool(counts[1])
    notice += f". Like a simulator's, it acts on the boundary too, on {counts[2]:,} faces" * bool(counts[2])
    return replace(equation.with_terms(term), notices=(*equation.notices, notice))


def require_sealed_levels(equation: Equation) -> None:
    """Refuse a part of the mesh that faces seal off, unless something in it fixes the level of u. Collective.

    Otherwise the leak through the seals would fix it.
    """
    mesh, boundary = equation.mesh, equation.boundary
    term = multipliers_of(equation)
    if term is None or not global_sum(mesh.comm, len(term.sealed)):
        return
    is_sealed = np.zeros(len(mesh.local.faces), bool)
    is_sealed[term.sealed] = True
    if nodes := equation.nodes:
        covered = np.append(nodes.storing, nodes.merged[0])
        _refuse(
            mesh,
            np.isin(np.arange(len(mesh.local.cells)), mesh.local.face_cells[0, np.intersect1d(covered, term.sealed)]),
            lambda cell: (
                f"{term.factors.key} seals a face of {mesh.local.describe_cell(cell)}, so neither a sheet nor a "
                "boundary with a total can lie on it"
            ),
        )
    graph = mesh.graph
    links = Links(mesh.comm, {rank: faces[~is_sealed[faces]] for rank, faces in graph.links.items.items()})
    graph = replace(graph, ends=np.stack([graph.ends[0], np.where(is_sealed, -1, graph.ends[1])]), links=links)
    is_open = ~is_sealed[boundary.faces]
    boundary = replace(boundary, fixed=boundary.fixed & is_open, robin=boundary.robin * is_open[:, None, None])
    pieces = unfixed_pieces(replace(equation, boundary=boundary), graph)
    if pieces is None or (pieces.count == 1 and not global_sum(mesh.comm, np.count_nonzero(~is_open))):
        return
    # What terms and laws in u take out is not known before the solve, so they are trusted to fix the level.
    is_held = np.zeros(len(pieces.of_cell), bool)
    for other, cells in equation.placed():
        is_held[cells] |= not (other.is_affine or other.only_moves or isinstance(other, NodeTerm))
    for other in equation.stated.on_nodes:  # Each well or terminal answers for its own piece.
        for total, place in zip(getattr(other, "inflows", ()), getattr(other, "places", ()), strict=True):
            if total and total.uses_unknown and place >= 0:
                is_held[equation.cell_of_place[place]] = True
    for _, rows in equation.conditions.laws_in_u:
        is_held[mesh.local.face_cells[0, boundary.faces[rows[is_open[rows]]]]] = True
    held = global_sum(mesh.comm, np.bincount(pieces.of_cell[is_held], minlength=pieces.count))
    require_levels(
        mesh,
        replace(pieces, unfixed=pieces.unfixed & (held == 0)),
        f"{term.factors.key} seals faces",
        "Give it a Dirichlet or Robin condition on a face that is not sealed, a well with a level, a capacity in a "
        "run with [time], or multipliers above 0",
    )


def multipliers_of(equation: Equation) -> Multipliers | None:
    return next((term for term in equation.stated.shared if isinstance(term, Multipliers)), None)


def _is_wall(mesh: Mesh) -> np.ndarray:
    """Mark the faces on the boundary that are not periodic."""
    return mesh.on_boundary if mesh.pairs is None else mesh.on_boundary & ~mesh.pairs.is_paired


def _count_faces(mesh: Mesh, marks: np.ndarray) -> list[int]:
    """Count the faces that each row marks. One between two cells, on any ranks, counts once. Collective."""
    faces = mesh.local.cells.values
    return (global_sum(mesh.comm, marks[:, faces] @ (1 + _is_wall(mesh)[faces])) // 2).tolist()


def _refuse(mesh: Mesh, is_faulty: np.ndarray, message: Callable[[int], str]) -> None:
    """Refuse the first of the cells that are marked. Collective."""
    refuse_first(mesh.comm, is_faulty, mesh.local.cell_ids, message)


def _face_multipliers(
    equation: Equation, grid_side: np.ndarray, is_asked: np.ndarray, key: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the product of the factors on the two sides of each face, or 1 where these do not count. Collective.

    Also returns that over the cell's gain, beside `cells.values`.
    """
    mesh, local = equation.mesh, equation.mesh.local
    cells, faces = local.cells.rows(), local.cells.values
    counts = mesh.add_over_sides(np.bincount(faces, is_asked[cells], len(local.faces)).astype(float)) > 0
    # A given flux passes whatever the resistance.
    may_resist = ~_is_wall(mesh)
    for part, held in equation.conditions.parts:
        may_resist[held] |= not isinstance(part.condition, Neumann)
    counts &= may_resist
    own = np.where(counts[faces] & (grid_side >= 0), local.cell_data[GRID_MULTIPLIERS][cells, grid_side], 1)

    def refuse(is_faulty: np.ndarray, values: np.ndarray, advice: str) -> None:
        def message(cell: int) -> str:
            side = np.flatnonzero(is_faulty & (cells == cell))[0]
            return (
                f"{key}: the multiplier is {values[side]:.7g} on the side {_SIDES[grid_side[side]]} of "
                f"{local.describe_cell(cell)}, {advice}"
            )

        _refuse(mesh, np.bincount(cells[is_faulty], minlength=len(local.cells)) > 0, message)

    refuse(~((own >= 0) & np.isfinite(own)), own, "but must be a number that is not negative")
    with np.errstate(divide="ignore"):
        m = np.exp(mesh.add_over_sides(np.bincount(faces, np.log(own), len(local.faces)).astype(float)))
    m = np.where(np.abs(m - 1) > _ROUND_OFF, m * (m > _LEAST), 1)
    relative = m[faces]
    if GRID_GAINS in local.cell_data:
        has_gain = counts[faces] & (grid_side >= 0) & is_asked[cells]
        relative = relative / np.where(has_gain, local.cell_data[GRID_GAINS][cells, grid_side // 2], 1)
    refuse(relative > 1 + _ROUND_OFF, m[faces], "but one above 1 needs multipliers = true on both sides of the face")
    return m, np.where(relative < 1 - _ROUND_OFF, relative, 1)


def _resistances(equation: Equation, sides: np.ndarray, axes: np.ndarray, m: np.ndarray, key: str) -> np.ndarray:
    """Return what the multipliers `m` add on some `sides`, which lie across these `axes` of the grid. Collective."""
    local = equation.mesh.local
    cells, faces, each = local.cells.rows()[sides], local.cells.values[sides], np.arange(len(sides))
    K = _tensors(equation, cells, key)
    edges = local.cell_data[GRID_EDGES][cells].T.reshape(3, 3, -1)
    d, direction, n = edges[axes, :, each].T / 2, cell_axes(edges)[axes, :, each].T, local.geometry.normals[:, faces]
    along_axis, along_normal = (np.einsum("is,ijs,js->s", v, K, v) for v in (direction, n))
    geometry = local.geometry
    areas = geometry.areas[faces]
    with np.errstate(all="ignore"):
        half_cell = (d * d).sum(axis=0) / (along_axis * np.abs((n * d).sum(axis=0)))
        # The stabilisation on a narrow face is stiffer than its cell, and rounding errors grow with it.
        by_width = np.sqrt(along_normal * np.trace(K)) * geometry.face_diameters[faces] / areas
        seal = _SEAL / np.maximum(along_normal * areas / geometry.volumes[cells], by_width)
        return np.nan_to_num(np.minimum((1 / m - 1) * np.abs(half_cell), seal), posinf=0)


def _tensors(equation: Equation, cells: np.ndarray, key: str) -> np.ndarray:
    """Return K `(3, 3, cells)` at the centres of some cells, with what is added where it is singular. Collective."""
    mesh = equation.mesh
    K = np.zeros((3, 3, len(cells)))
    is_varying = np.zeros(len(mesh.local.cells), bool)
    with collective(mesh.comm):
        for term, members in equation.placed():
            if not isinstance(term, PrincipalTerm):
                continue
            here = np.isin(cells, members)
            if term.K.stated.uses_time or term.K.uses_unknown or term.K.readings:
                is_varying[cells[here]] = True
            elif here.any():
                K[:, :, here] = full_tensor(as_tensor(term.K.at_centers(mesh.local, cells[here])), 3)
                if (least := getattr(term, "least", None)) is not None:
                    K[:, :, here] += np.eye(3)[..., None] * least[cells[here]]
    _refuse(
        mesh,
        is_varying,
        lambda cell: (
            f"{key}: {mesh.local.describe_cell(cell)} has a face with a multiplier, so its diffusion cannot "
            "depend on u, on t or on another field"
        ),
    )
    return K
