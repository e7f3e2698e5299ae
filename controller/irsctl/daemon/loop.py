"""One turn of the daemon: connect, probe, check, learn, and put the answer back."""

import logging
import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from statistics import median

from irsctl.config.bench import BenchConfig
from irsctl.control.bench import ReceiverError
from irsctl.control.controller import Controller
from irsctl.control.levels import Levels
from irsctl.daemon.clock import Backoff, Clock
from irsctl.daemon.feed import Feed
from irsctl.daemon.journal import Journal
from irsctl.daemon.link import levels_of, measurement_of
from irsctl.daemon.orders import Orders
from irsctl.daemon.requests import manual_probe
from irsctl.daemon.rig import Rig
from irsctl.daemon.schema import FILE_NAME
from irsctl.daemon.supervisor import Supervisor
from irsctl.daemon.view import Latest, View
from irsctl.devices import Reading
from irsctl.errors import DeviceError, InputError, IrsctlError, MethodError
from irsctl.estimate.base import Probe
from irsctl.files.text import MOST_CONFIG_BYTES, printable, read_text
from irsctl.messages import DaemonError, Measurement

_log = logging.getLogger(__name__)
# A hold reads the pattern back this often at most, even with `watch_interval_s = 0`.
_LEAST_GUARD_PAUSE_S = 0.05
# A probe's duration is the median of this many, so that one slow search step does not set the pace.
_PROBES_TIMED = 15
# A power counts as live for this long, plus this many turns: tracking takes some probes in a row.
_LIVE_S, _LIVE_TURNS = 5.0, 3


class Loop:
    """Never sleeps: `step` says how long to wait. For one thread; others read `view`."""

    def __init__(self, config: BenchConfig, clock: Clock) -> None:
        self.config, self.clock = config, clock
        keys, seed = config.daemon, config.control.seed
        self._seed = secrets.randbits(32) if seed is None else seed
        self._config_toml = read_text(config.path, MOST_CONFIG_BYTES)
        self.rig = Rig(config, clock)
        store = config.resolve(keys.state_dir) / FILE_NAME
        self.journal = Journal(store, int(keys.history_mb * 1e6), clock, keys.retry_max_s)
        self.feed = Feed(self.journal, clock)
        self.orders = Orders(self.journal, self.feed, clock)
        self.supervisor = Supervisor(config.control, self._seed, self.journal, self.feed)
        self.view = View()
        self.stopping = False
        self._backoff = Backoff(keys.retry_max_s)
        self._fault: str | None = None
        self._first_step = True
        self._reacquiring: tuple[int, Controller] | None = None
        self._latest: Latest | None = None
        self._probe_turns_s = deque([0.0], maxlen=_PROBES_TIMED)

    def load(self) -> None:
        """Read the store, if it can be read. One from a newer irsctl is an InputError."""
        self.journal.load()
        if self.journal.loaded:
            self.feed.begin(self._config_toml, self._seed)
            self.orders.load()

    def step(self) -> float:
        self.orders.check_clocks()
        applied_revision = self.orders.revision
        try:
            controller = self._connect()
            is_held = self.orders.claim is not None
            pause_s = self._guard() if is_held else self._probe(controller)
        except Exception as error:
            if self._first_step and isinstance(error, InputError):
                raise
            self._degrade(error)
            pause_s = self._backoff.next_pause_s()
        else:
            self._backoff.reset()
            if reason := self.rig.failed_receivers(just_read=not is_held):
                self._report(reason)
            elif self._fault is not None:
                self._fault = None
                self.rig.clear_faults()
                self.feed.event("recovered", "The fault is over, and the pattern is in place.")
        self._first_step = False
        self.journal.flush()
        self._show(applied_revision)
        return pause_s

    def set(
        self,
        states: list[int],
        beam: list[complex] | None,
        owner: str,
        duration_s: float | None,
        force: bool,
        commit: Callable[[], None] = lambda: None,
    ) -> None:
        """Hold a pattern, once the surface has taken it. `commit` may still call it off."""
        layout, standing = self.rig.layout, self._standing()
        if layout is None or (beam is not None and standing is None):
            raise DaemonError(f"the bench has not said what it is: {self.view.fault}")
        probe = manual_probe(layout, standing, states, beam)
        self.orders.check_owner(owner, force)
        self.journal.require_writable()
        try:
            if not self.rig.restore(probe):
                failed = [f"{d.label}: {d.reason}" for d in self.rig.health() if d.reason]
                raise DaemonError(f"the surface did not take the pattern. {' '.join(failed)}")
            commit()
            self.orders.hold(owner, duration_s, force, probe)
        except Exception:
            self._restore()
            raise
        self._show(self.view.applied_revision)

    def measure(self, commit: Callable[[], None] = lambda: None) -> Measurement:
        probe, problem = self._standing(), self.supervisor.problem
        if probe is None or problem is None or not self.rig.connected:
            raise DaemonError(f"no reading can be taken: {self.view.fault or 'a device failed.'}")
        try:
            reading = self._take(probe, "measure")
        except DeviceError as error:
            self._degrade(error)
            self._show(self.view.applied_revision)
            raise DaemonError(str(error)) from None
        commit()
        levels = levels_of(problem, probe, reading)
        self.feed.reading(probe, reading, levels, "measure")
        if self.orders.claim is not None or self._latest is None:
            self._note(probe, levels, 0.0)
        self.journal.flush()
        self._show(self.view.applied_revision)
        names = [receiver.short_name for receiver in self.config.receivers]
        return measurement_of(names, problem, probe, reading, self.feed.probes)

    def park(self) -> bool:
        """Leave the best pattern on the devices, and let go of them. False if that failed."""
        probe = self.supervisor.best_known if self.orders.claim is None else self._standing()
        parked = probe is not None and self.rig.restore(probe)
        if probe is not None and not parked:
            self.rig.reopen_surfaces()
            parked = self.rig.restore(probe)
        self.rig.close()
        return parked

    def _connect(self) -> Controller:
        if not self.journal.loaded:
            # A stored hold would be broken by probing, so the devices wait for the store.
            self.load()
            if not self.journal.loaded:
                raise DaemonError(self.journal.fault)
        self.rig.retry_receivers()
        if self.rig.connected and self.supervisor.controller is not None:
            return self.supervisor.controller
        try:
            problem = self.rig.connect()
        finally:
            if self.rig.layout is not None:
                for part in (self.feed, self.orders, self.supervisor):
                    part.use_layout(self.rig.layout)
        return self.supervisor.adopt(problem)

    def _probe(self, controller: Controller) -> float:
        request = self.orders.reacquiring
        if request and self._reacquiring != (request, controller):
            self._reacquiring = (request, controller)
            controller.reacquire()
            self.supervisor.advice = None
        began = self.clock.monotonic()
        probe, watching = controller.next_probe(), controller.purpose == "watch"
        if self.stopping:
            return 0.0
        before = (controller.answer, controller.searching)
        self.supervisor.observe(controller, probe, self._take(probe, controller.purpose))
        answer, levels = controller.answer, self.supervisor.levels
        if levels is None:
            self._expire_latest()
        elif probe.same_as(answer) or before != (answer, controller.searching):
            # A new answer has been measured, though perhaps not last of all.
            self._note(answer, levels, self.clock.monotonic() - began)
        if not controller.searching:
            self.orders.reacquired(request)
        # A search waits, too, while a receiver is missing.
        is_paced = not controller.searching or bool(self.rig.bench.receiver_failures)
        if is_paced and not probe.same_as(answer):
            self.rig.bench.put(answer)
        spent_s = self.clock.monotonic() - began
        if not watching and not self.rig.bench.receiver_failures:
            self._probe_turns_s.append(spent_s)
        return max(self._turn_s - spent_s, 0.0) if is_paced else 0.0

    def _take(self, probe: Probe, purpose: str) -> Reading:
        try:
            return self.rig.take(probe)
        except ReceiverError as error:
            if any(error.readings) and (problem := self.supervisor.problem):
                rest = Reading(receivers=error.readings)
                self.feed.reading(probe, rest, levels_of(problem, probe, rest), purpose)
            raise

    def _note(self, probe: Probe, levels: Levels, took_s: float) -> None:
        now, turn_s = self.clock.monotonic(), max(self._turn_s, took_s)
        self._latest = Latest(probe, levels, now, now + _LIVE_S + _LIVE_TURNS * turn_s)

    def _expire_latest(self) -> None:
        self._latest = self._latest and replace(self._latest, live_until=float("-inf"))

    @property
    def _turn_s(self) -> float:
        """With no turn shorter than a probe's, the cap on readings holds for time as well."""
        return max(self.config.daemon.watch_interval_s, median(self._probe_turns_s))

    def _guard(self) -> float:
        """During a hold the pattern is kept in place, and the receiver is left to the holder."""
        if self.supervisor.unsaved:
            self.supervisor.save()
        if (probe := self._standing()) is not None:
            self.rig.bench.put(probe)
            self.rig.bench.confirm(probe)
        return max(self.config.daemon.watch_interval_s, _LEAST_GUARD_PAUSE_S)

    def _degrade(self, error: Exception) -> None:
        reason = str(error)
        if isinstance(error, MethodError):
            self.supervisor.crashed()
        elif not isinstance(error, IrsctlError):
            reason = f"controller: {type(error).__name__}: {error}"
            _log.debug("the controller raised an unexpected exception", exc_info=error)
            self.supervisor.crashed()
        self._expire_latest()
        self._report(reason)
        self._restore()

    def _report(self, reason: str) -> None:
        if (reason := printable(reason)) != self._fault:
            self._fault = reason
            self._show(self.view.applied_revision)
            self.feed.event("degraded", reason)

    def _restore(self) -> None:
        if (probe := self._standing()) is not None:
            self.rig.restore(probe)

    def _standing(self) -> Probe | None:
        claim, answer = self.orders.claim, self.supervisor.answer
        if claim is None or claim.probe is None:
            return answer
        if answer is not None and len(answer.beam) != len(claim.probe.beam):
            return Probe(claim.probe.states, answer.beam)
        return claim.probe

    def _show(self, applied_revision: int) -> None:
        supervisor, standing, latest = self.supervisor, self._standing(), self._latest
        if latest is not None and (standing is None or not latest.probe.same_as(standing)):
            latest = None
        self.view = View(
            self._fault,
            "acquiring" if supervisor.controller is None else supervisor.controller.state,
            self.rig.layout,
            standing,
            latest,
            supervisor.start,
            supervisor.model,
            supervisor.gains_db,
            supervisor.advice,
            applied_revision,
        )
