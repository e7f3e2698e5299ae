"""The socket server on an OpenRIS's Raspberry Pi, with up to three tiles behind it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from irsctl.core.layout import Layout, Tile
from irsctl_drivers.openris.codec import ACCEPTED, COMMAND_BYTES, REFUSED, TILE
from irsctl_sim.emulators.base import DeviceModel, Emulator, HangUp, Site, WireFault
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import LOOPBACK, TcpEmulator

_TILES_A_SERVER = 3
_BITS = 512
_UPDATE_S = 0.01
"""The pause in the design's own example."""


def layout() -> Layout:
    return Layout((Tile(TILE.rows, TILE.columns, TILE.pitch_m, TILE.states),), 3.5e9)


class OpenRisModel(DeviceModel):
    """The link uses the polarisation of each cell's first bit.

    A tile is mounted as the design's example implies: the rows sent are its columns, bottom first.
    """

    def __init__(self, rig: Rig, first_tile: int = 0) -> None:
        super().__init__(rig)
        self._tiles = range(len(rig.layout.tiles))[first_tile:][:_TILES_A_SERVER]

    def receive(self, data: bytes) -> Iterator[bytes]:
        for start in range(0, len(data) - COMMAND_BYTES + 1, COMMAND_BYTES):
            command = data[start : start + COMMAND_BYTES]
            number, bits = command[:2], command[2:].replace(b";", b" ").split()
            if number not in (b"01", b"02", b"03") or not all(map(bytes.isdigit, bits)):
                raise HangUp  # the real one stops with a traceback
            if len(bits) < _BITS:
                yield REFUSED
                raise HangUp
            self.rig.pause(_UPDATE_S)
            if int(number) <= len(self._tiles):
                states = np.array([bit != b"0" for bit in bits[::2]], np.uint8)
                self.rig.set_tile(
                    self._tiles[int(number) - 1], states.reshape(16, 16).T[::-1].ravel()
                )
            yield ACCEPTED

    def power_cycle(self) -> bytes:
        for tile in self._tiles:
            self.rig.set_tile(tile, None)
        return b""

    def garble(self, data: bytes) -> bytes:
        """TCP keeps the bytes, but may split them, and then the server ignores both parts."""
        return data[: len(data) // 2]


class _FurtherTile(Emulator):
    """A tile on a server that is already running. Its faults are the server's."""

    def __init__(self, server: Emulator, table: dict[str, Any]) -> None:
        super().__init__(server.model)
        self._server, self.table = server, table

    def replug(self, *, rename: bool = False) -> None:
        self._server.replug()

    def unplug(self) -> None:
        self._server.unplug()

    def arm(self, fault: WireFault, count: int | None = 1, seconds: float = 0.0) -> None:
        self._server.arm(fault, count, seconds)

    def disarm(self) -> None:
        self._server.disarm()


def tile(site: Site) -> Emulator:
    if place := site.tile % _TILES_A_SERVER:
        server = site.shared["openris"]
        return _FurtherTile(server, server.table | {"tile": place + 1})
    site.shared["openris"] = emulator = TcpEmulator(
        OpenRisModel(site.rig, site.tile),
        lambda port: {
            "driver": "openris",
            "host": LOOPBACK,
            "port": port,
            "tile": 1,
            "cell_order": "example",
        },
        one_client=True,
    )
    return emulator
