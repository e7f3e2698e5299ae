"""Spectrum and network analysers on a raw SCPI socket.

As on the real ones, a free-running sweep predates the pattern, an unknown query is never
answered, and MEAS or CONF undoes the user's settings.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from irsctl.core.arrays import Complexes
from irsctl.core.units import to_db
from irsctl_drivers.scpi_presets import PRESETS
from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import LOOPBACK, TcpEmulator

_POINTS = 101
"""Of a trace at one frequency. Over a band, the points are the world's frequencies."""
_HIGHEST_HZ = 40e9
_UNTUNED_DBM = -110.0
"""What an analyser reads once its settings have been reset: its noise."""
_CHANNEL_POWER = {"READ:CHP?": "power,density", "FETC:CHP?": "power,density"}
_ADJACENT_CHANNEL = {"READ:ACP:MAIN?": "power"}
_TRACE = {"TRAC:DATA? TRACE1": "trace"}
_QUERIES = {
    "keysight": _CHANNEL_POWER | _TRACE,
    "rigol": _CHANNEL_POWER | _ADJACENT_CHANNEL,
    "rsa5000": _ADJACENT_CHANNEL,
    "rs": {"CALC:MARK:FUNC:POW:RES? CPOW": "power", "CALC:MARK:Y?": "power"} | _TRACE,
    "znb": {"CALC:DATA? SDAT": "complex", "CALC:DATA:STIM?": "hertz"},
    "pna": {"CALC:MEAS:DATA:SDAT?": "complex", "CALC:MEAS:X?": "hertz"},
    "copper-mountain": {"CALC:DATA:SDAT?": "complex", "SENS:FREQ:DATA?": "hertz"},
}
NETWORK_ANALYSERS = ("znb", "pna", "copper-mountain")


class AnalyserModel(DeviceModel):
    def __init__(self, rig: Rig, family: str = "keysight", receiver: int = 0) -> None:
        super().__init__(rig)
        self._family, self._receiver = family, receiver
        self._line = b""
        self.tuned = True
        """Whether the settings that the user made at the front panel still stand."""
        self.power_cycle()

    def connected(self) -> bytes:
        self._line = b""
        return b""

    def power_cycle(self) -> bytes:
        self.continuous, self.format, self.trigger_source = True, "ASC,0", "INT"
        self.centre_hz = self.rig.layout.carrier_hz
        self._last: Complexes | None = None
        self._running: Complexes | None = None
        self._errors: list[str] = []
        return b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        *lines, self._line = (self._line[-4096:] + data).split(b"\n")
        for line in lines:
            answers = [self._run(_short(part)) for part in line.decode("latin-1").split(";")]
            if any(answers):
                yield b";".join(filter(None, answers)) + b"\n"

    def damage(self, reply: bytes) -> bytes:
        """TCP guards the bytes; what goes wrong is the instrument's framing."""
        return b"\xff" + reply[1:3] + b"\n"

    def garble(self, data: bytes) -> bytes | None:
        """The instrument does not understand the query."""
        return data.replace(b"?", b"??") if b"?" in data else None

    def invalid(self, reply: bytes) -> bytes | None:
        return b"9.91E37\n" if reply.startswith(b"#") or b"E" in reply[:20] else None

    def _run(self, command: str) -> bytes:
        header, _, argument = command.partition(" ")
        if header in ("INIT", "INIT:IMM") or (
            header == "TRIG:SING" and self.trigger_source == "BUS"
        ):
            self._running = self._sweep()
        elif header in ("*WAI", "*OPC?"):
            self._finish_sweep()
            return b"1" if header == "*OPC?" else b""
        elif header == "INIT:CONT":
            self.continuous = argument in ("ON", "1")
        elif header in ("FORM", "FORM:DATA"):
            self.format = "ASC,0" if argument.startswith("ASC") else argument
        elif header == "SENS:FREQ:CENT" and re.fullmatch(r"\d{5,12}", argument):
            self.centre_hz = min(float(argument), _HIGHEST_HZ)
        elif header == "TRIG:SOUR":
            self.trigger_source = argument
        elif header in (settings := self._settings()):
            return settings[header].encode()
        elif header == "SYST:ERR?":
            return (self._errors.pop(0) if self._errors else '0,"No error"').encode()
        elif header == "*RST" or header.startswith(("MEAS", "CONF")):
            self.tuned = False
            return self._run("READ:CHP?") if header == "MEAS:CHP?" else b""
        elif _QUERIES[self._family].get(command) == "hertz":
            return self._list(self._points(self.rig.band_hz))
        elif command in _QUERIES[self._family]:
            return self._result(_QUERIES[self._family][command], fresh=header.startswith("READ"))
        elif command:
            self._errors = [*self._errors[-9:], '-113,"Undefined header"']
        return b""

    def _settings(self) -> dict[str, str]:
        """The answers to queries that need no sweep."""
        return {
            "*IDN?": f"irsctl-sim,{self._family},0,1.0",
            "INIT:CONT?": str(int(self.continuous)),
            "FORM?": self.format,
            "FORM:DATA?": self.format,
            "TRIG:SOUR?": self.trigger_source,
            "SENS:FREQ:CENT?": f"{self.centre_hz:.0f}",
            "SENS:FREQ:STAR?": f"{self.rig.band_hz[0]:.0f}",
            "SENS:FREQ:STOP?": f"{self.rig.band_hz[-1]:.0f}",
        }

    def _sweep(self) -> Complexes:
        """Amplitudes in √mW over the rig's band."""
        self.rig.pause(self.rig.reading_s)
        if self.tuned and self._family in NETWORK_ANALYSERS:
            detuned_hz = self.centre_hz - self.rig.layout.carrier_hz
            return self.rig.gains(self._receiver, self.rig.band_hz + detuned_hz)
        untuned_dbm = np.full(len(self.rig.band_hz), _UNTUNED_DBM)
        levels_dbm = self.rig.spectrum_dbm(self._receiver) if self.tuned else untuned_dbm
        return np.asarray(10 ** (levels_dbm / 20), np.complex128)

    def _finish_sweep(self) -> None:
        if self._running is not None:
            self._last, self._running = self._running, None

    def _result(self, form: str, *, fresh: bool) -> bytes:
        if fresh:
            self._last = self._sweep()
        gains = self._last
        if self.continuous and self.trigger_source != "BUS" and not fresh:
            self._running = self._sweep()
            gains = self._running if gains is None else gains
        self._finish_sweep()
        if gains is None:
            return b"-9.99000000E+02"
        if form == "complex":
            return self._list(self._points(gains).view(np.float64))
        powers_mw = np.maximum(abs(gains) ** 2, 1e-30)
        power_dbm = to_db(float(powers_mw.mean()))
        if form == "power":
            return f"{power_dbm:.8E}".encode()
        if form == "power,density":
            return f"{power_dbm:.8E},{power_dbm - 63:.8E}".encode()
        if len(gains) == 1:
            # The ripple averages out in linear power, and would not in dB.
            powers_mw = powers_mw * (1 + 0.9 * np.cos(2 * np.pi * 7 * np.arange(_POINTS) / _POINTS))
        return self._list(10 * np.log10(powers_mw))

    def _points(self, values: np.ndarray) -> np.ndarray:
        return values.repeat(_POINTS) if len(values) == 1 else values

    def _list(self, values: np.ndarray) -> bytes:
        if not self.format.startswith("REAL"):
            return ",".join(f"{value:.9E}" for value in values).encode()
        # A Copper Mountain's REAL is 64 bits, and its REAL32 is 32.
        is_wide = self.format == ("REAL" if self._family == "copper-mountain" else "REAL,64")
        data = values.astype(f"{'>' if self._family == 'pna' else '<'}f{4 + 4 * is_wide}").tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data


def _short(command: str) -> str:
    """A command in SCPI's short form, without the suffixes that default to 1."""
    header, _, argument = command.strip().upper().lstrip(":").partition(" ")

    def shorten(word: re.Match[str]) -> str:
        name = word[1]
        return name if len(name) <= 4 else name[: 3 if name[3] in "AEIOU" else 4]

    return f"{re.sub(r'([A-Z]+)1?', shorten, header)} {argument.strip()}".strip()


def on_socket(model: DeviceModel, **keys: Any) -> Emulator:
    """`keys` go into the `[receiver]` table."""

    def table(port: int) -> dict[str, Any]:
        return {"driver": "scpi", "resource": f"TCPIP::{LOOPBACK}::{port}::SOCKET", **keys}

    return TcpEmulator(model, table)


def analyser(site: Site, family: str = "keysight", **keys: Any) -> Emulator:
    """One whose preset reads a trace keeps it if the world has a band, and only then."""
    if PRESETS.get(keys.get("preset", ""), {}).get("reply"):
        keys["band"] = bool(site.rig.world.frequencies_hz)
    return on_socket(AnalyserModel(site.rig, family, site.receiver), **keys)
