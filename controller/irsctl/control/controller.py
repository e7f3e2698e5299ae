"""The policy: acquire, then watch."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.control.acquisition import Acquisition
from irsctl.control.events import Event
from irsctl.control.memory import Place, dump_places, load_places
from irsctl.core.units import from_db, to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem

__all__ = ["Controller", "Event"]


class Controller:
    def __init__(
        self,
        problem: Problem,
        config: ControlConfig,
        rng: np.random.Generator,
        memory: Mapping[str, Any] | None = None,
    ) -> None:
        self._problem = replace(problem, goal=config.goal, budget=config.probes or problem.budget)
        self._config, self._rng = config, rng
        self.revision = 0
        self.answer: Probe = problem.first_probe
        self.power_dbm: float | None = None
        self.estimate = Estimate()
        self._acquisition: Acquisition | None = None
        if memory is None:
            self.reacquire()
        else:
            place = load_places(memory, self._problem)[0]
            self.answer, self.power_dbm = place.probe, place.power_dbm
            self.estimate = place.estimate

    @property
    def state(self) -> Literal["acquiring", "tracking"]:
        return "tracking" if self._acquisition is None else "acquiring"

    @property
    def purpose(self) -> Literal["baseline", "probe", "verify", "watch"]:
        return "watch" if self._acquisition is None else self._acquisition.purpose

    def next_probe(self) -> Probe:
        return self.answer if self._acquisition is None else self._acquisition.next_probe()

    def observe(self, probe: Probe, reading: Reading) -> list[Event]:
        if self._acquisition is None:
            assert self.power_dbm is not None
            self.power_dbm = to_db(0.9 * from_db(self.power_dbm) + 0.1 * probe.power_mw(reading))
            return []
        self._acquisition.observe(probe, reading)
        if not self._acquisition.done:
            return []
        outcome, self._acquisition = self._acquisition.outcome(), None
        self.answer, self.power_dbm = outcome.probe, outcome.power_dbm
        self.estimate = outcome.estimate
        self.revision += 1
        return [Event("acquired", f"{outcome.gain_db:+.1f} dB after {outcome.probes} readings.")]

    def reacquire(self) -> None:
        problem = replace(self._problem, start=self.answer)
        self._acquisition = Acquisition(problem, self._rng, self._config.method)

    def memory(self) -> dict[str, Any] | None:
        if self.power_dbm is None:
            return None
        return dump_places([Place(self.answer, self.power_dbm, self.estimate)], self._problem.goal)
