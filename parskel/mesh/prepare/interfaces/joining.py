"""Decide which boundary faces that lie against each other are an interface, a crack or a gap, and join the first."""

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import LocalMesh, describe_point
from parskel.mesh.prepare.duplicates import lowest_linked
from parskel.mesh.prepare.interfaces.contact import Contacts, find_contacts, tolerance_of
from parskel.mesh.prepare.interfaces.cutting import cut_to_match
from parskel.mesh.prepare.interfaces.surface import Surface, surface_of
from parskel.mesh.prepare.repair import drop_empty_faces

Join = bool | float | None
"""What the user says of faces that lie against each other: join all, none, those within a distance, or as they look."""

_THIN_GAP = 0.05  # of the smaller face's diameter
_PARALLEL = 0.999
_MOST_UNJOINED = 0.01  # of the interface's area


def join_interfaces(
    mesh: LocalMesh, tied: np.ndarray, exact: bool, join: Join, notices: list[str], columns: np.ndarray | None = None
) -> LocalMesh:
    """Return the mesh with its interfaces joined, and add to `notices` what was joined and what stays open.

    Args:
        mesh: A whole mesh.
        tied: The faces that the file joins to each other.
        exact: Whether the coordinates are exact, so that every gap is meant.
        join: The user's choice.
        notices: The list to add to.
        columns: Those of a corner-point grid, as in `RawMesh`. Neighbouring columns are left to `join_faults`.
    """
    surface = surface_of(mesh)
    contacts = find_contacts(surface, tolerance_of(surface, exact), columns)
    is_tied = np.isin(surface.faces, tied)
    chosen = np.zeros(0, bool) if contacts is None else _choose(mesh, surface, contacts, is_tied, exact, join)
    is_joined = np.zeros(len(surface.faces), bool)
    if contacts is not None:
        is_joined[contacts.pairs.first[chosen]] = True
        is_joined[contacts.pairs.second[chosen]] = True
    if join is not False and is_tied.any() and not is_joined[is_tied].any():
        notices.append("the file ties faces that do not lie against each other, so they stay boundaries")
    if contacts is None:
        return mesh
    if (chosen & contacts.substantial).any():
        notices.append(_describe_joined(surface, contacts, chosen & contacts.substantial))
    notices += _describe_open(surface, contacts, contacts.substantial & ~chosen, exact or join is not None)
    if not chosen.any():
        return mesh
    area = contacts.areas[chosen].sum()
    for _ in range(2):  # The first cut flattens warped faces, which can show more of them to be flush.
        mesh = drop_empty_faces(cut_to_match(mesh, surface, contacts.pairs.take(chosen), contacts.tolerance))
        surface = surface_of(mesh)
        contacts = find_contacts(surface, contacts.tolerance, columns)
        if contacts is None:
            return mesh
        cosines = np.einsum("ij,ij->i", surface.normals[contacts.pairs.first], contacts.pairs.normals)
        chosen = contacts.substantial & (contacts.distances == 0) & ~contacts.matching & (cosines > _PARALLEL)
        if not chosen.any():
            return mesh
    notices.append(_describe_failed(surface, contacts, chosen, area))
    return mesh


def _choose(
    mesh: LocalMesh, surface: Surface, contacts: Contacts, is_tied: np.ndarray, exact: bool, join: Join
) -> np.ndarray:
    """Mark the contacts to join."""
    pairs = contacts.pairs
    if isinstance(join, bool):
        return np.full(len(pairs), join)
    chosen = contacts.distances <= (join or 0)
    if join is None and not exact:
        # No body overlaps another, and no hole has so few corners, unless a curved interface was meshed twice.
        meshed_apart = contacts.substantial & (contacts.penetrating | contacts.spanned) & ~chosen
        patch = lowest_linked(len(surface.faces), pairs.first[contacts.substantial], pairs.second[contacts.substantial])
        is_interface = np.isin(patch, patch[pairs.first[meshed_apart]])
        chosen |= is_interface[pairs.first] & is_interface[pairs.second]
    if join is None and contacts.matching.any():
        is_cracked = np.zeros(len(surface.faces), bool)
        cracks = contacts.matching & ~_between_joined_parts(mesh, surface, contacts, chosen)
        is_cracked[pairs.first[cracks]] = True
        is_cracked[pairs.second[cracks]] = True
        chosen &= ~is_cracked[pairs.first] & ~is_cracked[pairs.second]
    return chosen | (is_tied[pairs.first] & is_tied[pairs.second])


def _between_joined_parts(mesh: LocalMesh, surface: Surface, contacts: Contacts, chosen: np.ndarray) -> np.ndarray:
    """Mark the contacts between two parts that were meshed apart, as their joined faces that do not match show."""
    unmatched = chosen & contacts.substantial & ~contacts.matching
    if not unmatched.any():
        return unmatched
    part = lowest_linked(len(mesh.cells), *mesh.face_cells[:, mesh.face_cells[1] >= 0])[surface.cells]
    lower, higher = np.sort([part[contacts.pairs.first], part[contacts.pairs.second]], axis=0)
    keys = lower * len(mesh.cells) + higher
    return (lower != higher) & np.isin(keys, keys[unmatched])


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
