"""The tinySA and tinySA Ultra spectrum analysers (github.com/erikkaashoek/tinySA).

`scanraw` measures on demand and bypasses the trace, so max-hold or averaging that was left on
cannot reach a reading.
"""

import re
from typing import Annotated

import numpy as np
from pydantic import Field

from irsctl.core.arrays import Floats
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import power_reading
from irsctl_drivers.shell import Shell, ShellSettings

_POINT = np.dtype([("mark", "S1"), ("level", "<i2")])
_STEPS_PER_DB = 32
_FIXED_ZERO_DB = 128


def decode_zero_db(reply: str) -> int:
    """The offset of raw levels, from the reply to `zero`. Firmware before 2021 has it fixed."""
    if reply == "zero?":
        return _FIXED_ZERO_DB
    if match := re.search(r"^(-?\d{1,3})dBm$", reply, re.MULTILINE):
        return int(match[1])
    raise DeviceError(f"the reply to 'zero' was {reply[:80]!r}.")


def decode_scan(reply: bytes, zero_db: int) -> Floats:
    """Levels in dBm from `{`, then `x` and two bytes for each point, then `}`."""
    points = np.frombuffer(reply[1:-1], _POINT)
    if not reply.endswith(b"}") or (points["mark"] != b"x").any():
        raise DeviceError("a scan arrived damaged. Check the cable.")
    return np.asarray(points["level"] / _STEPS_PER_DB - zero_db, np.float64)


class TinySa:
    class Settings(ShellSettings):
        span_hz: Annotated[float, Field(ge=0, le=1e9)] = 0.0
        points: Annotated[int, Field(ge=1, le=10_000)] = 16
        rbw_hz: Annotated[float, Field(ge=200, le=850e3)] | None = None

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._shell = Shell(settings, context)
        self._zero_db = _FIXED_ZERO_DB

    def open(self) -> None:
        shell, rbw_hz = self._shell, self._settings.rbw_hz
        with shell.opening():
            if "tinysa" not in (version := shell.ask("version")).lower():
                raise DeviceError(f"this is no tinySA: its version is {version[:60]!r}.")
            self._zero_db = decode_zero_db(shell.ask("zero"))
            if rbw_hz is not None and (refusal := shell.ask(f"rbw {rbw_hz / 1e3:g}")):
                raise DeviceError(f"'rbw_hz' was refused. In kHz, {refusal.splitlines()[0]!r}.")
            shell.ask("pause")

    def close(self) -> None:
        self._shell.close()

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo("power")

    def measure(self) -> Reading:
        centre_hz, points = self._shell.frequency_hz, self._settings.points
        half_hz = round(self._settings.span_hz / 2)
        command = f"scanraw {max(centre_hz - half_hz, 0)} {centre_hz + half_hz} {points}"
        reply = self._shell.ask_binary(command, b"{", 2 + points * _POINT.itemsize)
        levels_dbm = decode_scan(reply, self._zero_db)
        return power_reading(float(levels_dbm.max()) if half_hz else levels_dbm)
