"""The arrays that the data items of an XDMF file stand for, of which each rank reads a part."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from parskel.base.errors import InputError
from parskel.io import hdf5
from parskel.io.meshes.integers import are_integers
from parskel.io.meshes.slicing import require_same_file
from parskel.io.meshes.stream import Stream
from parskel.io.meshes.xdmf.document import CONVERT, local_file, setting
from partition import Comm
from partition.routes import own_slice

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i", "ushort": "u"}
_SIZES = {"char": 1, "uchar": 1, "short": 2, "ushort": 2}


class StoredArray(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[int, int], np.ndarray]  # the entries from one place to another, as if the array were flat

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def own_rows(self, comm: Comm, width: int = 1) -> np.ndarray:
        """Read this rank's slice of the array, taken as rows of `width` entries."""
        if width < 1 or self.size % width:
            raise InputError(f"an array of {self.size} numbers does not make rows of {width}")
        rows = own_slice(comm, self.size // width)
        return self.read(rows.start * width, rows.stop * width).reshape(-1, width)


def is_plain(item: Element) -> bool:
    """Tell a stored array from one that is computed, as hyperslabs and functions are."""
    return setting(item, "ItemType", "uniform") == "uniform"


def array_of(comm: Comm, node: Element, position: int = 0) -> StoredArray:
    """Find one of the data items of a topology, geometry, attribute or set. Collective."""
    items = node.findall("DataItem")
    if len(items) <= position:
        raise InputError(f"a {node.tag} lacks a DataItem")
    item = items[position]
    if not is_plain(item):
        raise InputError(f"data items of type {setting(item, 'ItemType')} are not supported; {CONVERT}")
    shape = tuple(int(size) for size in item.get("Dimensions", "").split())
    array = _stored(comm, item, math.prod(shape) if shape else None)
    if shape and array.size != math.prod(shape):
        raise InputError(f"a {node.tag} has {array.size} numbers, but its Dimensions are {item.get('Dimensions')}")
    return array._replace(shape=shape or array.shape)


def _stored(comm: Comm, item: Element, count: int | None) -> StoredArray:
    text = (item.text or "").strip()
    form = item.get("Format", "XML").upper()
    number_type = (item.get("NumberType") or item.get("DataType") or "float").lower()
    folder = Path(item.attrib["folder"])
    if form in ("HDF", "HDF5"):
        name, _, dataset = text.rpartition(":")
        path = local_file(folder, name.strip())
        require_same_file(comm, path)
        return _in_hdf5(path, dataset.strip())
    if form not in ("XML", "BINARY") or number_type not in _KINDS or item.get("Compression", "Raw") != "Raw":
        raise InputError(f"a data item's format ({form}, {number_type}) or compression is not supported; {CONVERT}")
    if form == "XML":
        values = Stream(text.encode()).numbers_until(rb"\Z", "a data item")
        if _KINDS[number_type] != "f" and are_integers(values):
            values = values.astype(np.int64)
        return StoredArray(values.shape, lambda start, stop: values[start:stop])
    order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
    dtype = np.dtype(f"{order}{_KINDS[number_type]}{_SIZES.get(number_type, item.get('Precision', '4'))}")
    path = local_file(folder, text)
    require_same_file(comm, path)
    first = int(item.get("Seek", 0))
    held = max(0, path.stat().st_size - first) // dtype.itemsize
    return StoredArray(
        (held if count is None else min(held, count),),
        lambda start, stop: np.fromfile(path, dtype, stop - start, offset=first + start * dtype.itemsize),
    )


def _in_hdf5(path: Path, name: str) -> StoredArray:
    with _dataset(path, name) as dataset:
        shape = dataset.shape or (1,)
    width = max(1, math.prod(shape[1:]))

    def read(start: int, stop: int) -> np.ndarray:
        with _dataset(path, name) as dataset:
            rows = dataset[start // width : -(-stop // width)] if dataset.shape else dataset[()]
        return np.ravel(rows)[start % width :][: stop - start]

    return StoredArray(shape, read)


@contextmanager
def _dataset(path: Path, name: str) -> Iterator[Any]:
    try:
        with hdf5.reading_foreign(path) as file:
            if not hasattr(file.get(name), "shape"):
                raise InputError(f"it has no dataset {name}")
            yield file[name]
    except InputError as error:
        raise InputError(f"its data file {path}: {error}") from None
