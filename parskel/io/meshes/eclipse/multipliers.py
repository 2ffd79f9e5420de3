"""The factors on the transmissibilities of a deck: MULTX and its like, and MULTFLT on the faces that FAULTS lists."""

import re
from fnmatch import fnmatchcase

import numpy as np

from parskel.io.meshes.eclipse.deck import EclipseKeyword, Record
from parskel.io.meshes.eclipse.properties import Box, Properties

_ARRAYS = ("MULTX-", "MULTX", "MULTY-", "MULTY", "MULTZ-", "MULTZ")  # in the order of a cell's six sides
_SIDE = re.compile(r"([XYZIJK])([+-]?)")
_KEYWORD = re.compile(rb"^[ \t]*(MULTFLT|MULT[XYZ]-?)(?=\s)", re.MULTILINE | re.IGNORECASE)
_SCHEDULE = re.compile(rb"^[ \t]*SCHEDULE\b", re.MULTILINE | re.IGNORECASE)


def side_multipliers(
    keywords: list[EclipseKeyword], properties: Properties, kept: np.ndarray, notices: list[str]
) -> np.ndarray | None:
    """Return the factors `(kept cells, 6)` on the sides of the cells, unless all are 1, and add to `notices`."""
    arrays = properties.combined()
    sides = {side: arrays[name].copy() for side, name in enumerate(_ARRAYS) if name in arrays}
    names = [name for name in ("NTG", *_ARRAYS) if name in arrays and (arrays[name][kept] != 1).any()]
    faults = [(keyword, record) for keyword in keywords if keyword.name == "FAULTS" for record in keyword.records]
    factors = _fault_factors(keywords, list(dict.fromkeys(_name(record) for _, record in faults)), notices)
    for keyword, record in faults:
        if (factor := factors[_name(record)]) != 1:
            side, box = _fault_faces(keyword, record, properties)
            if side not in sides:
                sides[side] = np.ones(kept.shape)
            sides[side][box] *= factor
    names += ["MULTFLT"] * any(factor != 1 for factor in factors.values())
    if names:
        notices.append(
            f"{', '.join(names)}: applied only to a diffusion with multipliers = true, as in "
            'diffusion = { cell_data = "PERM", multipliers = true }' + ", and never to the capacity" * ("NTG" in names)
        )
    if not any((values[kept] != 1).any() for values in sides.values()):
        return None
    ones = np.ones(np.count_nonzero(kept))
    return np.column_stack([sides[side][kept] if side in sides else ones for side in range(len(_ARRAYS))])


def schedule_notices(raw: bytes) -> list[str]:
    """Name the multipliers in the SCHEDULE section of the main file. The files that it includes are not opened."""
    start = _SCHEDULE.search(raw) if any(word in raw for word in (b"SCHEDULE", b"schedule", b"Schedule")) else None
    names = dict.fromkeys(name.decode().upper() for name in _KEYWORD.findall(raw, start.end())) if start else {}
    return [f"{name} in the SCHEDULE section is not applied: multipliers do not change in time" for name in names]


def _name(record: Record) -> str:
    return (record[0] or "").strip()


def _fault_factors(keywords: list[EclipseKeyword], faults: list[str], notices: list[str]) -> dict[str, float]:
    """Within a section a fault's last record holds. That of the EDIT section multiplies that of the GRID section."""
    in_grid: dict[str, float] = {}
    in_edit: dict[str, float] = {}
    section = in_grid
    for keyword in keywords:
        if keyword.name == "EDIT":
            section = in_edit
        for record in keyword.records if keyword.name == "MULTFLT" else ():
            pattern, factor = _name(record), [*record, None][1]
            if not pattern:
                keyword.fail("each record starts with the name of a fault. Write '*', in quotes, for all faults")
            # OPM takes a name for a pattern only if it has a star, and drops whatever follows the first.
            stem, star, _ = pattern.partition("*")
            named = [fault for fault in faults if (fnmatchcase(fault, stem + star) if star else fault == pattern)]
            if not named:
                notices.append(f"MULTFLT at {keyword.place} has no effect for '{pattern}': FAULTS has no such fault")
            section |= dict.fromkeys(named, 1.0 if factor is None else keyword.number(factor))
    return {fault: in_grid.get(fault, 1.0) * in_edit.get(fault, 1.0) for fault in faults}


def _fault_faces(keyword: EclipseKeyword, record: Record, properties: Properties) -> tuple[int, Box]:
    """Return which of their six sides a record of FAULTS names, and the cells."""
    found = _SIDE.fullmatch(keyword.word(record[7])) if len(record) == 8 and None not in record else None
    if found is None:
        keyword.fail(
            f"a record of '{_name(record)}' needs the first and last i, j and k, and a face such as X, Y- or Z"
        )
    axis = "XYZIJK".index(found[1]) % 3
    box = properties.read_box(keyword, record[1:7], ())
    if box[2 - axis].stop - box[2 - axis].start > 1:
        keyword.fail(f"a record of '{_name(record)}' has the face {found[0]}, and so needs a single {'ijk'[axis]}")
    return 2 * axis + (found[2] != "-"), box
