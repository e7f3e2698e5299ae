"""The tinySA and tinySA Ultra spectrum analysers (github.com/erikkaashoek/tinySA).

`scanraw` measures on demand and bypasses the trace, so max-hold or averaging that was left on
cannot reach a reading.
"""

import re
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from irsctl.core.arrays import Floats
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl.plausibility import ReadingCheck
from irsctl_drivers.bands import evenly_spaced
from irsctl_drivers.checks import power_reading
from irsctl_drivers.shell import Shell, ShellSettings

_POINT = np.dtype([("mark", "S1"), ("level", "<i2")])
_STEPS_PER_DB = 32
_FIXED_ZERO_DB = 128
"""The offset of raw levels in firmware that does not tell it."""
_BANDWIDTH = re.compile(r"^(\d+(?:\.\d+)?)(k?)Hz$", re.MULTILINE)


def decode_zero_db(reply: str) -> int:
    """The offset of raw levels, from the reply to `zero`. Firmware before 2021 has it fixed."""
    if reply == "zero?":
        return _FIXED_ZERO_DB
    if match := re.search(r"^(-?\d{1,3})dBm$", reply, re.MULTILINE):
        return int(match[1])
    raise DeviceError(f"the reply to 'zero' was {reply[:80]!r}.")


def decode_rbw_khz(reply: str) -> float | None:
    """The resolution bandwidth, from the reply to `rbw`. Old firmware does not tell it."""
    match = _BANDWIDTH.search(reply)
    return float(match[1]) / (1 if match[2] else 1e3) if match else None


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
        band: bool = False

        @model_validator(mode="after")
        def _has_a_span(self) -> Self:
            if self.band and not 1 <= self.points - 1 <= self.span_hz:
                raise ValueError("'band' needs 'span_hz', and at least two 'points'.")
            return self

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._shell = Shell(settings, context)
        self._zero_db = _FIXED_ZERO_DB
        self._info = ReceiverInfo("power")
        if settings.band:
            band = evenly_spaced(context.carrier_hz, settings.span_hz, settings.points)
            self._info = ReceiverInfo("power", frequencies_hz=band)
        self.reading_check = ReadingCheck(unit_known=True)

    def open(self) -> None:
        shell, rbw_hz = self._shell, self._settings.rbw_hz
        with shell.opening():
            if "tinysa" not in (version := shell.ask("version")).lower():
                raise DeviceError(f"this is no tinySA: its version is {version[:60]!r}.")
            self._zero_db = decode_zero_db(shell.ask("zero"))
            if shell.leaving is None:
                shell.leaving = self._as_found()
            if rbw_hz is not None and (refusal := shell.ask(f"rbw {rbw_hz / 1e3:g}")):
                raise DeviceError(f"'rbw_hz' was refused. In kHz, {refusal.splitlines()[0]!r}.")
            shell.ask("pause")

    def close(self) -> None:
        self._shell.close()

    def describe(self) -> ReceiverInfo:
        return self._info

    def advice(self) -> list[str]:
        return self._shell.advice()

    def tune(self, frequency_hz: float) -> None:
        self._shell.tune(frequency_hz)

    def measure(self) -> Reading:
        settings, centre_hz = self._settings, self._shell.frequency_hz
        points, half_hz = settings.points, round(settings.span_hz / 2)
        start_hz, stop_hz = max(centre_hz - half_hz, 0), centre_hz + half_hz
        if settings.band:  # a scan's last point is one step short of its stop
            stop_hz = start_hz + points * round(settings.span_hz / (points - 1))
        command = f"scanraw {start_hz} {stop_hz} {points}"
        reply = self._shell.ask_binary(command, b"{", 2 + points * _POINT.itemsize)
        levels_dbm = decode_scan(reply, self._zero_db)
        if settings.band:
            return self.reading_check(Reading(spectrum_dbm=levels_dbm), self._info)
        return power_reading(float(levels_dbm.max()) if half_hz else levels_dbm)

    def _as_found(self) -> list[str]:
        """The commands that undo ours."""
        shell = self._shell
        resume = [] if shell.ask("status") == "Paused" else ["resume"]
        if self._settings.rbw_hz is None:
            return resume
        # It tells the bandwidth, but not whether it chose that itself. Trying shows it.
        found_khz = decode_rbw_khz(shell.ask("rbw"))
        shell.ask("rbw auto")
        is_auto = found_khz is None or found_khz == decode_rbw_khz(shell.ask("rbw"))
        return ["rbw auto" if is_auto else f"rbw {found_khz:g}", *resume]
