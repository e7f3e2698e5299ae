"""A surface, a receiver and a transmitter that speak irsctl's JSON messages over ZMQ."""

from contextlib import suppress
from typing import Annotated, Any, ClassVar, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irsctl.config.bench import MOST_ELEMENTS, Side
from irsctl.config.reading import Positive
from irsctl.core.arrays import Complexes, Indices, States
from irsctl.devices import (
    DriverContext,
    Observation,
    Reading,
    ReceiverInfo,
    SurfaceInfo,
    TransmitterInfo,
)
from irsctl.errors import DeviceError
from irsctl.jsonable import jsonable
from irsctl.plausibility import LARGEST_GAIN, POWER_RANGE_DBM, ReadingCheck
from irsctl_drivers.bands import require_band
from irsctl_drivers.checks import require_pattern
from irsctl_drivers.limits import MOST_ANTENNAS
from irsctl_drivers.zmq_link import Refused, ZmqLink, ZmqSettings

_Part = Annotated[float, Field(strict=True, ge=-LARGEST_GAIN, le=LARGEST_GAIN)]
_Power = Annotated[float, Field(strict=True, ge=POWER_RANGE_DBM[0], le=POWER_RANGE_DBM[1])]
_Antennas = Annotated[int, Field(ge=1, le=MOST_ANTENNAS)]


class _Reply(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _SurfaceReply(_Reply):
    rows: Side
    columns: Side
    pitch_m: tuple[Positive, Positive]
    states: Annotated[list[tuple[_Part, _Part]], Field(min_length=2, max_length=256)]


class _PatternReply(_Reply):
    states: list[Annotated[int, Field(ge=0)]] | None


class _ReceiverReply(_Reply):
    observation: Observation
    antennas: _Antennas = 1
    frequencies_hz: list[Annotated[float, Field(strict=True)]] | None = None


class _PowerReply(_Reply):
    power_dbm: _Power


class _SpectrumReply(_Reply):
    spectrum_dbm: list[_Power]


class _ChannelReply(_Reply):
    channel: list[tuple[_Part, _Part]]


class _ChannelsReply(_Reply):
    channels: list[list[tuple[_Part, _Part]]]


class _TransmitterReply(_Reply):
    antennas: _Antennas


Reply = TypeVar("Reply", bound=_Reply)
Info = TypeVar("Info")


class _ZmqDevice(Generic[Info]):
    Settings: ClassVar = ZmqSettings

    def __init__(self, settings: ZmqSettings, context: DriverContext) -> None:
        self._link = ZmqLink(settings, context.base_dir)
        self._info: Info | None = None

    def open(self) -> None:
        self._link.open()
        try:
            self._info = self._ask_info()
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        self._link.close()

    def describe(self) -> Info:
        if self._info is None:
            raise DeviceError("the device is not open.")
        return self._info

    def _ask_info(self) -> Info:
        raise NotImplementedError

    def _ask(self, op: str, model: type[Reply]) -> Reply:
        reply = self._link.request(op)
        try:
            return model.model_validate(reply)
        except ValidationError as failure:
            raise DeviceError(f"the reply to {op!r} {_flaw(failure.errors()[0])}.") from None


class _Settable(_ZmqDevice[Info]):
    def may_have_reset(self) -> bool:
        """A peer that restarted has forgotten what it was last given."""
        return self._link.was_dropped()

    def _apply(self, **setting: Any) -> None:
        self._link.request("apply", **setting)
        self._link.was_dropped()  # what happened before this no longer matters


class _Tunable(_ZmqDevice[Info]):
    def __init__(self, settings: ZmqSettings, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._carrier_hz, self._is_detuned = context.carrier_hz, False

    def tune(self, frequency_hz: float) -> None:
        self._link.request("tune", frequency_hz=frequency_hz)
        self._is_detuned = frequency_hz != self._carrier_hz

    def close(self) -> None:
        if self._is_detuned:
            with suppress(DeviceError):
                self.tune(self._carrier_hz)
        super().close()


class ZmqSurface(_Settable[SurfaceInfo]):
    _has_read_back = False

    def apply(self, states: States) -> None:
        require_pattern(states, self.describe())
        self._apply(states=states.tolist())

    def may_have_reset(self) -> bool:
        return not self._has_read_back and super().may_have_reset()

    def read(self) -> States | None:
        info = self.describe()
        try:
            states = self._ask("read", _PatternReply).states
        except Refused:
            # A peer that has never answered `read` is taken for a board without read-back.
            if self._has_read_back:
                raise
            return None
        if states is None:
            return None
        if len(states) != info.rows * info.columns or max(states) >= len(info.states):
            raise DeviceError(
                f"the reply to 'read' does not fit the {info.rows}×{info.columns} elements "
                f"and {len(info.states)} states that the device described."
            )
        self._has_read_back = True
        return np.array(states, dtype=np.uint8)

    def _ask_info(self) -> SurfaceInfo:
        board = self._ask("describe", _SurfaceReply)
        if board.rows * board.columns > MOST_ELEMENTS:
            raise DeviceError(f"{board.rows}×{board.columns} is over {MOST_ELEMENTS:,} elements.")
        states = tuple(complex(*pair) for pair in board.states)
        return SurfaceInfo(board.rows, board.columns, board.pitch_m, states)


class ZmqReceiver(_Tunable[ReceiverInfo]):
    def __init__(self, settings: ZmqSettings, context: DriverContext) -> None:
        super().__init__(settings, context)
        self.reading_check = ReadingCheck(
            "The far end must send dBm: 10·log10 of the milliwatts. Under `irsctl share`, set "
            "`unit` in its config."
        )
        self._rising: Indices = np.arange(0)
        """Sorts a trace by frequency: a peer may send it in the order of an FFT."""
        self._has_failed = False

    def measure(self) -> Reading:
        info = self.describe()
        if not info.frequencies_hz:
            return self.reading_check(self._at_one_frequency(info), info)
        had_failed, self._has_failed = self._has_failed, True
        trace = self.reading_check(self._over_the_band(info), info)
        # The same number of points may be other frequencies, once the peer has restarted.
        if (self._link.was_dropped() or had_failed) and self._ask_info() != info:
            self.close()
            raise DeviceError("the receiver restarted with another band.")
        self._has_failed = False
        if trace.spectrum_dbm is not None:
            return Reading(spectrum_dbm=trace.spectrum_dbm[self._rising])
        assert trace.channels is not None
        return Reading(channels=trace.channels[self._rising])

    def _at_one_frequency(self, info: ReceiverInfo) -> Reading:
        if info.observation == "power":
            return Reading(power_dbm=self._ask("measure", _PowerReply).power_dbm)
        return Reading(channel=_gains(self._ask("measure", _ChannelReply).channel, info))

    def _over_the_band(self, info: ReceiverInfo) -> Reading:
        if info.observation == "power":
            return Reading(spectrum_dbm=np.array(self._ask("measure", _SpectrumReply).spectrum_dbm))
        channels = self._ask("measure", _ChannelsReply).channels
        return Reading(channels=np.array([_gains(channel, info) for channel in channels]))

    def _ask_info(self) -> ReceiverInfo:
        receiver = self._ask("describe", _ReceiverReply)
        band = sorted(receiver.frequencies_hz or ())
        if band:
            try:
                require_band(band, "'frequencies_hz'")
            except ValueError as error:
                raise DeviceError(f"in the reply to 'describe', {error}") from None
        self._rising = np.argsort(receiver.frequencies_hz or ())
        return ReceiverInfo(receiver.observation, receiver.antennas, tuple(band))


class ZmqTransmitter(_Settable[TransmitterInfo], _Tunable[TransmitterInfo]):
    def apply(self, beam: Complexes) -> None:
        self._apply(beam=jsonable(beam.astype(np.complex128)))

    def _ask_info(self) -> TransmitterInfo:
        return TransmitterInfo(self._ask("describe", _TransmitterReply).antennas)


def _gains(pairs: list[tuple[float, float]], info: ReceiverInfo) -> Complexes:
    if len(pairs) != info.antennas:
        raise DeviceError(f"the channel has {len(pairs)} gains for {info.antennas} antennas.")
    return np.array([complex(*pair) for pair in pairs])


def _flaw(error: Any) -> str:
    key = error["loc"][0]
    if error["type"] == "missing" and len(error["loc"]) == 1:
        return f"has no {key!r}"
    return f"has {error['input']!r:.40} in {key!r}: {error['msg']}"
