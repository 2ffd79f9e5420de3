"""Read a slice of the cells from a file in parskel's own format."""

import json
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.io.hdf5 import thin_parts
from parskel.io.hdf5.files import BEING_WRITTEN, SIGNATURE, diagnose, is_being_written, open_for_reading
from parskel.io.hdf5.layout import (
    CELL_COLUMN,
    CURVE_BLOCKS,
    CURVE_NODES,
    CURVE_SHAPES,
    CURVED_VERSION,
    DATASETS,
    FIELDS_VERSION,
    FORMAT,
    OPTIONAL_FIELDS,
    OUTFLOWS,
    SIDE_COLUMN,
    VERSION,
    StoredCheckpoint,
    StoredSolution,
    cell_datasets,
    group_of,
)
from parskel.mesh.curved.curves import Curves
from parskel.mesh.curved.node_orders import HIGHEST_ORDER
from parskel.mesh.curved.reference import CORNERS
from parskel.mesh.labels import Labels
from parskel.mesh.local import LocalMesh, merge
from parskel.mesh.ragged import Ragged
from parskel.system.fields import empty_fields


def is_ours(path: Path) -> bool:
    """Tell whether a file is in parskel's format, and not in another one that builds on HDF5.

    An HDF5 file that cannot be opened counts as ours, so that `reading` gets to say what is wrong with it.
    """
    try:
        with path.open("rb") as file:
            if file.read(len(SIGNATURE)) != SIGNATURE:
                return path.suffix == ".h5" and is_being_written(path)
    except (OSError, ValueError):
        return False
    try:
        with open_for_reading(path) as file:
            return str(file.attrs.get("format")) == FORMAT or is_being_written(path)
    except Exception:
        return True


@contextmanager
def reading(path: Path) -> Iterator["Reader"]:
    """Open a file, and name the cause of whatever goes wrong while it is read."""
    try:
        with open_for_reading(path) as file:
            yield Reader(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, IndexError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: {diagnose(path, error)}") from None


class Reader:
    """An open file. `cells` and `sides` are the whole mesh's counts, and `header` is the file's JSON header."""

    def __init__(self, file: Any) -> None:
        if file.attrs.get("format") != FORMAT:
            is_unfinished = is_being_written(Path(file.filename))
            raise InputError(BEING_WRITTEN if is_unfinished else "it is not one of parskel's files")
        self._version = file.attrs["version"]
        if self._version not in (VERSION, CURVED_VERSION, FIELDS_VERSION):
            raise InputError(
                f"it has format version {self._version}, and this parskel reads versions {VERSION} to {FIELDS_VERSION}"
            )
        self._file = file
        self._block_starts = file["blocks"]
        totals = self._block_starts[-1]
        self.cells = int(totals[CELL_COLUMN])
        self.sides = int(totals[SIDE_COLUMN])
        if not 0 < self.cells <= self.sides or max(totals.max(), len(file["header"])) > file.id.get_filesize():
            raise InputError("it is damaged: it counts more cells, faces or points than it can hold")
        self.header = json.loads(file["header"][:].tobytes())
        self.dimension = file["points"].shape[1]

    def span(self, rank: int, ranks: int) -> slice:
        """Return the cells that one of several ranks reads."""
        return slice(self.cells * rank // ranks, self.cells * (rank + 1) // ranks)

    def mesh(self, cells: slice) -> tuple[LocalMesh, slice]:
        """Return the mesh of a span of cells, and the span of their sides."""
        first_block = self._block_of(cells.start)
        last_block = self._block_of(max(cells.start, cells.stop - 1))
        parts = []
        first_sides = []
        for number, (start, stop) in enumerate(pairwise(self._block_starts[first_block : last_block + 2]), first_block):
            block = self._block(number, start, stop)
            wanted = np.clip([cells.start, cells.stop], start[CELL_COLUMN], stop[CELL_COLUMN]) - start[CELL_COLUMN]
            parts.append(block.take(np.arange(*wanted)))
            first_sides.append(start[SIDE_COLUMN] + block.cells.offsets[wanted[0]])
        mesh = merge(parts)
        return mesh, slice(first_sides[0], first_sides[0] + len(mesh.signs))

    def solutions(self, cells: slice) -> tuple[LocalMesh, dict[str, StoredSolution]]:
        """Return the mesh of a span of cells, and each field's solution on it."""
        if not all(own["solution"] for own in self._headers.values()):
            raise InputError("it holds a mesh, but no solution")
        mesh, sides = self.mesh(cells)
        solutions = {}
        for field, own in self._headers.items():
            group, method = group_of(field), own["solution"]["method"]
            present: dict[str, Any] = {
                name: np.empty(len(mesh.cells))
                for dataset, name in OPTIONAL_FIELDS.items()
                if group + dataset in self._file
            }
            present |= thin_parts.read_fields(self._file, group, own, sides)
            fields = replace(empty_fields(mesh, method["degree"], method["cell_degree"]), **present)
            for name, values in cell_datasets(fields).items():
                values[...] = np.moveaxis(self._file[group + name][cells], 0, -1)
            fields.outflows[:] = self._file[group + OUTFLOWS][sides]
            solutions[field] = StoredSolution(own["solution"], own.get("statistics"), fields)
        return mesh, solutions

    def checkpoints(self, cells: slice) -> dict[str, StoredCheckpoint]:
        """Return what a checkpoint holds of each field besides its solution, on a span of cells."""
        checkpoints = {}
        for field, own in self._headers.items():
            if "checkpoint" not in own:
                raise InputError("it is not a checkpoint. To start from a saved solution, name it as problem.initial")
            datasets = self._file[f"{group_of(field)}checkpoint"].items()
            arrays = {name: np.moveaxis(rows[cells], 0, -1) for name, rows in datasets}
            on_sheets = (
                thin_parts.read_checkpoint(self._file, group_of(field), self.mesh(cells)[1]) if "sheets" in own else {}
            )
            checkpoints[field] = StoredCheckpoint(own["checkpoint"], arrays, on_sheets)
        return checkpoints

    @property
    def _headers(self) -> dict[str, Any]:
        """The part of the header for each field."""
        return self.header.get("fields") or {"": self.header}

    def _block_of(self, cell: int) -> int:
        blocks = range(len(self._block_starts) - 1)
        return bisect_right(blocks, cell, key=lambda block: self._block_starts[block, CELL_COLUMN]) - 1

    def _block(self, number: int, start: np.ndarray, stop: np.ndarray) -> LocalMesh:
        """Read and check the block between two rows of the dataset `blocks`."""
        spans = dict(zip(DATASETS, map(slice, start, stop), strict=True))
        arrays = {name: self._file[name][spans[kind]] for kind, names in DATASETS.items() for name in names}
        block = LocalMesh(
            points=arrays["points"].astype(float),
            faces=Ragged.from_counts(arrays["face_sizes"], arrays["face_points"]),
            cells=Ragged.from_counts(arrays["cell_sizes"], arrays["cell_faces"]),
            signs=arrays["signs"].astype(np.int8),
            axis=self.header.get("axis"),
            point_ids=arrays["point_ids"],
            cell_ids=arrays["cell_ids"],
            regions=_labels(arrays["regions"], *self.header["regions"]),
            boundaries=_labels(arrays["boundaries"], *self.header["boundaries"]),
            cell_data={
                name: self._file[f"cell_data/{index}"][spans["cells"]]
                for index, name in enumerate(self.header["cell_data"])
            },
            curves=self._curves(number, spans["cells"]) if "curve_order" in self.header else None,
        )
        row_counts = dict(zip(DATASETS, stop - start, strict=True))
        is_whole = all(len(arrays[name]) == row_counts[kind] for kind, names in DATASETS.items() for name in names)
        if not is_whole or not _is_consistent(block):
            raise InputError(f"it is inconsistent from cell {start[CELL_COLUMN]} on")
        return block

    def _curves(self, block: int, cells: slice) -> Curves:
        nodes = self._file[CURVE_NODES][slice(*self._file[CURVE_BLOCKS][block : block + 2])]
        return Curves(self.header["curve_order"], self._file[CURVE_SHAPES][cells].astype(np.uint8), nodes.astype(float))


def _labels(codes: np.ndarray, groups: dict[str, list[int]], aliases: dict[str, str]) -> Labels:
    return Labels(codes.astype(np.int32), {name: tuple(members) for name, members in groups.items()}, aliases)


def _is_consistent(block: LocalMesh) -> bool:
    """Tell whether compiled code, which checks no index, can safely work on a block."""
    for lists, target_count in (block.faces, len(block.points)), (block.cells, len(block.faces)):
        if lists.offsets[-1] != len(lists.values) or lists.counts.min() < block.dimension:
            return False
        if lists.values.min() < 0 or lists.values.max() >= target_count:
            return False
    if block.curves and not _curves_fit(block.curves, block):
        return False
    faces_suit_dimension = block.dimension == 3 or (block.dimension == 2 and block.faces.counts.max() == 2)
    return bool(faces_suit_dimension and (np.diff(block.point_ids) > 0).all() and np.isfinite(block.points).all())


def _curves_fit(curves: Curves, block: LocalMesh) -> bool:
    shapes = [0, *(shape for shape, corners in CORNERS.items() if corners.shape[1] == block.dimension)]
    if curves.order not in range(2, HIGHEST_ORDER + 1) or not np.isin(curves.shapes, shapes).all():
        return False
    has_all_nodes = len(curves.shapes) == len(block.cells) and curves.nodes.shape == (
        curves.offsets[-1],
        block.dimension,
    )
    return bool(has_all_nodes and np.isfinite(curves.nodes).all())
