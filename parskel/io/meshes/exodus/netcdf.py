"""netCDF files, classic or built on HDF5, behind one interface."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.io import hdf5
from parskel.io.meshes.blocks import padded_text
from partition import Comm
from partition.routes import own_slice

CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")


@dataclass(frozen=True)
class Netcdf:
    variables: Mapping[str, Any]
    dimensions: Mapping[str, int] | None  # None in netCDF-4, where each dimension is a dataset of that length
    comm: Comm  # the ranks that read it

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> Any:
        """Return a variable, which gives an array when it is sliced."""
        if name not in self.variables:
            raise InputError(f"it lacks the netCDF variable '{name}'")
        return self.variables[name]

    def size(self, dimension: str) -> int:
        """Return the length of a dimension, which is 0 if the file does not have it."""
        if self.dimensions is not None:
            return self.dimensions.get(dimension) or 0
        return len(self.variables[dimension]) if dimension in self.variables else 0

    def integers(self, name: str, rows: slice = slice(None)) -> np.ndarray:
        return np.array(self[name][rows], np.int64)

    def own_rows(self, name: str) -> slice:
        """Return the rows of a variable that this rank reads."""
        return own_slice(self.comm, self[name].shape[0])

    def attribute(self, variable: str, name: str) -> str:
        attributes = self[variable].attrs if self.dimensions is None else vars(self[variable])
        return padded_text(attributes.get(name, ""))

    def names(self, variable: str, count: int) -> list[str]:
        """Return `count` names, which are empty where the file gives none."""
        rows = self[variable][:] if variable in self else []
        return [padded_text(rows[row]) if row < len(rows) else "" for row in range(count)]


@contextmanager
def reading(comm: Comm, path: Path) -> Iterator[Netcdf]:
    with path.open("rb") as stream:
        signature = stream.read(4)
        if signature == b"CDF\x05":
            raise InputError(
                "it is in netCDF's 64-bit data form (CDF-5), which is not supported; "
                "convert it with `nccopy -k nc4 OLD NEW`"
            )
        if signature == hdf5.SIGNATURE:
            with hdf5.reading_foreign(path) as file:
                yield Netcdf(file, None, comm)
            return
        from scipy.io import netcdf_file

        stream.seek(0)
        try:
            classic = netcdf_file(stream, mmap=comm.size > 1)
        except (TypeError, ValueError, IndexError, KeyError):
            raise InputError(
                "the file is cut short or damaged: it does not hold what its netCDF header lists"
            ) from None
        with warnings.catch_warnings(), classic:
            warnings.filterwarnings("ignore", "Cannot close a netcdf_file")  # Its map goes when its variables do.
            yield Netcdf(classic.variables, classic.dimensions, comm)
