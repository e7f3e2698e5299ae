"""One acquisition on real devices, which ends well even when it is cut short."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from irsctl.control.acquisition import Acquisition, Outcome
from irsctl.control.bench import Bench
from irsctl.control.retrying import retrying
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.errors import DeviceError, InputError
from irsctl.estimate.base import Probe, Problem


class _OutOfReadings(DeviceError):
    """The reading that failed was the last that the budget allows."""


class SingleRun:
    """`search()`, then `outcome()` and `leave()`, whether or not the search ended well.

    A reading that fails still counts against the budget, and so do those that `[receiver] discard`
    drops: the instrument was asked for them.
    """

    def __init__(
        self,
        bench: Bench,
        problem: Problem,
        rng: np.random.Generator,
        method: str,
        on_reading: Callable[[Probe, Reading, str], None],
        on_retry: Callable[[DeviceError], None],
    ) -> None:
        self._each = 1 + bench.config.settling.discard
        if problem.budget is not None:
            if problem.budget < self._each:
                raise InputError(
                    f"with [receiver] discard, one probe takes {self._each} readings, "
                    f"and only {problem.budget} are allowed."
                )
            problem = replace(problem, budget=problem.budget // self._each)
        self._bench, self._problem = bench, problem
        self._acquisition = Acquisition(problem, rng, method)
        self._on_reading, self._on_retry = on_reading, on_retry
        self._sign = 1.0 if problem.goal == "maximize" else -1.0
        self._top: tuple[Probe, float] | None = None
        self._verified = False
        self.stop_requested = False
        self.readings = 0
        self.failed_readings = 0

    @property
    def top_dbm(self) -> float | None:
        """The best reading so far."""
        return self._top and self._top[1]

    def search(self) -> None:
        """Raises DeviceError where a device fails for good."""
        acquisition = self._acquisition
        try:
            while not (acquisition.done or self.stop_requested or self._must_conclude()):
                probe, purpose = acquisition.next_probe(), acquisition.purpose
                reading = self._take(probe, purpose)
                acquisition.probes = self.readings - 1
                acquisition.observe(probe, reading)
                self._verified |= purpose == "verify"
            if self._top is not None and not self._verified and self._readings_left() > 0:
                self._take(acquisition.estimator.best(), "verify")
        except _OutOfReadings:
            if self._top is None:
                raise

    def outcome(self) -> Outcome | None:
        """Unless an answer was verified, the probe that read best. None before any reading."""
        if self._top is None:
            return None
        outcome = replace(self._acquisition.outcome(), probes=self.readings * self._each)
        probe, power_dbm = self._top
        no_effect = outcome.estimate.surface_matters is False
        if self._verified or no_effect or probe.same_as(self._problem.first_probe):
            return outcome
        return replace(outcome, probe=probe, power_dbm=power_dbm, improved=True)

    def leave(self, probe: Probe) -> None:
        """Put a probe on the devices for good."""

        def write() -> None:
            self._bench.apply(probe)
            self._bench.confirm(probe)

        retrying(self._bench, write, self._on_retry)

    def _readings_left(self) -> float:
        return (self._problem.budget or np.inf) - self.readings

    def _must_conclude(self) -> bool:
        """A failed reading has used up what was kept for verifying, all but one reading."""
        searching = self._acquisition.purpose == "probe"
        return searching and self.failed_readings > 0 and self._readings_left() <= 1

    def _take(self, probe: Probe, purpose: str) -> Reading:
        def take() -> Reading:
            self._bench.apply(probe)
            self.readings += 1
            try:
                reading = self._bench.measure()
                self._bench.confirm(probe)
            except DeviceError as error:
                self.failed_readings += 1
                if self._readings_left() <= 0:
                    raise _OutOfReadings(str(error)) from error
                raise
            return reading

        reading = retrying(self._bench, take, self._on_retry, final=(_OutOfReadings,))
        power_dbm = to_db(probe.power_mw(reading))
        if self._top is None or self._sign * (power_dbm - self._top[1]) > 0:
            self._top = (probe, power_dbm)
        self._on_reading(probe, reading, purpose)
        return reading
