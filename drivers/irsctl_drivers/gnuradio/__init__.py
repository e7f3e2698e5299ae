"""Power, or a spectrum, from a GNU Radio flowgraph that ends in a ZMQ PUB or PUSH sink."""

import time
from collections.abc import Callable
from typing import Annotated, Literal, Self

import numpy as np
import zmq
from pydantic import Field, model_validator

from irsctl.config.reading import Positive, Section, Timeout
from irsctl.core.arrays import Floats
from irsctl.core.units import to_db
from irsctl.devices import DriverContext, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl.plausibility import POWER_RANGE_DBM, ReadingCheck
from irsctl_drivers.bands import Points, evenly_spaced
from irsctl_drivers.checks import power_reading
from irsctl_drivers.gnuradio.codec import ComplexCheck, Item, item_floats, linear_powers
from irsctl_drivers.gnuradio.spectrum import Periodogram

_MOST_MESSAGE_BYTES = 16 * 2**20
"""Far above the buffer of a GNU Radio block."""
_QUEUED_MESSAGES = 16
"""Few, since whatever is queued is old."""
_FLAT_SHARE = 0.8
"""Of the sample rate: the default span. Beyond it a radio's filters roll off."""
_NARROWEST_SHARE = 1e-5
"""Of the sample rate: the least spacing of a band's points, which keeps an FFT to a million."""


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
        item: Item | None = None
        """Complex, but without the key a stream that looks like powers is refused."""
        samples: Annotated[int, Field(ge=1, le=10**9)] = 4096
        guard_s: Annotated[float, Field(ge=0, le=60)] = 0.05
        offset_db: Annotated[float, Field(ge=-300, le=300)] = 0.0
        timeout_s: Timeout = 3.0
        band: bool = False
        sample_rate_hz: Positive | None = None
        span_hz: Positive | None = None
        points: Points | None = None

        @model_validator(mode="after")
        def _is_a_band_or_none(self) -> Self:
            rate_hz, span_hz, points = self.sample_rate_hz, self.span_hz, self.points
            if not self.band:
                if rate_hz or span_hz or points:
                    raise ValueError("'sample_rate_hz', 'span_hz' and 'points' need band = true.")
            elif rate_hz is None or points is None:
                raise ValueError("'band' needs 'sample_rate_hz' and 'points'.")
            elif span_hz and self.item in ("float", "db"):
                raise ValueError("vectors of powers span the sample rate, so drop 'span_hz'.")
            elif span_hz and not _NARROWEST_SHARE <= span_hz / (points - 1) / rate_hz <= 1 / points:
                most_hz = rate_hz * (points - 1) / points
                raise ValueError(
                    f"'span_hz' must be from {most_hz * points * _NARROWEST_SHARE:g} to "
                    f"{most_hz:g} at this 'sample_rate_hz'."
                )
            return self

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings, self._carrier_hz = settings, context.carrier_hz
        self._item = settings.item or "complex"
        self._item_check = None if settings.item else ComplexCheck()
        self._band = _band(settings, context.carrier_hz)
        self._zmq: zmq.Context[zmq.Socket[bytes]] | None = None
        self.reading_check = ReadingCheck(unit_known=True)

    def open(self) -> None:
        self.close()
        try:
            self._zmq = zmq.Context()
        except zmq.ZMQError as error:
            raise DeviceError(f"cannot start ZMQ: {error}") from None
        self._read(len, samples=1, guard_s=0)

    def close(self) -> None:
        if self._zmq is not None:
            self._zmq.term()
            self._zmq = None

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo("power", frequencies_hz=self._band)

    def measure(self) -> Reading:
        powers = self._periodogram() if self._band and self._item == "complex" else self._means()
        if not powers.any():
            raise DeviceError("every sample is zero. Is the flowgraph's source connected?")
        levels_dbm = np.array([to_db(power) for power in powers]) + self._settings.offset_db
        if not self._band:
            return power_reading(levels_dbm)
        spectrum_dbm = levels_dbm.clip(min=POWER_RANGE_DBM[0])
        return self.reading_check(Reading(spectrum_dbm=spectrum_dbm), self.describe())

    def _means(self) -> Floats:
        """The mean power of the items, or of each entry where they come as vectors."""
        length = len(self._band) or 1
        total, vectors = np.zeros(length), 0

        def add(floats: Floats) -> None:
            nonlocal total, vectors
            powers = linear_powers(floats, self._item)
            if len(powers) % length:
                raise DeviceError(
                    f"a message of {len(powers)} items is not vectors of {length}. Set `points` "
                    "to the sink's Vec Length."
                )
            total = total + powers.reshape(-1, length).sum(axis=0)
            vectors += len(powers) // length

        self._read(add, self._settings.samples, self._settings.guard_s)
        return total / vectors

    def _periodogram(self) -> Floats:
        settings = self._settings
        assert settings.sample_rate_hz is not None
        parts = Periodogram(np.array(self._band) - self._carrier_hz, settings.sample_rate_hz)
        samples = max(settings.samples, parts.length)
        self._read(lambda floats: parts.add(floats.view(np.complex128)), samples, settings.guard_s)
        return parts.powers()

    def _read(self, take: Callable[[Floats], object], samples: int, guard_s: float) -> None:
        """Hands each fresh message's floats to `take`, until there have been enough items."""
        settings = self._settings
        if self._zmq is None:
            raise DeviceError("the receiver is not open.")
        deadline = time.monotonic() + guard_s + settings.timeout_s
        try:
            with self._zmq.socket(zmq.SUB if settings.sink == "pub" else zmq.PULL) as stream:
                self._connect(stream, deadline)
                if guard_s:
                    _discard(stream, time.monotonic() + guard_s, deadline)
                self._gather(stream, take, samples, deadline)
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

    def _gather(
        self,
        stream: zmq.Socket[bytes],
        take: Callable[[Floats], object],
        samples: int,
        deadline: float,
    ) -> None:
        count = 0
        while count < samples:
            if not _arrives(stream, deadline):
                raise DeviceError(
                    f"only {count} of {samples} samples came in {self._settings.timeout_s:g} s. "
                    "If the stream is slow, lower 'samples' or raise 'timeout_s'."
                )
            # A PUB sink with a key sends it as a frame of its own, in front.
            floats = item_floats(stream.recv_multipart()[-1], self._item)
            if self._item_check is not None:
                self._item_check(floats)
            take(floats)
            count += len(floats) // (2 if self._item == "complex" else 1)


def _band(settings: GnuRadioReceiver.Settings, carrier_hz: float) -> tuple[float, ...]:
    rate_hz, points = settings.sample_rate_hz, settings.points
    if rate_hz is None or points is None:
        return ()
    if settings.item in ("float", "db"):  # the bins of a shifted FFT
        bins_hz = np.fft.fftshift(np.fft.fftfreq(points, 1 / rate_hz))
        return tuple((carrier_hz + bins_hz).tolist())
    span_hz = settings.span_hz or _FLAT_SHARE * rate_hz * (points - 1) / points
    return evenly_spaced(carrier_hz, span_hz, points)


def _discard(stream: zmq.Socket[bytes], until: float, deadline: float) -> None:
    """Drop what comes before `until`, and then whatever is still queued."""
    while _arrives(stream, until) or stream.poll(0):
        stream.recv_multipart(copy=False)
        if time.monotonic() > deadline:
            raise DeviceError("samples come faster than they can be read. Decimate the stream.")


def _arrives(stream: zmq.Socket[bytes], deadline: float) -> bool:
    left_s = deadline - time.monotonic()
    return left_s > 0 and bool(stream.poll(int(left_s * 1000) + 1))
