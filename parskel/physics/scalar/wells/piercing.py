"""The connections between bores and the sheets that they pass through."""

from collections.abc import Sequence

from parskel.base.errors import InputError
from parskel.physics.scalar.terms.sheets import Sheets
from parskel.physics.scalar.wells.indices import Bore, Connections
from parskel.system.equation import Equation


def sheet_connections(equation: Equation, sheets: Sheets, bores: Sequence[Bore]) -> Connections:
    raise InputError(f"{bores[0].key} cannot be combined with {sheets.title}")
