"""Messages from GNU Radio's ZMQ stream sinks: raw items, with or without a tag header."""

import struct
from typing import Literal

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.errors import DeviceError
from irsctl.plausibility import Implausible, shown

Item = Literal["complex", "float", "db"]

MAGIC, VERSION = 0x5FF0, 1
HEADER = struct.Struct("<HBQQ")
"""Magic, version, the first item's offset in the stream, and the number of tags."""

_SIGNATURE = struct.pack("<HB", MAGIC, VERSION)
_FLOATS_TO_JUDGE = (16, 4096)
"""A stream's item type is judged on at least and at most this many floats."""

# A tag is an offset and three serialized PMT values, with no length of its own, so finding the
# first item means walking over every value. These are PMT's type codes.
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def item_floats(message: bytes, item: Item) -> Floats:
    """The message's floats. A complex item is two."""
    data = message[_header_length(message) if message.startswith(_SIGNATURE) else 0 :]
    if len(data) % (8 if item == "complex" else 4):
        raise Implausible(
            f"{len(data)} bytes are not a whole number of {item} items: {shown(data)}. Does "
            "`item` match the sink's type?"
        )
    with np.errstate(invalid="ignore"):
        floats = np.frombuffer(data, "<f4").astype(np.float64)
    if not np.isfinite(floats).all():
        raise Implausible(
            f"the stream holds values that are not finite: {shown(data)}. `item` can be complex "
            "or float numbers, but not integers."
        )
    return floats


def linear_powers(floats: Floats, item: Item) -> Floats:
    """The power of each item: |x|² of a complex one, and a float as it is."""
    if item == "complex":
        return np.asarray(floats[::2] ** 2 + floats[1::2] ** 2)
    if item == "db":
        return np.asarray(10 ** (floats.clip(max=1000) / 10))
    if (floats < 0).any():
        raise Implausible(
            "the stream holds negative values, and float items must be linear power. It starts "
            f'{_start(floats)}. Set `item` to "db" for decibels, or to "complex" for samples.'
        )
    return floats


def item_powers(message: bytes, item: Item) -> Floats:
    return linear_powers(item_floats(message, item), item)


class ComplexCheck:
    """Refuses a stream of floats that is being read as complex, which a message does not state.

    Powers, linear or in dB, keep one sign, and the even and odd ones are alike. The real and
    imaginary parts of samples change sign, or for a tone at 0 Hz, differ from each other.
    """

    def __init__(self) -> None:
        self._seen: Floats | None = np.zeros(0)
        """None once the stream has shown itself complex."""

    def __call__(self, floats: Floats) -> None:
        if self._seen is None or not floats.any():
            return
        fewest, most = _FLOATS_TO_JUDGE
        self._seen = seen = np.concatenate([self._seen, floats])[-most:]
        if len(seen) < fewest:
            return
        apart = abs(np.mean(seen[::2] - seen[1::2]))
        is_alike = apart <= seen.std() * min(max(0.2, 8 / len(seen) ** 0.5), 1.5)
        # Decibels may lie about zero, but then they are far above a radio's full scale of 1, and
        # their mean is not zero, as that of samples is.
        is_decibels = seen.std() > 1 and abs(seen.mean()) > 0.5 * seen.std() and len(seen) > 256
        if not is_alike or (seen.min() < 0 < seen.max() and not is_decibels):
            self._seen = None
            return
        raise Implausible(
            f"the stream starts {_start(floats)}, which looks like powers, not complex samples. "
            'Set `item` to "float" for linear power, to "db" for decibels, or else to "complex".'
        )


def _start(floats: Floats) -> str:
    return ", ".join(f"{value:.4g}" for value in floats[:4])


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
