"""Passes each reading and event to the store, the log, the web page and the event stream."""

import json
import logging
import threading
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version

from irsctl.core.layout import Layout
from irsctl.core.units import to_db
from irsctl.daemon.clock import Clock
from irsctl.daemon.encoding import layout_to_json, pack_complex
from irsctl.daemon.journal import Journal
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe
from irsctl.files.text import printable
from irsctl.jsonable import jsonable
from irsctl.messages import Event

_log = logging.getLogger(__name__)
_WARNINGS = frozenset({"degraded", "set_aside", "clock_step", "no_effect"})
_RECENT_READINGS = 3_000
_RECENT_EVENTS = 200
_LONGEST_MESSAGE = 1_000


class Feed:
    """For any thread. Events wait in memory until `begin`, since they belong to a run."""

    def __init__(self, journal: Journal, clock: Clock) -> None:
        self.probes = 0
        self.listeners: list[Callable[[Event], None]] = []
        self._journal, self._clock = journal, clock
        self.started_s, self._started_at = clock.wall(), clock.monotonic()
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._readings: deque[tuple[float, Event]] = deque(maxlen=_RECENT_READINGS)
        self._events: deque[tuple[float, Event]] = deque(maxlen=_RECENT_EVENTS)
        self._run = 0
        self._layout: Layout | None = None
        journal.report = self.event

    @property
    def uptime_s(self) -> float:
        return self._clock.monotonic() - self._started_at

    def begin(self, config_toml: str, seed: int) -> None:
        """Start a run, once the store has been read."""
        self.probes, self._run = self._journal.probes, self._journal.last_run + 1
        # A seed beyond SQLite's integers is kept as its digits.
        stored_seed = seed if seed < 2**63 else str(seed).encode()
        self._about_run = (self.started_s, version("irsctl"), config_toml, stored_seed)
        self._journal.describe_run(self._run, *self._about_run, None, None)
        for _, event in self.recent()[1]:
            self._record(event)

    def layout(self, layout: Layout) -> None:
        """A run has one layout, so a surface that comes back as another starts the next."""
        if layout != self._layout:
            self._run += self._layout is not None
            self._layout = layout
            text = json.dumps(layout_to_json(layout))
            self._journal.describe_run(self._run, *self._about_run, text, None)

    def event(self, kind: str, message: str) -> None:
        event = Event(self._clock.wall(), kind, printable(message[:_LONGEST_MESSAGE]), self.probes)
        level = logging.WARNING if kind in _WARNINGS else logging.INFO
        _log.log(level, "%s: %s", kind, event.message)
        if self._run:
            self._record(event)
        self._pass_on(event, self._events)

    def reading(self, probe: Probe, reading: Reading, purpose: str) -> float:
        """Returns the power in dBm."""
        self.probes += 1
        time_s, dbm = self._clock.wall(), to_db(probe.power_mw(reading))
        channel = None if reading.channel is None else pack_complex(reading.channel)
        pattern = (probe.states.astype("u1", copy=False).tobytes(), pack_complex(probe.beam))
        stamp = (self._run, time_s, self.probes)
        self._journal.add("readings", *stamp, purpose, dbm, channel, pattern, None, None, None)
        self._pass_on(Event(time_s, "reading", "", self.probes, dbm, purpose), self._readings)
        return dbm

    def estimate(self, estimate: Estimate) -> None:
        text = json.dumps(jsonable(asdict(estimate)))
        self._journal.add("estimates", self._run, self._clock.wall(), self.probes, text)

    def recent(self) -> tuple[list[tuple[float, Event]], list[tuple[float, Event]]]:
        """The latest readings and the latest events, each with its uptime."""
        with self._lock:
            return list(self._readings), list(self._events)

    def counts(self) -> dict[str, int]:
        """How many events of each kind there have been."""
        with self._lock:
            return dict(self._counts)

    def _record(self, event: Event) -> None:
        self._journal.add("events", self._run, event.time_s, self.probes, event.kind, event.message)

    def _pass_on(self, event: Event, recent: deque[tuple[float, Event]]) -> None:
        with self._lock:
            recent.append((self.uptime_s, event))
            self._counts[event.kind] += 1
        for listener in tuple(self.listeners):
            listener(event)
