"""The elements of one XDMF grid, which are all of one type or else mixed."""

import re
from xml.etree.ElementTree import Element

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.integers import as_integers
from parskel.io.meshes.vtk.data import polyhedra_of
from parskel.io.meshes.xdmf.arrays import StoredArray, array_of
from parskel.io.meshes.xdmf.document import CONVERT, setting
from parskel.kernels.compile import kernel
from parskel.mesh import shapes
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.ragged import Ragged, ranges
from partition import Comm
from partition.routes import Slices, own_slice

_SHAPES = {
    "polyvertex": shapes.VERTEX,
    "polygon": shapes.POLYGON,
    "pyramid": shapes.PYRAMID,
    "wedge": shapes.WEDGE,
    **dict.fromkeys(("polyline", "edge"), shapes.LINE),
    **dict.fromkeys(("triangle", "tri"), shapes.TRIANGLE),
    **dict.fromkeys(("quadrilateral", "quad"), shapes.QUADRILATERAL),
    **dict.fromkeys(("tetrahedron", "tet"), shapes.TETRAHEDRON),
    **dict.fromkeys(("hexahedron", "hex"), shapes.HEXAHEDRON),
}
_COUNTED = -1
_FACES = -2
# Each shape's codes in a mixed topology, with their numbers of nodes, or else what follows the code.
_MIXED = {
    shapes.VERTEX: {1: _COUNTED},
    shapes.LINE: {2: _COUNTED, 34: 3},
    shapes.POLYGON: {3: _COUNTED},
    shapes.TRIANGLE: {4: 3, 36: 6},
    shapes.QUADRILATERAL: {5: 4, 35: 9, 37: 8},
    shapes.TETRAHEDRON: {6: 4, 38: 10},
    shapes.PYRAMID: {7: 5, 39: 13},
    shapes.WEDGE: {8: 6, 40: 15, 41: 18},
    shapes.HEXAHEDRON: {9: 8, 48: 20, 49: 24, 50: 27, 51: 64, 52: 125},
    shapes.POLYHEDRON: {16: _FACES},
}
_CODES = 64
_LONGEST = 2**14  # numbers in one element, if several ranks read a mixed topology


def read_topology(comm: Comm, node: Element, points: np.ndarray) -> RawMesh:
    """Read this rank's elements, which follow those of the lower ranks. Collective."""
    kind = setting(node, "TopologyType")
    named = re.fullmatch(r"([a-z]+)_?(\d*)", kind)
    if kind != "mixed" and (named is None or named[1] not in _SHAPES):
        raise InputError(f"XDMF topologies of type '{kind}' are not supported; {CONVERT}")
    if node.get("Order"):
        raise InputError(f"XDMF topologies with their own Order of nodes are not supported; {CONVERT}")
    array = array_of(comm, node)
    if named is None or kind == "mixed":
        raw_mesh = _mixed(comm, array, points)
    else:
        shape = _SHAPES[named[1]]
        columns = array.shape[1] if len(array.shape) == 2 and array.shape[1] > 1 else shapes.SHAPES[shape].corners
        nodes = int(named[2] or node.get("NodesPerElement") or 0) or columns or 1
        table = as_integers(array.own_rows(comm, nodes), "the topology")
        raw_mesh = RawMesh(points, np.full(len(table), shape), Ragged.from_table(table))
    elements = Slices(comm, len(raw_mesh.types))
    raw_mesh.comm = comm
    raw_mesh.numbers = elements.start + np.arange(len(raw_mesh.types))
    stated = node.get("NumberOfElements")
    if stated and int(stated) > elements.total:
        raise InputError(f"a topology counts {stated} elements, but lists {elements.total}")
    if kind in ("polyline", "mixed"):  # A chain of edges is not one face.
        is_chain = (raw_mesh.types == shapes.LINE) & (raw_mesh.corners.counts > 3)
        raw_mesh.types[is_chain] = shapes.VERTEX
    raw_mesh.shift_points(-int(node.get("BaseOffset") or 0))
    return raw_mesh


def _mixed(comm: Comm, array: StoredArray, points: np.ndarray) -> RawMesh:
    """Read the elements that start in this rank's slice. Each rank tells the next where its first one starts."""
    shape_of = np.zeros(_CODES, np.int64)
    nodes_of = np.zeros(_CODES, np.int64)
    for shape, codes in _MIXED.items():
        shape_of[list(codes)] = shape
        nodes_of[list(codes)] = list(codes.values())
    own = own_slice(comm, array.size)
    values = as_integers(array.read(own.start, min(own.stop + _LONGEST, array.size)), "the topology")
    size = own.stop - own.start
    reached = 0
    for rank in range(comm.size):
        if rank == comm.rank:
            starts = _element_starts(values, nodes_of, reached - own.start, size)
            reached = own.start + int(starts[-1])
            if starts[-1] < size:
                code = values[starts[-1]]
                if 0 <= code < _CODES and nodes_of[code]:
                    raise InputError(f"its mixed topology is cut short in element {len(starts) - 1}")
                raise InputError(f"element {len(starts) - 1} has the XDMF type {code}, which is not supported")
        reached = comm.bcast(reached, root=rank) if comm.size > 1 else reached
    element_codes = values[starts[:-1]]
    firsts = starts[:-1] + np.where(nodes_of[element_codes] == _COUNTED, 2, 1)
    positions = ranges(firsts, starts[1:] - firsts)
    raw_mesh = RawMesh(points, shape_of[element_codes], positions.with_values(values[positions.values]))
    is_polyhedron = raw_mesh.types == shapes.POLYHEDRON
    if is_polyhedron.any():
        raw_mesh.polyhedra = polyhedra_of(raw_mesh.corners.take(np.flatnonzero(is_polyhedron)))
        # Grids are matched by their elements' corners, so a polyhedron lists the nodes of its faces as such.
        is_node = np.ones(len(positions.values), bool)
        is_node[_count_positions(raw_mesh, is_polyhedron)] = False
        counts = np.bincount(positions.rows()[is_node], minlength=len(positions))
        raw_mesh.corners = Ragged.from_counts(counts, raw_mesh.corners.values[is_node])
    return raw_mesh


def _count_positions(raw_mesh: RawMesh, is_polyhedron: np.ndarray) -> np.ndarray:
    """Return where the polyhedra's rows hold a number of faces or of a face's nodes."""
    assert raw_mesh.polyhedra is not None
    streams = raw_mesh.corners.positions(np.flatnonzero(is_polyhedron))
    faces = np.delete(streams.values, streams.offsets[:-1])
    loops = raw_mesh.polyhedra.loops
    return np.concatenate([streams.values[streams.offsets[:-1]], faces[loops.offsets[:-1] + np.arange(len(loops))]])


@kernel("i8[::1](i8[::1], i8[::1], i8, i8)")
def _element_starts(values: np.ndarray, nodes_of: np.ndarray, first: int, stop: int) -> np.ndarray:
    """Return where each element starts, from `first` to before `stop`, and where the last ends.

    The walk ends early, before an element that is unknown or overruns.
    """
    size = len(values)
    starts = np.zeros(size + 1, np.int64)
    starts[0] = first
    count = 0
    while starts[count] < min(stop, size - 1) and 0 <= values[starts[count]] < len(nodes_of):
        nodes = nodes_of[values[starts[count]]]
        end = starts[count] + 1
        lists = 1 if nodes == _COUNTED else 0
        if nodes == _FACES:
            lists = values[end]
            end += 1
        while lists > 0 and end < size and 0 <= values[end] < size:
            end += 1 + values[end]
            lists -= 1
        end += max(nodes, 0)
        if nodes == 0 or lists != 0 or end > size:
            break
        count += 1
        starts[count] = end
    return starts[: count + 1]
