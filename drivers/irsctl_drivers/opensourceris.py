"""The OpenSourceRIS board (TH Köln), over USB or raw TCP.

Only `!0x…` and `?Pattern` are sent, which every firmware version has. The protocol has no
checksum and no sequence numbers, so a pattern counts as written only once it has been read back.
"""

import logging
import re
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from irsctl.config.bench import Side
from irsctl.core.arrays import States
from irsctl.devices import DriverContext, SurfaceInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import require_pattern
from irsctl_drivers.opensourceris_board import BAND_HZ, board_info
from irsctl_drivers.serial_link import RIVAL_READER, NoReply, SerialLink, SerialSettings

Result = TypeVar("Result")

_OK = re.compile(rb"#OK\s*$")
_PATTERN = re.compile(rb"#0X((?:[0-9A-F]{2})+)\s*$", re.IGNORECASE)
_BANNER = re.compile(rb"Open Source RIS|#READY!")
_ATTEMPTS = 4
"""Enough to ride out a board's restart, which takes about one timeout."""
_QUIET_S = 0.03  # longer than the 16 ms for which an FTDI adapter holds bytes back
_log = logging.getLogger(__name__)


def encode_pattern(states: States) -> bytes:
    """Hex digits whose most significant bit is the first element."""
    return np.packbits(states).tobytes().hex().upper().encode()


def decode_pattern(digits: bytes, elements: int) -> States:
    return np.unpackbits(np.frombuffer(bytes.fromhex(digits.decode()), np.uint8), count=elements)


class _Garbled(DeviceError):
    """The board answered, but not as it should. Trying again may help."""


class OpenSourceRis:
    class Settings(SerialSettings):
        rows: Side = 16
        columns: Side = 16
        read_back: bool = True

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._carrier_hz = context.carrier_hz
        board = board_info(context.carrier_hz)
        self._board = replace(board, rows=settings.rows, columns=settings.columns)
        self._elements = settings.rows * settings.columns
        self._link = SerialLink(settings, context.base_dir)
        self._held: bytes | None = None
        self._in_step = False

    def open(self) -> None:
        self._link.open()
        self._held, self._in_step = None, False
        try:
            self._held = self._retrying(self._ask_pattern)
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()

    def describe(self) -> SurfaceInfo:
        return self._board

    def advice(self) -> list[str]:
        if BAND_HZ[0] <= self._carrier_hz <= BAND_HZ[1]:
            return []
        band = f"{BAND_HZ[0] / 1e9:g} to {BAND_HZ[1] / 1e9:g} GHz"
        return [f"carrier_hz is {self._carrier_hz / 1e9:g} GHz, but the board is made for {band}."]

    def apply(self, states: States) -> None:
        require_pattern(states, self._board)
        digits = encode_pattern(states)
        self._held = None
        self._retrying(lambda: self._write(digits))
        self._held = digits

    def read(self) -> States | None:
        if not self._settings.read_back:
            return None
        return decode_pattern(self._retrying(self._confirmed_pattern), self._elements)

    def _write(self, digits: bytes) -> None:
        self._ask(b"!0x" + digits, _OK, "the new pattern")
        if self._settings.read_back and self._ask_pattern() != digits:
            raise _Garbled("the pattern read back is not the one written. Check the cable.")

    def _confirmed_pattern(self) -> bytes:
        """A reply can hold a damaged digit too, so a surprise has to be said twice."""
        digits = self._ask_pattern()
        if digits != self._held and digits != self._ask_pattern():
            raise _Garbled("two readings of the pattern differ. Check the cable.")
        self._held = digits
        return digits

    def _ask_pattern(self) -> bytes:
        digits: bytes = self._ask(b"?Pattern", _PATTERN, "?Pattern")[1].upper()
        if len(digits) != 2 * -(-self._elements // 8):
            raise _Garbled(
                f"the board reports {4 * len(digits)} elements, not {self._elements}. "
                "Set `rows` and `columns` to its size."
            )
        return digits

    def _ask(self, command: bytes, reply: re.Pattern[bytes], what: str) -> re.Match[bytes]:
        if _BANNER.search(self._link.drain()):
            _log.warning("%s: the board restarted and lost its pattern", self._settings.port)
        # A carriage return makes the board forget whatever part of a line it holds.
        self._link.write((b"" if self._in_step else b"\r") + command + b"\n")
        self._in_step = True
        deadline = time.monotonic() + self._settings.timeout_s
        while True:
            line = self._link.read_until(b"\n", what)
            if match := reply.search(line):
                return match
            is_late_reply = _OK.search(line) or _PATTERN.search(line)
            if (line.strip() and not is_late_reply) or time.monotonic() > deadline:
                break
        if _BANNER.search(line + self._link.drain(_QUIET_S)):
            raise _Garbled("the board restarted and lost its pattern. Check its power supply.")
        raise _Garbled(
            f"the reply to {what} was {line[:40]!r}. Is this an OpenSourceRIS? {RIVAL_READER}"
        )

    def _retrying(self, exchange: Callable[[], Result]) -> Result:
        for _ in range(_ATTEMPTS - 1):
            try:
                return exchange()
            except (NoReply, _Garbled) as error:
                _log.info("%s: trying again: %s", self._settings.port, error)
                self._in_step = False
        try:
            return exchange()
        except DeviceError:
            self._in_step = False
            raise
