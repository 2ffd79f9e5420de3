"""Equations that act on faces and nodes directly, and have no unknowns of their own to condense."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import apply
from parskel.system.faces.space import gather
from parskel.system.state import FaceValues


@dataclass(frozen=True)
class RowForm:
    """`matrix` u = `load` on a batch of items. The unknowns are ordered as those on a cell's faces are."""

    places: np.ndarray  # (slots, items)
    load: np.ndarray  # (unknowns, items)
    matrix: np.ndarray | None = None  # (unknowns, unknowns, items), unless it is zero or has not been asked for
    on_constant: np.ndarray | None = None  # (unknowns, items): the matrix times u = 1, unless that is zero
    is_law: bool = False  # It states what comes in from outside the body.
    conductivity: float = 0.0  # the largest K that a cell would need to conduct as much as an item does

    @classmethod
    def law(cls, places: np.ndarray, value: np.ndarray, alpha: np.ndarray, block: int) -> "RowForm":
        """Let `value` `(size, nodes)` − `alpha` `(size, size, nodes)` u flow into some nodes."""
        idle = 0, block - len(value)
        matrix = np.pad(alpha, (idle, idle, (0, 0)))
        return cls(places[None], np.pad(value, (idle, (0, 0))), matrix, matrix[:, 0], is_law=True)

    @property
    def absorption(self) -> np.ndarray:
        """How much more each item takes out of the body when u rises by 1."""
        return 0 * self.load[0] if self.on_constant is None else self.on_constant[: len(self.places)].sum(axis=0)

    def outflows(self, u: FaceValues) -> np.ndarray:
        """Return the load less the matrix times u `(unknowns, items)`. Its first rows are the flows into the places."""
        if self.matrix is None:
            return self.load
        rows = u.space.rows[self.places]
        variation = gather(u.coefficients, rows)
        means, remainders = variation[: len(rows)], u.remainder[rows, 0]
        if u.offsets:
            means, remainders = u.raised_means(rows, u.offsets.at(self.places))
        load = self.load if self.on_constant is None else self.load - self.on_constant * (means[0] + remainders[0])
        variation[: len(rows)] = (means - means[0]) + (remainders - remainders[0])
        return load - apply(self.matrix, variation)


@dataclass(frozen=True)
class FormFlows:
    """What one rank's forms do at some values of u."""

    on_faces: np.ndarray  # (faces,): what they bring to each face
    from_outlets: np.ndarray  # (faces,): what all ranks' forms let out through the outlets of a boundary face
    largest: float  # of the flows into a place
    from_laws: float  # the sum of the sizes of what the laws bring in
    work: float  # of the higher moments of the flows, on the faces

    @property
    def delivered(self) -> np.ndarray:
        """What each face gets besides the flows out of its cells."""
        return self.on_faces + self.from_outlets


def form_flows(forms: Sequence[RowForm], u: FaceValues) -> FormFlows:
    """Collective among neighbours."""
    space = u.space
    faces = len(space.mesh.local.faces)
    flows = np.zeros(len(space.rows))
    largest = from_laws = work = 0.0
    for form in forms:
        means, higher = np.split(form.outflows(u), [len(form.places)])
        largest = max(largest, np.abs(means).max(initial=0))
        work += np.vdot(higher, gather(u.coefficients, space.rows[form.places])[len(means) :])
        if form.is_law:
            from_laws += np.abs(means).sum()
        else:
            flows += np.bincount(form.places.ravel(), means.ravel(), len(flows))
    outlets = space.nodes and space.nodes.outlets
    from_outlets = outlets.on_faces(flows, faces) if outlets else np.zeros(faces)
    return FormFlows(flows[:faces], from_outlets, largest, from_laws, work)
