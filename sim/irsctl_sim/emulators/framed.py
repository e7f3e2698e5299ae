"""A home-made board: an Arduino that runs the sketch for the framed protocol."""

import os
import select
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from irsctl.core.layout import Layout, Tile
from irsctl_drivers.framed import codec
from irsctl_drivers.framed.codec import Board, Frame, Kind, Refusal
from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import PtyEmulator, serial_over_tcp
from irsctl_sim.worlds.kinds import CARRIER_HZ

if sys.platform != "win32":
    import fcntl
    import termios

_BYTE_S = 10 / 115_200
_LONGEST_FRAME = 1 << 18
_QUICK_BOOT_S = 0.02
"""On a rig that is not paced: long enough to lose a request that is sent at once."""
_CONTROL_MODES = 2


def layout(bits: int = 2, rows: int = 16, columns: int = 16) -> Layout:
    states = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    return Layout((Tile(rows, columns, (0.027, 0.027), tuple(states.tolist())),), CARRIER_HZ)


class FramedModel(DeviceModel):
    boot_s = 1.0

    def __init__(self, rig: Rig, index: int = 0) -> None:
        super().__init__(rig)
        tile = rig.layout.tiles[index]
        bits = (len(tile.states) - 1).bit_length()
        self._index, self._board = index, Board(tile.rows, tile.columns, bits, tile.pitch_m)
        self._unended = b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        *requests, unended = (self._unended + data).split(codec.END)
        self._unended = unended[:_LONGEST_FRAME]
        for request in filter(None, requests):
            reply = codec.encode(self._answer(codec.decode(request)))
            self.rig.pause((len(request) + len(reply)) * _BYTE_S)
            yield reply

    def power_cycle(self) -> bytes:
        self._unended = b""
        self.rig.set_tile(self._index, None)
        return codec.encode(Frame(0, Kind.STARTED))

    def _answer(self, request: Frame | None) -> Frame:
        if request is None:
            return _refusal(0, Refusal.DAMAGED)
        board, kind, payload = self._board, request.kind, b""
        if request.version != codec.VERSION:
            return _refusal(request.sequence, Refusal.OTHER_VERSION)
        if kind not in (Kind.DESCRIBE, Kind.APPLY, Kind.READ):
            return _refusal(request.sequence, Refusal.UNKNOWN_COMMAND)
        if len(request.payload) != (board.pattern_bytes if kind == Kind.APPLY else 0):
            return _refusal(request.sequence, Refusal.WRONG_LENGTH)
        if kind == Kind.APPLY:
            self.rig.set_tile(self._index, codec.unpack_states(request.payload, board))
        elif kind == Kind.READ:
            payload = codec.pack_states(self.rig.tile(self._index), board.bits)
        else:
            payload = codec.pack_board(board)
        return Frame(request.sequence, kind | codec.REPLY, payload)


class ArduinoEmulator(PtyEmulator):
    """Resets when the port is opened, unless the last client left DTR up by clearing HUPCL.

    A pty has no DTR. But pyserial flushes a port as it opens it, and packet mode reports that.
    """

    def _connect(self, rename: bool) -> None:
        super()._connect(rename)
        modes = termios.tcgetattr(self._far)
        modes[_CONTROL_MODES] |= termios.HUPCL
        termios.tcsetattr(self._far, termios.TCSANOW, modes)
        fcntl.ioctl(self._near, termios.TIOCPKT, struct.pack("i", 1))

    def _serve(self) -> None:
        while self._woken not in select.select([self._near, self._woken], [], [])[0]:
            with suppress(BlockingIOError):
                packet = os.read(self._near, 1 << 16)
                if packet[0] == termios.TIOCPKT_DATA:
                    self.exchange(packet[1:], self._say)
                elif packet[0] & termios.TIOCPKT_FLUSHREAD and self._dtr_fell():
                    self._reset()

    def _dtr_fell(self) -> bool:
        return bool(termios.tcgetattr(self._far)[_CONTROL_MODES] & termios.HUPCL)

    def _reset(self) -> None:
        with self._model_lock:
            greeting = self.model.power_cycle()
        self._leaving.wait(self.model.boot_s if self.model.rig.paced else _QUICK_BOOT_S)
        with suppress(BlockingIOError):
            while os.read(self._near, 1 << 16):
                pass  # what the bootloader heard never reaches the sketch
        self._say(greeting)


def arduino(site: Site) -> Emulator:
    model, table = FramedModel(site.rig, site.tile), {"driver": "framed"}
    if sys.platform == "win32":
        return serial_over_tcp(model, table)
    return ArduinoEmulator(model, site.folder, table)


def _refusal(sequence: int, reason: Refusal) -> Frame:
    return Frame(sequence, Kind.REFUSED, bytes([reason]))
