"""The arrays of VTK's XML files, in every encoding."""

import binascii
import lzma
import re
import zlib
from dataclasses import dataclass
from itertools import pairwise
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.integers import are_integers
from parskel.io.meshes.stream import Stream
from parskel.io.text import decode

_DTYPES = {f"Int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)}
_DTYPES |= {f"UInt{8 * size}": f"u{size}" for size in (1, 2, 4, 8)}
_DTYPES |= {"Float32": "f4", "Float64": "f8", "Bit": "u1"}
_LZ4_RATIO = 255  # The format cannot compress by more.


@dataclass(frozen=True)
class XmlFile:
    """The XML tree of a file, and the data that are appended after it."""

    root: Element
    appended: bytes
    stops: dict[int, int] | None  # where each base64 array in `appended` ends; None if that is raw

    def array(self, node: Element, rows: int | None = None) -> np.ndarray:
        """Decode a DataArray, as `(rows, components)` if `rows` is given."""
        name = f"the array '{node.get('Name', 'Points')}'"
        if node.get("type") not in _DTYPES:
            raise InputError(f"{name} has the unknown type {node.get('type')}")
        width = int(node.get("NumberOfComponents") or 1)
        try:
            if node.get("format") in ("appended", "binary"):
                values = self._binary_values(node, None if rows is None else rows * width)
            else:
                values = _text_values(node)
        except (ValueError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{name} is cut short or damaged ({error})") from None
        if rows is not None and (width < 1 or len(values) != rows * width):
            raise InputError(f"{name} has {len(values)} numbers, not {rows} × {width}")
        return values if rows is None else values.reshape(rows, width)

    def arrays(self, piece: Element, section: str, rows: int) -> dict[str, np.ndarray]:
        """Decode the numeric arrays of a piece's CellData or PointData."""
        numeric = (node for node in piece.findall(f"{section}/DataArray") if node.get("type") in _DTYPES)
        return {node.get("Name", ""): self.array(node, rows) for node in numeric}

    @property
    def _byte_order(self) -> str:
        return ">" if self.root.get("byte_order") == "BigEndian" else "<"

    def _binary_values(self, node: Element, count: int | None) -> np.ndarray:
        kind = node.attrib["type"]
        values = np.frombuffer(self._unpack(self._stream_of(node)), self._byte_order + _DTYPES[kind])
        return np.unpackbits(values)[:count] if kind == "Bit" else values

    def _stream_of(self, node: Element) -> Stream:
        """Return a stream that stands at the header of a binary array."""
        if node.get("format") == "binary":
            return Stream(_from_base64(_own_text(node)))
        start = int(node.attrib["offset"])
        if self.stops is not None:
            return Stream(_from_base64(self.appended[start : self.stops[start]]))
        return Stream(self.appended, start)

    def _unpack(self, stream: Stream) -> bytes | memoryview:
        """Return the bytes of an array. Its header gives their number, or the sizes of its compressed blocks."""
        size_type = self._byte_order + ("u8" if self.root.get("header_type") == "UInt64" else "u4")
        compressor = self.root.get("compressor")
        if not compressor:
            size = int(stream.binary(size_type, 1, "its size")[0])
            return stream.binary("u1", size, "its data").data
        block_count, block_size, _ = stream.binary(size_type, 3, "its sizes").tolist()
        lengths = stream.binary(size_type, block_count, "its sizes").tolist()
        blocks = [stream.binary("u1", length, "its data").data for length in lengths]
        limit = min(max(block_size, 1), 2**40)
        return b"".join(_decompress(compressor, block, limit) for block in blocks)


def open_xml(raw: bytes) -> XmlFile:
    """Parse a file's XML. Appended data may be raw bytes, which are not XML, so they are split off first."""
    head, marker, rest = raw.partition(b"<AppendedData")
    attributes, _, appended = rest.partition(b"_")
    if b"<!DOCTYPE" in head:
        raise InputError("it declares a DOCTYPE, which a VTK file never does")
    text = re.sub(r"^\s*<\?xml.*?\?>", "", decode(head), count=1)
    if marker:
        text += "</VTKFile>"
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is cut short or damaged ({error})") from None
    if b"base64" not in attributes:
        return XmlFile(root, appended, None)
    starts = sorted({int(node.attrib["offset"]) for node in root.iter() if node.get("format") == "appended"})
    end = len(appended.partition(b"<")[0])
    return XmlFile(root, appended, dict(pairwise([*starts, end])))


def _own_text(node: Element) -> bytes:
    """Return the text of an array, without that of the information keys inside it."""
    return ((node.text or "") + "".join(child.tail or "" for child in node)).encode()


def _text_values(node: Element) -> np.ndarray:
    values = Stream(_own_text(node)).numbers_until(rb"\Z", "its data")
    if "Float" not in node.attrib["type"] and are_integers(values):
        return values.astype(np.int64)
    return values


def _from_base64(text: bytes) -> bytes:
    """Decode base64 that may have padding in its middle, since VTK encodes a header and its data apart."""
    return b"".join(binascii.a2b_base64(part + b"==") for part in text.split(b"=") if part.strip())


def _decompress(compressor: str, block: memoryview, size: int) -> bytes:
    if compressor == "vtkLZ4DataCompressor":
        import lz4.block

        try:
            return lz4.block.decompress(block, uncompressed_size=min(size, _LZ4_RATIO * len(block), 2**31 - 1))
        except lz4.block.LZ4BlockError as error:
            raise ValueError(error) from None
    if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise ValueError(f"unknown compressor {compressor}")
    unpacker = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor()
    unpacked = unpacker.decompress(block, size + 1)
    if not unpacker.eof:
        raise ValueError("a compressed block does not end")
    return unpacked
