"""Turn a file's groups of elements into the regions and boundaries of a mesh, with the same codes on all ranks."""

from dataclasses import replace

import numpy as np

from parskel.mesh.labels import Labels
from parskel.mesh.local import LocalMesh
from parskel.mesh.matching import canonical, match_faces
from parskel.mesh.prepare.outlines import without_repeats
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.prepare.spreading import moved
from parskel.mesh.ragged import Ragged
from partition import Comm, global_sum
from partition.routes import Route, holders, take


def find_faces(mesh: LocalMesh, elements: RawMesh) -> tuple[RawMesh, np.ndarray]:
    """Bring face `elements`, which list just their corners, to the ranks that may have them as faces. Collective.

    Returns the elements that have arrived, and the local face that each is, or -1.
    """
    comm = elements.comm
    if comm.size > 1:
        corners = elements.corners
        listed = np.flatnonzero(corners.counts)
        rows, ranks = holders(comm, mesh.point_ids, corners.values[corners.offsets[listed]])
        route = Route(comm, ranks)
        elements = moved(elements, lambda values: route.send(take(values, listed[rows])))
    found = np.full(len(elements.types), -1)
    if len(found):
        loops, kept = without_repeats(elements.corners, mesh.dimension)
        points = np.minimum(np.searchsorted(mesh.point_ids, loops.values), len(mesh.points) - 1)
        is_listed = np.zeros(len(mesh.points), bool)
        is_listed[points] = True
        starts = mesh.faces.offsets[:-1]
        candidates = np.flatnonzero(is_listed[mesh.faces.values[starts]] & is_listed[mesh.faces.values[starts + 1]])
        faces = mesh.faces.take(candidates)
        numbers, _ = match_faces(Ragged.stack([faces.with_values(mesh.point_ids[faces.values]), canonical(loops)[0]]))
        found[kept] = np.append(candidates, -1)[np.minimum(numbers[len(candidates) :], len(candidates))]
    return elements, found


def labels_of(elements: RawMesh, items: np.ndarray, count: int) -> Labels:
    """Label `count` cells or faces, given the item that each element is, or -1. Collective."""
    found = [items[group.members] for group in elements.groups]
    found = [members[members >= 0] for members in found]
    sizes = global_sum(elements.comm, np.array([len(members) for members in found]))
    sets: dict[str, list[np.ndarray]] = {}
    aliases = {}
    for (_, name, number), members, size in zip(elements.groups, found, sizes, strict=True):
        if size:
            sets.setdefault(name or str(number), []).append(members)
            if name and number is not None:
                aliases[str(number)] = name
    labels = Labels.from_sets(count, {name: np.concatenate(parts) for name, parts in sets.items()}, aliases)
    return labels if elements.comm.size == 1 else _with_common_codes(elements.comm, labels)


def _with_common_codes(comm: Comm, labels: Labels) -> Labels:
    """Give each combination of sets the code that it has when one rank holds all items. Collective."""
    sets_of: dict[int, tuple[str, ...]] = {}
    for name, codes in labels.groups.items():
        for code in codes:
            sets_of[code] = (*sets_of.get(code, ()), name)
    combinations = sorted(comm.allreduce(set(sets_of.values()), op=set.union))
    rows: dict[str, list[int]] = {name: [] for name in labels.groups}
    for row, names in enumerate(combinations):
        for name in names:
            rows[name].append(row)
    common = Labels.from_sets(len(combinations), {name: np.array(members) for name, members in rows.items()})
    code_of = dict(zip(combinations, common.codes.tolist(), strict=True))
    new_codes = np.zeros(labels.codes.max(initial=0) + 1, np.int32)
    new_codes[list(sets_of)] = [code_of[names] for names in sets_of.values()]
    return replace(labels, codes=new_codes[labels.codes], groups=common.groups)
