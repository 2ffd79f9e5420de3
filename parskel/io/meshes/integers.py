"""The integers in a mesh file: check that they are whole, split them into rows, and look up the labels among them."""

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.compile import kernel
from parskel.mesh.matching import distinct_values
from parskel.mesh.ragged import Ragged, ranges
from partition import Comm, global_max
from partition.comm import anywhere
from partition.routes import Route, Slices


def integer_mask(values: np.ndarray) -> np.ndarray:
    """Mark the values that are integers, and small enough to be exact in double precision."""
    return (np.abs(values) < 2**53) & (values == np.floor(values))


def are_integers(values: np.ndarray) -> bool:
    return bool(integer_mask(values).all())


def as_integers(values: np.ndarray, what: str) -> np.ndarray:
    """Return numbers as 64-bit integers, which they must be."""
    if values.dtype.kind == "f" and not are_integers(values):
        raise InputError(f"the value {values.flat[integer_mask(values).argmin()]} in {what} is not a whole number")
    return values.astype(np.int64)


def counted_rows(values: np.ndarray, what: str, count: int | None = None) -> Ragged:
    """Split integers into rows that each start with their length. They must make exactly `count` rows."""
    starts = _row_starts(values)
    if not len(starts) or count not in (None, len(starts) - 1):
        number = "" if count is None else f", or there are not {count} of them"
        raise InputError(f"the lists of {what} do not have the lengths that they state{number}")
    positions = ranges(starts[:-1] + 1, np.diff(starts) - 1)
    return positions.with_values(values[positions.values])


def rows_between(ends: np.ndarray, values: np.ndarray, what: str) -> Ragged:
    """Split integers into rows that stop at `ends`."""
    offsets = np.concatenate([[0], ends])
    if (np.diff(offsets) < 0).any() or offsets[-1] > len(values):
        raise InputError(f"the offsets of {what} do not match their {len(values)} entries")
    return Ragged(offsets, values[: offsets[-1]])


def positions_of(tags: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """Return where each of the `wanted` numbers is among `tags`, which may be scattered."""
    order = np.argsort(tags, kind="stable")
    ascending = tags[order]
    twice = np.diff(ascending) == 0
    if twice.any():
        raise InputError(f"{what} {ascending[twice.argmax()]} is defined twice")
    are_consecutive = len(tags) > 0 and int(ascending[-1]) - int(ascending[0]) == len(tags) - 1
    if are_consecutive:
        places = np.clip(wanted - ascending[0], 0, len(tags) - 1)
    else:
        places = np.minimum(np.searchsorted(ascending, wanted), len(tags) - 1)
    missing = ascending[places] != wanted if len(tags) else np.ones(wanted.shape, bool)
    if missing.any():
        raise InputError(f"{what} {wanted.flat[missing.argmax()]} is used but not defined")
    return order[places]


def positions_on_ranks(comm: Comm, tags: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """Do the same with the `tags` of all ranks, one rank's after another's. Collective."""
    slices = Slices(comm, len(tags))
    lowest = -global_max(comm, -int(tags.min(initial=2**62)))
    places = wanted - lowest
    is_plain = np.array_equal(tags, lowest + slices.start + np.arange(len(tags)))
    if not anywhere(comm, not is_plain or places.min(initial=0) < 0 or places.max(initial=-1) >= slices.total):
        return places
    if comm.size == 1:
        return positions_of(tags, wanted, what)
    distinct, rows = distinct_values(wanted)
    telling, asking = Route(comm, tags % comm.size), Route(comm, distinct % comm.size)
    known = telling.send(slices.start + np.arange(len(tags)))
    return asking.reply(known[positions_of(telling.send(tags), asking.send(distinct), what)])[rows]


@kernel("i8[::1](i8[:])")
def _row_starts(values: np.ndarray) -> np.ndarray:
    """Return where each row starts and the last ends, or nothing if a row overruns."""
    starts = np.zeros(len(values) + 1, np.int64)
    rows = 0
    while starts[rows] < len(values):
        if not 0 <= values[starts[rows]] < len(values) - starts[rows]:
            return starts[:0]
        starts[rows + 1] = starts[rows] + 1 + values[starts[rows]]
        rows += 1
    return starts[: rows + 1]
