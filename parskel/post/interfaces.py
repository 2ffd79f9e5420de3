"""The flow across the interfaces between regions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.polynomials.measures import true_areas
from parskel.system.fields import Fields
from partition import global_sum


@dataclass(frozen=True)
class InterfaceValues:
    """The solution on one interface.

    Attributes:
        flow: What flows from the first region into the second, per unit time.
        measure: The interface's area, or its length in 2D.
    """

    flow: float
    measure: float


def measure_interfaces(mesh: Mesh, fields: Fields, first_sides: Mapping[str, np.ndarray]) -> dict[str, InterfaceValues]:
    """Add up the conservative fluxes out of each interface's first region. Collective."""
    found = {}
    for name, sides in first_sides.items():
        faces = mesh.local.cells.values[sides]
        shares = np.array([fields.outflows[sides].sum(), true_areas(mesh.local)[faces].sum()])
        found[name] = InterfaceValues(*global_sum(mesh.comm, shares).tolist())
    return found
