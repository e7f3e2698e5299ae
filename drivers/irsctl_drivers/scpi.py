"""Spectrum analysers, power meters and network analysers that speak SCPI, through PyVISA."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from irsctl.config.reading import Positive, suggestion
from irsctl.core.arrays import Floats
from irsctl.core.units import from_db
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError, InputError
from irsctl.plausibility import Implausible, ReadingCheck, shown
from irsctl_drivers import scpi_replies
from irsctl_drivers.bands import carrier_advice, require_band
from irsctl_drivers.checks import channel_reading, power_reading
from irsctl_drivers.scpi_blocks import ByteOrder, FloatBits
from irsctl_drivers.scpi_presets import NO_REPLY_ADVICE, PRESETS
from irsctl_drivers.scpi_replies import Decimal, Format, NotAReading
from irsctl_drivers.scpi_session import Command, Header, Session, SessionSettings
from irsctl_drivers.units import UNIT_ADVICE, Unit

_EDGE_QUERIES = ("SENS:FREQ:STAR?", "SENS:FREQ:STOP?")
_TUNING_ERROR = 1e-5
"""Relative. Some instruments tell a frequency to six digits only."""


class ScpiReceiver:
    class Settings(SessionSettings):
        preset: str | None = None
        query: Command
        reply: Literal["number", "trace", "complex"] = "number"
        unit: Unit | None = None
        field: Annotated[int, Field(ge=1, le=100_000)] | None = None
        decimal: Decimal | None = None
        byte_order: ByteOrder = "little"
        float_bits: FloatBits | None = None
        points: Literal["centre", "mean"] = "centre"
        source_dbm: Annotated[float, Field(ge=-200, le=100)] = 0.0
        band: bool = False
        frequency_query: Command | None = None
        start_hz: Positive | None = None
        stop_hz: Positive | None = None
        tune: Header | None = None

        @model_validator(mode="before")
        @classmethod
        def _with_preset(cls, table: dict[str, Any]) -> dict[str, Any]:
            if "preset" not in table:
                return table
            name = str(table["preset"]).strip().lower()
            if name not in PRESETS:
                raise ValueError(f"unknown 'preset' {name!r}. {suggestion(name, PRESETS)}")
            # A `finish` of the user's own says how the instrument is to be left.
            own_finish = {"restore": ()} if "finish" in table else {}
            return PRESETS[name] | own_finish | table | {"preset": name}

        @model_validator(mode="after")
        def _fits_together(self) -> Self:
            if self.band and self.reply == "number":
                raise ValueError("'band' needs a trace: set 'reply' to 'trace' or 'complex'.")
            if self.band and self.points == "mean":
                raise ValueError("'points' reduces a trace to one number, and 'band' keeps it.")
            if self.field and self.reply != "number":
                raise ValueError("'field' picks one number, and 'reply' asks for all of them.")
            if self.unit and self.reply == "complex":
                raise ValueError("'unit' is for powers. For S21, set 'source_dbm'.")
            if (self.start_hz or self.stop_hz) and not (
                self.band and 0 < (self.start_hz or 0) < (self.stop_hz or 0)
            ):
                raise ValueError("'start_hz' and a higher 'stop_hz' go together, with band = true.")
            return self

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings, self._carrier_hz = settings, context.carrier_hz
        self._session = Session(settings)
        self._format = Format(
            settings.unit,
            settings.byte_order,
            settings.float_bits,
            settings.decimal,
            settings.field,
            follows_opc="*OPC?" in settings.query.upper(),
        )
        self.reading_check = ReadingCheck(
            UNIT_ADVICE, unit_known=settings.unit is not None, calibrated=True
        )
        self._band: tuple[float, ...] = ()
        self._sent_hz: Floats | None = None
        """The frequencies in the first trace, where the instrument sends them with each."""
        self._is_bare_and_loud = False

    def open(self) -> None:
        """Takes a reading only for a band, whose number of points the first trace shows."""
        try:
            self._session.open()
            if self._settings.band:
                self._band = self._ask_band()
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        self._session.close()

    def describe(self) -> ReceiverInfo:
        if self._settings.band and not self._band:
            raise DeviceError("the instrument tells its frequencies only once it is open.")
        is_complex = self._settings.reply == "complex"
        return ReceiverInfo("coherent" if is_complex else "power", frequencies_hz=self._band)

    def advice(self) -> list[str]:
        advice = carrier_advice(self._band, self._carrier_hz)
        if self._settings.query.upper().lstrip(":").startswith(("MEAS", "CONF")):
            advice.append("on many analysers MEAS and CONF undo your settings. READ does not.")
        if self._is_bare_and_loud:
            advice.append(f"a reading was above 0, which is seldom dBm. {UNIT_ADVICE}")
        return advice

    def tune(self, frequency_hz: float) -> None:
        if self._settings.tune is None:
            raise InputError(
                "to change its frequency, a SCPI receiver needs the name of that setting, such as "
                'tune = "SENS:FREQ:CENT".'
            )
        held = self._session.change(self._settings.tune, f"{frequency_hz:.0f}") or ""
        # An instrument takes the nearest frequency that it has, and says nothing.
        with suppress(ValueError):
            if abs(float(held) / frequency_hz - 1) > _TUNING_ERROR:
                raise DeviceError(f"asked for {frequency_hz:.0f} Hz, it went to {held} Hz.")

    def measure(self) -> Reading:
        """Asks once: every reading counts, so whether to ask again is the caller's choice."""
        with self._fresh_reply() as reply:
            is_complex = self._settings.reply == "complex"
            reading = self._gains(reply) if is_complex else self._powers(reply)
            return self.reading_check(reading, self.describe())

    def _powers(self, reply: bytes) -> Reading:
        settings = self._settings
        first_only = settings.reply == "number"
        levels_dbm, is_named = scpi_replies.powers_dbm(reply, self._format, first_only=first_only)
        if is_named:
            self.reading_check.trust_unit()
        self._is_bare_and_loud |= not (is_named or settings.unit) and bool(levels_dbm.max() > 0)
        if settings.band:
            return Reading(spectrum_dbm=levels_dbm)
        return power_reading(levels_dbm, self.reading_check)

    def _gains(self, reply: bytes) -> Reading:
        settings = self._settings
        s21, hertz = scpi_replies.complex_points(reply, self._format)
        gains = s21 * from_db(settings.source_dbm / 2)
        if not settings.band:
            gain = gains.mean() if settings.points == "mean" else gains[len(gains) // 2]
            return channel_reading(np.array([gain]))
        if hertz is not None and len(hertz) == len(self._band) and (hertz != self._sent_hz).any():
            raise DeviceError("the sweep's frequencies changed. Were its settings changed?")
        return channel_reading(gains[:, None])

    def _ask_band(self) -> tuple[float, ...]:
        settings, form = self._settings, self._format
        with self._fresh_reply() as reply:
            if settings.reply == "complex":
                s21, self._sent_hz = scpi_replies.complex_points(reply, form)
                points = len(s21)
            else:
                points = len(scpi_replies.powers_dbm(reply, form, first_only=False)[0])
        if settings.start_hz and settings.stop_hz:
            hertz = np.linspace(settings.start_hz, settings.stop_hz, points)
        elif self._sent_hz is not None:
            hertz = self._sent_hz
        elif settings.frequency_query:
            hertz = self._ask_hertz(settings.frequency_query, points)
        else:
            start_hz, stop_hz = (self._ask_hertz(query, 1)[0] for query in _EDGE_QUERIES)
            hertz = np.linspace(start_hz, stop_hz, points)
        try:
            require_band(hertz.tolist(), "the sweep's frequencies")
        except ValueError as error:
            raise DeviceError(str(error)) from None
        return tuple(hertz.tolist())

    def _ask_hertz(self, query: str, count: int) -> Floats:
        try:
            with self._reply(query) as reply:
                hertz = scpi_replies.frequencies_hz(reply, self._format)
                if len(hertz) != count:
                    raise NotAReading(f"{len(hertz)} frequencies, not {count}.")
        except DeviceError as error:
            raise DeviceError(f"{error} Or give the band as `start_hz` and `stop_hz`.") from None
        return hertz

    @contextmanager
    def _fresh_reply(self) -> Iterator[bytes]:
        self._session.sweep()
        with self._reply(self._settings.query) as reply:
            yield reply

    @contextmanager
    def _reply(self, query: str) -> Iterator[bytes]:
        """Adds the query, and the bytes that came, to what the block finds wrong with them."""
        try:
            reply = self._session.query(query)
        except DeviceError as error:
            if (advice := NO_REPLY_ADVICE.get(self._settings.preset or "")) is None:
                raise
            raise DeviceError(f"{error} {advice}") from error
        try:
            yield reply
        except NotAReading as error:
            self._session.distrust()
            raise Implausible(f"the answer to {query} was {error}") from None
        except Implausible as error:
            raise Implausible(f"{error} The answer to {query} was {shown(reply)}.") from None
