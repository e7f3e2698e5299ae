"""Power from a GNU Radio flowgraph that ends in a ZMQ PUB or PUSH sink."""

import time
from typing import Annotated, Literal

import zmq
from pydantic import Field

from irsctl.config.reading import Section, Timeout
from irsctl.core.units import to_db
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import power_reading
from irsctl_drivers.gnuradio.codec import Item, item_powers

_MOST_MESSAGE_BYTES = 16 * 2**20
_QUEUED_MESSAGES = 16


class GnuRadioReceiver:
    """Connects afresh for each reading.

    Between readings, old samples pile up on the sender's side too, where draining cannot see
    them. They belong to a connection and end with it. What remains is the delay inside the
    flowgraph, which the guard interval covers.
    """

    class Settings(Section):
        endpoint: Annotated[str, Field(pattern=r"^(tcp|ipc)://.+")]
        sink: Literal["pub", "push"] = "pub"
        key: str = ""
        item: Item = "complex"
        samples: Annotated[int, Field(ge=1, le=10**9)] = 4096
        guard_s: Annotated[float, Field(ge=0, le=60)] = 0.05
        offset_db: Annotated[float, Field(ge=-300, le=300)] = 0.0
        timeout_s: Timeout = 3.0

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._zmq: zmq.Context[zmq.Socket[bytes]] | None = None

    def open(self) -> None:
        self.close()
        try:
            self._zmq = zmq.Context()
        except zmq.ZMQError as error:
            raise DeviceError(f"cannot start ZMQ: {error}") from None
        self._mean_power(samples=1, guard_s=0)

    def close(self) -> None:
        if self._zmq is not None:
            self._zmq.term()
            self._zmq = None

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo("power")

    def measure(self) -> Reading:
        power = self._mean_power(self._settings.samples, self._settings.guard_s)
        if power == 0:
            raise DeviceError("every sample is zero. Is the flowgraph's source connected?")
        return power_reading(to_db(power) + self._settings.offset_db)

    def _mean_power(self, samples: int, guard_s: float) -> float:
        settings = self._settings
        if self._zmq is None:
            raise DeviceError("the receiver is not open.")
        deadline = time.monotonic() + guard_s + settings.timeout_s
        try:
            with self._zmq.socket(zmq.SUB if settings.sink == "pub" else zmq.PULL) as stream:
                self._connect(stream, deadline)
                if guard_s:
                    _discard(stream, time.monotonic() + guard_s, deadline)
                return self._average(stream, samples, deadline)
        except zmq.ZMQError as error:
            raise DeviceError(f"cannot read the stream: {error}") from None

    def _connect(self, stream: zmq.Socket[bytes], deadline: float) -> None:
        """Returns once samples flow, since a PUSH sink's flowgraph stands still until then."""
        settings = self._settings
        stream.linger, stream.rcvhwm, stream.maxmsgsize = 0, _QUEUED_MESSAGES, _MOST_MESSAGE_BYTES
        if settings.sink == "pub":
            stream.subscribe(settings.key)
        stream.connect(settings.endpoint)
        if not _arrives(stream, deadline):
            raise DeviceError(
                f"no samples in {settings.timeout_s:g} s. Is the flowgraph running, with a ZMQ "
                f"{settings.sink.upper()} Sink bound to this address? The key 'sink' says which."
            )

    def _average(self, stream: zmq.Socket[bytes], samples: int, deadline: float) -> float:
        total, count = 0.0, 0
        while count < samples:
            if not _arrives(stream, deadline):
                raise DeviceError(
                    f"only {count} of {samples} samples came in {self._settings.timeout_s:g} s. "
                    "If the stream is slow, lower 'samples' or raise 'timeout_s'."
                )
            # A PUB sink with a key sends it as a frame of its own, in front.
            powers = item_powers(stream.recv_multipart()[-1], self._settings.item)
            total, count = total + float(powers.sum()), count + len(powers)
        return total / count


def _discard(stream: zmq.Socket[bytes], until: float, deadline: float) -> None:
    """Drop what comes before `until`, and then whatever is still queued."""
    while _arrives(stream, until) or stream.poll(0):
        stream.recv_multipart(copy=False)
        if time.monotonic() > deadline:
            raise DeviceError("samples come faster than they can be read. Decimate the stream.")


def _arrives(stream: zmq.Socket[bytes], deadline: float) -> bool:
    left_s = deadline - time.monotonic()
    return left_s > 0 and bool(stream.poll(int(left_s * 1000) + 1))
