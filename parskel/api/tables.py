"""Load a table, or the shapes of sheets, from a file that a spreadsheet or a logger has saved."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

from parskel.base.errors import InputError
from parskel.base.runtime import communicator
from parskel.io.tables.reading import TableOptions, read_table
from parskel.io.tables.shapes import read_shapes
from parskel.physics.scalar.sheets.placing import Sheet
from parskel.problem.values import Table, check_variable
from partition import Comm, from_root


def load_table(
    path: str | PathLike[str],
    of: str,
    *,
    column: str | int | None = None,
    of_column: str | int | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
    skip_gaps: bool = False,
    gap_codes: Sequence[float | str] | None = None,
    comm: Comm = None,
) -> Table:
    """Read a table from a CSV file. Collective.

    The separator, the decimal mark, the encoding and the headings are recognised. A first column of dates or clock
    times is turned into seconds since the first row.

    Args:
        path: The file, which rank 0 reads.
        of: The variable in its first column, which is `"t"`.
        column: The heading of the values' column, or its number counted from 1. A file of two columns needs none.
        of_column: The same for the variable's column, if that is not the first.
        decimal: The decimal mark, `"."` or `","`, for a file in which 1,234 could mean two things.
        time_format: The format of the dates or clock times for `datetime.strptime`, if they could mean two things.
        skip_gaps: Whether to leave out the rows that have no value. Otherwise they are refused.
        gap_codes: The numbers or words that stand for no value. The default is any usual code, such as −9999, that is
            far from the readings.
        comm: An mpi4py communicator. The default is that of all ranks.

    Returns:
        The table, which may stand for any coefficient.

    Raises:
        InputError: The file cannot be read, or a line of it is faulty or could mean two things.

    Example:
        >>> with open("air.csv", "w") as file:
        ...     print("Zeit;innen;außen", "0;20,5;3,5", "600;21;4", file=file, sep="\\n")
        >>> parskel.load_table("air.csv", of="t", column="innen").rows.tolist()
        [[0.0, 20.5], [600.0, 21.0]]
    """
    check_variable(of)
    options = TableOptions(column, of_column, decimal, time_format, skip_gaps, gap_codes)
    return Table(from_root(communicator(comm), lambda: read_table(Path(path), options)), of)


def load_sheets(
    path: str | PathLike[str], sheet: Sheet = Sheet(), *, decimal: str | None = None, comm: Comm = None
) -> Sheet:
    """Read a network of lines, polygons or discs from a CSV file, with one on each row. Collective.

    The headings are `x0,y0,x1,y1,...` for lines, `x0,y0,z0,x1,...` for polygons, or `x,y,z,radius` for discs, with
    `nx,ny,nz` or `dip,dip_direction`. A further column may give any coefficient of a `Sheet`.

    Args:
        path: The file, which rank 0 reads.
        sheet: Has the coefficients that are the same for all rows.
        decimal: The decimal mark, as for `load_table`.
        comm: An mpi4py communicator. The default is that of all ranks.

    Returns:
        The `sheet`, with the shapes as its `along`.

    Raises:
        InputError: The file cannot be read or is faulty, or gives something that the `sheet` has too.

    Example:
        >>> with open("cracks.csv", "w") as file:
        ...     print("x0,y0,x1,y1,thickness", "0,0.3,1,0.4,1e-3", "0.5,0,0.5,1,2e-3", file=file, sep="\\n")
        >>> parskel.load_sheets("cracks.csv", parskel.Sheet(diffusion=1e4)).thickness
        [0.001, 0.002]
    """
    decimal = TableOptions(decimal=decimal).decimal
    found = from_root(communicator(comm), lambda: read_shapes(Path(path), decimal))
    if sheet.has_place:
        raise InputError(f"{path} gives the place, so there cannot be `where` or `along` too")
    for key in (key for key in found if getattr(sheet, key) is not None):
        raise InputError(f"{path} has a column for the {key}, which is given beside it too. Give it once")
    return replace(sheet, **cast(Any, found))
