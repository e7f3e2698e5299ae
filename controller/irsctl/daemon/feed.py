"""Passes each reading and event to the store, the log, the web page and the event stream."""

import json
import logging
import math
import threading
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version

from irsctl.control.levels import Levels
from irsctl.core.layout import Layout
from irsctl.daemon.clock import Clock
from irsctl.daemon.encoding import layout_to_json, pack_complex, pack_powers, pack_traces
from irsctl.daemon.history import StoredReceiver
from irsctl.daemon.journal import Journal
from irsctl.daemon.link import LinkModel
from irsctl.devices import Reading
from irsctl.estimate.base import Probe
from irsctl.files.text import printable
from irsctl.jsonable import jsonable
from irsctl.messages import Event

_log = logging.getLogger(__name__)
_WARNINGS = frozenset({"degraded", "set_aside", "clock_step", "no_effect", "no_signal", "advice"})
# What the page shows live: five minutes of tracking. It takes longer spans from the store.
_RECENT_READINGS = 3_000
_RECENT_EVENTS = 200
# A driver's error can quote anything, and an event is kept for months.
_LONGEST_MESSAGE = 1_000
# A trace of 201 points takes the room of 15 readings, and tracking reads ten times a second.
_TRACE_EVERY_S = 60.0
# The fields of an estimate that the history keeps. Its links, which are large, are in the memory.
_ESTIMATE_KEYS = (
    *("cascade", "direct", "coupling", "phase_step_rad", "scatter_mw", "rician_k"),
    *("structured", "surface_matters"),
)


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
        self._receivers: tuple[StoredReceiver, ...] | None = None
        self._trace_due = float("-inf")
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
        self._describe_run()
        for _, event in self.recent()[1]:
            self._record(event)

    def use_layout(self, layout: Layout) -> None:
        """A run has one layout, so a surface that comes back as another starts the next."""
        if layout != self._layout:
            self._run += self._layout is not None
            self._layout, self._receivers = layout, None
            self._describe_run()

    def use_receivers(self, receivers: tuple[StoredReceiver, ...]) -> None:
        """As with a layout."""
        if receivers != self._receivers:
            self._run += self._receivers is not None
            self._receivers = receivers
            self._describe_run()

    def event(self, kind: str, message: str) -> None:
        event = Event(self._clock.wall(), kind, printable(message[:_LONGEST_MESSAGE]), self.probes)
        level = logging.WARNING if kind in _WARNINGS else logging.INFO
        _log.log(level, "%s: %s", kind, event.message)
        if self._run:
            self._record(event)
        self._pass_on(event, self._events)

    def reading(
        self, probe: Probe, reading: Reading, levels: Levels, purpose: str, tracking: bool = False
    ) -> None:
        """While `tracking`, traces are stored only now and then."""
        self.probes += 1
        time_s, dbm = self._clock.wall(), levels.served_dbm
        channel = None if reading.channel is None else pack_complex(reading.channel)
        pattern = (probe.states.astype("u1", copy=False).tobytes(), pack_complex(probe.beam))
        each, score_db, powers, traces = None, None, None, None
        if reading.receivers is not None:
            each, score_db = list(levels.receivers_dbm), levels.score_db
            powers = pack_powers(each)
            if not tracking or (purpose == "watch" and self._clock.monotonic() >= self._trace_due):
                traces = pack_traces(reading.receivers)
                self._trace_due = self._clock.monotonic() + _TRACE_EVERY_S
        # Version 1 made `power_dbm` NOT NULL, and SQLite takes NaN for NULL.
        stored = (purpose, -math.inf if dbm is None else dbm, channel, pattern)
        stamp = (self._run, time_s, self.probes)
        self._journal.add("readings", *stamp, *stored, score_db, powers, traces)
        event = Event(time_s, "reading", "", self.probes, dbm, purpose, each)
        self._pass_on(event, self._readings)

    def estimate(self, model: LinkModel) -> None:
        shared, each = model.figures
        plain = {key: getattr(model.estimate, key) for key in _ESTIMATE_KEYS}
        plain |= {"statistics": shared, "receivers": each}
        stamp = (self._run, self._clock.wall(), self.probes)
        self._journal.add("estimates", *stamp, json.dumps(jsonable(plain)))

    def recent(self) -> tuple[list[tuple[float, Event]], list[tuple[float, Event]]]:
        """The latest readings and the latest events, each with its uptime."""
        with self._lock:
            return list(self._readings), list(self._events)

    def counts(self) -> dict[str, int]:
        """How many events of each kind there have been."""
        with self._lock:
            return dict(self._counts)

    def _describe_run(self) -> None:
        layout = self._layout and json.dumps(layout_to_json(self._layout))
        receivers = [jsonable(asdict(receiver)) for receiver in self._receivers or ()]
        described = json.dumps(receivers) if receivers else None
        self._journal.describe_run(self._run, *self._about_run, layout, described)

    def _record(self, event: Event) -> None:
        self._journal.add("events", self._run, event.time_s, self.probes, event.kind, event.message)

    def _pass_on(self, event: Event, recent: deque[tuple[float, Event]]) -> None:
        with self._lock:
            recent.append((self.uptime_s, event))
            self._counts[event.kind] += 1
        for listener in tuple(self.listeners):
            listener(event)
