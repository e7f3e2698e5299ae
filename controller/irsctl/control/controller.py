"""The policy: find an answer, track it, and search again when it is lost. No I/O, no clock."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Any, Literal

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.control.acquisition import Acquisition, Outcome
from irsctl.control.events import Event, outcome_event
from irsctl.control.levels import Levels, is_complete, mean_levels
from irsctl.control.tracking.allowance import Allowance
from irsctl.control.tracking.level import BLOCK, LEAST_AMPLITUDE
from irsctl.control.tracking.memory import Memory, RememberedPattern
from irsctl.control.tracking.script import Script
from irsctl.control.tracking.search import Search
from irsctl.control.tracking.setback import Setback
from irsctl.control.tracking.stored import dump_memory, load_memory
from irsctl.control.tracking.tracker import Reason, Tracker
from irsctl.core.units import from_db, to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.methods import Method, load_method

__all__ = ["Controller", "Event"]

_LEAST_SHARE = 0.02
"""Of the amplitude. Changes of a smaller share are beyond what any receiver holds steady."""
_POOR_QUANTILE = 0.1
"""Without a model, this quantile of a search's readings stands for the link without the surface."""
_NOISE_MARGIN_DB = 3.0
"""Readings this close to the receiver's stated noise hold no signal."""


class Controller:
    """Asked and told like an estimator, for ever.

    With `memory` it starts by tracking the remembered answer; memory that it cannot use raises
    ValueError. `method` takes the place of the config's. A probe that is never observed does no
    harm, and is asked for again.
    """

    def __init__(
        self,
        problem: Problem,
        config: ControlConfig,
        rng: np.random.Generator,
        memory: Mapping[str, Any] | None = None,
        method: Method | None = None,
    ) -> None:
        self._problem = replace(problem, goal=config.goal, budget=config.probes or problem.budget)
        self._method, self._rng = load_method(method or config.method), rng
        self._allowance = Allowance(config.max_probe_share)
        self._memory = Memory() if memory is None else load_memory(memory, self._problem)
        self._tracker: Tracker | None = None
        self._search: Search | None = None
        self._reason: Reason | None = None
        self._latest: deque[Reading] = deque(maxlen=BLOCK)
        """Under the answer, since it was last in doubt."""
        self._paused = False
        self.outcome: Outcome | None = None
        """Of the last search that set the answer."""
        self.start_levels: Levels | None = None
        """Under the pattern that the first search began with."""
        if memory is None:
            self.reacquire()
        else:
            self._track()

    @property
    def state(self) -> Literal["acquiring", "tracking", "no_signal"]:
        if self._tracker is not None and self._tracker.no_signal:
            return "no_signal"
        return "acquiring" if self.searching else "tracking"

    @property
    def searching(self) -> bool:
        """Always while `acquiring`, and now and then with `no_signal`."""
        return self._search is not None

    @property
    def purpose(self) -> Literal["baseline", "probe", "verify", "watch"]:
        """What the next reading is for. One that watches is taken under `answer`."""
        if self._paused:
            return "watch"
        if self._search is not None:
            return self._search.purpose
        return "watch" if self._asked is self.answer else "probe"

    @property
    def answer(self) -> Probe:
        """The last good pattern and beam."""
        return self._problem.first_probe if self._tracker is None else self._tracker.answer

    @property
    def levels(self) -> Levels | None:
        """Of the latest few readings under `answer`. None during a search, or with no signal."""
        if not self._latest or self.state == "no_signal":
            return None
        return mean_levels(self._problem, self.answer, self._latest)

    @property
    def power_dbm(self) -> float | None:
        """Smoothed, under `answer`; with several receivers, the served level. Never an old one."""
        if not self._latest or self.state == "no_signal":
            return None
        amplitude = None if self._tracker is None else self._tracker.amplitude
        if self._problem.receivers or amplitude is None:
            return mean_levels(self._problem, self.answer, self._latest).served_dbm
        return to_db(amplitude**2)

    @property
    def estimate(self) -> Estimate:
        return self._memory.present.estimate if self._memory.patterns else Estimate()

    @property
    def revision(self) -> int:
        """Rises whenever `memory()` is worth saving again."""
        return self._memory.revision

    def memory(self) -> dict[str, Any] | None:
        """JSON types, with a version of its own. None before a first answer."""
        return dump_memory(self._memory, self._problem) if self._memory.patterns else None

    def next_probe(self) -> Probe:
        if self._paused:
            return self.answer
        return self._asked if self._search is None else self._search.next_probe()

    def observe(self, probe: Probe, reading: Reading) -> list[Event]:
        """While tracking, a reading of any other probe than the one asked for is passed over.

        So is one that lacks a receiver, and then the answer is only watched until all are back.
        """
        watching = self.purpose == "watch" and (probe is self.answer or probe.same_as(self.answer))
        was_paused, self._paused = self._paused, not is_complete(reading)
        if self._paused != was_paused:
            self._latest.clear()
        if watching:
            self._latest.append(reading)
        if self._paused or was_paused:
            return []
        if self._search is not None:
            events = self._observe_searching(self._search, probe, reading)
        elif probe is self._asked or probe.same_as(self._asked):
            events = self._observe_tracking(math.sqrt(probe.power_mw(reading)))
        else:
            return []
        if self._tracker is not None and self._tracker.events:
            events, self._tracker.events = [*events, *self._tracker.events], []
        return events

    def reacquire(self) -> None:
        """Search again, from the present answer. This is not held to `max_probe_share`."""
        self._begin_search(None)

    def _begin_search(self, reason: Reason | None) -> None:
        prior = self.estimate if self._memory.patterns else self._problem.prior
        if prior is not None and prior.surface_matters is False:
            prior = None
        problem = replace(self._problem, start=self.answer, prior=prior)
        acquisition = Acquisition(problem, self._rng, self._method, hurried=reason is not None)
        setback = self._tracker.setback if self._tracker and reason else None
        self._search = Search(
            acquisition, self.answer, setback, gives_up_in_silence=reason == "change"
        )
        self._reason = reason
        self._latest.clear()

    def _observe_tracking(self, amplitude: float) -> list[Event]:
        self._allowance.count(probing=self.purpose == "probe")
        try:
            self._asked = self._script.send(amplitude)
        except StopIteration as end:
            self._begin_search(end.value)
        return []

    def _observe_searching(self, search: Search, probe: Probe, reading: Reading) -> list[Event]:
        if self._reason is not None:
            self._allowance.count(probing=True)
        search.observe(probe, reading)
        if search.ending is None:
            return []
        tracker = self._tracker
        if tracker is None or search.ending == "done":
            poor = tracker is not None and tracker.setback is not None
            events = self._conclude(search, search.acquisition.outcome(start_is_poor=poor))
            advice = search.acquisition.advice() if self._reason is None else None
            return events if advice is None else [*events, Event("advice", advice)]
        events = self._lose_signal(tracker) if search.ending == "silent" else []
        self._run(tracker.resume(restored=search.ending == "restored"))
        return events

    def _conclude(self, search: Search, outcome: Outcome) -> list[Event]:
        """Take a search's answer, unless the search only shows that the link is down."""
        tracker = self._tracker
        if tracker is None or self._replaces_answer(tracker, outcome):
            share = self._surface_share(outcome, search.amplitudes)
            pattern = RememberedPattern(outcome.probe, outcome.power_dbm, share, outcome.estimate)
            self._memory.remember(pattern, in_passing=self.estimate.surface_matters is False)
            self.start_levels = outcome.start_levels if tracker is None else self.start_levels
            self.outcome, no_signal = outcome, self._is_noise(outcome, search, None)
            self._track(no_signal=no_signal)
            self._latest.extend(outcome.answer_readings)
            return [outcome_event(outcome)]

        events = [outcome_event(outcome)]
        if not outcome.probe.same_as(self.answer):
            events = [Event("acquired", "Nothing measured clearly better, so the pattern is kept.")]
        if (setback := tracker.setback) is not None:
            setback.searches_kept += outcome.estimate.surface_matters is True
            if self._is_noise(outcome, search, setback):
                events = self._lose_signal(tracker)
            else:
                tracker.no_signal = False
        self._run(tracker.resume())
        return events

    def _replaces_answer(self, tracker: Tracker, outcome: Outcome) -> bool:
        amplitude, standing = from_db(outcome.power_dbm / 2), from_db(outcome.start_power_dbm / 2)
        is_new = not outcome.probe.same_as(self.answer)
        if (setback := tracker.setback) is not None:
            return is_new and setback.is_worth(amplitude, standing, verified=not outcome.unverified)
        informative = outcome.verdict == "kept" and tracker.is_usual(standing)
        return is_new or informative or tracker.needs_reference

    def _is_noise(self, outcome: Outcome, search: Search, setback: Setback | None) -> bool:
        if outcome.estimate.surface_matters:
            # It takes a gain, or a change of the level, to show that the signal is back.
            return setback is not None and self.state == "no_signal" and not outcome.improved
        noise_dbm = None if self._problem.receivers else self._problem.noise_dbm
        level_dbm = to_db(median(search.amplitudes) ** 2)
        if noise_dbm is not None and level_dbm < noise_dbm + _NOISE_MARGIN_DB:
            return True
        return setback is not None and setback.is_silent(search.amplitudes)

    def _lose_signal(self, tracker: Tracker) -> list[Event]:
        known, tracker.no_signal = tracker.no_signal, True
        message = (
            "There is no signal under any pattern, so the last good one is kept. "
            "Is the transmitter on?"
        )
        return [] if known else [Event("no_signal", message)]

    def _track(self, *, no_signal: bool = False) -> None:
        if self._tracker is None:
            self._tracker = Tracker(self._problem, self._memory, self._allowance, self._rng)
        self._run(self._tracker.track(after_change=self._reason == "change", no_signal=no_signal))

    def _run(self, script: Script[Reason]) -> None:
        self._search, self._script = None, script
        self._asked = next(script)

    def _surface_share(self, outcome: Outcome, amplitudes: Sequence[float]) -> float:
        known, probe = outcome.estimate, outcome.probe
        if known.surface_matters is False:
            return 1.0  # so that only a large change starts another search
        if known.board is not None and known.links and not self._problem.scoring.avoided.any():
            reflections = known.board.reflections(probe.states)
            mean = known.board.layout.mean_reflections
            cascades = np.array([link.cascade @ probe.beam for link in known.links])
            direct = np.array([link.direct @ probe.beam for link in known.links])
            whole = np.maximum(np.abs(direct + cascades @ reflections), LEAST_AMPLITUDE)
            share = float(np.median(np.abs(cascades @ (reflections - mean)) / whole))
        else:
            poor = float(np.quantile(amplitudes, _POOR_QUANTILE))
            share = 1 - poor / from_db(outcome.power_dbm / 2)
            if self._memory.patterns:  # a search from a good start reads nothing poor
                share = max(share, self._memory.present.surface_share)
        return min(max(share, _LEAST_SHARE), 1.0)
