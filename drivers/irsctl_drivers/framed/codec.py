"""The framed serial protocol, version 1, without I/O. docs/serial-protocol.md is its reference."""

import binascii
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from irsctl.core.arrays import States
from irsctl.errors import DeviceError

VERSION = 1
END = b"\xc0"
REPLY = 0x80
"""Set in the kind of every frame that the board sends."""
MOST_ELEMENTS = 65_536

_ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_HEADER = struct.Struct(">BHB")
_DESCRIPTION = struct.Struct(">HHBII")


class Kind(IntEnum):
    DESCRIBE = 0x01
    APPLY = 0x02
    READ = 0x03
    STARTED = 0x80
    REFUSED = 0xFF


class Refusal(IntEnum):
    DAMAGED = 1
    OTHER_VERSION = 2
    UNKNOWN_COMMAND = 3
    WRONG_LENGTH = 4


@dataclass(frozen=True)
class Frame:
    sequence: int
    kind: int
    payload: bytes = b""
    version: int = VERSION


@dataclass(frozen=True)
class Board:
    rows: int
    columns: int
    bits: int
    pitch_m: tuple[float, float]

    @property
    def elements(self) -> int:
        return self.rows * self.columns

    @property
    def pattern_bytes(self) -> int:
        return (self.elements * self.bits + 7) // 8


def encode(frame: Frame) -> bytes:
    body = _HEADER.pack(frame.version, frame.sequence, frame.kind) + frame.payload
    body += _checksum(body).to_bytes(2, "big")
    return END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(END, _ESCAPED_END) + END


def decode(wire: bytes) -> Frame | None:
    """The frame that stood between two `END` bytes, or None if it is damaged."""
    body = wire.replace(_ESCAPED_END, END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    if len(body) < _HEADER.size + 2 or _checksum(body) != 0:
        return None
    version, sequence, kind = _HEADER.unpack_from(body)
    return Frame(sequence, kind, body[_HEADER.size : -2], version)


def pack_states(states: States, bits: int) -> bytes:
    """`bits` bits an element, most significant first, with zeros to fill the last byte."""
    return np.packbits(np.unpackbits(states.astype(np.uint8)[:, None], axis=1)[:, -bits:]).tobytes()


def unpack_states(payload: bytes, board: Board) -> States:
    if len(payload) != board.pattern_bytes:
        raise DeviceError(f"the pattern has {len(payload)} bytes, not {board.pattern_bytes}.")
    digits = np.unpackbits(np.frombuffer(payload, np.uint8), count=board.elements * board.bits)
    return np.packbits(digits.reshape(-1, board.bits), axis=1)[:, 0] >> np.uint8(8 - board.bits)


def pack_board(board: Board) -> bytes:
    pitch_um = (round(pitch * 1e6) for pitch in board.pitch_m)
    return _DESCRIPTION.pack(board.rows, board.columns, board.bits, *pitch_um)


def unpack_board(payload: bytes) -> Board:
    """Bytes after the known fields are ignored, so that firmware may add its own."""
    if len(payload) < _DESCRIPTION.size:
        raise DeviceError(f"the description has {len(payload)} bytes, not {_DESCRIPTION.size}.")
    rows, columns, bits, across_um, down_um = _DESCRIPTION.unpack_from(payload)
    if not (1 <= rows * columns <= MOST_ELEMENTS and 1 <= bits <= 8 and across_um and down_um):
        raise DeviceError(
            f"the board claims {rows}×{columns} elements of {bits} bits at a pitch of "
            f"{across_um}×{down_um} µm. Check the constants at the top of its sketch."
        )
    return Board(rows, columns, bits, (across_um / 1e6, down_um / 1e6))


def _checksum(body: bytes) -> int:
    """CRC-16 with polynomial 0x1021 from 0xFFFF. It is zero over a body and its own checksum."""
    return binascii.crc_hqx(body, 0xFFFF)
