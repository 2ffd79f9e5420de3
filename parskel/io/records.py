"""The records of a solution as JSON, for `summary.json` and for the header of an HDF5 file.

The keys are the names of the records' attributes, which are public, and so as fixed as the stored formats.
"""

from dataclasses import MISSING, asdict, fields
from typing import Any, TypeVar, cast

from parskel.post.estimate_report import Estimate, Interval
from parskel.post.interfaces import InterfaceValues
from parskel.post.statistics import BoundaryValues, Placed, Range, RegionValues, Statistics
from parskel.post.thin_parts import SheetValues, WellValues

Json = dict[str, Any]
R = TypeVar("R")


def to_json(record: Any) -> Json:
    """Return the attributes of a dataclass. An estimate lists only the intervals that it has."""
    entries = {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(record).items()}
    if isinstance(record, Placed):
        entries |= {key: list(place) for key in ("min_at", "max_at") if (place := getattr(record, key))}
    return {name: value for name, value in entries.items() if value is not None or not isinstance(record, Estimate)}


def from_json(kind: type[R], stored: Json) -> R:
    """Read what `to_json` has made. Only an attribute that has a default may be missing."""
    if kind is Estimate:
        stored = stored | {
            name: stored.get(name) and from_json(Interval, stored[name]) for name in ("flow", "conductance")
        }
    names = [each.name for each in fields(cast(Any, kind)) if each.name in stored or each.default is MISSING]
    record = kind(**{name: tuple(stored[name]) if isinstance(stored[name], list) else stored[name] for name in names})
    return record.placed(stored.get("min_at"), stored.get("max_at")) if isinstance(record, Placed) else record


def statistics_to_json(statistics: Statistics) -> Json:
    return {
        name: {key: to_json(each) for key, each in entry.items()} if isinstance(entry, dict) else to_json(entry)
        for name, entry in vars(statistics).items()
        if entry or name not in ("sheets", "wells")
    }


def statistics_from_json(stored: Json) -> Statistics:
    return Statistics(
        range=from_json(Range, stored["range"]),
        cell_mean_range=from_json(Range, stored["cell_mean_range"]),
        regions={name: from_json(RegionValues, each) for name, each in stored["regions"].items()},
        boundaries={name: from_json(BoundaryValues, each) for name, each in stored["boundaries"].items()},
        interfaces={name: from_json(InterfaceValues, each) for name, each in stored["interfaces"].items()},
        sheets={name: from_json(SheetValues, each) for name, each in stored.get("sheets", {}).items()},
        wells={name: from_json(WellValues, each) for name, each in stored.get("wells", {}).items()},
    )
