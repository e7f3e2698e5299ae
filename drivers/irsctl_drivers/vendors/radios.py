"""An ADALM-Pluto or a USRP as a power meter, with no flowgraph."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from irsctl.config.reading import Positive
from irsctl.core.units import to_db
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl.plausibility import ReadingCheck
from irsctl_drivers.checks import power_reading
from irsctl_drivers.vendors.process import VendorProcess, VendorSettings

_TUNING_SHARE = 0.25
"""The radio is tuned this share of its sample rate below the carrier, away from its own leakage."""
_WIDEST_SHARE = 0.4
"""Of the sample rate: a wider band about the carrier would reach that leakage."""
_FULL_SCALE = 0.99
_TUNING_ERROR_HZ = 1e3
"""Synthesisers miss by a few hertz. A radio that misses by more cannot reach the frequency."""


class _RadioSettings(VendorSettings):
    gain_db: Annotated[float, Field(ge=-10, le=100)] = 30.0
    rate_hz: Annotated[float, Field(ge=1e4, le=1e9)] = 2.5e6
    bandwidth_hz: Positive = 500e3
    samples: Annotated[int, Field(ge=64, le=1 << 22)] = 16_384
    offset_db: Annotated[float, Field(ge=-300, le=300)] = 0.0

    @model_validator(mode="after")
    def _band_fits(self) -> Self:
        if self.bandwidth_hz > _WIDEST_SHARE * self.rate_hz:
            raise ValueError(f"'bandwidth_hz' can be at most {_WIDEST_SHARE} of 'rate_hz'.")
        if self.bandwidth_hz < 4 * self.rate_hz / self.samples:
            raise ValueError("so narrow a 'bandwidth_hz' needs more 'samples'.")
        return self


class _Radio:
    _kind: ClassVar[str]
    _own_keys: ClassVar[tuple[str, ...]]

    def __init__(self, settings: _RadioSettings, context: DriverContext) -> None:
        self._settings, self._carrier_hz = settings, context.carrier_hz
        self._process = VendorProcess("radio_calls.py", settings, context.base_dir)
        self._band: dict[str, float] = {}
        self.reading_check = ReadingCheck(unit_known=True)

    def open(self) -> None:
        settings = self._settings
        wanted_hz = self._carrier_hz - _TUNING_SHARE * settings.rate_hz
        keys = settings.model_dump(include={"gain_db", "rate_hz", "samples", *self._own_keys})
        tuned_hz, rate_hz = self._process.open(kind=self._kind, centre_hz=wanted_hz, **keys)
        if abs(tuned_hz - wanted_hz) > _TUNING_ERROR_HZ:
            self.close()
            raise DeviceError(f"it tuned to {tuned_hz:g} Hz, and cannot reach 'carrier_hz'.")
        if abs(rate_hz / settings.rate_hz - 1) > 0.01:
            self.close()
            raise DeviceError(f"it cannot run at that 'rate_hz'. Its nearest is {rate_hz:.10g}.")
        centre, width = (self._carrier_hz - tuned_hz) / rate_hz, settings.bandwidth_hz / rate_hz
        self._band = {"low": centre - width / 2, "high": centre + width / 2}

    def close(self) -> None:
        self._process.close()

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo("power")

    def measure(self) -> Reading:
        level: dict[str, Any] = self._process.call("measure", **self._band)
        if level["peak"] >= _FULL_SCALE:
            raise DeviceError("the radio is overloaded. Lower 'gain_db'.")
        if level["power"] == 0:
            raise DeviceError("every sample is zero. Raise 'gain_db'.")
        return power_reading(to_db(level["power"]) + self._settings.offset_db)


class Pluto(_Radio):
    class Settings(_RadioSettings):
        uri: Annotated[str, Field(pattern=r"^(ip|usb|serial):.+|^local:$")]

    _kind, _own_keys = "pluto", ("uri",)


class Usrp(_Radio):
    class Settings(_RadioSettings):
        args: Annotated[str, Field(pattern=r"\w=\S")]
        channel: Annotated[int, Field(ge=0, le=63)] = 0
        antenna: str | None = None

    _kind, _own_keys = "usrp", ("args", "channel", "antenna")
