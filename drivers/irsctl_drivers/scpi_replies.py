"""Turns an instrument's reply into numbers, and refuses what is no reading."""

import re
from typing import Literal

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.errors import DeviceError
from irsctl_drivers.limits import POWER_RANGE_DBM

ByteOrder = Literal["little", "big"]

# An instrument may repeat the command in front of the number, and put a unit behind it.
_FIRST_NUMBER = re.compile(
    rb"""(?:[:a-z][:\w]*(?:\s*[=:]\s*|\s+))?"?
    ([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)
    (?:\s*dbm?)?"?(?:$|[,;]|\s+[-+\d])""",
    re.IGNORECASE | re.VERBOSE,
)
_ERROR_ENTRY = re.compile(rb'[-+]?\d+\s*,\s*"')
_BLOCK = re.compile(rb"\s*#([1-9])(\d+)")


class NotAReading(DeviceError):
    """The instrument answered, but not with a measurement."""


def block_span(reply: bytes | bytearray) -> slice | None:
    """Where the data of an IEEE 488.2 definite-length block lie, if `reply` starts one."""
    header = _BLOCK.match(reply)
    if header is None or len(header[2]) < (digits := int(header[1])):
        return None
    start = header.start(2) + digits
    return slice(start, start + int(header[2][:digits]))


def is_whole(reply: bytes | bytearray) -> bool:
    """A block is whole at its stated length, since its data may hold line ends."""
    span = block_span(reply)
    return len(reply) >= span.stop if span else b"\n" in reply.lstrip()


def first_power_dbm(reply: bytes) -> float:
    text = reply.strip()
    match = _FIRST_NUMBER.match(text)
    if match is None or _ERROR_ENTRY.match(text):
        raise NotAReading(f"{text[:60]!r}, which is not a power in dBm")
    return float(checked_powers(np.array([float(match[1])]))[0])


def numbers(reply: bytes, byte_order: ByteOrder) -> Floats:
    """A block of 32-bit floats, or a list with commas."""
    span = block_span(reply)
    try:
        if span is None:
            return np.array([float(field) for field in reply.strip().rstrip(b",").split(b",")])
        if span.stop > span.start and not reply[span.stop :].strip():
            floats = np.frombuffer(reply[span], "<f4" if byte_order == "little" else ">f4")
            with np.errstate(invalid="ignore"):
                return floats.astype(np.float64)
    except ValueError:
        pass
    raise NotAReading(f"{reply.strip()[:60]!r}, which is not a list of numbers")


def checked(values: Floats) -> Floats:
    """Refuses the numbers by which SCPI says that it has none."""
    if (abs(values) >= 9.905e37).any() or np.isnan(values).any():
        raise NotAReading("9.91E37 (not a number). Is the measurement on, and its input in range?")
    if (abs(values) >= 9.8e37).any():
        raise NotAReading("9.9E37 (infinity). Is the input overloaded?")
    if (values == -999).any():
        raise NotAReading("-999 (no result). Is the measurement switched on?")
    return values


def checked_powers(values_dbm: Floats) -> Floats:
    low, high = POWER_RANGE_DBM
    wild = values_dbm[(checked(values_dbm) < low) | (values_dbm > high)]
    if wild.size:
        raise NotAReading(f"{wild[0]:g}, which cannot be a power in dBm")
    return values_dbm
