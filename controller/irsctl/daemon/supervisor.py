"""Runs the controller, and keeps what it knows across restarts and its own failures."""

from dataclasses import asdict
from typing import Any

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.control.controller import Controller
from irsctl.control.levels import Levels, is_complete
from irsctl.core.layout import Layout
from irsctl.daemon.encoding import (
    layout_to_json,
    levels_from_json,
    levels_to_json,
    probe_from_json,
    probe_to_json,
)
from irsctl.daemon.feed import Feed
from irsctl.daemon.journal import Journal
from irsctl.daemon.link import UNKNOWN, LinkModel, describe_receivers, levels_of, single_level
from irsctl.devices import Reading
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.methods import load_method
from irsctl.jsonable import jsonable

# Enough for the set-ups that one lab goes back and forth between.
_OTHER_BENCHES_KEPT = 7
# One failure may be bad luck. When they come in a row, the memory itself is the suspect.
_FAILURES_BEFORE_FORGETTING = 3
# A controller that ran this long was not brought down by the memory that it started with.
_READINGS_TO_RESET_FAILURES = 100
# An answer that follows drift moves every few readings, and a memory is tens of kilobytes.
_READINGS_BETWEEN_SAVES = 50
_UNUSABLE = (ValueError, KeyError, TypeError, IndexError, AttributeError, OverflowError)


class Supervisor:
    """For the loop's thread. A memory belongs to one bench: its layout, receivers and goal."""

    def __init__(self, config: ControlConfig, seed: int, journal: Journal, feed: Feed) -> None:
        self._config, self._journal, self._feed = config, journal, feed
        self._method = load_method(config.method)
        self._rng = np.random.default_rng(seed)
        self._bench: dict[str, Any] | None = None
        self._saved_revision, self._saved_at = 0, -_READINGS_BETWEEN_SAVES
        self._failures = self._readings_since_failure = 0
        self._top: tuple[float, Probe] | None = None
        self._answered = False
        self.controller: Controller | None = None
        self.answer: Probe | None = None
        self.problem: Problem | None = None
        self.model: LinkModel | None = None
        self.start = UNKNOWN
        """The first reading on this bench."""
        self.gains_db: tuple[float | None, float | None] = (None, None)
        """The last search's, over its start and over a uniform surface."""
        self.advice: str | None = None
        """It stands until the bench changes, or a user asks for a new search."""
        self.unsaved = False
        """Whether the answer has moved since the last `save`."""

    @property
    def best_known(self) -> Probe | None:
        """The answer; or, in the middle of a first search, the probe that has read best."""
        return self.answer if self._answered or self._top is None else self._top[1]

    def use_layout(self, layout: Layout) -> None:
        """Before the receiver is there, the surface alone can have its last pattern back."""
        wanted = (layout_to_json(layout), self._config.goal)
        if self._bench is not None and (self._bench["layout"], self._bench["goal"]) == wanted:
            return
        self.answer = self._top = self._bench = self.controller = self.model = None
        try:
            saved = self._journal.kept["memory"]
            if (saved["bench"]["layout"], saved["bench"]["goal"]) == wanted:
                self.answer = probe_from_json(saved["answer"], layout)
        except _UNUSABLE:
            pass

    def adopt(self, problem: Problem) -> Controller:
        """The controller for this bench: the running one, a remembered one or a new one."""
        bench: dict[str, Any] = {
            "layout": layout_to_json(problem.layout),
            "goal": problem.goal,
            "observation": problem.observation,
            "antennas": problem.antennas,
        }
        if problem.receivers:
            bench["receivers"] = jsonable([asdict(own) for own in describe_receivers(problem)])
            weights = [role.weight for role in problem.scoring.receivers]
            bench["score"] = [
                problem.scoring.across_receivers,
                problem.scoring.across_band,
                weights,
            ]
        if self.controller is not None and bench == self._bench:
            return self.controller
        self._feed.use_receivers(describe_receivers(problem))
        self._bench, self.problem, self._top = bench, problem, None
        self.start, self.gains_db, self.advice = UNKNOWN, (None, None), None
        controller = self._resume(problem)
        self._answered = controller is not None
        if controller is None:
            controller = Controller(problem, self._config, self._rng, method=self._method)
            self._feed.event("acquiring", "Searching for the best pattern.")
        self.controller, self.answer = controller, controller.answer
        self.model = LinkModel(problem, controller.estimate, self.answer)
        self._saved_revision = controller.revision
        return controller

    @property
    def levels(self) -> Levels | None:
        """Under the answer, smoothed. None while the controller has no live ones."""
        if self.controller is None or self.problem is None:
            return None
        if self.problem.receivers:
            return self.controller.levels
        power_dbm = self.controller.power_dbm
        return None if power_dbm is None else single_level(self.problem, power_dbm)

    def observe(self, controller: Controller, probe: Probe, reading: Reading) -> None:
        assert self.problem is not None
        levels, purpose = levels_of(self.problem, probe, reading), controller.purpose
        searching = controller.searching and is_complete(reading)
        self._feed.reading(probe, reading, levels, purpose, tracking=not searching)
        if not self._answered and levels.score_db is not None:
            if self.start is UNKNOWN:
                self.start = levels
            if self._top is None or levels.score_db > self._top[0]:
                self._top = (levels.score_db, probe)
        events = controller.observe(probe, reading)
        if (outcome := controller.outcome) is not None:
            self.gains_db = (outcome.gain_db, outcome.gain_over_uniform_db)
        self.advice = next((e.message for e in events if e.kind == "advice"), self.advice)
        moved = self.answer is None or not controller.answer.same_as(self.answer)
        self.unsaved, self.answer = self.unsaved or moved, controller.answer
        if moved or controller.revision != self._saved_revision or self.model is None:
            self.model = LinkModel(self.problem, controller.estimate, self.answer)
        if controller.revision != self._saved_revision:
            self.save()
            self._feed.estimate(self.model)
        elif self.unsaved and self._feed.probes - self._saved_at >= _READINGS_BETWEEN_SAVES:
            self.save()
        for event in events:
            self._feed.event(event.kind, event.message)
        self._readings_since_failure += 1

    def save(self) -> None:
        if self.controller is None or (memory := self.controller.memory()) is None:
            return
        self._answered, self._saved_revision = True, self.controller.revision
        self.unsaved, self._saved_at = False, self._feed.probes
        saved = {
            "bench": self._bench,
            "answer": probe_to_json(self.controller.answer),
            "start_power_dbm": self.start.served_dbm,
            "start": levels_to_json(self.start),
            "gains_db": jsonable(self.gains_db),
            "advice": self.advice,
            "controller": memory,
        }
        self._journal.keep("memory", saved)

    def crashed(self) -> None:
        """The controller's state cannot be trusted: the next one starts from the saved memory."""
        forgiven = self._readings_since_failure >= _READINGS_TO_RESET_FAILURES
        self._failures = 1 if forgiven else self._failures + 1
        self._readings_since_failure = 0
        self.controller = None

    def _resume(self, problem: Problem) -> Controller | None:
        try:
            saved = self._own_memory()
            if saved is None:
                return None
            if self._failures >= _FAILURES_BEFORE_FORGETTING:
                raise ValueError("the controller keeps failing with it")
            controller = Controller(
                problem, self._config, self._rng, saved["controller"], self._method
            )
            over_start, over_uniform = saved.get("gains_db", (None, None))
            self.gains_db, self.advice = (over_start, over_uniform), saved.get("advice")
            if problem.receivers:
                self.start = levels_from_json(saved["start"])
            elif saved["start_power_dbm"] is not None:
                self.start = single_level(problem, saved["start_power_dbm"])
        except _UNUSABLE as error:
            self._journal.keep("unusable_memory", self._journal.kept.get("memory"))
            self._journal.keep("memory", None)
            self._feed.event("set_aside", f"The stored memory cannot be used: {error}")
            return None
        self._feed.event("resumed", "Carrying on with the remembered pattern.")
        return controller

    def _own_memory(self) -> dict[str, Any] | None:
        """This bench's memory. Another bench's is kept apart, in case that bench returns."""
        current: dict[str, Any] | None = self._journal.kept.get("memory")
        if current is not None and current["bench"] == self._bench:
            return current
        benches = list(self._journal.kept.get("other_benches", ()))
        if current is not None:
            old, new = current["bench"], self._bench or {}
            differs = [key for key in new | old if old.get(key) != new.get(key)]
            why = f"The stored memory is of another bench: it differs in {' and '.join(differs)}."
            self._feed.event("set_aside", why)
            benches.append(current)
        own = next((saved for saved in benches if saved["bench"] == self._bench), None)
        if current is not None or own is not None:
            others = [saved for saved in benches if saved is not own]
            self._journal.keep("other_benches", others[-_OTHER_BENCHES_KEPT:])
            self._journal.keep("memory", own)
        return own
