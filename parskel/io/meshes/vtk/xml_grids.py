"""VTK's XML images, rectilinear grids and structured grids, whole or in pieces."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.integers import as_integers
from parskel.io.meshes.stream import Stream
from parskel.io.meshes.vtk.data import DUPLICATE_CELL, GHOSTS, HIDDEN_CELL
from parskel.io.meshes.vtk.grids import Axes, Grid, Lattice, check_sizes, image_lattice
from parskel.io.meshes.vtk.xml_arrays import XmlFile

KINDS = ("ImageData", "RectilinearGrid", "StructuredGrid")


class _GridPiece(NamedTuple):
    file: XmlFile
    node: Element
    start: np.ndarray  # the indices i, j and k of its first point
    sizes: np.ndarray  # its numbers of points

    def required(self, path: str) -> Element:
        node = self.node.find(path)
        if node is None:
            raise InputError(f"it lacks its {path.partition('/')[0].lower()}")
        return node

    def ghost_flags(self) -> np.ndarray:
        """Return the flags `(cells, 1)` that mark duplicate and hidden cells."""
        cells = _counts(self.sizes, on_cells=True).prod()
        node = self.node.find(f"CellData/DataArray[@Name='{GHOSTS}']")
        return np.zeros((cells, 1), np.uint8) if node is None else self.file.array(node, cells).astype(np.uint8)


def read_grid(files: list[XmlFile], kind: str) -> Grid:
    """Put the pieces of all files together as one grid."""
    pieces = [_piece(file, node) for file in files for node in file.root.iter("Piece")]
    pieces = [piece for piece in pieces if piece.sizes.min() > 0]
    if not pieces:
        raise InputError("it has no cells")
    start = np.min([piece.start for piece in pieces], axis=0)
    pieces = [piece._replace(start=piece.start - start) for piece in pieces]
    sizes = np.max([piece.start + piece.sizes for piece in pieces], axis=0)
    check_sizes(tuple(sizes.tolist()))
    geometry: Lattice | Axes | np.ndarray
    if kind == "ImageData":
        geometry = _lattice(pieces[0].file, start)
    elif kind == "RectilinearGrid":
        geometry = Axes(*(_coordinates(pieces, axis, sizes[axis]) for axis in range(3)))
    else:
        points = [piece.file.array(piece.required("Points/DataArray"), piece.sizes.prod()) for piece in pieces]
        geometry = _paste(pieces, points, sizes, on_cells=False)
    cell_data = _data(pieces, sizes, on_cells=True)
    if len(pieces) > 1:
        cell_data |= _ghosts(pieces, sizes)
    return Grid(tuple(sizes.tolist()), geometry, cell_data, _data(pieces, sizes, on_cells=False))


def _numbers(node: Element, name: str, count: int, default: str = "") -> np.ndarray:
    values = Stream(node.get(name, default).encode()).numbers_until(rb"\Z", name)
    if len(values) != count:
        raise InputError(f"its {name} has {len(values)} numbers, not {count}")
    return values


def _piece(file: XmlFile, node: Element) -> _GridPiece:
    extent = as_integers(_numbers(node, "Extent", 6), "Extent")
    return _GridPiece(file, node, extent[::2], extent[1::2] - extent[::2] + 1)


def _lattice(file: XmlFile, start: np.ndarray) -> Lattice:
    image = file.root.find("ImageData")
    if image is None:
        raise InputError("it lacks its ImageData")
    origin = _numbers(image, "Origin", 3, "0 0 0")
    spacing = _numbers(image, "Spacing", 3, "1 1 1")
    return image_lattice(origin, spacing, _numbers(image, "Direction", 9, "1 0 0 0 1 0 0 0 1"), start)


def _coordinates(pieces: list[_GridPiece], axis: int, count: int) -> np.ndarray:
    lists = [
        piece.file.array(piece.required(f"Coordinates/DataArray[{axis + 1}]"), piece.sizes[axis]) for piece in pieces
    ]
    coordinates = np.zeros(count, np.result_type(*lists))
    for piece, values in zip(pieces, lists, strict=True):
        coordinates[piece.start[axis] :][: len(values)] = values[:, 0]
    return coordinates


def _counts(sizes: np.ndarray, on_cells: bool) -> np.ndarray:
    return np.maximum(sizes - 1, 1) if on_cells else sizes


def _data(pieces: list[_GridPiece], sizes: np.ndarray, on_cells: bool) -> dict[str, np.ndarray]:
    section = "CellData" if on_cells else "PointData"
    found = [piece.file.arrays(piece.node, section, _counts(piece.sizes, on_cells).prod()) for piece in pieces]
    names = [name for name in found[0] if all(name in arrays for arrays in found)]
    return {name: _paste(pieces, [arrays[name] for arrays in found], sizes, on_cells) for name in names}


def _ghosts(pieces: list[_GridPiece], sizes: np.ndarray) -> dict[str, np.ndarray]:
    """Flag the cells that a piece hides or that no piece has. Those that several have are now there once."""
    shown = [piece.ghost_flags() & HIDDEN_CELL == 0 for piece in pieces]
    return {GHOSTS: np.where(_paste(pieces, shown, sizes, on_cells=True), 0, HIDDEN_CELL)}


def _paste(pieces: list[_GridPiece], arrays: list[np.ndarray], sizes: np.ndarray, on_cells: bool) -> np.ndarray:
    """Place each piece's array in one for the whole grid, which is 0 elsewhere."""
    if len(pieces) == 1:
        return arrays[0]
    width = arrays[0].shape[1]
    joined = np.zeros((*_counts(sizes, on_cells)[::-1], width), np.result_type(*arrays))
    for piece, values in zip(pieces, arrays, strict=True):
        counts = _counts(piece.sizes, on_cells)
        block = tuple(map(slice, piece.start[::-1], (piece.start + counts)[::-1]))
        own = piece.ghost_flags() & DUPLICATE_CELL == 0 if on_cells else np.ones(counts.prod(), bool)
        np.copyto(joined[block], values.reshape(*counts[::-1], width), where=own.reshape(*counts[::-1], 1))
    return joined.reshape(-1, width)
