"""Messages from GNU Radio's ZMQ stream sinks: raw items, with or without a tag header."""

import struct
from typing import Literal

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.errors import DeviceError

Item = Literal["complex", "float"]

MAGIC, VERSION = 0x5FF0, 1
HEADER = struct.Struct("<HBQQ")
"""Magic, version, the first item's offset in the stream, and the number of tags."""

_SIGNATURE = struct.pack("<HB", MAGIC, VERSION)
_DTYPES = {"complex": np.dtype("<c8"), "float": np.dtype("<f4")}

# A tag is an offset and three serialized PMT values, with no length of its own, so finding the
# first item means walking over every value. These are PMT's type codes.
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def item_powers(message: bytes, item: Item) -> Floats:
    """The linear power of each item: |x|² of a complex one, and a float as it is."""
    start = _header_length(message) if message.startswith(_SIGNATURE) else 0
    dtype = _DTYPES[item]
    if (len(message) - start) % dtype.itemsize:
        raise DeviceError(f"{len(message) - start} bytes are not a whole number of {item} items.")
    with np.errstate(all="ignore"):
        values = np.frombuffer(message[start:], dtype).view("<f4").astype(np.float64)
        powers: Floats = values[::2] ** 2 + values[1::2] ** 2 if item == "complex" else values
    if not np.isfinite(powers).all():
        raise DeviceError("the stream holds values that are not finite.")
    if (powers < 0).any():
        raise DeviceError("the stream holds negative values, and float items must be linear power.")
    return powers


def _header_length(message: bytes) -> int:
    try:
        at = HEADER.size
        for _ in range(HEADER.unpack_from(message)[3]):
            at = _skip_values(message, at + 8, 3)
        if at <= len(message):
            return at
    except (struct.error, LookupError):
        pass
    raise DeviceError("a tag header is damaged, or holds a value of an unknown type.")


def _skip_values(message: bytes, at: int, remaining: int) -> int:
    while remaining:
        kind, at, remaining = message[at], at + 1, remaining - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in _PAIRS:
            remaining += 2
        elif kind in _SEQUENCES:
            remaining += struct.unpack_from(">I", message, at)[0]
            at += 4
        elif kind == _UNIFORM_VECTOR:
            element, count, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + count * _UNIFORM_ITEM_BYTES[element]
        else:
            at += _SCALAR_BYTES[kind]
    return at
