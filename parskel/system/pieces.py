"""The connected pieces of a mesh, in which the level of u is free unless something fixes it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from parskel.base.errors import FreeLevelError
from parskel.mesh.distributed import Mesh
from parskel.system.faces.nodes import Nodes, cells_beside
from partition import Graph, first_rank, global_sum


@dataclass(frozen=True)
class Pieces:
    """All but `of_cell` is the same on all ranks."""

    count: int
    of_cell: np.ndarray  # the piece of each local cell
    unfixed: np.ndarray  # marks the pieces without a Dirichlet face
    absorption: np.ndarray  # what each piece loses to the affine terms and laws when u rises by 1
    floats: bool = False  # Nothing fixes the level, and u is given mean zero.

    @property
    def free(self) -> np.ndarray:
        return self.unfixed & (self.absorption == 0)


def connected_pieces(mesh: Mesh, nodes: Nodes | None, graph: Graph | None = None) -> tuple[int, np.ndarray]:
    """Count the pieces, of which `nodes` may join several, and return that of each local cell. Collective.

    A `graph` of the cells takes the place of the mesh's own.
    """
    count, of_cell = (graph or mesh.graph).pieces()
    if nodes is None or count == 1:
        return count, of_cell
    from scipy.sparse.csgraph import connected_components

    of_place = of_cell[cells_beside(mesh.local, nodes)]
    pairs = [[of_place[nodes.beside[0]], of_cell[nodes.beside[1]]], of_place[nodes.merged]]
    pairs += [[of_place[nodes.links.items[rank]], theirs] for rank, theirs in nodes.links.swap(of_place).items()]
    ends = np.hstack(mesh.comm.allgather(np.unique(np.hstack(pairs), axis=1)))
    count, joined = connected_components(sparse.coo_array((np.ones(ends.shape[1]), ends), (count, count)), False)
    return count, joined[of_cell]


def require_levels(mesh: Mesh, pieces: Pieces, reason: str, advice: str = "") -> None:
    """Refuse a problem in which any piece is free. The `reason` says why that cannot be solved. Collective."""
    if pieces.free.any():
        where = f" in {describe_piece(mesh, pieces, int(pieces.free.argmax()))}" if pieces.count > 1 else ""
        raise FreeLevelError(
            f"{reason}, but nothing fixes the level of u{where}: there are {only_fluxes(mesh)}, so it is undetermined. "
            + (advice or "Give a Dirichlet or Robin condition")
        )


def only_fluxes(mesh: Mesh) -> str:
    """Say, in a message, why nothing fixes the level of u."""
    return f"only {'periodic faces or ' if mesh.pairs else ''}Neumann data and no reaction"


def describe_piece(mesh: Mesh, pieces: Pieces, piece: int) -> str:
    """Name a piece by its size and one of its cells. Collective."""
    members = np.flatnonzero(pieces.of_cell == piece)
    size = global_sum(mesh.comm, len(members))
    cell = mesh.local.describe_cell(members[0]) if len(members) else None
    return f"the piece of {size:,} cells that has {mesh.comm.bcast(cell, root=first_rank(mesh.comm, cell is not None))}"
