"""Decide which boundary faces that lie against each other are an interface, a crack or a gap, and join the first."""

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import describe_point
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.prepare.duplicates import lowest_linked
from parskel.mesh.prepare.interfaces.contact import Contacts, Tolerance, find_contacts, has_facing_pairs, tolerance_of
from parskel.mesh.prepare.interfaces.cutting import cut_to_match
from parskel.mesh.prepare.interfaces.gathering import gather_faces
from parskel.mesh.prepare.interfaces.projection import Pairs
from parskel.mesh.prepare.interfaces.recutting import Cut, recut
from parskel.mesh.prepare.interfaces.surface import Surface
from parskel.mesh.prepare.mending import Join
from partition import Graph, collective, from_root
from partition.comm import anywhere

_THIN_GAP = 0.05  # of the smaller face's diameter
_PARALLEL = 0.999
_MOST_UNJOINED = 0.01  # of the interface's area
_NO_PAIRS = Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 3)))


def join_interfaces(draft: Draft, is_tied: np.ndarray, exact: bool, join: Join, notices: list[str]) -> Draft:
    """Join the interfaces as the user's `join` says, and add to `notices` what was joined and what stays open.

    Collective. `is_tied` marks the faces that the file joins to each other. If the coordinates are `exact`, every gap
    is meant. Neighbouring columns of a corner-point grid are left to `join_faults`.
    """
    comm = draft.comm
    if not anywhere(comm, is_tied) and not has_facing_pairs(draft):
        return draft
    surface = gather_faces(draft, draft.on_boundary)
    tolerance = from_root(comm, lambda: tolerance_of(surface, exact))
    contacts = _find_contacts(draft, surface, tolerance)
    is_tied = surface.gather(is_tied)
    pieces = _pieces(draft, surface) if anywhere(comm, contacts is not None) else np.empty(0, np.int64)
    chosen = np.zeros(0, bool) if contacts is None else _choose(surface, contacts, pieces, is_tied, exact, join)
    notices += from_root(comm, lambda: _describe(surface, contacts, chosen, is_tied, exact, join))
    if not anywhere(comm, chosen):
        return draft
    area = contacts.areas[chosen].sum() if contacts else 0.0
    for _ in range(2):  # The first cut flattens warped faces, which can show more of them to be flush.
        draft = _join(draft, surface, contacts.pairs.take(chosen) if contacts else _NO_PAIRS, tolerance)
        surface = gather_faces(draft, draft.on_boundary)
        contacts = _find_contacts(draft, surface, tolerance)
        chosen = np.zeros(0, bool) if contacts is None else _are_flush(surface, contacts)
        if not anywhere(comm, chosen):
            return draft
    notices += from_root(comm, lambda: [_describe_failed(surface, contacts, chosen, area)] if contacts else [])
    return draft


def _find_contacts(draft: Draft, surface: Surface, tolerance: Tolerance) -> Contacts | None:
    """Return the contacts on rank 0, if there are any. Collective."""
    columns = None if draft.columns is None else surface.gather(draft.columns[draft.mesh.face_cells[0]])
    with collective(draft.comm):
        return find_contacts(surface, tolerance, columns) if len(surface) else None


def _pieces(draft: Draft, surface: Surface) -> np.ndarray:
    """Return the connected piece of the mesh that each face of the surface bounds. Collective."""
    face_cells = draft.mesh.face_cells
    return surface.gather(Graph(len(draft.mesh.cells), face_cells, draft.links).pieces()[1][face_cells[0]])


def _join(draft: Draft, surface: Surface, pairs: Pairs, tolerance: Tolerance) -> Draft:
    """Join the mesh across the `pairs` of the surface's faces, which rank 0 gives. Collective."""
    faces = np.stack([pairs.first, pairs.second])

    def cut(patch: Surface) -> Cut:
        first, second = np.searchsorted(patch.keys, surface.keys[faces])
        return cut_to_match(patch, Pairs(first, second, pairs.normals), tolerance)

    return recut(draft, surface.point_ids[np.unique(surface.loops.take(faces.ravel()).values)], cut)


def _are_flush(surface: Surface, contacts: Contacts) -> np.ndarray:
    cosines = np.einsum("ij,ij->i", surface.normals[contacts.pairs.first], contacts.pairs.normals)
    return contacts.substantial & (contacts.distances == 0) & ~contacts.matching & (cosines > _PARALLEL)


def _choose(
    surface: Surface, contacts: Contacts, pieces: np.ndarray, is_tied: np.ndarray, exact: bool, join: Join
) -> np.ndarray:
    """Mark the contacts to join."""
    pairs = contacts.pairs
    if isinstance(join, bool):
        return np.full(len(pairs), join)
    chosen = contacts.distances <= (join or 0)
    if join is None and not exact:
        # No body overlaps another, and no hole has so few corners, unless a curved interface was meshed twice.
        meshed_apart = contacts.substantial & (contacts.penetrating | contacts.spanned) & ~chosen
        patch = lowest_linked(len(surface), pairs.first[contacts.substantial], pairs.second[contacts.substantial])
        is_interface = np.isin(patch, patch[pairs.first[meshed_apart]])
        chosen |= is_interface[pairs.first] & is_interface[pairs.second]
    if join is None and contacts.matching.any():
        is_cracked = np.zeros(len(surface), bool)
        cracks = contacts.matching & ~_between_joined_parts(contacts, pieces, chosen)
        is_cracked[pairs.first[cracks]] = True
        is_cracked[pairs.second[cracks]] = True
        chosen &= ~is_cracked[pairs.first] & ~is_cracked[pairs.second]
    return chosen | (is_tied[pairs.first] & is_tied[pairs.second])


def _between_joined_parts(contacts: Contacts, pieces: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Mark the contacts between two parts that were meshed apart, as their joined faces that do not match show."""
    unmatched = chosen & contacts.substantial & ~contacts.matching
    lower, higher = np.sort([pieces[contacts.pairs.first], pieces[contacts.pairs.second]], axis=0).astype(np.int64)
    keys = lower * (higher.max() + 1) + higher
    return (lower != higher) & np.isin(keys, keys[unmatched])


def _describe(
    surface: Surface, contacts: Contacts | None, chosen: np.ndarray, is_tied: np.ndarray, exact: bool, join: Join
) -> list[str]:
    notices = []
    joins_ties = contacts and (chosen & (is_tied[contacts.pairs.first] | is_tied[contacts.pairs.second])).any()
    if join is not False and is_tied.any() and not joins_ties:
        notices.append("the file ties faces that do not lie against each other, so they stay boundaries")
    if contacts is None:
        return notices
    if (chosen & contacts.substantial).any():
        notices.append(_describe_joined(surface, contacts, chosen & contacts.substantial))
    return notices + _describe_open(surface, contacts, contacts.substantial & ~chosen, exact or join is not None)


def _describe_failed(surface: Surface, remaining: Contacts, failed: np.ndarray, area: float) -> str:
    """Return a notice if a little of the interface's `area` could not be cut to match, and refuse if much could not."""
    share = remaining.areas[failed].sum() / area
    fault = f"{share:.1e} of its interfaces could not be cut to match, as near {_place(surface, remaining, failed)}"
    if share > _MOST_UNJOINED:
        raise InputError(f"{fault}. Mesh the two sides together, or set geometry.join = false to leave them apart")
    return f"the mesh was joined, but {fault}. Those faces take boundary conditions"


def _describe_joined(surface: Surface, contacts: Contacts, joined: np.ndarray) -> str:
    text = (
        f"{_count(contacts, joined):,} faces at hanging nodes or other interfaces that do not match were joined to "
        f"their neighbours, one at {_place(surface, contacts, joined)}"
    )
    if widest := contacts.distances[joined].max():
        text += f", across gaps and overlaps of up to {widest:.2g}"
    return text


def _describe_open(surface: Surface, contacts: Contacts, is_open: np.ndarray, gaps_are_meant: bool) -> list[str]:
    notices = []
    cracks = is_open & ((contacts.distances == 0) | contacts.penetrating)
    if cracks.any():
        notices.append(
            f"suspected crack: {_count(contacts, cracks):,} boundary faces lie back to back, one at "
            f"{_place(surface, contacts, cracks)}. They take boundary conditions; "
            "if the mesh should be whole there, set geometry.join = true"
        )
    sizes = np.minimum(surface.diameters[contacts.pairs.first], surface.diameters[contacts.pairs.second])
    gaps = is_open & ~cracks & (contacts.distances < _THIN_GAP * sizes)
    if gaps.any() and not gaps_are_meant:
        widest = contacts.distances[gaps].max()
        notices.append(
            f"suspected crack: {_count(contacts, gaps):,} boundary faces lie across a thin gap of up to {widest:.2g}, "
            f"one at {_place(surface, contacts, gaps)}. They take boundary conditions. If the parts should touch, set "
            f"geometry.join = {2 * widest:.1g}; if the gap is real, set geometry.join = 0"
        )
    return notices


def _count(contacts: Contacts, marked: np.ndarray) -> int:
    return len(np.union1d(contacts.pairs.first[marked], contacts.pairs.second[marked]))


def _place(surface: Surface, contacts: Contacts, marked: np.ndarray) -> str:
    return describe_point(contacts.middles[(contacts.areas * marked).argmax(), : surface.dimension])
