"""One search for the best pattern: measure the start, probe, then verify by measuring."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import fmean, median, pvariance
from typing import Literal

import numpy as np

from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.methods import DEFAULT_METHOD, make_estimator

Purpose = Literal["baseline", "probe", "verify"]

_MOST_VERIFYING = 9
_PLAIN_GAIN_DB = 6.0


@dataclass(frozen=True, eq=False)
class Outcome:
    probe: Probe
    """The pattern and beam to leave on the devices."""
    power_dbm: float
    """Measured under `probe`."""
    start_power_dbm: float
    probes: int
    """Every reading, those that verify included."""
    estimate: Estimate
    improved: bool
    """False where nothing measured better than the start, which is then the `probe`."""

    @property
    def gain_db(self) -> float:
        return self.power_dbm - self.start_power_dbm


class Acquisition:
    """Asked and told like an estimator, until `done`. `problem.budget` caps all readings."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, method: str = DEFAULT_METHOD
    ) -> None:
        self._problem = problem
        self._start = problem.first_probe
        search_budget = problem.budget and max(problem.budget - 1, 1)
        self.estimator = make_estimator(method, replace(problem, budget=search_budget), rng)
        self.probes = 0
        self._sign = 1.0 if problem.goal == "maximize" else -1.0
        self._start_mw: list[float] = []
        self._answer_mw: list[float] = []
        self._recent_db: list[float] = []
        self._answer: Probe | None = None

    @property
    def purpose(self) -> Purpose:
        """What the next reading is for."""
        if not self._start_mw:
            return "baseline"
        return "probe" if self._answer is None else "verify"

    @property
    def done(self) -> bool:
        if self._problem.budget is not None and self.probes >= self._problem.budget:
            return True
        verifying = len(self._answer_mw) + len(self._start_mw) - 1
        return verifying >= _MOST_VERIFYING or self._verdict_is_plain()

    def next_probe(self) -> Probe:
        if self.purpose == "probe":
            return self.estimator.next_probe()
        if self._answer is not None and len(self._answer_mw) <= len(self._start_mw):
            return self._answer
        return self._start

    def observe(self, probe: Probe, reading: Reading) -> None:
        power_mw = probe.power_mw(reading)
        purpose = self.purpose
        self.probes += 1
        if purpose == "verify":
            on_answer = len(self._answer_mw) <= len(self._start_mw)
            (self._answer_mw if on_answer else self._start_mw).append(power_mw)
            return
        if purpose == "baseline":
            self._start_mw.append(power_mw)
        self._recent_db = [*self._recent_db[-4:], to_db(power_mw)]
        self.estimator.observe(probe, reading)
        if self._search_is_over():
            self._answer = self.estimator.best()

    def outcome(self) -> Outcome:
        """The result so far; before the answer has been measured, that is the start."""
        start_dbm = to_db(fmean(self._start_mw))
        kept = Outcome(
            self._start, start_dbm, start_dbm, self.probes, self.estimator.estimate(), False
        )
        if self._answer is None or not self._answer_mw or self._answer.same_as(self._start):
            return kept
        power_dbm = to_db(fmean(self._answer_mw))
        if self._sign * (power_dbm - start_dbm) <= 0:
            return kept
        if kept.estimate.surface_matters is False and not self._verdict_is_plain():
            return kept
        estimate = replace(kept.estimate, surface_matters=True)
        return Outcome(self._answer, power_dbm, start_dbm, self.probes, estimate, True)

    def _search_is_over(self) -> bool:
        budget = self._problem.budget
        if budget is None:
            return self.estimator.finished
        # Where the latest probes already beat the start plainly, one reading settles it.
        lead_db = self._sign * (median(self._recent_db) - to_db(self._start_mw[0]))
        reserve = 1 if lead_db > _PLAIN_GAIN_DB else min(max(budget // 32, 1), _MOST_VERIFYING)
        return self.probes >= budget - reserve

    def _verdict_is_plain(self) -> bool:
        """Whether the answer and the start differ by far more than their readings scatter."""
        if not self._answer_mw:
            return False
        answer, start = ([to_db(mw) for mw in mws] for mws in (self._answer_mw, self._start_mw))
        lead_db = self._sign * (fmean(answer) - fmean(start))
        freedom = len(answer) + len(start) - 2
        if freedom < 2:
            return lead_db > _PLAIN_GAIN_DB
        variance = (len(answer) * pvariance(answer) + len(start) * pvariance(start)) / freedom
        error_db = (variance * (1 / len(answer) + 1 / len(start))) ** 0.5
        return bool(abs(lead_db) > (3 + 12 / freedom**2) * error_db)


def acquire(
    problem: Problem,
    take: Callable[[Probe], Reading],
    rng: np.random.Generator,
    method: str = DEFAULT_METHOD,
) -> Outcome:
    """The loop. `take` pushes a probe and returns its reading; the caller applies the result."""
    acquisition = Acquisition(problem, rng, method)
    while not acquisition.done:
        probe = acquisition.next_probe()  # estimate, solve, quantize
        reading = take(probe)  # push, measure
        acquisition.observe(probe, reading)  # learn, and at the end verify
    return acquisition.outcome()
