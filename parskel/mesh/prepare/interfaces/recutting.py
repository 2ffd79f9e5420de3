"""Let rank 0 cut the faces around an interface anew, and put the parts into the cells on all ranks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from parskel.mesh.matching import canonical, match_faces
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.prepare.interfaces.gathering import gather_faces
from parskel.mesh.prepare.interfaces.surface import Surface
from parskel.mesh.prepare.repair import drop_empty_faces, substitute_faces
from parskel.mesh.ragged import Ragged, offsets_of, ranges
from partition import collective
from partition.routes import Route, Slices


class Cut(NamedTuple):
    """The parts that take the place of some faces of a `Surface`. They run as its loops do."""

    points: np.ndarray  # those of the surface, and then new ones
    faces: np.ndarray  # in ascending order
    counts: np.ndarray  # of each face's parts
    parts: Ragged


def recut(draft: Draft, point_ids: np.ndarray, cut_faces: Callable[[Surface], Cut]) -> Draft:
    """Replace the faces that touch rank 0's `point_ids` as `cut_faces` says, which is called there. Collective."""
    comm = draft.comm
    mesh = draft.mesh
    is_marked = np.isin(mesh.point_ids, comm.bcast(point_ids))
    is_touched = np.bincount(mesh.faces.rows(), is_marked[mesh.faces.values], len(mesh.faces)) > 0
    patch = gather_faces(draft, is_touched)
    nothing = np.empty(0, np.int64)
    with collective(comm):
        cut = cut_faces(patch) if comm.rank == 0 else Cut(patch.points, nothing, nothing, Ragged.stack([]))

    touched = np.flatnonzero(is_touched)
    asking = Route(comm, np.zeros_like(touched))
    asked = np.searchsorted(patch.keys, asking.send(draft.face_keys(is_touched)[touched]))
    counts = np.zeros(len(patch), np.int64)
    counts[cut.faces] = cut.counts
    is_cut = asking.reply(np.isin(asked, cut.faces))
    numbers = asking.reply(ranges(offsets_of(counts)[asked], counts[asked]))
    all_parts = Slices(comm, len(cut.parts))
    parts = all_parts.fetch(cut.parts, numbers.values).reversed(draft.signs[touched][numbers.rows()] < 0)
    codes = all_parts.fetch(_part_codes(patch, cut), numbers.values)

    added = len(cut.points) - len(patch.points)
    used, rows = np.unique(parts.values, return_inverse=True)
    all_points = Slices(comm, len(cut.points))

    def of_points(values: np.ndarray, new: Any) -> np.ndarray:
        return all_points.fetch(np.concatenate([values, new]), used)

    ids = of_points(patch.point_ids, draft.point_count + np.arange(added))
    places = of_points(patch.points, cut.points[len(patch.points) :])[:, : mesh.dimension]
    draft = draft.with_points(
        ids, places, None if patch.pillars is None else of_points(patch.pillars, np.full(added, -1))
    )
    parts = parts.with_values(np.searchsorted(draft.mesh.point_ids, ids)[rows])
    mesh = substitute_faces(draft.mesh, touched[is_cut], parts, numbers.counts[is_cut], codes)
    return drop_empty_faces(replace(draft, mesh=mesh, point_count=draft.point_count + comm.bcast(added)))


def _part_codes(patch: Surface, cut: Cut) -> np.ndarray:
    """Return the sets of each part. One that two faces have in common is in those of the later face."""
    numbers, distinct = match_faces(canonical(cut.parts)[0])
    codes = np.zeros(len(distinct), np.int32)
    codes[numbers] = np.repeat(patch.codes[cut.faces], cut.counts)
    return codes[numbers]
