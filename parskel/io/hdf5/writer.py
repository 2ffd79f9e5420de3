"""Write a mesh, and perhaps a solution on it, in parskel's own format."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parskel.io.atomic import replacing
from parskel.io.hdf5 import thin_parts
from parskel.io.hdf5.files import creating
from parskel.io.hdf5.layout import (
    CURVE_BLOCKS,
    CURVE_NODES,
    CURVE_SHAPES,
    CURVED_VERSION,
    DATASETS,
    FIELDS_VERSION,
    FORMAT,
    OUTFLOWS,
    VERSION,
    StoredSolution,
    cell_datasets,
    group_of,
)
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh
from partition import collective
from partition.exchange import stream_to_root

_BLOCK_CELLS = 4096
_CHUNK_BYTES = 2**16


def write(path: Path, mesh: Mesh, solutions: Mapping[str, StoredSolution] = {}) -> None:
    """Send the ranks' cells to rank 0 block by block, and write them there, with each field's solution. Collective."""
    is_checkpoint = any(each.checkpoint for each in solutions.values())
    is_general = any(name or each.fields.sheets or each.fields.lines for name, each in solutions.items())
    version = FIELDS_VERSION if is_general else VERSION if mesh.local.is_plain else CURVED_VERSION
    # If rank 0 fails, the stream still receives the remaining blocks, so that no sender is left waiting.
    with collective(mesh.comm), stream_to_root(mesh.comm, _blocks(mesh.local, solutions)) as blocks:
        if mesh.comm.rank == 0:
            with replacing(path, durable=is_checkpoint) as temporary, creating(temporary) as file:
                file.attrs.update(format=FORMAT, version=version)
                _append(file, "header", np.frombuffer(_header(mesh, solutions).encode(), np.uint8))
                _append(file, "blocks", np.zeros((1, len(DATASETS)), np.int64))
                node_counts = [0]
                for block in blocks:
                    node_counts.append(len(block.get(CURVE_NODES, ())))
                    first_side = len(file.get("signs", ()))
                    for name, rows in block.items():
                        _append(file, name, rows + first_side if name.endswith(f"/{thin_parts.SIDES}") else rows)
                    _append(file, "blocks", np.array([[len(file[names[0]]) for names in DATASETS.values()]]))
                if mesh.local.curves:
                    _append(file, CURVE_BLOCKS, np.cumsum(node_counts))


def _header(mesh: Mesh, solutions: Mapping[str, StoredSolution]) -> str:
    local = mesh.local
    header: dict[str, Any] = {
        "name": mesh.name,
        "notices": mesh.notices,
        "axis": mesh.axis,
        "regions": [local.regions.groups, local.regions.aliases],
        "boundaries": [local.boundaries.groups, local.boundaries.aliases],
        "cell_data": list(local.cell_data),
        "solution": None,
        "statistics": None,
    }
    for name, solution in solutions.items():
        own = header.setdefault("fields", {}).setdefault(name, {}) if name else header
        own |= {"solution": solution.results, "statistics": solution.statistics} | thin_parts.header_of(solution.fields)
        if solution.checkpoint:
            own["checkpoint"] = solution.checkpoint.header
    if local.curves:
        header["curve_order"] = local.curves.order
    return json.dumps(header)


def _blocks(mesh: LocalMesh, solutions: Mapping[str, StoredSolution]) -> Iterator[dict[str, np.ndarray]]:
    """Yield, for each block of this rank's cells, the rows that it adds to each dataset."""
    for start in range(0, len(mesh.cells), _BLOCK_CELLS):
        stop = min(start + _BLOCK_CELLS, len(mesh.cells))
        block = mesh.take(np.arange(start, stop))
        rows = {
            "cell_sizes": block.cells.counts.astype(np.int32),
            "cell_faces": block.cells.values.astype(np.int32),
            "face_sizes": block.faces.counts.astype(np.int32),
            "face_points": block.faces.values.astype(np.int32),
            "points": block.points,
            "point_ids": block.point_ids,
            "cell_ids": block.cell_ids,
            "signs": block.signs,
            "regions": block.regions.codes,
            "boundaries": block.boundaries.codes,
        }
        for index, values in enumerate(block.cell_data.values()):
            rows[f"cell_data/{index}"] = values
        if block.curves:
            rows[CURVE_SHAPES] = block.curves.shapes
            rows[CURVE_NODES] = block.curves.nodes
        for field, solution in solutions.items():
            arrays = cell_datasets(solution.fields)
            if solution.checkpoint:
                arrays |= {f"checkpoint/{name}": values for name, values in solution.checkpoint.arrays.items()}
            rows |= {group_of(field) + name: np.moveaxis(each[..., start:stop], -1, 0) for name, each in arrays.items()}
            sides = mesh.cells.offsets[[start, stop]]
            rows[group_of(field) + OUTFLOWS] = solution.fields.outflows[slice(*sides)]
            rows |= {group_of(field) + name: each for name, each in thin_parts.rows_of(solution, *sides).items()}
        yield rows


def _append(file: Any, name: str, rows: np.ndarray) -> None:
    """Add rows to a dataset, which is created with checksums if it does not exist."""
    if not len(rows):
        return
    if name not in file:
        shape = rows.shape[1:]
        chunk = max(1, min(_CHUNK_BYTES // rows[:1].nbytes, max(len(rows), 256)))
        file.create_dataset(
            name, (0, *shape), rows.dtype, maxshape=(None, *shape), chunks=(chunk, *shape), fletcher32=True
        )
    dataset = file[name]
    dataset.resize(len(dataset) + len(rows), axis=0)
    dataset[-len(rows) :] = rows
