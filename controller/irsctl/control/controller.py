"""The policy: acquire an answer, track it, and acquire again when it is lost. No I/O, no clock."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.control.acquisition import Acquisition, Outcome
from irsctl.control.events import Event, outcome_event
from irsctl.control.tracking.allowance import Allowance
from irsctl.control.tracking.memory import Memory, Place
from irsctl.control.tracking.stored import dump_memory, load_memory
from irsctl.control.tracking.tracker import Tracker
from irsctl.core.coupling import coupled_reflections
from irsctl.core.units import from_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem

__all__ = ["Controller", "Event"]


class Controller:
    """Asked and told like an estimator, for ever.

    With `memory` it starts by tracking the remembered answer; memory that it cannot use raises
    ValueError. A probe that is never observed does no harm, and is asked for again.
    """

    def __init__(
        self,
        problem: Problem,
        config: ControlConfig,
        rng: np.random.Generator,
        memory: Mapping[str, Any] | None = None,
    ) -> None:
        self._problem = replace(problem, goal=config.goal, budget=config.probes or problem.budget)
        self._method, self._rng = config.method, rng
        self._allowance = Allowance(config.max_probe_share)
        self._memory = Memory() if memory is None else load_memory(memory, self._problem)
        self._tracker: Tracker | None = None
        self._acquisition: Acquisition | None = None
        self._before: Place | None = None
        if memory is None:
            self.reacquire()
        else:
            self._track(fresh=False)

    @property
    def state(self) -> Literal["acquiring", "tracking"]:
        return "tracking" if self._acquisition is None else "acquiring"

    @property
    def purpose(self) -> Literal["baseline", "probe", "verify", "watch"]:
        """What the next reading is for. One that watches is taken under `answer`."""
        if self._acquisition is not None:
            return self._acquisition.purpose
        return "watch" if self._asked is self.answer else "probe"

    @property
    def answer(self) -> Probe:
        """The last good pattern and beam."""
        return self._problem.first_probe if self._tracker is None else self._tracker.answer

    @property
    def power_dbm(self) -> float | None:
        """Smoothed, under `answer`."""
        return None if self._tracker is None else self._tracker.power_dbm

    @property
    def estimate(self) -> Estimate:
        return self._memory.present.estimate if self._memory.places else Estimate()

    @property
    def revision(self) -> int:
        """Rises whenever `memory()` is worth saving again."""
        return self._memory.revision

    def memory(self) -> dict[str, Any] | None:
        """JSON types, with a version of its own. None before a first answer."""
        return dump_memory(self._memory, self._problem.goal) if self._memory.places else None

    def next_probe(self) -> Probe:
        return self._asked if self._acquisition is None else self._acquisition.next_probe()

    def observe(self, probe: Probe, reading: Reading) -> list[Event]:
        """While tracking, a reading of any other probe than the one asked for is passed over."""
        amplitude = math.sqrt(probe.power_mw(reading))
        if self._acquisition is None:
            asked = probe is self._asked or probe.same_as(self._asked)
            return self._observe_tracking(amplitude) if asked else []
        if self._after_change:
            self._allowance.count(probing=True)
        self._amplitudes.append(amplitude)
        self._acquisition.observe(probe, reading)
        return self._accept(self._acquisition.outcome()) if self._acquisition.done else []

    def reacquire(self) -> None:
        """Search again, from the present answer. This is not held to `max_probe_share`."""
        prior = self.estimate if self._memory.places else self._problem.prior
        problem = replace(self._problem, start=self.answer, prior=prior)
        self._acquisition = Acquisition(problem, self._rng, self._method)
        self._amplitudes: deque[float] = deque(maxlen=4096)
        self._after_change, self._before = False, None

    def _track(self, *, fresh: bool) -> None:
        self._acquisition = None
        self._tracker = Tracker(
            self._problem, self._memory, self._allowance, self._rng, fresh=fresh
        )
        self._script = self._tracker.run(self._before)
        self._asked = next(self._script)

    def _observe_tracking(self, amplitude: float) -> list[Event]:
        assert self._tracker is not None
        self._allowance.count(probing=self.purpose == "probe")
        try:
            self._asked = self._script.send(amplitude)
        except StopIteration as end:
            self.reacquire()
            self._after_change, self._before = True, end.value
        events, self._tracker.events = self._tracker.events, []
        return events

    def _accept(self, outcome: Outcome) -> list[Event]:
        share = self._surface_share(outcome)
        self._memory.remember(Place(outcome.probe, outcome.power_dbm, share, outcome.estimate))
        self._track(fresh=True)
        return [outcome_event(outcome)]

    def _surface_share(self, outcome: Outcome) -> float:
        known, layout = outcome.estimate, self._problem.layout
        if known.surface_matters is False:
            return 1.0  # so that only a large change starts another search
        if known.cascade is not None and known.direct is not None:
            reflections = coupled_reflections(layout, outcome.probe.states, known.coupling)
            owed = known.cascade @ (reflections - layout.state_table.mean(axis=1))
            share = abs(owed) / max(abs(known.direct + known.cascade @ reflections), 1e-30)
        else:
            share = 1 - np.quantile(self._amplitudes, 0.1) / from_db(outcome.power_dbm / 2)
            if self._memory.places:  # a search from a good start reads nothing poor
                share = max(share, self._memory.present.surface_share)
        return float(np.clip(share, 0.02, 1.0))
