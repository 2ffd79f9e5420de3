"""Move values between two partitions of one mesh, through the cells' global numbers."""

from collections.abc import Sequence

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.curved.measures import cell_measures
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh
from partition import Comm, deliver, global_max, global_sum
from partition.exchange import groups

UNCUT_ROWS = "_uncut_rows"  # the cell data of a cut mesh: `rows_in_file` of the cell that each piece comes from
_SAME_PLACE = 1e-6  # of a cell's diameter
_MOST_FACES = 2**16  # of a cell


def rows_in_file(mesh: Mesh) -> np.ndarray:
    """Return each local cell's place in the order of the global cell numbers, which may have gaps. Collective."""
    ids = mesh.local.cell_ids
    if global_max(mesh.comm, ids.max(initial=0)) == mesh.cell_count - 1:
        return ids
    return np.searchsorted(mesh.comm.allreduce(np.unique(ids), op=np.union1d), ids)


def transfer_cells(comm: Comm, have: np.ndarray, arrays: Sequence[np.ndarray], want: np.ndarray) -> list[np.ndarray]:
    """Return the `arrays` `(..., cells)` of the cells numbered `want`, from the ranks that `have` them. Collective.

    A cell that no rank has gets NaN.
    """
    if not global_sum(comm, not np.array_equal(have, want)):
        return list(arrays)
    largest = int(global_max(comm, max(have.max(initial=0), want.max(initial=0))))

    def by_keeper(numbers: np.ndarray) -> dict[int, np.ndarray]:
        return {int(rank): rows for rank, rows in groups(numbers // (largest // comm.size + 1))}

    table = np.vstack([array.reshape(int(np.prod(array.shape[:-1])), len(have)) for array in arrays])
    parcels = deliver(comm, {rank: (have[rows], table[:, rows]) for rank, rows in by_keeper(have).items()}).values()
    numbers = np.concatenate([*(numbers for numbers, _ in parcels), [largest + 1]])
    kept = np.hstack([*(values for _, values in parcels), np.full((len(table), 1), np.nan)])
    order = np.argsort(numbers)

    def answer(asked: np.ndarray) -> np.ndarray:
        columns = order[np.searchsorted(numbers, asked, sorter=order)]
        return kept[:, np.where(numbers[columns] == asked, columns, -1)]

    asked_of = by_keeper(want)
    questions = deliver(comm, {rank: want[rows] for rank, rows in asked_of.items()})
    received = np.empty((len(table), len(want)))
    for rank, values in deliver(comm, {rank: answer(asked) for rank, asked in questions.items()}).items():
        received[:, asked_of[rank]] = values
    ends = np.cumsum([int(np.prod(array.shape[:-1])) for array in arrays])
    parts = np.split(received, ends[:-1])
    return [part.reshape(*array.shape[:-1], len(want)) for part, array in zip(parts, arrays, strict=True)]


def side_numbers(mesh: LocalMesh, sides: np.ndarray) -> np.ndarray:
    """Return a number for each of some positions in `mesh.cells.values`, which is the same on any partition."""
    cells = np.searchsorted(mesh.cells.offsets, sides, side="right") - 1
    return mesh.cell_ids[cells] * _MOST_FACES + (sides - mesh.cells.offsets[cells])


def transfer_sides(
    source: Mesh, sides: np.ndarray, arrays: Sequence[np.ndarray], target: Mesh
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the `target`'s positions of some ascending `sides`, and their `arrays` `(..., sides)`. Collective."""
    if source.local.cells is target.local.cells:
        return sides, list(arrays)
    comm, local = target.comm, target.local
    owners = np.unique(source.local.cells.rows()[sides])
    (marks,) = transfer_cells(comm, source.local.cell_ids[owners], [np.ones(len(owners))], local.cell_ids)
    candidates = local.cells.positions(np.flatnonzero(marks == 1)).values
    have, want = side_numbers(source.local, sides), side_numbers(local, candidates)
    marks, *moved = transfer_cells(comm, have, [np.ones(len(sides)), *arrays], want)
    return candidates[marks == 1], [each[..., marks == 1] for each in moved]


def from_same_mesh(source: Mesh, arrays: Sequence[np.ndarray], target: Mesh, title: str) -> list[np.ndarray]:
    """Return the `arrays` `(..., cells)` of the `source` on the `target`'s cells. Collective.

    The two must be the same mesh, however they are partitioned. Messages call the source `title`.
    """
    comm = target.comm
    refusal = f"{title} is on another mesh"
    if source.comm.size != comm.size:
        raise InputError(f"{title} is spread over {source.comm.size} ranks, but the mesh over {comm.size}")
    sizes = [
        f"{mesh.cell_count:,} cells and {mesh.face_count:,} faces in {mesh.dimension}D" for mesh in (source, target)
    ]
    if sizes[0] != sizes[1]:
        raise InputError(f"{refusal}: {source.name} has {sizes[0]}, but {target.name} has {sizes[1]}")
    own_volumes, own_centers = cell_measures(target.local)
    volumes, centers, *moved = transfer_cells(
        comm, source.local.cell_ids, [*cell_measures(source.local), *arrays], target.local.cell_ids
    )
    fits = np.linalg.norm(centers - own_centers, axis=0) <= _SAME_PLACE * target.local.diameters
    fits &= np.abs(volumes - own_volumes) <= _SAME_PLACE * own_volumes
    if misfits := global_sum(comm, np.count_nonzero(~fits)):
        raise InputError(f"{refusal}: {misfits:,} cells of {source.name} are not where those of {target.name} are")
    return moved
