"""The cell properties of an Eclipse grid, and the keywords that edit them in boxes and regions, as OPM applies them."""

import re

import numpy as np

from parskel.io.meshes.eclipse.deck import SECTIONS, EclipseKeyword, Record

Box = tuple[slice, ...]  # of k, j and i

_OPERATIONS: dict[str, np.ufunc] = {
    "MULTIPLY": np.multiply,
    "ADD": np.add,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
_IN_BOXES = {"COPY", "EQUALS", *_OPERATIONS}
_IN_REGIONS = {"COPYREG": "COPY", "EQUALREG": "EQUALS", "MULTIREG": "MULTIPLY", "ADDREG": "ADD"}
_REGION_SETS = {"F": "FLUXNUM", "M": "MULTNUM", "O": "OPERNUM"}
_UNSUPPORTED_EDITS = {"COPYBOX", "OPERATE", "OPERATER"}
_ESSENTIAL = re.compile(r"PERM[XYZ]{1,2}|ACTNUM|D[XYZ]|TOPS")
_MULTIPLIER = re.compile(r"MULT([XYZ]-?|PV)")
_ONE_BY_DEFAULT = re.compile(rf"NTG|{_MULTIPLIER.pattern}|(ACT|FIP|SAT|EQL|PVT|ROCK|IMB|MULT)NUM")
_OFF_DIAGONAL = re.compile(r"PERM(X[YZ]|Y[XZ]|Z[XY])")
_KNOWN = re.compile(f"{_ESSENTIAL.pattern}|{_ONE_BY_DEFAULT.pattern}|POR[OV]")
_NOT_PROPERTIES = {"COORD", "ZCORN", "DXV", "DYV", "DZV", "COORDSYS", "PINCH", "MINPV", "GRIDFILE"}
EDITS = {"BOX", "ENDBOX", "AQUNUM", "MULTREGP", *_IN_BOXES, *_IN_REGIONS, *_UNSUPPORTED_EDITS}


class Properties:
    """Arrays `(k, j, i)` by name, with NaN where a cell has been given no value."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.arrays: dict[str, np.ndarray] = {}
        self.notices: list[str] = []
        self.is_aquifer = np.zeros(shape, bool)
        self._whole = tuple(slice(0, size) for size in shape)
        self._box = self._whole
        self._region_set = "F"
        self._grid_multipliers: dict[str, np.ndarray] = {}  # Those of the EDIT section act on top of these.
        self._pore_multipliers: list[EclipseKeyword] = []

    def without_pores(self) -> np.ndarray:
        """Mark the cells whose pore volume is zero. PORV replaces that which the GRID section gives."""
        is_solid = self._zero_porosity()
        if (given := self.arrays.get("PORV")) is not None:
            is_solid = np.where(np.isnan(given), is_solid, given == 0)
        is_solid |= self.arrays.get("MULTPV", 1) == 0
        for keyword in self._pore_multipliers:
            for record in keyword.records:
                number, factor, region_set = [*record, None, None][:3]
                if factor is not None and keyword.number(factor) == 0:
                    is_solid |= self._region(keyword, number, keyword.word(region_set, "M"))
        return is_solid

    def combined(self) -> dict[str, np.ndarray]:
        """Return the arrays, with the products of the multipliers of the GRID and EDIT sections."""
        return self.arrays | {name: self.arrays.get(name, 1) * each for name, each in self._grid_multipliers.items()}

    def apply(self, keyword: EclipseKeyword) -> None:
        """Carry out a keyword, if it concerns properties."""
        if keyword.name == "BOX":
            self._box = self.read_box(keyword, keyword.records[0], self._box)
        elif keyword.name == "ENDBOX" or keyword.name in SECTIONS:
            self._box = self._whole
            if keyword.name == "EDIT":
                self.arrays = self.combined()
                names = filter(_MULTIPLIER.fullmatch, list(self.arrays))
                self._grid_multipliers = {name: self.arrays.pop(name) for name in names}
        elif keyword.name == "GRIDOPTS":
            regions = [*keyword.records[0], None, None][1]
            self._region_set = "M" if regions and keyword.number(regions) > 0 else "F"
        elif keyword.name == "AQUNUM":
            for record in keyword.records:
                limits = [item for item in [*record, None, None, None][1:4] for _ in range(2)]
                if None in limits:
                    keyword.fail("each record needs an aquifer's number, and the i, j and k of a cell")
                self.is_aquifer[self.read_box(keyword, limits, self._whole)] = True
        elif keyword.name == "MULTREGP":
            self._pore_multipliers.append(keyword)
        elif keyword.name in _IN_BOXES or keyword.name in _IN_REGIONS:
            self._edit(keyword)
        elif keyword.name in _UNSUPPORTED_EDITS:
            self._pass_over(keyword)
        elif keyword.name not in _NOT_PROPERTIES:
            self._assign(keyword)

    def _zero_porosity(self) -> np.ndarray:
        factors = [self.arrays.get("PORO"), self.arrays.get("NTG"), self._grid_multipliers.get("MULTPV")]
        return np.any([np.zeros(self.shape, bool), *(factor == 0 for factor in factors if factor is not None)], axis=0)

    def _array(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            default = 1.0 if _ONE_BY_DEFAULT.fullmatch(name) else 0.0 if _OFF_DIAGONAL.fullmatch(name) else np.nan
            self.arrays[name] = np.full(self.shape, default)
            if name == "PORV":
                self.arrays[name][self._zero_porosity()] = 0
        return self.arrays[name]

    def _assign(self, keyword: EclipseKeyword) -> None:
        """Any keyword with a number for each cell of the box is a property, since users name their own."""
        layers, rows, columns = (span.stop - span.start for span in self._box)
        given = keyword.runs.size if keyword.runs else 0
        if keyword.name == "TOPS" and given == rows * columns:
            layers = 1
        if given == layers * rows * columns or _KNOWN.fullmatch(keyword.name):
            values = keyword.numbers(layers * rows * columns).reshape(layers, rows, columns)
            target = self._array(keyword.name)[self._box][:layers]
            np.copyto(target, values, where=~np.isnan(values))
            if keyword.name == "PORO":  # Its default is zero.
                np.nan_to_num(target, copy=False)

    def _edit(self, keyword: EclipseKeyword) -> None:
        box = self._box
        for record in keyword.records:
            if len(record) < 2 or record[0] is None or record[1] is None:
                keyword.fail("each record needs two items before its box or region")
            if keyword.name in _IN_REGIONS:
                number, region_set = [*record, None, None][2:4]
                region = self._region(keyword, number, keyword.word(region_set, self._region_set))
                self._operate(keyword, _IN_REGIONS[keyword.name], record, region)
            else:
                box = self.read_box(keyword, record[2:], box)
                self._operate(keyword, keyword.name, record, box)

    def _operate(self, keyword: EclipseKeyword, operation: str, record: Record, cells: Box | np.ndarray) -> None:
        name = keyword.word(record[0])
        if operation == "COPY":
            if name not in self.arrays and not _ONE_BY_DEFAULT.fullmatch(name):
                keyword.fail(f"{name} is copied before it has values")
            self._array(keyword.word(record[1]))[cells] = self._array(name)[cells]
            return
        if operation != "EQUALS" and name not in self.arrays and _ESSENTIAL.fullmatch(name):
            keyword.fail(f"{name} is changed before it has values")
        values = self._array(name)
        number = keyword.number(record[1])
        # A product with zero is known even where the array is not, as PORV seldom is.
        is_set = operation == "EQUALS" or (operation == "MULTIPLY" and number == 0)
        values[cells] = number if is_set else _OPERATIONS[operation](values[cells], number)

    def _pass_over(self, keyword: EclipseKeyword) -> None:
        for name in sorted({keyword.word(record[0]) for record in keyword.records} - {""}):
            if _ESSENTIAL.fullmatch(name):
                keyword.fail(f"changing {name} in this way is not supported; export {name} with a value for each cell")
            self.notices.append(f"{keyword.name} is not applied to {name}")

    def _region(self, keyword: EclipseKeyword, number: str | None, region_set: str) -> np.ndarray:
        name = _REGION_SETS.get(region_set[0])
        if name is None:
            keyword.fail(f"the kind of region must be F, M or O, not '{region_set[:30]}'")
        if name not in self.arrays and not _ONE_BY_DEFAULT.fullmatch(name):
            keyword.fail(f"it refers to the regions of {name}, which has no values yet")
        return np.broadcast_to(self.arrays.get(name, 1) == keyword.number(number), self.shape)

    def read_box(self, keyword: EclipseKeyword, items: Record, previous: Box) -> Box:
        """Read the first and last i, j and k, which count from 1.

        A limit that is left out is that of the whole grid. Only if all are does the `previous` box hold.
        """
        limits: list[float] = [limit for size in self.shape[::-1] for limit in (1, size)]
        if len(items) > len(limits):
            keyword.fail("a record has too many items; is a slash missing?")
        if all(item is None for item in items):
            return previous
        for place, item in enumerate(items):
            if item is not None:
                limits[place] = keyword.number(item)
        spans = []
        for axis, first, last, size in zip("ijk", limits[::2], limits[1::2], self.shape[::-1], strict=True):
            if not 1 <= first <= last <= size or first % 1 or last % 1:
                keyword.fail(f"{axis} from {first:g} to {last:g} is not a range within 1 to {size}")
            spans.append(slice(int(first) - 1, int(last)))
        return tuple(spans[::-1])
