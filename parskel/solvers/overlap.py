"""A rank's rows of the assembled face matrix, with a few layers of its neighbours' rows around them."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.ragged import Ragged
from parskel.solvers.entries import Entries
from parskel.system.faces.blocks import BlockMatrix
from partition import Comm, Halo, Links, deliver, find_links
from partition.exchange import groups


@dataclass(frozen=True)
class Subdomain:
    """The matrix among `size` faces, of which the rank owns the first ones. Other ranks hold those in `links` too."""

    parts: list[Entries]
    size: int
    links: Links


def overlapping_subdomain(comm: Comm, matrix: BlockMatrix, halo: Halo, layers: int) -> Subdomain:
    """Add up the ranks' terms on the owned faces, and on those up to `layers` cells away. Collective."""
    if comm.size == 1:
        return Subdomain(Entries.triangles(matrix), halo.owned, Links(comm, {}))
    local = Entries.of(matrix)
    starts = np.cumsum([0, *comm.allgather(halo.owned)])
    first = starts[comm.rank]
    owned = _owned_rows(comm, Entries(halo.numbers[local.rows], halo.numbers[local.columns], local.values), starts)
    del local
    by_row = Ragged.from_counts(np.bincount(owned.rows - first), np.argsort(owned.rows, kind="stable"))
    parts = [owned]
    borrowed = np.empty(0, np.int64)
    lent = [borrowed]
    for _ in range(layers):
        reached = parts[-1].columns
        wanted = np.setdiff1d(reached[(reached < first) | (reached >= first + halo.owned)], borrowed)
        requests = deliver(comm, {rank: wanted[chosen] for rank, chosen in groups(_owners(starts, wanted))})
        replies = deliver(comm, {rank: owned.take(by_row.take(rows - first).values) for rank, rows in requests.items()})
        parts.append(Entries.joined([owned.take(borrowed[:0]), *replies.values()]))
        borrowed = np.union1d(borrowed, wanted)
        lent += requests.values()

    def position(numbers: np.ndarray) -> np.ndarray:
        """Return the places of global `numbers` in the subdomain, and -1 outside it."""
        places = numbers - first
        is_foreign = (places < 0) | (places >= halo.owned)
        foreign = numbers[is_foreign]
        places[is_foreign] = np.where(np.isin(foreign, borrowed), halo.owned + np.searchsorted(borrowed, foreign), -1)
        return places

    parts = [Entries(position(part.rows), position(part.columns), part.values) for part in parts]
    parts[-1] = parts[-1].take(parts[-1].columns >= 0)
    shared = np.unique(np.concatenate([borrowed, *lent]))
    links = find_links(comm, position(shared), shared[:, None])
    return Subdomain(parts, halo.owned + len(borrowed), links)


def _owned_rows(comm: Comm, entries: Entries, starts: np.ndarray) -> Entries:
    """Send `entries`, which have global numbers, to the owners of their rows. Collective."""
    parcels = {rank: entries.take(chosen) for rank, chosen in groups(_owners(starts, entries.rows))}
    return Entries.joined([entries.take(np.empty(0, np.int64)), *deliver(comm, parcels).values()])


def _owners(starts: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return np.searchsorted(starts, numbers, side="right") - 1
