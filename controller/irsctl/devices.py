"""What the controller asks of a surface, a receiver and a transmitter.

A driver is a class with a pydantic model `Settings` (its keys in BENCH.toml) and the constructor
`(settings, context)`. The constructor does no I/O. Every failure of the device is a `DeviceError`
raised within a bounded time; `close()` then `open()` is how the controller recovers from one.
A device has one caller at a time, though not always on the same thread.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Protocol

from irsctl.core.arrays import Complexes, Floats, States

Observation = Literal["coherent", "phase_free", "power"]


@dataclass(frozen=True)
class DriverContext:
    """What a driver knows of the bench besides its own settings."""

    carrier_hz: float
    base_dir: Path = field(default_factory=Path)
    """Relative paths in settings start here."""


@dataclass(frozen=True)
class SurfaceInfo:
    rows: int
    columns: int
    pitch_m: tuple[float, float]
    """Horizontal, vertical."""
    states: tuple[complex, ...]
    """The reflection coefficient of each state, at the carrier."""


@dataclass(frozen=True)
class ReceiverInfo:
    observation: Observation = "power"
    antennas: int = 1
    """The transmitter's antennas: the length of a reading's `channel`."""
    frequencies_hz: tuple[float, ...] = ()
    """Of a receiver that sends a trace: its points, in rising order."""


@dataclass(frozen=True)
class TransmitterInfo:
    antennas: int


@dataclass(frozen=True, eq=False)
class Reading:
    """One measurement. A power meter gives `power_dbm`; other receivers give `channel`.

    One that sends a trace gives `spectrum_dbm` or `channels` in their place.
    """

    power_dbm: float | None = None
    """Under the current beam."""
    channel: Complexes | None = None
    """A complex gain for each transmit antenna, in √mW."""
    spectrum_dbm: Floats | None = None
    """(frequencies,)"""
    channels: Complexes | None = None
    """(frequencies, antennas)"""
    receivers: "tuple[Reading | None, ...] | None" = None
    """Never set by a driver. Where a bench has several receivers or a band, `power_dbm` is the
    score, and these are the receivers' own readings: None for one that failed."""


class Device(Protocol):
    def open(self) -> None:
        """Connect, and make sure that the device answers."""

    def close(self) -> None:
        """Let go of the device. Never raises, and is safe when the device is not open."""


class Surface(Device, Protocol):
    def describe(self) -> SurfaceInfo:
        """Works before `open()` if the driver knows its board, and raises `DeviceError` if not."""

    def apply(self, states: States) -> None:
        """Write a pattern, and return once it has settled."""

    def read(self) -> States | None:
        """The pattern that the board holds, or None if it has no read-back."""


class Receiver(Device, Protocol):
    def describe(self) -> ReceiverInfo: ...

    def measure(self) -> Reading:
        """A finite reading, taken wholly after this call began."""


class Transmitter(Device, Protocol):
    def describe(self) -> TransmitterInfo: ...

    def apply(self, beam: Complexes) -> None:
        """Set a beam of unit norm. The received amplitude is Σ channel·beam."""
