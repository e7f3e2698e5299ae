"""S21 from a NanoVNA with the text shell: the original, the -H and the -H4."""

import re
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from irsctl.config.reading import Positive
from irsctl.core.arrays import Complexes
from irsctl.core.units import from_db
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl_drivers.bands import evenly_spaced
from irsctl_drivers.checks import channel_reading
from irsctl_drivers.shell import Shell, ShellSettings

HIGHEST_HZ = 2.7e9
"""Where the firmware's range stops."""
_FREQUENCY_AND_S21 = 0b101
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_ROW = re.compile(rf"(\d{{1,12}}) +{_NUMBER} +{_NUMBER}", re.IGNORECASE | re.ASCII)
_SWEEP = re.compile(r"(\d{1,12}) (\d{1,12}) (\d{1,4})", re.ASCII)


def decode_scan(reply: str, frequency_hz: int, points: int, span_hz: int = 0) -> Complexes:
    """S21 from rows of a frequency, a real part and an imaginary part, from `frequency_hz` up."""
    lines = reply.splitlines()
    rows = [row for line in lines if (row := _ROW.fullmatch(line.strip()))]
    if not len(rows) == len(lines) == points:
        raise DeviceError(
            f"the reply to a scan was {reply[:80]!r}, not {points} points of S21. "
            "Firmware from before March 2020 needs updating."
        )
    for row, hertz in zip(rows, frequency_hz + np.linspace(0, span_hz, points), strict=True):
        if abs(int(row[1]) - hertz) > bool(span_hz):  # it rounds each point to a whole hertz
            raise DeviceError(f"it measured at {row[1]} Hz: {hertz:.0f} Hz is beyond its range.")
    return np.array([complex(float(row[2]), float(row[3])) for row in rows])


class NanoVna:
    class Settings(ShellSettings):
        # The firmware divides by one less than this.
        points: Annotated[int, Field(ge=2, le=401)] = 11
        source_dbm: Annotated[float, Field(ge=-100, le=60)] = 0.0
        band: bool = False
        span_hz: Positive | None = None

        @model_validator(mode="after")
        def _has_a_span(self) -> Self:
            if self.band != (self.span_hz is not None):
                raise ValueError("band = true and 'span_hz' go together.")
            return self

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._shell = Shell(settings, context)
        self._band: tuple[float, ...] = ()
        if settings.span_hz:
            self._band = evenly_spaced(context.carrier_hz, settings.span_hz, settings.points)

    def open(self) -> None:
        with self._shell.opening():
            # A tinySA has the same USB id and a `scan` whose numbers would pass for S21.
            if "tinysa" in self._shell.ask("version").lower():
                raise DeviceError('this is a tinySA. Set driver = "tinysa".')
            if self._shell.leaving is None:
                self._shell.leaving = self._as_found()

    def close(self) -> None:
        self._shell.close()

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo("coherent", frequencies_hz=self._band)

    def advice(self) -> list[str]:
        advice = self._shell.advice()
        if self._shell.frequency_hz + (self._settings.span_hz or 0) / 2 > HIGHEST_HZ:
            advice.append(
                f"above {HIGHEST_HZ / 1e9:g} GHz most NanoVNAs answer, but only with noise."
            )
        return advice

    def tune(self, frequency_hz: float) -> None:
        self._shell.tune(frequency_hz)

    def measure(self) -> Reading:
        points, half_hz = self._settings.points, round((self._settings.span_hz or 0) / 2)
        start_hz, stop_hz = self._shell.frequency_hz - half_hz, self._shell.frequency_hz + half_hz
        reply = self._shell.ask(f"scan {start_hz} {stop_hz} {points} {_FREQUENCY_AND_S21}")
        with np.errstate(invalid="ignore", over="ignore"):
            s21 = decode_scan(reply, start_hz, points, 2 * half_hz)
            s21 = s21[:, None] if self._band else s21.mean(keepdims=True)
            return channel_reading(s21 * from_db(self._settings.source_dbm / 2))

    def _as_found(self) -> list[str]:
        """NanoVNA-D keeps a scan's number of points. One that prints nothing sets it back."""
        sweep = _SWEEP.fullmatch(self._shell.ask("sweep"))
        if sweep is None or int(sweep[3]) == self._settings.points:
            return ["resume"]
        return [f"scan {sweep[0]} 0", "resume"]
