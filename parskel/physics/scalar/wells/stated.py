"""A well as the user states it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.levels import uniform
from parskel.physics.scalar.locating import checked_corners
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import Node
from parskel.problem.values import Scalar


@dataclass(frozen=True, kw_only=True)
class Well:
    """A bore that is far thinner than the cells, with one level of u in it and either that level or a rate given.

    The wells of a flow carry each field that the flow moves. In that field a well of the same name may give a `level`,
    which is u in the water that it injects, and nothing else. A well cannot be in a body of revolution, in a curved
    cell, or in a cell on a periodic boundary.

    Args:
        at: Its place on a 2D mesh.
        along: The corners of its screen on a 3D mesh. A part outside the mesh is left out.
        radius: That of the bore.
        skin: The skin factor, which adds to ln(r/radius).
        rate: The total that flows into the body, which is negative if the well pumps. It may depend on t, and on u,
            which is the level.
        level: u in the bore, which may depend on t. Under gravity it is that at the first point, and the bore is
            hydrostatic.

    Example:
        >>> pump = parskel.Well(at=[0.5, 0.5], radius=1e-4, rate=-2)
        >>> round(parskel.solve("quad:9", parskel.Problem(wells={"pump": pump})).wells["pump"].level, 2)
        -2.74
    """

    at: Sequence[float] | None = None
    along: Sequence[Sequence[float]] | None = None
    radius: float | str | None = None
    skin: float | str | None = None
    rate: Scalar | None = None
    level: Scalar | None = None


class StatedWell(NamedTuple):
    """One that has been read. A well of the flow that carries the field has no `corners`."""

    rate: Coefficient | None
    level: Coefficient | None
    corners: np.ndarray | None = None
    radius: float = 0.0
    skin: float = 0.0  # A negative one has become a larger radius.


def read_well(well: Any, key: str, mesh: LocalMesh, names: Mapping[str, Node], is_of_flow: bool) -> StatedWell:
    if not isinstance(well, Well):
        raise InputError(f"{key} must be a parskel.Well, not {well!r}")
    given = {name for name, value in vars(well).items() if value is not None}
    if is_of_flow:
        for other in sorted(given - {"level"}):
            raise InputError(
                f"{key} is a well of the flow that carries this field, so it takes no {other}. Give only its level, "
                "which is the value in the injected water"
            )
        return StatedWell(None, uniform(0 if well.level is None else well.level, f"{key}.level", mesh, names, False))
    corners = checked_corners(well.at, well.along, key, mesh.dimension)
    if "radius" not in given:
        raise InputError(f"[{key}] needs the key radius, on which its level depends. A mere source is [sources.NAME]")
    if len(given & {"rate", "level"}) != 1:
        raise InputError(f"{key} needs either a rate or a level, but has {'both' if 'rate' in given else 'neither'}")
    radius, skin = (_number(getattr(well, name) or 0, f"{key}.{name}", mesh, names) for name in ("radius", "skin"))
    if radius <= 0:
        raise InputError(f"{key}.radius is not positive")
    rate, level = (
        uniform(getattr(well, name), f"{key}.{name}", mesh, names, name == "rate") if name in given else None
        for name in ("rate", "level")
    )
    return StatedWell(rate, level, corners, radius * np.exp(-min(skin, 0)), max(skin, 0))


def _number(given: Any, key: str, mesh: LocalMesh, names: Mapping[str, Node]) -> float:
    coefficient = inputs.coefficient(given, key, mesh, names=names)
    if not (coefficient.is_constant and np.isfinite(coefficient.number())):
        raise InputError(f"{key} must be one finite number")
    return coefficient.number()
