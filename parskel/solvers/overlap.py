"""A rank's rows of the assembled face matrix, with a few layers of its neighbours' rows around them."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.ragged import Ragged
from parskel.solvers.entries import Entries
from parskel.system.faces.blocks import BlockMatrix
from partition import Comm, Halo, Links, find_links
from partition.routes import Route, Slices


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
    slices = Slices(comm, halo.owned)
    first = slices.start
    local = Entries(halo.numbers[local.rows], halo.numbers[local.columns], local.values)
    owned = Route(comm, slices.ranks_of(local.rows)).send(local)
    del local
    by_row = Ragged.from_counts(np.bincount(owned.rows - first), np.argsort(owned.rows, kind="stable"))
    parts = [owned]
    borrowed = np.empty(0, np.int64)
    lent = [borrowed]
    for _ in range(layers):
        reached = parts[-1].columns
        wanted = np.setdiff1d(reached[(reached < first) | (reached >= first + halo.owned)], borrowed)
        route, asked = slices.route(wanted)
        rows = by_row.take(asked)
        parts.append(Route(comm, route.senders[rows.rows()]).send(owned.take(rows.values)))
        borrowed = np.union1d(borrowed, wanted)
        lent.append(first + asked)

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
