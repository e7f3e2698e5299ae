"""What a daemon tells its clients. Plain dataclasses, so that client commands start at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

from irsctl.errors import IrsctlError

API_VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5570"
# Room for a pattern of a quarter of a million elements.
LARGEST_REQUEST_BYTES = 1 << 20

State = Literal["acquiring", "tracking", "no_signal", "held", "degraded"]
Message = TypeVar(
    "Message",
    "Hold",
    "DeviceHealth",
    "ReceiverStatus",
    "Status",
    "Event",
    "ReceiverReading",
    "Measurement",
)


class DaemonError(IrsctlError):
    """The daemon is not there, or it cannot do this now."""


class HeldError(DaemonError):
    """Someone else holds the bench."""


@dataclass(frozen=True)
class Hold:
    owner: str
    expires_in_s: float | None = None
    """None for a hold that lasts until it is released."""


@dataclass(frozen=True)
class DeviceHealth:
    name: str
    label: str
    """The name and the address."""
    ok: bool
    reason: str | None
    faults: int
    """Since the daemon started."""


@dataclass(frozen=True)
class ReceiverStatus:
    name: str
    role: str
    """`serve` or `avoid`."""
    power_dbm: float | None
    start_power_dbm: float | None
    statistics: dict[str, Any]


@dataclass(frozen=True)
class Status:
    state: State
    reason: str | None
    """Why the daemon is degraded."""
    states: list[int] | None
    """The pattern that stands between probes. None until the surface has answered."""
    beam: list[complex] | None
    probes: int
    """Every reading, over all restarts."""
    power_dbm: float | None
    """The served level under `states`, smoothed. None unless it is being measured now."""
    start_power_dbm: float | None
    """The first reading on this bench, before any search."""
    goal: str
    hold: Hold | None
    devices: list[DeviceHealth]
    tiles: list[tuple[int, int, int]]
    """Each tile's rows, columns and number of states."""
    uptime_s: float
    events_endpoint: str
    http: str | None
    score_db: float | None = None
    receivers: list[ReceiverStatus] = field(default_factory=list)
    statistics: dict[str, Any] = field(default_factory=dict)
    last_power_dbm: float | None = None
    """The last `power_dbm` under `states`, however old."""
    power_age_s: float | None = None
    """Of `last_power_dbm`."""
    gain_db: float | None = None
    """Of the last search that set the answer, against its start, read side by side."""
    gain_over_uniform_db: float | None = None
    advice: str | None = None
    """What the last search suggests that the user do."""


@dataclass(frozen=True)
class Event:
    time_s: float
    """Unix time."""
    kind: str
    message: str
    probes: int
    power_dbm: float | None = None
    """Of a `reading`."""
    purpose: str | None = None
    """Of a `reading`."""
    receivers_dbm: list[float | None] | None = None
    """Of a `reading` by several receivers or of a band. None stands for a receiver that failed."""


@dataclass(frozen=True)
class ReceiverReading:
    name: str
    power_dbm: float | None
    """None if the receiver failed."""
    frequencies_hz: list[float] | None = None
    spectrum_dbm: list[float] | None = None
    channel: list[complex] | None = None


@dataclass(frozen=True)
class Measurement:
    power_dbm: float
    """The served level. NaN (in JSON, null) if one of several served receivers failed."""
    channel: list[complex] | None
    """From a receiver that gives complex gains."""
    states: list[int]
    probes: int
    score_db: float | None = None
    receivers: list[ReceiverReading] = field(default_factory=list)


def decode(kind: type[Message], plain: Mapping[str, Any]) -> Message:
    """A message from its JSON. Keys that a newer daemon has added are ignored."""
    values = {f.name: plain[f.name] for f in fields(kind) if f.name in plain}
    for key in ("beam", "channel"):
        if values.get(key) is not None:
            values[key] = [complex(*pair) for pair in values[key]]
    if values.get("hold") is not None:
        values["hold"] = decode(Hold, values["hold"])
    if kind is Status:
        values["devices"] = [decode(DeviceHealth, device) for device in values["devices"]]
        values["tiles"] = [tuple(tile) for tile in values["tiles"]]
        values["receivers"] = [decode(ReceiverStatus, r) for r in values.get("receivers", ())]
    if kind is Measurement:
        values["receivers"] = [decode(ReceiverReading, r) for r in values.get("receivers", ())]
        if values["power_dbm"] is None:
            values["power_dbm"] = float("nan")
    return kind(**values)
