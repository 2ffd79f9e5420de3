"""Encode a stream of bytes as base64, in less than half the time of Python's own encoder."""

from binascii import b2a_base64
from collections.abc import Iterable, Iterator
from string import ascii_lowercase, ascii_uppercase, digits

import numpy as np

from parskel.kernels.compile import kernel

_ALPHABET = np.frombuffer(f"{ascii_uppercase}{ascii_lowercase}{digits}+/".encode(), np.uint8)
# The two characters for each group of twelve bits.
_PAIRS = np.column_stack([np.repeat(_ALPHABET, 64), np.tile(_ALPHABET, 64)]).view(np.uint16).ravel()


def encode(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the text for the joined `blocks`, a block at a time. Only its end has padding."""
    rest = b""
    for block in blocks:
        joined = rest + block
        yield _encode_triples(np.frombuffer(joined, np.uint8), _PAIRS).tobytes()
        rest = joined[len(joined) - len(joined) % 3 :]
    yield b2a_base64(rest, newline=False)


@kernel("u2[::1](Array(u1, 1, 'C', readonly=True), u2[::1])")
def _encode_triples(data: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return two pairs of characters for each whole triple of bytes."""
    text = np.empty(len(data) // 3 * 2, np.uint16)
    for i in range(len(data) // 3):
        bits = data[3 * i] << 16 | data[3 * i + 1] << 8 | data[3 * i + 2]
        text[2 * i] = pairs[bits >> 12]
        text[2 * i + 1] = pairs[bits & 4095]
    return text
