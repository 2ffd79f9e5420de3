"""What a bore exchanges with the cells and the sheets that it passes through.

A connection has the unknowns v of its cell or face, and the bore's level y. Here the connection index is last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parskel.kernels.dense import apply
from parskel.system.local.space import LocalSpace
from parskel.system.local.terms import LocalTerm


class Exchange(NamedTuple):
    """The equations of some connections on (v, y). The last row is the flow out of the bore."""

    matrix: np.ndarray  # (unknowns + 1, unknowns + 1, connections)
    load: np.ndarray  # (unknowns + 1, connections)
    on_constant: np.ndarray  # likewise

    @classmethod
    def conducted(cls, L: np.ndarray, slopes: np.ndarray, rest: np.ndarray) -> "Exchange":
        """Let `slopes[1]` y − `slopes[0]` L·v + `rest` flow, and load v with it by the same weights `L`."""
        tested = np.vstack([-L, np.ones(L.shape[1])])
        flow = np.vstack([-slopes[0] * L, slopes[1]])
        return cls(tested[:, None] * flow, -tested * rest, tested * (slopes[1] - slopes[0]))

    @classmethod
    def carried(cls, mean: np.ndarray, mass: np.ndarray, flows: np.ndarray, least: np.ndarray) -> "Exchange":
        """Let the `flows` bring y, or take v, evenly. `mean` and `mass` are the means of the functions and products.

        The `least` conductance determines the level of a bore that is at rest.
        """
        bringing, taking = np.maximum(flows, 0) + least, np.maximum(-flows, 0) + least
        top = np.concatenate([(taking - least) * mass + least * mean[:, None] * mean, -(bringing * mean)[:, None]], 1)
        bottom = np.vstack([-taking * mean, bringing])
        return cls(np.concatenate([top, bottom[None]]), 0 * bottom, flows * np.vstack([-mean, np.ones(len(flows))]))

    def flows(self, unknowns: np.ndarray, constant: np.ndarray) -> np.ndarray:
        """Return the flows out of the bore, given (v, y) and the same for u = 1."""
        level = unknowns[-1]
        return apply(self.matrix[-1:], unknowns - constant * level)[0] + self.on_constant[-1] * level - self.load[-1]


@dataclass(frozen=True, eq=False)
class Ports(LocalTerm):
    """The sum of the exchanges with each port of a batch's cells."""

    only_moves = True
    has_ports = True
    A: np.ndarray
    b: np.ndarray
    row_sums: np.ndarray
    is_definite: bool

    @classmethod
    def of(cls, exchanges: list[Exchange], is_definite: bool) -> "Ports":
        n, cells = len(exchanges[0].load) - 1, exchanges[0].load.shape[1]
        size = n + len(exchanges)
        A, (b, row_sums) = np.zeros((size, size, cells)), np.zeros((2, size, 1, cells))
        for port, exchange in enumerate(exchanges):
            own = np.append(np.arange(n), n + port)
            A[np.ix_(own, own)] += exchange.matrix
            b[own, 0] += exchange.load
            row_sums[own, 0] += exchange.on_constant
        return cls(A, b, row_sums, is_definite)

    @property
    def is_symmetric(self) -> bool:
        return self.is_definite

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return self.A

    def load(self, space: LocalSpace) -> np.ndarray:
        return self.b

    def on_constant(self, space: LocalSpace, matrix: np.ndarray) -> np.ndarray:
        return self.row_sums
