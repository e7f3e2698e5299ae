"""What a run holds, whether it comes from a file or from a daemon's store."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from types import MappingProxyType
from typing import Any

from irsctl.core.arrays import Complexes, States
from irsctl.devices import Reading

FORMAT = "irsctl-run"
VERSION = 2
"""Version 2 adds keys and changes none, so a file of version 1 is read as it stands."""

_NOWHERE: Mapping[str, float] = MappingProxyType({})


@dataclass(frozen=True)
class RunReceiver:
    name: str
    role: str = "serve"
    frequencies_hz: tuple[float, ...] = ()
    """Empty unless it sends a trace."""
    observation: str = "power"


@dataclass(frozen=True)
class RunHeader:
    command: str
    """`optimize`, `sweep` or `serve`."""
    config: str
    """The text of BENCH.toml."""
    tiles: list[tuple[int, int, int]]
    """Each tile's rows, columns and number of states. A replay has none."""
    seed: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """The other options that repeat the run: `{"probes": 64}` stands for `--probes 64`."""
    started: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    receivers: tuple[RunReceiver, ...] = ()
    """Empty for one receiver at one frequency."""


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    time_s: float
    """Since 1970."""
    power_dbm: float
    """With `receivers`, the served level: NaN where a served receiver failed."""
    states: States | None = None
    """None in a replay."""
    purpose: str = "probe"
    label: str = ""
    """The codeword's id."""
    beam: Complexes | None = None
    channel: Complexes | None = None
    receivers: tuple[Reading | None, ...] = ()
    """One for each of the header's, with `power_dbm` always set; None for one that failed."""
    score_db: float | None = None
    position: Mapping[str, float] = field(default_factory=lambda: _NOWHERE)
    """Where the positioner stood, by axis."""
    frequency_hz: float | None = None
    """Where a sweep sets the frequency."""
    angles_deg: tuple[float, ...] | None = None
    """The codeword's azimuth, or azimuth and elevation."""


@dataclass(frozen=True, eq=False)
class Run:
    header: RunHeader
    rows: list[Row]
    result: dict[str, Any] | None = None
    """What the command printed; None if it did not finish."""
    warnings: list[str] = field(default_factory=list)
    path: Path = Path("run")
