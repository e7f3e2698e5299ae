"""Spectrum and network analysers on a raw SCPI socket.

As on the real ones, a free-running sweep predates the pattern, an unknown query is never
answered, and MEAS or CONF undoes the user's settings.
"""

import re
from collections.abc import Iterator

import numpy as np

from irsctl.core.arrays import Complexes
from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import LOOPBACK, TcpEmulator

_POINTS = 101
_UNTUNED_DBM = -110.0
_QUERIES = {
    "keysight": {"READ:CHP?": "power,density", "FETC:CHP?": "power,density"},
    "rigol": {"READ:CHP?": "power,density", "FETC:CHP?": "power,density"},
    "rs": {
        "CALC:MARK:FUNC:POW:RES? CPOW": "power",
        "CALC:MARK:Y?": "power",
        "TRAC:DATA? TRACE1": "trace",
    },
    "znb": {"CALC:DATA? SDAT": "complex"},
    "pna": {"CALC:MEAS:DATA:SDAT?": "complex"},
}


class AnalyserModel(DeviceModel):
    def __init__(self, rig: Rig, family: str = "keysight") -> None:
        super().__init__(rig)
        self._family = family
        self._line = b""
        self.tuned = True
        """Whether the settings that the user made at the front panel still stand."""
        self.power_cycle()

    def connected(self) -> bytes:
        self._line = b""
        return b""

    def power_cycle(self) -> bytes:
        self.continuous, self._binary = True, False
        self._last: complex | None = None
        self._running: complex | None = None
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
        if header in ("INIT", "INIT:IMM"):
            self._running = self._sweep()
        elif header in ("*WAI", "*OPC?"):
            self._finish_sweep()
            return b"1" if header == "*OPC?" else b""
        elif header == "INIT:CONT":
            self.continuous = argument in ("ON", "1")
        elif header in ("FORM", "FORM:DATA"):
            self._binary = argument.startswith("REAL")
        elif header == "*IDN?":
            return f"irsctl-sim,{self._family},0,1.0".encode()
        elif header == "SYST:ERR?":
            return (self._errors.pop(0) if self._errors else '0,"No error"').encode()
        elif header == "*RST" or header.startswith(("MEAS", "CONF")):
            self.tuned = False
            return self._run("READ:CHP?") if header == "MEAS:CHP?" else b""
        elif command in _QUERIES[self._family]:
            return self._result(_QUERIES[self._family][command], fresh=header.startswith("READ"))
        elif command:
            self._errors = [*self._errors[-9:], '-113,"Undefined header"']
        return b""

    def _sweep(self) -> complex:
        self.rig.pause(self.rig.reading_s)
        if not self.tuned:
            return complex(10 ** (_UNTUNED_DBM / 20))
        if self._family in ("znb", "pna"):
            return self.rig.gain()
        return complex(10 ** (self.rig.power_dbm() / 20))

    def _finish_sweep(self) -> None:
        if self._running is not None:
            self._last, self._running = self._running, None

    def _result(self, form: str, *, fresh: bool) -> bytes:
        if fresh:
            self._last = self._sweep()
        gain = self._last
        if self.continuous and not fresh:
            self._running = self._sweep()
            gain = self._running if gain is None else gain
        self._finish_sweep()
        if gain is None:
            return b"-9.99000000E+02"
        power_dbm = 20 * np.log10(max(abs(gain), 1e-15))
        if form == "power":
            return f"{power_dbm:.8E}".encode()
        if form == "power,density":
            return f"{power_dbm:.8E},{power_dbm - 63:.8E}".encode()
        if form == "complex":
            points: Complexes = np.full(_POINTS, gain)
            return self._list(points.view(np.float64))
        # The ripple averages out in linear power, and would not in dB.
        ripple = 1 + 0.9 * np.cos(2 * np.pi * 7 * np.arange(_POINTS) / _POINTS)
        return self._list(power_dbm + 10 * np.log10(ripple))

    def _list(self, values: np.ndarray) -> bytes:
        if not self._binary:
            return ",".join(f"{value:.8E}" for value in values).encode()
        data = values.astype(">f4" if self._family == "pna" else "<f4").tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data


def _short(command: str) -> str:
    """A command in SCPI's short form, without the suffixes that default to 1."""
    header, _, argument = command.strip().upper().lstrip(":").partition(" ")

    def shorten(word: re.Match[str]) -> str:
        name = word[1]
        return name if len(name) <= 4 else name[: 3 if name[3] in "AEIOU" else 4]

    return f"{re.sub(r'([A-Z]+)1?', shorten, header)} {argument.strip()}".strip()


def analyser(site: Site, family: str = "keysight", **keys: str) -> Emulator:
    """`keys` go into the `[receiver]` table."""

    def table(port: int) -> dict[str, str]:
        return {"driver": "scpi", "resource": f"TCPIP::{LOOPBACK}::{port}::SOCKET", **keys}

    return TcpEmulator(AnalyserModel(site.rig, family), table)
