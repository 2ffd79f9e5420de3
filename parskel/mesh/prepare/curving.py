"""Take the curves of cells from a file's elements of higher order."""

from typing import NamedTuple

import numpy as np

from parskel.mesh import shapes
from parskel.mesh.curved.curves import Curves, node_offsets
from parskel.mesh.curved.elements import Elements
from parskel.mesh.curved.interior import determinants, with_smooth_interiors
from parskel.mesh.curved.node_orders import GMSH, find_nodes
from parskel.mesh.curved.reference import reference_cell
from parskel.mesh.matching import distinct_values
from parskel.mesh.prepare.interfaces.rounding import errors_in_sample, sample_step
from parskel.mesh.prepare.raw import RawMesh
from partition import Comm, from_root, global_max
from partition.comm import anywhere, distinct_everywhere
from partition.routes import numbered_in_order

CORNERS_ONLY = "the mesh has elements of second or higher order; only their corners are used"

STRAIGHT = 1e-8  # of a cell's size; mesh generators place nodes less precisely than they print them
_ROUNDINGS = 4  # A node and the corners beside it are each rounded, along each axis.
_SAMPLE = 100  # elements that are enough to tell the order of the nodes


class NodeBlock(NamedTuple):
    """Elements of higher order that are alike."""

    elements: np.ndarray
    shape: int
    order: int
    indices: np.ndarray  # (nodes, d): the place of each node in the lattice
    points: np.ndarray  # (elements, nodes): the point that each node is


def higher_orders(cells: RawMesh, notices: list[str]) -> dict[int, NodeBlock]:
    """Return an empty block for each kind of element of higher order, by `_kinds`. Collective.

    If any kind is unknown, give a notice and no block.
    """
    blocks = {}
    for kind in distinct_everywhere(cells.comm, _kinds(cells)).tolist():
        count, number = divmod(kind, 256)
        if not count:
            continue
        shape = shapes.STRAIGHT_SHAPES.get(number)
        found = find_nodes(cells.node_order, shape, count) if cells.node_order and shape else None
        if shape is None or found is None:
            notices.append(CORNERS_ONLY)
            return {}
        blocks[kind] = NodeBlock(np.empty(0, np.int64), shape, *found, np.empty((0, len(found[1])), np.int64))
    return blocks


def _kinds(cells: RawMesh) -> np.ndarray:
    """Return a number for each element's type and count of nodes, or 0 if it has only corners."""
    corner_counts = shapes.corner_counts(cells.types)
    counts = cells.corners.counts
    return np.where((corner_counts > 0) & (corner_counts < counts), cells.types + 256 * counts, 0)


def node_counts(cells: RawMesh, blocks: dict[int, NodeBlock]) -> np.ndarray:
    """Return how many of each element's nodes are used: its corners, or those of its block."""
    counts = shapes.corner_counts(cells.types)
    counts = np.where((counts > 0) | (cells.types == shapes.POLYHEDRON), counts, cells.corners.counts)
    for kind, block in blocks.items():
        counts[_kinds(cells) == kind] = len(block.indices)
    return counts


def node_blocks(cells: RawMesh, blocks: dict[int, NodeBlock]) -> list[NodeBlock]:
    """Fill the blocks with the `cells`, which have their `node_counts` and their points on this rank. Collective."""
    filled = []
    for kind, block in blocks.items():
        elements = np.flatnonzero((cells.types == kind % 256) & (cells.corners.counts == len(block.indices)))
        points = cells.corners.take(elements).values.reshape(len(elements), len(block.indices))
        filled.append(_as_meant(block._replace(elements=elements, points=points), cells))
    return filled


def _as_meant(block: NodeBlock, cells: RawMesh) -> NodeBlock:
    """Take the nodes in Gmsh's order if that fits far better. Gmsh keeps it when it exports some kinds of solid."""
    found = find_nodes(GMSH, block.shape, len(block.indices))
    if found is None or found[0] != block.order or cells.points.shape[1] < block.indices.shape[1]:
        return block
    places, _ = numbered_in_order(cells.comm, cells.element_numbers[block.elements])
    first = np.flatnonzero(places < _SAMPLE)
    all_places, nodes = map(
        np.concatenate, zip(*cells.comm.allgather((places[first], cells.points[block.points[first]])), strict=True)
    )
    points = nodes[np.argsort(all_places)].reshape(-1, nodes.shape[2])
    stated = block._replace(points=np.arange(len(points)).reshape(len(nodes), -1))
    stated_bulge, gmsh_bulge = (
        _complete(each, points).bulges.sum() for each in (stated, stated._replace(indices=found[1]))
    )
    return block._replace(indices=found[1]) if gmsh_bulge < stated_bulge / 2 else block


def node_precision(cells: RawMesh, point_ids: np.ndarray, blocks: list[NodeBlock]) -> float:
    """Return how far rounding in the file may have moved a node from its place in a straight cell. Collective."""
    if not blocks:
        return 0.0
    comm = cells.comm
    used, _ = distinct_values(np.concatenate([block.points.ravel() for block in blocks]))
    places, count = numbered_in_order(comm, point_ids[used])
    sizes = global_max(comm, np.abs(cells.points[used]).max(axis=0, initial=0))
    samples = comm.gather(cells.points[used[places % sample_step(count) == 0]])
    return _ROUNDINGS * float(from_root(comm, lambda: errors_in_sample(np.concatenate(samples), sizes).max()))


def find_curves(
    comm: Comm, blocks: list[NodeBlock], points: np.ndarray, cells: np.ndarray, precision: float
) -> Curves | None:
    """Return the curves of the `cells`, which are rows of elements, or None if all are straight. Collective."""
    if not blocks:
        return None
    order = max(block.order for block in blocks)
    cell_shapes = np.zeros(len(cells), np.uint8)
    found = []
    for block in filter(lambda block: len(block.elements), blocks):
        elements = _complete(block, points)
        sizes = np.ptp(elements.nodes, axis=1).max(axis=1)
        is_curved = (elements.bulges > precision + STRAIGHT * sizes) & np.isin(block.elements, cells)
        curved = np.searchsorted(cells, block.elements[is_curved])
        cell_shapes[curved] = block.shape
        found.append((curved, with_smooth_interiors(_right_handed(_raised(elements.take(is_curved), order)))))
    if not anywhere(comm, cell_shapes):
        return None
    offsets = node_offsets(cell_shapes, order)
    nodes = np.empty((offsets[-1], points.shape[1]))
    for curved, elements in found:
        nodes[offsets[curved, None] + np.arange(len(elements.cell.lattice))] = elements.nodes
    return Curves(order, cell_shapes, nodes)


def _complete(block: NodeBlock, points: np.ndarray) -> Elements:
    """Put the nodes in the order of the lattice, and blend the edges to place those that the elements lack."""
    cell = reference_cell(block.shape, block.order)
    known = cell.numbers(block.indices)
    given = points[block.points]
    if len(known) == len(cell.lattice):
        return Elements(cell, given[:, np.argsort(known)])
    return Elements(cell, given[:, :1] + cell.edge_blending(known) @ (given - given[:, :1]))


def _raised(elements: Elements, order: int) -> Elements:
    cell = reference_cell(elements.cell.shape, order)
    return elements if cell is elements.cell else Elements(cell, elements.sample(cell.points))


def _right_handed(elements: Elements) -> Elements:
    is_mirrored = determinants(elements.straight, elements.cell.center[:, None])[0] < 0
    nodes = np.where(is_mirrored[:, None, None], elements.nodes[:, elements.cell.mirrored], elements.nodes)
    return Elements(elements.cell, nodes)
