"""A mesh on its ranks while it is checked and mended, when a face may still have any number of cells."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parskel.mesh.local import LocalMesh, replace_keeping_caches
from parskel.mesh.matching import loop_keys
from parskel.mesh.prepare.refusals import first_fault
from parskel.mesh.ragged import Ragged
from partition import Comm, Links, find_links, global_sum

_SIDE_BITS = 22
_LAST = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Draft:
    """One rank's cells. Methods and cached properties are collective, unless they say otherwise."""

    comm: Comm
    mesh: LocalMesh
    point_count: int  # New points are numbered from here on.
    pillars: np.ndarray | None = None  # of the points, or -1, and
    columns: np.ndarray | None = None  # of the cells, in a corner-point grid; see `RawMesh`

    @cached_property
    def links(self) -> Links:
        """The faces that other ranks have too."""
        return self.links_among(self.mesh.faces)

    def links_among(self, loops: Ragged) -> Links:
        """Find which of some distinct `canonical` loops of the mesh's points other ranks have too."""
        if self.comm.size == 1:
            return Links(self.comm, {})
        ids = self.mesh.point_ids
        is_shared = find_links(self.comm, np.arange(len(ids)), ids[:, None]).shared(len(ids))
        starts = loops.offsets[:-1]
        rows = np.flatnonzero(is_shared[loops.values[starts]])
        rows = rows[is_shared[loops.values[starts[rows] + 1]] & is_shared[loops.values[loops.offsets[rows + 1] - 1]]]
        return find_links(self.comm, rows, loop_keys(loops.take(rows), ids))

    @cached_property
    def is_own(self) -> np.ndarray:
        """Marks the faces that no lower rank has, so that each is counted once."""
        lower = {rank: faces for rank, faces in self.links.items.items() if rank < self.comm.rank}
        return ~Links(self.comm, lower).shared(len(self.mesh.faces))

    @cached_property
    def cell_counts(self) -> np.ndarray:
        """The number of cells of each face."""
        counts = np.bincount(self.mesh.cells.values, minlength=len(self.mesh.faces)).astype(np.int32)
        return self.links.accumulate(counts)

    @cached_property
    def signs(self) -> np.ndarray:
        """The sum of the signs that each face has in its cells."""
        return self.links.accumulate(self.mesh.face_signs.copy())

    @cached_property
    def on_boundary(self) -> np.ndarray:
        """Marks the faces that have cells on one side only."""
        return np.abs(self.signs) == self.cell_counts

    def over_cells(self, values: np.ndarray, operation: np.ufunc) -> np.ndarray:
        """Return, for each face, the `np.minimum` or `np.maximum` of its cells' values."""
        one, other = self.mesh.face_cells
        return self.links.accumulate(operation(values[one], values[np.where(other < 0, one, other)]), operation)

    def face_keys(self, is_wanted: np.ndarray) -> np.ndarray:
        """Return a key for each face that is wanted, which orders them as the cells of the file first name them."""
        cells = self.mesh.cells
        sides = np.flatnonzero(is_wanted[cells.values])
        rows = np.searchsorted(cells.offsets, sides, "right") - 1
        keys = np.full(len(is_wanted), _LAST)
        np.minimum.at(keys, cells.values[sides], (self.mesh.cell_ids[rows] << _SIDE_BITS) + sides - cells.offsets[rows])
        return self.links.accumulate(keys, np.minimum)

    def first_cell(self, faulty: np.ndarray) -> tuple[str | None, int]:
        """Describe the first of the `faulty` cells, if there is any, and count them."""
        count = global_sum(self.comm, int(np.count_nonzero(faulty)))
        return first_fault(self.comm, faulty, self.mesh.cell_ids, self.mesh.describe_cell) if count else None, count

    def describe_cell(self, cell_id: int) -> str | None:
        return self.first_cell(self.mesh.cell_ids == cell_id)[0]

    def relabelled(self, **changes: Any) -> "Draft":
        """Replace what leaves the faces as they are, and keep what is known of them. This one is not collective."""
        return replace_keeping_caches(self, **changes)

    def with_points(self, ids: np.ndarray, places: np.ndarray, pillars: np.ndarray | None = None) -> "Draft":
        """Return the draft with these points too. This one is not collective."""
        mesh = self.mesh
        point_ids, kept = np.unique(np.append(mesh.point_ids, ids), return_index=True)
        faces = mesh.faces.with_values(np.searchsorted(point_ids, mesh.point_ids).take(mesh.faces.values))
        wider = replace(mesh, points=np.concatenate([mesh.points, places])[kept], point_ids=point_ids, faces=faces)
        vars(wider)["geometry"] = mesh.geometry  # Fills its cache.
        if self.pillars is not None:
            pillars = np.append(self.pillars, np.full(len(ids), -1) if pillars is None else pillars)[kept]
        return replace(self, mesh=wider, pillars=pillars)
