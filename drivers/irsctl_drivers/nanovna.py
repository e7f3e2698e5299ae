"""S21 from a NanoVNA with the text shell: the original, the -H and the -H4."""

import re
from typing import Annotated

import numpy as np
from pydantic import Field

from irsctl.core.arrays import Complexes
from irsctl.core.units import from_db
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import channel_reading
from irsctl_drivers.shell import Shell, ShellSettings

HIGHEST_HZ = 2.7e9
_FREQUENCY_AND_S21 = 0b101
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_ROW = re.compile(rf"(\d{{1,12}}) +{_NUMBER} +{_NUMBER}", re.IGNORECASE | re.ASCII)


def decode_scan(reply: str, frequency_hz: int, points: int) -> Complexes:
    """S21 from rows of a frequency, a real part and an imaginary part."""
    lines = reply.splitlines()
    rows = [row for line in lines if (row := _ROW.fullmatch(line.strip()))]
    if not len(rows) == len(lines) == points:
        raise DeviceError(
            f"the reply to a scan was {reply[:80]!r}, not {points} points of S21. "
            "Firmware from before March 2020 needs updating."
        )
    for row in rows:
        if int(row[1]) != frequency_hz:
            raise DeviceError(f"it measured at {row[1]} Hz: {frequency_hz} Hz is beyond its range.")
    return np.array([complex(float(row[2]), float(row[3])) for row in rows])


class NanoVna:
    class Settings(ShellSettings):
        # The firmware divides by one less than this.
        points: Annotated[int, Field(ge=2, le=401)] = 11
        source_dbm: Annotated[float, Field(ge=-100, le=60)] = 0.0

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._shell = Shell(settings, context)

    def open(self) -> None:
        with self._shell.opening():
            # A tinySA has the same USB id and a `scan` whose numbers would pass for S21.
            if "tinysa" in self._shell.ask("version").lower():
                raise DeviceError('this is a tinySA. Set driver = "tinysa".')

    def close(self) -> None:
        self._shell.close()

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo("coherent")

    def advice(self) -> list[str]:
        if self._shell.frequency_hz <= HIGHEST_HZ:
            return []
        return [f"above {HIGHEST_HZ / 1e9:g} GHz most NanoVNAs answer, but only with noise."]

    def measure(self) -> Reading:
        frequency_hz, points = self._shell.frequency_hz, self._settings.points
        reply = self._shell.ask(f"scan {frequency_hz} {frequency_hz} {points} {_FREQUENCY_AND_S21}")
        with np.errstate(invalid="ignore"):
            s21 = decode_scan(reply, frequency_hz, points).mean(keepdims=True)
            return channel_reading(s21 * from_db(self._settings.source_dbm / 2))
