"""The user's choices of how the elements of a mesh file are put together."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from parskel.base.errors import InputError

Join = bool | float | None
"""What the user says of faces that lie against each other: join all, none, those within a distance, or as they look."""


@dataclass(frozen=True)
class Mending:
    """The keys of a case file's `[geometry]` table that say how the elements of a mesh file are put together."""

    merge_points: bool = False
    join: Join = None
    curved: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.merge_points, bool):
            raise InputError(f"geometry.merge_points must be true or false, not {self.merge_points!r}")
        if not isinstance(self.curved, bool):
            raise InputError(f"geometry.curved must be true or false, not {self.curved!r}")
        if not (self.join is None or (isinstance(self.join, Real) and 0 <= self.join < np.inf)):
            raise InputError(f"geometry.join must be true, false or a distance, not {self.join!r}")
