"""The OpenSourceRIS board's firmware."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import serial_emulator, serial_over_tcp

_BYTE_S = 10 / 115_200
_UPDATE_S = 0.0225  # for a whole exchange, as one lab measured it
_LONGEST_LINE = 1 << 19


class OpenSourceRisModel(DeviceModel):
    boot_s = 0.53

    def __init__(self, rig: Rig, tile: int = 0, firmware: str = "1.1") -> None:
        super().__init__(rig)
        self._index, self._tile, self._firmware = tile, rig.layout.tiles[tile], firmware
        self._write = re.compile(rb"!0X([0-9A-F]{%d})" % (2 * -(-self._tile.elements // 8)))
        self._line = b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        line, ended, rest = (self._line + data).partition(b"\n")
        line = re.split(rb"[\r ]", line)[-1]
        self._line = b"" if ended else line[-_LONGEST_LINE:]
        if not ended:
            return
        if reply := self._reply(line.upper()):
            yield reply  # and what was sent meanwhile is lost: there is no pipelining
        elif rest:
            yield from self.receive(rest[-1024:])

    def power_cycle(self) -> bytes:
        self._line = b""
        self.rig.set_tile(self._index, None)
        return (
            f"\nOpen Source RIS\nFirmware version: {self._firmware}\n"
            f"Serial no.: {12 + self._index:3}\nRow count: {self._tile.rows}\n"
            f"Column count: {self._tile.columns}\n\n#READY!\n"
        ).encode()

    def damage(self, reply: bytes) -> bytes:
        return _other_digit(reply) if reply.startswith(b"#0X") else super().damage(reply)

    def garble(self, data: bytes) -> bytes | None:
        return _other_digit(data) if b"!0X" in data.upper() else None

    def _reply(self, command: bytes) -> bytes:
        if written := self._write.fullmatch(command):
            self.rig.pause(_UPDATE_S)
            packed = np.frombuffer(bytes.fromhex(written[1].decode()), np.uint8)
            self.rig.set_tile(self._index, np.unpackbits(packed, count=self._tile.elements))
            return b"#OK\n"
        if command == b"!RESET" and self._firmware != "1.0":
            banner = self.power_cycle()
            self.rig.pause(self.boot_s)
            return banner
        reply = ""
        if command == b"?PATTERN":
            reply = f"#0X{np.packbits(self.rig.tile(self._index)).tobytes().hex().upper()}\n"
        elif command == b"?VEXT":
            reply = "#09.14 V\n"
        elif command == b"?SERIALNO" and self._firmware != "1.0":
            reply = f"#SerNo: {12 + self._index:3}\n"
        self.rig.pause((len(command) + 1 + len(reply)) * _BYTE_S)
        return reply.encode()


def _other_digit(line: bytes) -> bytes:
    """The worst that noise can do here: one hex digit turns into another."""
    return line[:-2] + (b"1" if line[-2:-1] == b"0" else b"0") + line[-1:]


def _table(site: Site) -> dict[str, Any]:
    tile = site.rig.layout.tiles[site.tile]
    size = {"rows": tile.rows, "columns": tile.columns}
    return {"driver": "opensourceris"} | ({} if set(size.values()) == {16} else size)


def on_usb(site: Site, firmware: str = "1.1") -> Emulator:
    model = OpenSourceRisModel(site.rig, site.tile, firmware)
    return serial_emulator(model, site.folder, _table(site))


def on_tcp(site: Site) -> Emulator:
    return serial_over_tcp(OpenSourceRisModel(site.rig, site.tile), _table(site))
