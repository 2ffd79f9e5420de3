"""The side sets of Exodus II, which name a face by an element and the number of one of its sides."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.blocks import ElementBlock, add_faces, spans
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import Group, RawMesh
from parskel.mesh.ragged import Ragged, offsets_of
from partition import global_sum
from partition.comm import distinct_everywhere

_SOLID_SIDES = {
    shapes.TETRAHEDRON: ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    shapes.PYRAMID: ((0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1)),
    shapes.WEDGE: ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)),
    shapes.HEXAHEDRON: ((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)),
}
_SHELL_FACES = 2  # A shell's first sides are its top and bottom, and its edges follow.


class SideSetEntries(NamedTuple):
    """The entries of all side sets, counting from 0."""

    elements: np.ndarray
    sides: np.ndarray
    sets: np.ndarray


def add_side_sets(
    raw_mesh: RawMesh,
    blocks: Sequence[ElementBlock],
    type_names: Sequence[str],
    labels: Sequence[Group],
    listed: SideSetEntries,
) -> None:
    """Append the faces that side sets list, and a group for each of the sets' `labels`. Collective.

    All ranks give all entries, which are as many as a surface has, and each keeps those of its own elements.
    """
    if ((listed.elements < 0) | (listed.elements >= sum(block.size for block in blocks))).any():
        raise InputError("a side set lists an element that does not exist")
    sizes = np.bincount(listed.sets, minlength=len(labels))
    numbers = raw_mesh.element_numbers
    is_own = np.isin(listed.elements, numbers)
    listed = SideSetEntries(
        np.searchsorted(numbers, listed.elements[is_own]), listed.sides[is_own], listed.sets[is_own]
    )
    dimension = raw_mesh.top_dimension()
    triangles_are_shells = _are_triangles_shells(raw_mesh, blocks, type_names, listed)
    loops = []
    owners = [np.empty(0, np.int64)]
    for block, type_name, span in zip(blocks, type_names, spans(blocks), strict=True):
        if shapes.SHAPES[block.shape].dimension != dimension:
            continue
        chosen = (span.start <= listed.elements) & (listed.elements < span.stop)
        is_shell = "SHELL" in type_name or (block.shape == shapes.TRIANGLE and triangles_are_shells)
        skipped = _SHELL_FACES if is_shell and dimension == 2 else 0
        chosen &= (listed.sides >= skipped) | (listed.sides < 0)
        loops.append(_side_loops(block, listed.elements[chosen] - span.start, listed.sides[chosen] - skipped))
        owners.append(listed.sets[chosen])
    faces = add_faces(raw_mesh, Ragged.stack(loops))
    sets = np.concatenate(owners)
    sizes -= global_sum(raw_mesh.comm, np.bincount(sets, minlength=len(labels)))
    for index, label in enumerate(labels):
        raw_mesh.groups.append(label._replace(members=faces[sets == index]))
        if lost := sizes[index]:
            raw_mesh.notices.append(
                f"{lost:,} sides in the side set '{label.name or label.number}' belong to shells or beams, "
                "are not faces of cells, and are left out"
            )


def _are_triangles_shells(
    raw_mesh: RawMesh, blocks: Sequence[ElementBlock], type_names: Sequence[str], listed: SideSetEntries
) -> bool:
    """Tell how plain triangles with three coordinates number their edges: 3 to 5 in Cubit, but 1 to 3 in libMesh."""
    if raw_mesh.points.shape[1] == 2 or raw_mesh.top_dimension() != 2:
        return False
    is_plain = np.repeat(["SHELL" not in name for name in type_names], [len(block.corners) for block in blocks])
    sides = listed.sides[(is_plain & (raw_mesh.types == shapes.TRIANGLE))[listed.elements]]
    sides = distinct_everywhere(raw_mesh.comm, sides)
    if (sides > _SHELL_FACES).any():
        return True
    if len(sides) and ((sides == _SHELL_FACES).all() or (sides < _SHELL_FACES).all()):
        raw_mesh.notices.append(
            "the side sets do not show whether triangles number their edges 1 to 3, or 3 to 5 as shells do; "
            "1 to 3 is assumed. A file with two coordinates leaves no doubt"
        )
    return False


def _side_loops(block: ElementBlock, rows: np.ndarray, sides: np.ndarray) -> Ragged:
    starts = block.corners.offsets[rows]
    if block.polyhedra is not None:
        _check_sides(sides, block.polyhedra.counts[rows])
        return block.polyhedra.loops.take(offsets_of(block.polyhedra.counts)[rows] + sides)
    if block.shape in _SOLID_SIDES:
        _check_sides(sides, len(_SOLID_SIDES[block.shape]))
        local = Ragged.from_rows(_SOLID_SIDES[block.shape]).take(sides)
        return local.with_values(block.corners.values[starts[local.rows()] + local.values])
    edges = shapes.SHAPES[block.shape].corners or block.corners.counts[rows]
    _check_sides(sides, edges)
    return Ragged.from_table(block.corners.values[np.column_stack([starts + sides, starts + (sides + 1) % edges])])


def _check_sides(sides: np.ndarray, counts: np.ndarray | int) -> None:
    if ((sides < 0) | (sides >= counts)).any():
        raise InputError("a side set lists a side that its element does not have")
