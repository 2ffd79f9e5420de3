"""The sets of boundary faces for which results are reported."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.mesh.reservoir import outline_names
from partition import global_sum

FaceSets = dict[str, np.ndarray]  # the local faces of each set; every rank has the same names in the same order


@dataclass(frozen=True)
class BoundarySets:
    """Two listings of the boundary. In both, `default` means the faces that no named condition covers."""

    by_name: FaceSets  # These may overlap. `default` is among them only if some face would be in no set otherwise.
    by_condition: FaceSets  # Each face is in exactly one of these: that of the condition which holds on it.

    def named_and_default(self) -> FaceSets:
        """Return `by_name`, with `default` even where other names cover it."""
        return self.by_name | {name: faces for name, faces in self.by_condition.items() if name not in self.by_name}


def boundary_sets(mesh: Mesh, condition_names: Iterable[object]) -> BoundarySets:
    """List the boundary, given the keys of a problem's `boundary`. Of two conditions, the later holds. Collective."""
    aliases = mesh.local.boundaries.aliases
    given = [name for name in dict.fromkeys(map(str, condition_names)) if name != "default"]
    if mesh.pairs is not None:
        given += [partner for _, partner in mesh.pairs.names]
    with_condition = [(aliases.get(name, name), mesh.boundary(name)) for name in given]
    faces = np.flatnonzero(mesh.on_boundary)

    names = [*dict(with_condition), "default"]
    condition_of_face = np.full(len(faces), len(names) - 1)
    for name, members in with_condition:
        condition_of_face[np.searchsorted(faces, members)] = names.index(name)
    sizes = global_sum(mesh.comm, np.bincount(condition_of_face, minlength=len(names)))
    by_condition = {name: faces[condition_of_face == index] for index, name in enumerate(names) if sizes[index]}

    by_name = mesh.boundaries() | dict(with_condition)
    is_unnamed = mesh.on_boundary.copy()
    for name in by_name.keys() - (outline_names(mesh.local.boundaries).keys() - set(given)):
        is_unnamed[by_name[name]] = False
    if global_sum(mesh.comm, int(is_unnamed.sum())):
        by_name.setdefault("default", by_condition["default"])
    return BoundarySets(by_name, by_condition)
