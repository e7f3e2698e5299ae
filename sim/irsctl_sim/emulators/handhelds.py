"""The tinySA and the NanoVNA, behind the serial shell that they share."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from irsctl_drivers.nanovna import HIGHEST_HZ
from irsctl_drivers.shell import PROMPT
from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import serial_emulator

_LONGEST_LINE = 47
"""The firmware's shell drops what goes beyond this."""
_AUTO_KHZ = 300.0
_FLOOR_DBM = -120.0
_POINT_S = 0.002
_CONVERTED_HZ = 1_000_000_000
"""Where a NanoVNA sees a carrier that is beyond its range."""


class ShellModel(DeviceModel):
    boot_s = 1.0
    name = ""
    version = ""

    def __init__(self, rig: Rig, receiver: int = 0) -> None:
        super().__init__(rig)
        self.paused, self._receiver = False, receiver
        self._line = b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        echo = b""
        for code in data:
            if code == ord("\r"):
                words, self._line = self._line.decode("latin-1").split(), b""
                yield echo + b"\r\n" + (self._run(*words) if words else b"") + PROMPT
                echo = b""
            elif code >= ord(" ") and len(self._line) < _LONGEST_LINE:
                self._line += bytes([code])
                echo += bytes([code])
        if echo:
            yield echo

    def power_cycle(self) -> bytes:
        self.paused, self._line = False, b""
        return f"\r\n{self.name} Shell\r\n".encode() + PROMPT

    def damage(self, reply: bytes) -> bytes:
        """USB has its own checksums, so bytes go missing but do not change."""
        return reply[: len(reply) // 2] + reply[len(reply) // 2 + 32 :]

    def _run(self, command: str, *arguments: str) -> bytes:
        if command in ("pause", "resume"):
            self.paused = command == "pause"
            return b""
        return f"{self.version if command == 'version' else command + '?'}\r\n".encode("latin-1")


class TinySaModel(ShellModel):
    """A tinySA Ultra that hears a tone at each of the world's frequencies."""

    name = "tinySA"
    version = "tinySA4_v1.4-emulated\r\nHW Version:V0.4.5.1 "
    zero_db = 174
    rbw_khz: float | None = None
    """None is automatic."""

    def invalid(self, reply: bytes) -> bytes | None:
        """A touch on the screen cuts a scan short, and no prompt follows."""
        start = reply.find(b"\r\n{x")
        return None if start < 0 else reply[: start + 6] + b"}"

    def _run(self, command: str, *arguments: str) -> bytes:
        try:
            if command == "scanraw":
                return self._scan(*map(int, arguments))
            if command == "rbw":
                return self._set_rbw(*arguments)
        except (TypeError, ValueError):
            return f"usage: {command} ...\r\n".encode()
        if command == "status":
            return b"Paused\r\n" if self.paused else b"Resumed\r\n"
        if command == "zero":
            return f"usage: zero {{level}}\r\n{self.zero_db}dBm\r\n".encode()
        return super()._run(command)

    def _set_rbw(self, word: str = "") -> bytes:
        if not word:
            return f"usage: rbw 0.2..850|auto\r\n{self.rbw_khz or _AUTO_KHZ:.1f}kHz\r\n".encode()
        self.rbw_khz = None if word == "auto" else float(word)
        return b""

    def _scan(self, start_hz: int, stop_hz: int, points: int = 450) -> bytes:
        if start_hz > stop_hz or not 0 < points <= 100_000:
            return b"frequency range is invalid\r\n"
        self.rig.pause(points * _POINT_S)
        step_hz = (stop_hz - start_hz) // points
        apart_hz = abs((start_hz + step_hz * np.arange(points))[:, None] - self.rig.band_hz)
        is_heard = apart_hz.min(axis=1) <= max(step_hz, (self.rbw_khz or _AUTO_KHZ) * 1e3) / 2
        nearest_dbm = self.rig.spectrum_dbm(self._receiver)[apart_hz.argmin(axis=1)]
        levels_dbm = np.where(is_heard, nearest_dbm, _FLOOR_DBM)
        raw = (struct.pack("<ch", b"x", round(32 * (dbm + self.zero_db))) for dbm in levels_dbm)
        return b"{" + b"".join(raw) + b"}"


class NanoVnaModel(ShellModel):
    """A carrier beyond its range reaches it through frequency converters."""

    name = "NanoVNA"
    version = "1.2.00"

    def __init__(self, rig: Rig, receiver: int = 0) -> None:
        super().__init__(rig, receiver)
        self.points = 101
        """Of the sweep on its screen. As in NanoVNA-D, a scan changes this."""
        carrier_hz = round(rig.layout.carrier_hz)
        self.link_hz = carrier_hz if carrier_hz <= HIGHEST_HZ else _CONVERTED_HZ

    def invalid(self, reply: bytes) -> bytes | None:
        echo, *rows, prompt = reply.split(b"\r\n")
        if not echo.startswith(b"scan "):
            return None
        return b"\r\n".join([echo, *(row.split()[0] + b" inf inf " for row in rows), prompt])

    def _run(self, command: str, *arguments: str) -> bytes:
        if command == "sweep" and not arguments:
            return f"50000 900000000 {self.points}\r\n".encode()
        if command != "scan":
            return super()._run(command)
        try:
            start_hz, stop_hz, points, mask = (int(word) % 2**32 for word in arguments)
        except ValueError:
            return b"usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]\r\n"
        if not 1 < points <= 101:
            return b"sweep points exceeds range 101\r\n"
        self.paused, self.points, rows = True, points, []
        if not mask:
            return b""
        self.rig.pause(points * _POINT_S)
        grid_hz = start_hz + (stop_hz - start_hz) * np.arange(points) // (points - 1)
        at_surface_hz = grid_hz + self.rig.layout.carrier_hz - self.link_hz
        for hertz, s21 in zip(grid_hz, self.rig.gains(self._receiver, at_surface_hz), strict=True):
            columns = (f"{hertz} ", "0.050000000 0.020000000 ", f"{s21.real:.9f} {s21.imag:.9f} ")
            rows.append("".join(c for bit, c in enumerate(columns) if mask >> bit & 1) + "\r\n")
        return "".join(rows).encode()


def tinysa(site: Site) -> Emulator:
    table = {"driver": "tinysa"} | _band_keys(site.rig)
    return serial_emulator(TinySaModel(site.rig, site.receiver), site.folder, table)


def nanovna(site: Site) -> Emulator:
    model = NanoVnaModel(site.rig, site.receiver)
    table = {"driver": "nanovna", "frequency_hz": model.link_hz} | _band_keys(site.rig)
    return serial_emulator(model, site.folder, table)


def _band_keys(rig: Rig) -> dict[str, Any]:
    return {"band": True} | rig.band_keys if rig.band_keys else {}
