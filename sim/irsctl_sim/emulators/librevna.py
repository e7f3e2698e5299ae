"""The SCPI server of the LibreVNA's desktop program.

As in the real one, each query is answered on a line of its own, a trace is empty while a sweep
is under way, and SINGLE starts no sweep while the last one still counts as running.
"""

from collections.abc import Iterator

import numpy as np

from irsctl.core.arrays import Complexes
from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.scpi import on_socket

_POLLS_A_SWEEP = 2
"""A sweep ends after this many questions, which shows up a driver that hurries."""
_WORDS = {True: "TRUE", False: "FALSE"}


class LibreVnaModel(DeviceModel):
    def __init__(self, rig: Rig, receiver: int = 0) -> None:
        super().__init__(rig)
        self._receiver = receiver
        self._line = b""
        self.power_cycle()

    def connected(self) -> bytes:
        self._line = b""
        return b""

    def power_cycle(self) -> bytes:
        self.single, self.running = False, True
        self._trace: Complexes | None = None
        self._polls_left = 0
        return b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        *lines, self._line = (self._line[-4096:] + data).split(b"\n")
        for command in b";".join(lines).decode("latin-1").upper().split(";"):
            if answer := self._run(command.strip().lstrip(":").removeprefix("VNA:")):
                yield answer.encode() + b"\n"

    def invalid(self, reply: bytes) -> bytes | None:
        return b"[5530000000,NaN,NaN]\n" if reply.startswith(b"[") else None

    def _run(self, command: str) -> str:
        if command in ("ACQ:RUN", "ACQ:STOP"):
            self.running = command == "ACQ:RUN"
        elif command in ("ACQ:SINGLE TRUE", "ACQ:SINGLE FALSE"):
            was_idle, self.single = not (self.single and self.running), command.endswith("TRUE")
            if self.single and was_idle:
                self.running, self._trace, self._polls_left = True, None, _POLLS_A_SWEEP
        elif command == "ACQ:SINGLE?":
            return _WORDS[self.single]
        elif command == "ACQ:FIN?":
            self._polls_left -= 1
            if self._polls_left == 0:
                self.rig.pause(self.rig.reading_s)
                self._trace = self.rig.gains(self._receiver)
            return _WORDS[self._trace is not None]
        elif command == "TRAC:DATA? S21":
            return self._triples()
        return ""

    def _triples(self) -> str:
        if self._trace is None:
            return "EMPTY"
        points = np.column_stack([self.rig.band_hz, self._trace.real, self._trace.imag])
        return ",".join(f"[{hertz:.0f},{re:g},{im:g}]" for hertz, re, im in points)


def gui(site: Site) -> Emulator:
    band = bool(site.rig.world.frequencies_hz)
    return on_socket(LibreVnaModel(site.rig, site.receiver), preset="librevna", band=band)
