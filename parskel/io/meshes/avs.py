"""AVS's unstructured cell data (UCD) as text, as LaGriT and deal.II also write them, often under the name `.inp`."""

import re

import numpy as np

from parskel.io.meshes.element_lines import Lines
from parskel.io.meshes.integers import positions_of
from parskel.io.meshes.stream import Stream
from parskel.io.meshes.vtk.data import adopt_data, unread_point_data
from parskel.io.text import plain_text
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import RawMesh, numbered_groups

# Each type, with its corners in the order of `shapes`. A type such as `tet2` lists further nodes after them.
_TYPES = {
    b"pt": (shapes.VERTEX, []),
    b"line": (shapes.LINE, [0, 1]),
    b"tri": (shapes.TRIANGLE, [0, 1, 2]),
    b"quad": (shapes.QUADRILATERAL, [0, 1, 2, 3]),
    b"tet": (shapes.TETRAHEDRON, [0, 1, 3, 2]),
    b"pyr": (shapes.PYRAMID, [1, 2, 3, 4, 0]),
    b"prism": (shapes.WEDGE, [3, 4, 5, 0, 1, 2]),
    b"hex": (shapes.HEXAHEDRON, [4, 5, 6, 7, 0, 1, 2, 3]),
}
_TYPE = re.compile(rb"[ \t](%s)2?(?=[ \t]+\d)" % b"|".join(_TYPES), re.IGNORECASE)
_STEPS = re.compile(rb"\s*(\d+)\s+(?:data|geom|data_geom)\s+step1\b[^\n]*", re.IGNORECASE)
_COUNTS_AND_NODE = re.compile(rb"\s*(\d+[ \t]+){4}\d+[ \t]*\n\s*\d+([ \t]+[\d.+-]\S*){3}[ \t]*\n")


def recognizes(head: bytes) -> bool:
    text = plain_text(head)
    return bool(_COUNTS_AND_NODE.match(text) or _STEPS.match(text))


def read(raw: bytes) -> RawMesh:
    stream = Stream(_TYPE.sub(lambda found: b" %d" % _TYPES[found[1].lower()][0], plain_text(raw)))
    steps = _STEPS.match(stream.raw)
    stream.position = steps.end() if steps else 0
    node_count = stream.count("nodes")
    cell_count = stream.count("cells")
    if not steps:
        on_nodes, on_cells, _ = stream.integers(3, "the header")
    nodes = Lines(stream, node_count, "the nodes")
    cells = Lines(stream, cell_count, "the cells")
    if steps:
        on_nodes, on_cells = stream.integers(2, "the counts of the data") if stream.peek() else (0, 0)
    raw_mesh = _elements(nodes, cells)
    point_data = _data(stream, nodes, "node") if on_nodes else {}
    cell_data = _data(stream, cells, "cell") if on_cells else {}
    materials = cells.column(1)
    adopt_data(raw_mesh, {"avsucd:material": materials[:, None], **cell_data})
    raw_mesh.groups = raw_mesh.groups or numbered_groups(materials)
    raw_mesh.notices += unread_point_data(point_data, cell_data)
    if steps and int(steps[1]) > 1:
        raw_mesh.notices.append(f"only the first of the file's {int(steps[1]):,} steps is read")
    return raw_mesh


def _elements(nodes: Lines, cells: Lines) -> RawMesh:
    types = cells.look_up(2, {shape: shape for shape, _ in _TYPES.values()}, "{} is not a type of cell, such as hex")
    corners = cells.integers(3, np.maximum(cells.lengths - 3, shapes.corner_counts(types)))
    points = positions_of(nodes.column(0), corners.values, "node")
    for shape, order in _TYPES.values():
        starts = corners.offsets[:-1][types == shape, None]
        points[starts + np.arange(len(order))] = points[starts + np.array(order, np.int64)]
    return RawMesh(nodes.coordinates(4)[:, 1:], types, corners.with_values(points))


def _data(stream: Stream, items: Lines, noun: str) -> dict[str, np.ndarray]:
    """Read the sizes of the arrays, a line with the name and unit of each, and a line of values for each item."""
    what = f"the {noun} data"
    sizes = stream.integers(stream.count(f"arrays in {what}"), what)
    if (sizes < 1).any():
        stream.fail(f"an array in {what} has no components")
    names = [_name(stream) for _ in sizes]
    lines = Lines(stream, len(items.lengths), what)
    lines.refuse(lines.lengths != 1 + sizes.sum(), f"expected a {noun}'s number and {sizes.sum()} values")
    values = lines.coordinates(1 + sizes.sum())[positions_of(lines.column(0), items.column(0), noun), 1:]
    return dict(zip(names, np.split(values, np.cumsum(sizes)[:-1], axis=1), strict=False))


def _name(stream: Stream) -> str:
    """Read the next line that is not blank, and return what stands before its comma, with `_` for each space."""
    stream.seek(rb"(?=\S)", "the name of an array")
    return stream.line().partition(",")[0].strip().replace(" ", "_")
