"""MFEM's own text meshes. Attributes number the regions and the boundaries, and attribute sets name them."""

import math
import re
from pathlib import Path

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.element_lines import NumberedElements
from parskel.io.meshes.stream import Stream
from parskel.io.text import decode
from parskel.kernels.compile import kernel
from parskel.mesh import shapes
from parskel.mesh.matching import canonical, match_faces
from parskel.mesh.prepare.curving import CORNERS_ONLY
from parskel.mesh.prepare.outlines import check_elements, edge_keys, solid_loops
from parskel.mesh.prepare.raw import Group, RawMesh, numbered_groups
from parskel.mesh.ragged import Ragged, ranges

# By MFEM's geometry number.
_SHAPES = np.array(
    [
        shapes.VERTEX,
        shapes.LINE,
        shapes.TRIANGLE,
        shapes.QUADRILATERAL,
        shapes.TETRAHEDRON,
        shapes.HEXAHEDRON,
        shapes.WEDGE,
        shapes.PYRAMID,
    ],
    np.int64,
)
_CORNERS = np.array([1, 2, 3, 4, 4, 8, 6, 5], np.int64)
_HEADER = re.compile(rb"(?:\s|#[^\r\n]*)*+MFEM[ \t]+((?:\w+[ \t]+)*?)mesh[ \t]+v([\d.]+)", re.IGNORECASE)
_SETS = {"attribute_sets": "elements", "bdr_attribute_sets": "boundary"}
_ORDERS = {"linear": 1, "quadratic": 2, "quadraticpos": 2, "cubic": 3}
_CONVERT = "load it in MFEM, and save it with Mesh::PrintVTU"


def recognizes(head: bytes, path: Path) -> bool:
    return bool(_HEADER.match(head))


def read(raw: bytes, path: Path) -> RawMesh:
    stream = Stream(_without_comments(raw))
    version = _read_header(stream)
    points = None
    blocks: dict[str, NumberedElements] = {}
    sets: dict[str, dict[str, np.ndarray]] = {}
    notices: list[str] = []
    conforming = True
    while (section := stream.word().lower()) not in ("", "mfem_mesh_end"):
        if section == "dimension":
            stream.count("dimensions")
        elif section in ("elements", "boundary"):
            blocks[section] = _read_block(stream, section)
        elif section in _SETS:
            sets[_SETS[section]] = _read_sets(stream)
        elif section in ("vertex_parents", "coarse_elements"):
            # The elements are the leaves of this hierarchy, and their hanging nodes are found from their places.
            conforming = False
            stream.numbers_until(rb"[A-Za-z]", section)
        elif section == "vertices":
            points = _read_vertices(stream, blocks.get("elements"), conforming, notices)
        elif section == "communication_groups":
            stream.seek(rb"number_of_groups", "number_of_groups")
            if stream.count("groups") > 1:
                raise InputError("it is one rank's part of a parallel mesh; save the whole with ParMesh::PrintAsSerial")
            stream.seek(rb"(?=mfem_mesh_end)|\Z", "an end")
        elif section != "mfem_serial_mesh_end":
            stream.fail_at_word("a section", section)
    if points is None or "elements" not in blocks:
        raise InputError(f"it has no {'vertices' if points is None else 'elements'}; is the file cut short?")
    if not section and version in ("1.2", "1.3"):
        notices.append("the mesh file lacks its closing 'mfem_mesh_end', so it may be cut short")
    types = np.concatenate([block.types for block in blocks.values()])
    corners = Ragged.stack(block.corners for block in blocks.values())
    return RawMesh(points, types, corners, groups=_groups(blocks, sets), notices=notices)


def _without_comments(raw: bytes) -> bytes:
    """Remove `#` comments, but not from the quoted names of sets."""
    return re.sub(rb'"[^"\n]*"|#[^\n]*', lambda found: found[0] if found[0][:1] == b'"' else b"", raw.rstrip(b"\x1a"))


def _read_header(stream: Stream) -> str:
    """Return the version of the format."""
    header = _HEADER.match(stream.raw)
    assert header is not None
    kind = decode(header[1]).strip().upper()
    version = decode(header[2])
    if kind == "INLINE":
        raise InputError("MFEM's INLINE meshes are not supported; load it in MFEM, and save it with Mesh::Save")
    if kind:
        raise InputError(f"MFEM's {'non-conforming' if kind == 'NC' else kind} meshes are not supported; {_CONVERT}")
    if version not in ("1.0", "1.1", "1.2", "1.3"):
        raise InputError(f"version {version} of MFEM's format is not supported; {_CONVERT}")
    stream.position = header.end()
    return version


def _read_block(stream: Stream, section: str) -> NumberedElements:
    """Read elements, each an attribute, a geometry and its vertices. Line breaks mean nothing to MFEM."""
    what = "elements" if section == "elements" else "boundary elements"
    count = stream.count(what)
    values = stream.integers_until(rb"[A-Za-z]", f"the {what}")
    offsets = _element_offsets(values, _CORNERS)
    rest = values[offsets[-1] :]
    if len(rest) > 1 and not 0 <= rest[1] < len(_SHAPES):
        raise InputError(f"entry {len(offsets)} of the {what} has geometry {rest[1]}, which is not supported")
    if len(rest) or len(offsets) - 1 != count:
        stream.fail(f"expected {count} {what} above, but {len(offsets) - 1} are complete; is the file cut short?")
    starts = offsets[:-1]
    places = ranges(starts + 2, np.diff(offsets) - 2)
    return NumberedElements(_SHAPES[values[starts + 1]], places.with_values(values[places.values]), values[starts])


def _read_sets(stream: Stream) -> dict[str, np.ndarray]:
    sets = {}
    for _ in range(stream.count("attribute sets")):
        found = re.compile(rb'\s*(?:"([^"\n]*)"|(\S+))').match(stream.raw, stream.position)
        if found is None:
            stream.fail("the file is cut short: it ends in the attribute sets")
        stream.position = found.end()
        name = decode(found[1] or found[2] or b"")
        sets[name] = stream.integers(stream.count(f"attributes of {name}"), f"the set {name}")
    return sets


def _read_vertices(stream: Stream, cells: NumberedElements | None, conforming: bool, notices: list[str]) -> np.ndarray:
    count = stream.count("vertices")
    if stream.peek().lower() != "nodes":
        dimension = stream.count("coordinates of a vertex")
        return stream.numbers(count * dimension, "the vertices").reshape(count, dimension)
    if not conforming:
        raise InputError(f"MFEM's curved non-conforming meshes are not supported; {_CONVERT}")
    if cells is None:
        stream.fail("the nodes come before the elements")
    return _read_nodes(stream, cells, count, notices)


def _read_nodes(stream: Stream, cells: NumberedElements, count: int, notices: list[str]) -> np.ndarray:
    """Return the vertices of a curved mesh, which are the first `count` nodes of a continuous space."""
    stream.seek(rb"FiniteElementCollection\s*:", "the space of its nodes")
    space = stream.word()
    found = re.fullmatch(r"h1(?:pos)?(?:@\w)?_\dd_p([1-9]\d?)", space.lower())
    order = int(found[1]) if found else _ORDERS.get(space.lower())
    if order is None:
        raise InputError(
            f"its nodes are in the space {space}, as a periodic mesh's may be, but only H1 is supported; {_CONVERT}"
        )
    stream.seek(rb"VDim\s*:", "the dimension of its nodes")
    dimension = stream.count("coordinates of a node")
    stream.seek(rb"Ordering\s*:", "the ordering of its nodes")
    by_node = stream.count("the ordering") == 1
    values = stream.numbers_until(rb"(?i)mfem_", "the nodes")
    if order > 1 and (cells.types == shapes.PYRAMID).any():
        raise InputError(f"MFEM's curved pyramids are not supported; {_CONVERT}")
    # Without this count, a file that is cut short would have its coordinates mixed up.
    expected = count + _higher_node_count(cells, count, order)
    if not dimension or len(values) != expected * dimension:
        raise InputError(f"it has {len(values)} coordinates for {expected} nodes; is the file cut short?")
    nodes = values.reshape(-1, dimension) if by_node else values.reshape(dimension, -1).T
    if len(nodes) > count:
        notices.append(CORNERS_ONLY)
    return nodes[:count]


def _higher_node_count(cells: NumberedElements, vertex_count: int, order: int) -> int:
    """Count the nodes of a Lagrange space that are inside edges, faces and cells."""
    if order == 1 or not len(cells.types):
        return 0
    edge = order - 1
    triangle = math.comb(edge, 2)
    inside = {shapes.TETRAHEDRON: math.comb(edge, 3), shapes.WEDGE: triangle * edge, shapes.HEXAHEDRON: edge**3}
    total = sum(nodes * int((cells.types == shape).sum()) for shape, nodes in inside.items())
    faces = cells.corners
    if shapes.dimensions(cells.types).max() == 3:
        solids = RawMesh(np.empty((vertex_count, 3)), cells.types, cells.corners)
        check_elements(solids, np.arange(len(cells.types)))
        loops = canonical(solid_loops(solids, np.arange(len(cells.types)))[0])[0]
        faces = loops.take(match_faces(loops)[1])
    total += triangle * int((faces.counts == 3).sum()) + edge**2 * int((faces.counts == 4).sum())
    return total + edge * len(np.unique(edge_keys(faces.values, faces.following(), vertex_count)))


def _groups(blocks: dict[str, NumberedElements], sets: dict[str, dict[str, np.ndarray]]) -> list[Group]:
    groups = []
    start = 0
    for section, block in blocks.items():
        groups += [group._replace(members=start + group.members) for group in numbered_groups(block.numbers)]
        for name, attributes in sets.get(section, {}).items():
            groups.append(Group(start + np.flatnonzero(np.isin(block.numbers, attributes)), name))
        start += len(block.types)
    return groups


@kernel("i8[::1](i8[::1], i8[::1])")
def _element_offsets(values: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return where each element starts and the last ends. Stop at one that is unknown or incomplete."""
    offsets = np.zeros(len(values) // 3 + 1, np.int64)
    count = 0
    while offsets[count] + 1 < len(values):
        geometry = values[offsets[count] + 1]
        if not 0 <= geometry < len(corners) or offsets[count] + 2 + corners[geometry] > len(values):
            break
        offsets[count + 1] = offsets[count] + 2 + corners[geometry]
        count += 1
    return offsets[: count + 1]
