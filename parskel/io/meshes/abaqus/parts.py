"""The nodes and elements of an Abaqus part, or of a model without parts."""

import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.abaqus.keywords import Keyword, Numbers
from parskel.io.meshes.abaqus.sets import NOTHING
from parskel.io.meshes.decks.frames import Frame, axes_along, cos_sin, from_cylindrical
from parskel.io.meshes.integers import as_integers, positions_of
from parskel.kernels.compile import kernel
from parskel.mesh import shapes
from parskel.mesh.ragged import Ragged

# The families of each dimension, followed by the number of nodes and then by letters for the formulation.
_SOLID = re.compile(r"(?:(?:DCC|DC|AC|EMC|QC|EC|FC|C|Q|F|COH|DCOH|GK)3D|SC|CSS)(\d+)")
_PLANE = re.compile(r"(?:CPEG?|CPS|(?:DCC|DC|AC|EMC|COH)2D|(?:DCC|DC|AC|CG|C|COH)AX)(\d)")
_SHELL = re.compile(r"(?:D?S|M3D|SFM3D|R3D)(\d)")
_LINE = re.compile(r"(?:T[23]D|DCC?1D|R2D|RB[23]D|RAX|DSAX|DCCAX)([23])")
_BEAM = re.compile(r"(?:B[23]|PIPE[23]|SAX|MAX)([123])")
_DISCRETE = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|D?GAP|DCOUP|JOINT|ITS|FRAME|ELBOW|D$")
_SOLID_SHAPES = {
    **dict.fromkeys((4, 10), shapes.TETRAHEDRON),
    **dict.fromkeys((5, 13, 14), shapes.PYRAMID),
    **dict.fromkeys((6, 15, 18), shapes.WEDGE),
    **dict.fromkeys((8, 20, 27), shapes.HEXAHEDRON),
}
_PLANE_SHAPES = dict.fromkeys((3, 6, 7), shapes.TRIANGLE) | dict.fromkeys((4, 8, 9), shapes.QUADRILATERAL)


class AbaqusType(NamedTuple):
    shape: int
    nodes: int
    is_shell: bool = False


@functools.cache
def element_type(name: str) -> AbaqusType | None:
    """Describe the type with this name in capitals, if it is known."""
    if found := re.match(r"STRI([36])", name) or _SHELL.match(name):
        nodes = int(found[1])
        return AbaqusType(_PLANE_SHAPES[nodes], nodes, is_shell=True) if nodes in _PLANE_SHAPES else None
    for family, shape_of in (_SOLID, _SOLID_SHAPES), (_PLANE, _PLANE_SHAPES):
        if (found := family.match(name)) and int(found[1]) in shape_of:
            nodes = 18 if name.startswith("C3D15V") else int(found[1])
            return AbaqusType(shape_of[nodes], nodes)
    if found := _LINE.match(name):
        return AbaqusType(shapes.LINE, int(found[1]))
    if found := _BEAM.match(name):
        return AbaqusType(shapes.LINE, 3 if found[1] == "2" else 2)
    return AbaqusType(shapes.EMPTY, 0) if _DISCRETE.match(name) else None


@dataclass
class PartMesh:
    """Nodes and elements in the order of the file. The corners count the nodes from 0."""

    node_labels: np.ndarray
    points: np.ndarray
    element_labels: np.ndarray
    types: np.ndarray
    is_shell: np.ndarray
    corners: Ragged
    blocks: list[tuple[Keyword, int]]  # each *Node and *Element, and how many it defines
    overlong: int  # the number of elements that list more nodes than their type has


def read_part(keywords: list[Keyword]) -> PartMesh:
    nodes = [np.empty((0, 4))]
    tables = []
    kinds = []
    blocks = []
    overlong = 0
    frame = None
    for keyword in keywords:
        if keyword.name == "system":
            frame = _local_system(keyword)
        elif keyword.name == "node":
            nodes.append(_nodes(keyword, frame))
            blocks.append((keyword, len(nodes[-1])))
        elif keyword.name == "element":
            kinds.append(_type_of(keyword))
            table, count = _elements(keyword, kinds[-1])
            tables.append(table)
            overlong += count
            blocks.append((keyword, len(tables[-1])))
    all_nodes = np.concatenate(nodes)
    node_labels = as_integers(all_nodes[:, 0], "the labels of the nodes")
    described = np.repeat(np.array(kinds, np.int64).reshape(-1, 3), [len(table) for table in tables], axis=0)
    types, counts, is_shell = described.T
    labels = np.concatenate([NOTHING, *(table[:, 0] for table in tables)])
    corners = Ragged.from_counts(counts, np.concatenate([NOTHING, *(table[:, 1:].ravel() for table in tables)]))
    if not corners.values.all() and node_labels.all():
        corners = _without_absent_nodes(corners, types)
    corners = corners.with_values(positions_of(node_labels, corners.values, "node"))
    return PartMesh(node_labels, all_nodes[:, 1:], labels, types, is_shell.astype(bool), corners, blocks, overlong)


def place(points: np.ndarray, instance: Keyword) -> np.ndarray:
    """Translate the points of an instance, and then turn them about its axis."""
    numbers = instance.numbers()
    counts = np.diff(numbers.offsets)
    if len(counts) > 2 or (counts > [3, 7][: len(counts)]).any():
        instance.fail("expected a line with the instance's translation, and then at most one with its rotation")
    lines = numbers.table(7)
    if len(lines):
        points = points + lines[0, :3]
    if len(lines) < 2 or lines[1, 6] == 0:
        return points
    center = lines[1, :3]
    axis = lines[1, 3:6] - center
    if not axis.any():
        instance.fail("the two points on the axis of rotation are the same", 1)
    axis /= np.linalg.norm(axis)
    cosine, sine = cos_sin(lines[1, 6])
    rotated_axes = cosine * np.eye(3) + sine * np.cross(axis, np.eye(3)) + (1 - cosine) * np.outer(axis, axis)
    return Frame(center, rotated_axes).to_global(points - center)


def _local_system(keyword: Keyword) -> Frame | None:
    numbers = keyword.numbers()
    lines = numbers.table(9)
    if not len(lines):
        return None
    origin = lines[0, :3]
    if len(numbers.values) <= 3:
        return Frame(origin, np.eye(3))
    x_axis = lines[0, 3:6] - origin
    if len(lines) > 1:
        axes = axes_along(x_axis, lines[1, :3] - origin)
    elif len(numbers.values) > 6:
        axes = axes_along(x_axis, lines[0, 6:] - origin)
    else:
        axes = axes_along(x_axis * [1, 1, 0], np.cross([0, 0, 1], x_axis))
    if axes is None:
        keyword.fail("the points of this coordinate system lie on one line")
    return Frame(origin, axes)


def _nodes(keyword: Keyword, frame: Frame | None) -> np.ndarray:
    """Return a label and three global coordinates for each node."""
    table = keyword.numbers().table(4)
    system = keyword.parameters.get("system", "R").upper()
    if system == "C":
        table[:, 1:] = from_cylindrical(table[:, 1:])
    elif system != "R":
        keyword.fail(
            f"nodes in SYSTEM={system} are not supported; write them in rectangular or cylindrical coordinates"
        )
    if frame is not None:
        table[:, 1:] = frame.to_global(table[:, 1:])
    return table


def _type_of(keyword: Keyword) -> AbaqusType:
    name = keyword.required("type").upper()
    kind = element_type(name)
    if kind is None:
        keyword.fail(f"elements of type {name} are not supported; remove them, or change them to continuum elements")
    return kind


def _elements(keyword: Keyword, kind: AbaqusType) -> tuple[np.ndarray, int]:
    """Return a label and the labels of the nodes for each element, and how many list further nodes."""
    if kind.shape == shapes.EMPTY:
        return as_integers(keyword.fields().table(1), f"the labels under {keyword.title}"), 0
    numbers = keyword.integers()
    width = kind.nodes + 1
    if kind.shape == shapes.LINE:
        # A beam may have a further node that orients it. The middle node stands between the ends.
        table = numbers.table(width)
        return table[:, [0, 1, 3, 2]] if kind.nodes == 3 else table, 0
    lines = _first_lines(numbers.offsets, width)
    starts = numbers.offsets[lines]
    if starts[-1] < len(numbers.values):
        fault = f"element {numbers.values[starts[-1]]} does not have the {kind.nodes} nodes of its type"
        is_last = len(numbers.values) < starts[-1] + width
        keyword.fail(fault + ("; is the file cut short?" if is_last else ""), int(lines[-1]))
    return Numbers(numbers.values, starts).table(width), np.count_nonzero(np.diff(starts) > width)


@kernel("i8[::1](i8[::1], i8)")
def _first_lines(offsets: np.ndarray, width: int) -> np.ndarray:
    """Return the line on which each element of `width` numbers starts, and the line after the last whole one.

    An element may take several lines, and its last line may have a surplus. But a line with a surplus that is no
    shorter than the line before it is the next element, and not the rest of one that lacks some nodes.
    """
    lines = np.zeros(len(offsets), np.int64)
    count = 0
    for line in range(len(offsets) - 1):
        surplus = offsets[line + 1] - offsets[lines[count]] - width
        is_continued = line > lines[count]
        if surplus > 0 and is_continued and offsets[line + 1] - offsets[line] >= offsets[line] - offsets[line - 1]:
            break
        if surplus >= 0:
            count += 1
            lines[count] = line + 1
    return lines[: count + 1]


def _without_absent_nodes(corners: Ragged, types: np.ndarray) -> Ragged:
    """Drop the zeros that stand for mid-side nodes which an element does not have."""
    rows = corners.rows()
    is_corner = np.arange(len(rows)) - corners.offsets[rows] < shapes.corner_counts(types)[rows]
    present = corners.values != 0
    if (is_corner & ~present).any():
        raise InputError("an element lacks one of its corner nodes")
    return Ragged.from_counts(np.bincount(rows[present], minlength=len(corners)), corners.values[present])
