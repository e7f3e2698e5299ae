"""A positioner that speaks irsctl's JSON messages over ZMQ."""

from contextlib import closing
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irsctl.config.reading import Timeout
from irsctl.devices import DriverContext
from irsctl.errors import DeviceError
from irsctl.positioning import Axis, Limits, Position, PositionerInfo
from irsctl_drivers.zmq_link import ZmqLink, ZmqSettings

_DESCRIBE_S = 3.0
"""`timeout_s` allows for a long move. An absent device should show sooner than that."""


class _Description(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    axes: Annotated[list[Axis], Field(min_length=1, max_length=16)]
    limits: Limits | None = None


class ZmqPositioner:
    class Settings(ZmqSettings):
        timeout_s: Timeout = 120.0

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        brief = settings.model_copy(update={"timeout_s": min(settings.timeout_s, _DESCRIBE_S)})
        self._brief_link = ZmqLink(brief, context.base_dir)
        self._link = ZmqLink(settings, context.base_dir)
        self._info: PositionerInfo | None = None

    def open(self) -> None:
        self.close()
        with closing(self._brief_link) as link:
            link.open()
            reply = link.request("describe")
        try:
            description = _Description.model_validate(reply)
        except ValidationError as failure:
            error = failure.errors()[0]
            raise DeviceError(
                f"the reply to 'describe' has no usable {error['loc'][0]!r}: {error['msg']}. "
                "Is this a positioner?"
            ) from None
        self._link.open()
        self._info = PositionerInfo(tuple(description.axes), description.limits or {})

    def close(self) -> None:
        self._info = None
        self._link.close()

    def describe(self) -> PositionerInfo:
        if self._info is None:
            raise DeviceError("the device is not open.")
        return self._info

    def move(self, position: Position) -> None:
        """Sent once: a positioner that does not answer may have jammed."""
        self.describe()
        if self._link.was_dropped():
            self.open()
        self._link.exchange("move", {"position": dict(position)}, until_dropped=True)
