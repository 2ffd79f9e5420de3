"""Write VTK's XML unstructured grids, in a layout that old and new versions of VTK both read.

Each array is base64 inside its own element: with a current expat, older versions of VTK cannot read appended raw data.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from html import escape
from pathlib import Path

import numpy as np

from parskel.io import base64
from parskel.io.atomic import writing
from parskel.mesh.shapes import LAGRANGE_HEXAHEDRON, POLYHEDRON
from parskel.mesh.vectors import in_space
from parskel.mesh.vtk_grid import Piece
from partition import Comm, collective

_SIZE_BYTES = 8  # Each array is preceded by its size, as the `header_type` below.
_BLOCK_BYTES = 2**18
_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="{}" version="{}" byte_order="LittleEndian" header_type="UInt64">
"""


def write_piece(path: Path, piece: Piece) -> None:
    """Write a `.vtu` file."""
    version = "2.2" if LAGRANGE_HEXAHEDRON in piece.types else "1.0"  # The order of their nodes has changed.
    with path.open("wb") as file:
        file.write(f"{_HEAD.format('UnstructuredGrid', version)}<UnstructuredGrid>\n".encode())
        file.write(f'<Piece NumberOfPoints="{len(piece.points)}" NumberOfCells="{len(piece.cells)}">\n'.encode())
        for tag, arrays in _sections(piece).items():
            file.write(f"<{tag}{_active(arrays)}>\n".encode())
            for name, values in arrays.items():
                dtype = _index_type(values) if tag == "Cells" and name != "types" else values.dtype
                file.write(f'<DataArray {_attributes(name, values, dtype)} format="binary">\n'.encode())
                file.writelines(base64.encode(_blocks(values, dtype)))
                file.write(b"\n</DataArray>\n")
            file.write(f"</{tag}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def index_text(sample: Piece, sources: Iterable[str]) -> str:
    """Return a `.pvtu` file that joins pieces like `sample`."""
    text = _HEAD.format("PUnstructuredGrid", "1.0") + '<PUnstructuredGrid GhostLevel="0">\n'
    for tag, arrays in _sections(sample).items():
        if tag != "Cells":
            described = (_attributes(name, values, values.dtype) for name, values in arrays.items())
            listed = "".join(f"<PDataArray {attributes}/>\n" for attributes in described)
            text += f"<P{tag}{_active(arrays)}>\n{listed}</P{tag}>\n"
    text += "".join(f'<Piece Source="{escape(source)}"/>\n' for source in sources)
    return text + "</PUnstructuredGrid>\n</VTKFile>\n"


def _sections(piece: Piece) -> dict[str, dict[str, np.ndarray]]:
    """Return the arrays of each XML element, by their names."""
    cells = {"connectivity": piece.cells.values, "offsets": piece.cells.offsets[1:], "types": piece.types.astype("u1")}
    if piece.polyhedra is not None:
        ends = np.where(piece.types == POLYHEDRON, piece.polyhedra.offsets[1:], -1)
        cells |= {"faces": piece.polyhedra.values, "faceoffsets": ends}
    points = {"Points": in_space(piece.points)}
    return {"PointData": piece.point_data, "CellData": piece.cell_data, "Points": points, "Cells": cells}


def _index_type(indices: np.ndarray) -> np.dtype:
    """Return the shorter type if it holds the indices. That wins back most of what base64 adds to a file."""
    return np.dtype(np.int32 if indices.max(initial=0) < 2**31 else np.int64)


def _blocks(values: np.ndarray, dtype: np.dtype) -> Iterator[bytes]:
    """Yield an array's size and then its rows, in blocks that fit into the cache."""
    yield (values.size * dtype.itemsize).to_bytes(_SIZE_BYTES, "little")
    rows = max(1, _BLOCK_BYTES // max(1, values[:1].nbytes))
    for start in range(0, len(values), rows):
        yield np.asarray(values[start : start + rows], dtype.newbyteorder("<")).tobytes()


def _attributes(name: str, values: np.ndarray, dtype: np.dtype) -> str:
    """Describe an array. Characters that XML forbids are replaced in its name."""
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[dtype.kind] + str(8 * dtype.itemsize)
    printable = escape(re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", name))
    return f'type="{kind}" Name="{printable}" NumberOfComponents="{values.shape[1] if values.ndim > 1 else 1}"'


def _active(arrays: dict[str, np.ndarray]) -> str:
    """Name what ParaView shows first."""
    return ' Scalars="potential"' if "potential" in arrays else ""


def write_grid(comm: Comm, index: Path, stem: str, make_piece: Callable[[], Piece], folder: Path) -> list[Path]:
    """Write each rank's piece beside the `index` that joins them, and return this rank's files. Collective.

    An empty piece is left out. Messages name the `folder`.
    """
    source = f"{stem}-{comm.rank}.vtu"
    with collective(comm), writing(folder):
        piece = make_piece()
        if len(piece.cells):
            write_piece(index.parent / source, piece)
    sources = comm.gather(source if len(piece.cells) else None)
    with collective(comm), writing(folder):
        if comm.rank == 0:
            index.write_text(index_text(piece, filter(None, sources)), encoding="utf-8")
    return [index.parent / source] * bool(len(piece.cells)) + [index] * (comm.rank == 0)
