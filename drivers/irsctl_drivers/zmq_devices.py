"""A surface, a receiver and a transmitter that speak irsctl's JSON messages over ZMQ."""

from typing import Annotated, Any, ClassVar, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irsctl.config.bench import MOST_ELEMENTS, Side
from irsctl.config.reading import Positive
from irsctl.core.arrays import Complexes, States
from irsctl.core.units import from_db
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
from irsctl_drivers.checks import require_pattern
from irsctl_drivers.limits import POWER_RANGE_DBM
from irsctl_drivers.zmq_link import Refused, ZmqLink, ZmqSettings

_LARGEST_GAIN = from_db(POWER_RANGE_DBM[1] / 2)

_Part = Annotated[float, Field(strict=True, ge=-_LARGEST_GAIN, le=_LARGEST_GAIN)]
_Antennas = Annotated[int, Field(ge=1, le=4096)]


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


class _PowerReply(_Reply):
    power_dbm: Annotated[float, Field(strict=True, ge=POWER_RANGE_DBM[0], le=POWER_RANGE_DBM[1])]


class _ChannelReply(_Reply):
    channel: list[tuple[_Part, _Part]]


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


class ZmqReceiver(_ZmqDevice[ReceiverInfo]):
    def measure(self) -> Reading:
        info = self.describe()
        if info.observation == "power":
            return Reading(power_dbm=self._ask("measure", _PowerReply).power_dbm)
        gains = self._ask("measure", _ChannelReply).channel
        if len(gains) != info.antennas:
            raise DeviceError(f"the channel has {len(gains)} gains for {info.antennas} antennas.")
        return Reading(channel=np.array([complex(*pair) for pair in gains]))

    def _ask_info(self) -> ReceiverInfo:
        receiver = self._ask("describe", _ReceiverReply)
        return ReceiverInfo(receiver.observation, receiver.antennas)


class ZmqTransmitter(_Settable[TransmitterInfo]):
    def apply(self, beam: Complexes) -> None:
        self._apply(beam=jsonable(beam.astype(np.complex128)))

    def _ask_info(self) -> TransmitterInfo:
        return TransmitterInfo(self._ask("describe", _TransmitterReply).antennas)


def _flaw(error: Any) -> str:
    key = error["loc"][0]
    if error["type"] == "missing" and len(error["loc"]) == 1:
        return f"has no {key!r}"
    return f"has {error['input']!r:.40} in {key!r}: {error['msg']}"
