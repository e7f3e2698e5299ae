"""One search for the best pattern: measure the start, probe, then verify by measuring."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from statistics import median
from typing import Any, Literal

import numpy as np

from irsctl.control.diagnosis import has_random_phase, is_late, likely_cause
from irsctl.control.levels import is_complete, mean_levels
from irsctl.control.outcome import Outcome
from irsctl.control.run_loop import run_loop
from irsctl.control.verification import (
    FEWEST_READINGS,
    MOST_READINGS,
    Role,
    Sample,
    Verification,
    mean_power_dbm,
    readings_to_reserve,
)
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.methods import DEFAULT_METHOD, Method, make_estimator

__all__ = ["Acquisition", "Outcome", "acquire"]

Purpose = Literal["baseline", "probe", "verify"]

_LEAST_BUDGET_FOR_UNIFORM = 24
"""With fewer readings, one of the uniform surface costs the search too much."""
_READINGS_TO_CONCLUDE = FEWEST_READINGS + 1
"""What a search that is cut short may still take: the fewest, and the uniform surface."""
_EXTRA_WITHOUT_MODEL, _LEAST_BUDGET_FOR_EXTRA = 2, 12
"""Two more readings about double the share of modest gains that are proved."""
_LATEST, _PLAIN_LEAD_DB = 5, 10.0
"""They are not needed where the median of the latest probes leads the start by this much."""
_MOST_SAMPLES = 256
"""The latest readings that are kept, for the test and the diagnosis."""
_FEWEST_TO_DENY_EFFECT = 24
"""Fewer readings than this can hardly prove an effect, so they do not deny one."""


class Acquisition:
    """Asked and told like an estimator, until `done`. `problem.budget` caps all readings.

    With `hurried`, someone waits for the link: the uniform surface is not read, less is kept for
    verifying, and that ends once the verdict is plain, even where the budget has readings left.
    """

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        method: Method = DEFAULT_METHOD,
        *,
        hurried: bool = False,
    ) -> None:
        self._problem, self._start, self._hurried = problem, problem.first_probe, hurried
        self._sign = 1 if problem.goal == "maximize" else -1
        self._limit = problem.budget or math.inf
        self._reads_uniform = not hurried and self._limit >= _LEAST_BUDGET_FOR_UNIFORM
        self._reserve = 0
        if problem.budget is not None:
            extra = problem.antennas > 1 or not _is_uniform(self._start)
            self._reserve = readings_to_reserve(problem.budget // (2 if hurried else 1))
            self._reserve += self._reads_uniform and extra
        search_budget = problem.budget and max(problem.budget - self._reserve, 1)
        self.estimator = make_estimator(method, replace(problem, budget=search_budget), rng)
        self.probes = 0
        self._samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self._baseline: Sample | None = None
        self._top: Sample | None = None
        self._estimate = Estimate()
        self._verification: Verification | None = None

    @property
    def purpose(self) -> Purpose:
        """What the next reading is for."""
        if self._baseline is None:
            return "baseline"
        return "probe" if self._verification is None else "verify"

    @property
    def done(self) -> bool:
        verified = self._verification is not None and self._verification.done
        return verified or self.probes >= self._limit

    @property
    def best_reading_dbm(self) -> float | None:
        """The best single reading so far, which may be a lucky one."""
        return None if self._top is None else self._top.power_dbm

    def next_probe(self) -> Probe:
        if self._verification is not None:
            return self._verification.probes[self._verification.role]
        return self._start if self._baseline is None else self.estimator.next_probe()

    def observe(self, probe: Probe, reading: Reading) -> None:
        sample = Sample(probe, reading, to_db(probe.power_mw(reading)))
        self.probes += 1
        if self._verification is not None:
            if is_complete(reading):
                self._samples.append(sample)
                self._verification.add(sample)
            return
        self._samples.append(sample)
        self._baseline = self._baseline or sample
        if self._top is None or (
            is_complete(reading) and self._sign * (sample.power_dbm - self._top.power_dbm) > 0
        ):
            self._top = sample
        self.estimator.observe(probe, reading)
        if self._problem.budget is None and self.estimator.finished:
            self._end_search()
        self._keep_reserve()

    def lose_reading(self) -> None:
        """A reading failed, or went to something else. It counts against the budget."""
        self.probes += 1
        self._keep_reserve()

    def conclude(self) -> None:
        """Stop searching, and verify the answer so far with at most four more readings."""
        if self._baseline is None:
            self._limit = self.probes
            return
        self._limit = min(self._limit, self.probes + _READINGS_TO_CONCLUDE)
        if self._verification is None:
            self._end_search()

    def advice(self) -> str | None:
        """What to tell the user if the readings contradict the declared board. Tens of ms."""
        from irsctl.calibration.advice import calibration_advice

        readings = [(sample.probe, sample.reading) for sample in self._samples]
        return calibration_advice(self._problem, readings, self._estimate)

    def outcome(self, *, start_is_poor: bool = False) -> Outcome:
        """The result so far, at any time after the first reading.

        An answer that leads without proof is kept, as unverified, if the method has seen the
        surface's effect; with `start_is_poor`, also if the method cannot tell.
        """
        if self._verification is None:
            return self._outcome_of_search()
        check, estimate = self._verification, self._estimate
        candidate, samples = check.probes["answer"], list(self._samples)
        answer, start = check.typical("answer"), check.typical("start")
        if not start:
            return replace(self._outcome_of_search(), candidate=candidate)
        differs = not candidate.same_as(self._start)
        if differs and check.proves_gain and not is_late(samples):
            return self._outcome_of_gain(check)
        hopeful = start_is_poor if estimate.surface_matters is None else estimate.surface_matters
        if differs and hopeful and check.answer_leads:
            outcome = self._outcome(answer, start, estimate, unverified=True)
        else:
            shown = check.proves_effect
            if estimate.surface_matters is None and self._problem.antennas == 1 and shown:
                estimate = replace(estimate, surface_matters=True)
            elif estimate.surface_matters is None and not shown:
                enough = len(samples) >= _FEWEST_TO_DENY_EFFECT and not check.suggests_gain
                estimate = replace(estimate, surface_matters=False if enough else None)
            uniform = start if _is_uniform(self._start) else []
            if not uniform and shown and np.array_equal(candidate.beam, self._start.beam):
                uniform = check.typical("uniform")
            outcome = self._outcome(start, start, estimate, uniform)
        return replace(outcome, cause=likely_cause(self._problem, samples))

    def _keep_reserve(self) -> None:
        if self.purpose != "probe":
            return
        left = self._limit - self._reserve - self.probes
        if left <= 0 or (left == _EXTRA_WITHOUT_MODEL and self._needs_more_evidence()):
            self._end_search()

    def _needs_more_evidence(self) -> bool:
        """Whether the gain may be modest, with no model to keep an unproven answer by."""
        if self._baseline is None or self._limit < _LEAST_BUDGET_FOR_EXTRA:
            return False
        latest_dbm = median(sample.power_dbm for sample in list(self._samples)[-_LATEST:])
        if self._sign * (latest_dbm - self._baseline.power_dbm) > _PLAIN_LEAD_DB:
            return False
        return self.estimator.estimate().surface_matters is None

    def _end_search(self) -> None:
        assert self._baseline is not None
        answer = self.estimator.best()
        self._estimate = self._estimate_under(answer)
        probes: dict[Role, Probe] = {"answer": answer, "start": self._start}
        uniform, left = self._uniform(answer), self._limit - self.probes
        is_new = not any(uniform.same_as(probe) for probe in probes.values())
        if self._reads_uniform and is_new and left > FEWEST_READINGS:
            probes["uniform"] = uniform
        believed = self._estimate.surface_matters
        self._verification = Verification(
            probes,
            self._sign,
            [sample.power_dbm for sample in self._samples if sample is not self._baseline],
            self._baseline,
            None if believed is None else bool(believed),
            stop_early=self._hurried or left == math.inf,
        )
        # Readings that lack a receiver prove nothing, and must not go on for ever.
        self._limit = min(self._limit, self.probes + 2 * MOST_READINGS)

    def _estimate_under(self, probe: Probe) -> Estimate:
        estimate, problem = self.estimator.estimate(), self._problem
        if not problem.receivers:
            return estimate.with_links(problem.layout, probe.beam)
        # A method that knows one link only has modelled the score, which is no receiver's link.
        whole = len(estimate.links) == problem.scoring.links
        return estimate if whole else replace(estimate, links=())

    def _uniform(self, probe: Probe) -> Probe:
        """The start's pattern if that is uniform, or else state 0, under the beam of `probe`."""
        states = self._start.states
        return Probe(states if _is_uniform(self._start) else np.zeros_like(states), probe.beam)

    def _outcome_of_search(self) -> Outcome:
        """Nothing was read side by side, so the best reading is kept and no gain is claimed."""
        if self._baseline is None or self._top is None:
            raise ValueError("there is no outcome before the first reading")
        estimate, top = self._estimate, self._top
        if self._verification is None:
            with suppress(Exception):  # a failing method may be what cut the search short
                estimate = self._estimate_under(top.probe)
        elif estimate.surface_matters:
            top = next(iter(self._verification.samples), top)
        if estimate.surface_matters is False or top.probe.same_as(self._start):
            top = self._baseline
        return self._outcome(
            [top], [self._baseline], estimate, unverified=top is not self._baseline
        )

    def _outcome_of_gain(self, check: Verification) -> Outcome:
        candidate, matters = check.probes["answer"], self._estimate.surface_matters
        answer, start = check.typical("answer"), check.typical("start")
        uniform = check.typical("uniform")
        if self._uniform(candidate).same_as(self._start):
            uniform = start
        elif self._uniform(candidate).same_as(candidate):
            uniform = answer
        # A new beam gains on the direct path alone, so the pattern has to show its own worth.
        direct_only = False
        if not np.array_equal(candidate.beam, self._start.beam):
            shown = check.beats_uniform(expected=bool(matters))
            if uniform is answer:
                shown = bool(matters)
            direct_only = shown is False or (shown is None and matters is False)
        estimate = replace(self._estimate, surface_matters=not direct_only)
        random_phase = has_random_phase(self._problem, list(self._samples))
        return self._outcome(
            answer,
            start,
            estimate,
            [] if direct_only else uniform,
            improved=not direct_only,
            direct_only=direct_only,
            cause="random-phase" if random_phase else None,
        )

    def _outcome(
        self,
        answer: Sequence[Sample],
        start: Sequence[Sample],
        estimate: Estimate,
        uniform: Sequence[Sample] = (),
        *,
        improved: bool = False,
        **verdict: Any,
    ) -> Outcome:
        probe = self._start if answer[0].probe.same_as(self._start) else answer[0].probe
        answer_readings, start_readings = (tuple(s.reading for s in own) for own in (answer, start))
        return Outcome(
            probe,
            mean_power_dbm(answer),
            mean_power_dbm(start),
            self.probes,
            estimate,
            improved,
            uniform_power_dbm=mean_power_dbm(uniform) if uniform else None,
            candidate=self._verification.probes["answer"] if self._verification else None,
            answer_readings=answer_readings,
            start_readings=start_readings,
            levels=mean_levels(self._problem, probe, answer_readings),
            start_levels=mean_levels(self._problem, self._start, start_readings),
            **verdict,
        )


def acquire(
    problem: Problem,
    take: Callable[[Probe], Reading],
    rng: np.random.Generator,
    method: Method = DEFAULT_METHOD,
) -> Outcome:
    """The loop. `take` pushes a probe and returns its reading; the caller applies the result."""
    acquisition = Acquisition(problem, rng, method)
    run_loop(acquisition, take)
    return acquisition.outcome()


def _is_uniform(probe: Probe) -> bool:
    return bool((probe.states == probe.states[0]).all())
