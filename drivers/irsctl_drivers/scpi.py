"""Spectrum analysers, power meters and network analysers that speak SCPI, through PyVISA."""

from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from irsctl.config.reading import Section, Timeout, suggestion
from irsctl.core.units import from_db, to_db
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl_drivers import scpi_replies
from irsctl_drivers.scpi_presets import PRESETS
from irsctl_drivers.visa_link import VisaLink

Command = Annotated[str, Field(min_length=1)]


class ScpiReceiver:
    class Settings(Section):
        resource: str
        preset: str | None = None
        query: Command
        trigger: Command | None = None
        setup: tuple[Command, ...] = ()
        finish: tuple[Command, ...] = ()
        reply: Literal["number", "trace", "complex"] = "number"
        byte_order: scpi_replies.ByteOrder = "little"
        points: Literal["centre", "mean"] = "centre"
        source_dbm: Annotated[float, Field(ge=-200, le=100)] = 0.0
        timeout_s: Timeout = 3.0
        backend: str = "@py"

        @model_validator(mode="before")
        @classmethod
        def _with_preset(cls, table: dict[str, Any]) -> dict[str, Any]:
            if "preset" not in table:
                return table
            name = str(table["preset"]).strip().lower()
            if name not in PRESETS:
                raise ValueError(f"unknown 'preset' {name!r}. {suggestion(name, PRESETS)}")
            return PRESETS[name] | table

        @field_validator("resource")
        @classmethod
        def _is_a_resource(cls, resource: str) -> str:
            # A name without "::" may be an alias that a vendor's VISA knows, but no address is.
            if "::" not in resource and not resource.replace("_", "").isalnum():
                raise ValueError("a VISA resource looks like 'TCPIP::192.0.2.7::5025::SOCKET'")
            return resource

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._link = VisaLink(settings.resource, settings.backend, settings.timeout_s)
        self._opened = False

    def open(self) -> None:
        """Sends no query: an instrument owes an answer to none but `query`, which is a reading."""
        self._connect()
        self._opened = True

    def close(self) -> None:
        self._opened = False
        if self._link.is_in_step():
            with suppress(DeviceError):
                for command in self._settings.finish:
                    self._link.write(command)
        self._link.close()

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo("coherent" if self._settings.reply == "complex" else "power")

    def advice(self) -> list[str]:
        if self._settings.query.upper().lstrip(":").startswith(("MEAS", "CONF")):
            return ["on many analysers MEAS and CONF undo your settings. READ does not."]
        return []

    def measure(self) -> Reading:
        """Asks once: every reading counts, so whether to ask again is the caller's choice."""
        if not self._opened:
            raise DeviceError("the instrument is not open.")
        settings = self._settings
        if not self._link.is_in_step():
            self._connect()
        if settings.trigger is not None:
            # A trigger such as "INIT;*OPC?" is answered, and its answer is not the reading.
            (self._link.query if "?" in settings.trigger else self._link.write)(settings.trigger)
        try:
            return self._reading(self._link.query(settings.query))
        except scpi_replies.NotAReading as error:
            raise DeviceError(f"the answer to {settings.query} was {error}") from None

    def _connect(self) -> None:
        self._link.open()
        for command in self._settings.setup:
            self._link.write(command)

    def _reading(self, reply: bytes) -> Reading:
        settings = self._settings
        if settings.reply == "number":
            return Reading(power_dbm=scpi_replies.first_power_dbm(reply))
        values = scpi_replies.numbers(reply, settings.byte_order)
        if settings.reply == "trace":
            trace_mw = 10 ** (scpi_replies.checked_powers(values) / 10)
            return Reading(power_dbm=to_db(float(trace_mw.mean())))
        if len(scpi_replies.checked(values)) % 2:
            raise scpi_replies.NotAReading(f"{len(values)} numbers, which are not complex pairs")
        points = values[::2] + 1j * values[1::2]
        gain = points.mean() if settings.points == "mean" else points[len(points) // 2]
        return Reading(channel=np.array([gain * from_db(settings.source_dbm / 2)]))
