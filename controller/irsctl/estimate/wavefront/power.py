"""The estimator for a power meter under one fixed beam.

It first seeks a wave on the most central patch, with the rest of the surface left as it is. Once
one is found, or none turns up, every probe is planned from the posterior.
"""

import copy
import math
from collections import deque

import numpy as np
from threadpoolctl import ThreadpoolController

from irsctl.core.arrays import States
from irsctl.core.coupling import aligned_patterns
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.wavefront.contest import Contest
from irsctl.estimate.wavefront.design import Plan, loudest_pattern, plan
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.patches import split
from irsctl.estimate.wavefront.posterior import Posterior
from irsctl.estimate.wavefront.report import describe, surface_matters

_FIRST_FIT = 8
_SEEKING = 40
_PATIENCE = 256
"""Readings without a sign of the surface, after which it has no measurable effect."""
_CLOSE_DB, _NEAR_DB, _ROUGH_DB = 0.3, 0.8, 1.5
_WORTH_A_PROBE_DB = 0.003
# On matrices this small, BLAS threads only wait for each other.
_BLAS = ThreadpoolController()


class PowerEstimator:
    """Maximizes. The beam is that of `problem.first_probe` throughout."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self._start = problem.first_probe
        self._history = History(problem.layout)
        self._patches = split(problem.layout)
        earlier = problem.prior.cascade if problem.prior else None
        priors = [patch.step_prior_after(earlier) for patch in self._patches]
        self._contest = Contest(self._history, self._patches, priors)
        self._posterior: Posterior | None = None
        self._fitted = 0
        self._queue: list[States] = []
        self._plans: deque[Plan] = deque(maxlen=4)
        self._found = False
        self._ahead: PowerEstimator | None = None

    @property
    def finished(self) -> bool:
        count, elements = self._history.count, self._problem.layout.elements
        if count >= min(4 * elements + 64, 2 * self._history.capacity):
            return True
        if self._posterior is not None and not surface_matters(self._contest.leader):
            return count >= _PATIENCE * math.sqrt(len(self._patches))
        if self._contest.wave_in_doubt and count < 2 * elements:
            return False  # it may be a chance peak in rich scatter, and the rest taken for noise
        if self._within(_CLOSE_DB):
            return True
        return self._within(_NEAR_DB) and max(p.gain_db for p in self._plans) < _WORTH_A_PROBE_DB

    @property
    def roughly_right(self) -> bool:
        """Whether the answer is expected to be within a decibel or so of the best."""
        return self._within(_ROUGH_DB) and surface_matters(self._contest.leader)

    def next_probe(self) -> Probe:
        count = self._history.count
        # A fit's cost grows with readings and elements, and so does the batch that it serves.
        batch = 1 + count * len(self._patches) // (40 + 8 * len(self._patches))
        batch = min(batch, 1 + count // 12)
        with _BLAS.limit(limits=1):
            if count >= _FIRST_FIT and (self._posterior is None or count >= self._fitted + batch):
                self._fit()
            if self._posterior is None or self._should_seek():
                return Probe(self._seeking_pattern(), self._start.beam)
            if not self._queue:
                self._plans.append(plan(self._posterior, batch + 1, self._rng))
                self._queue = list(self._plans[-1].probes)
        return Probe(self._queue.pop(0), self._start.beam)

    def observe(self, probe: Probe, reading: Reading) -> None:
        self._history.add(probe.states, probe.power_mw(reading))
        self._ahead = None

    def best(self) -> Probe:
        posterior = self.posterior()
        if posterior is None:
            return self._start
        return Probe(loudest_pattern(posterior, 64), self._start.beam)

    def estimate(self) -> Estimate:
        current = self._caught_up()
        if current._posterior is None:
            return Estimate()
        return describe(current._contest.leader, current._posterior, self.best().states)

    def posterior(self) -> Posterior | None:
        """Given every reading so far; None while they are too few."""
        return self._caught_up()._posterior

    def _fit(self) -> None:
        self._posterior = None
        self._history.absorb()
        self._posterior = self._contest.update()
        self._fitted, self._queue = self._history.count, []
        self._found |= self._contest.settled

    def _caught_up(self) -> "PowerEstimator":
        """A copy that has fitted every reading, so that asking leaves later probes as they were."""
        if self._fitted == self._history.count or self._history.count < 3:
            return self
        if self._ahead is None:
            # These are replaced and never changed in place, and some are as large as the history.
            history = self._history
            shared: list[object] = [self._problem, self._problem.layout, *self._patches]
            shared += [self._posterior, history.swings, history.contacts]
            if self._posterior is not None:
                shared.append(self._contest.leader.linear)
            ahead = copy.deepcopy(self, {id(item): item for item in shared})
            with _BLAS.limit(limits=1):
                ahead._fit()
            self._ahead = ahead
        return self._ahead

    def _within(self, shortfall_db: float) -> bool:
        """Whether the last few plans all expected no more than this shortfall."""
        enough = len(self._plans) == self._plans.maxlen and self._history.count >= 24
        return enough and max(p.shortfall_db for p in self._plans) < shortfall_db

    def _should_seek(self) -> bool:
        count = self._history.count
        if self._contest.settled:
            return False
        if count < min(_SEEKING, 8 + self._patches[0].size // 2):
            return not self._found
        lost = float(np.clip(1.5 - 2 * self._contest.leader.explained, 0, 1))
        return len(self._patches) == 1 and self._rng.random() < 0.7 * lost * _SEEKING / count

    def _seeking_pattern(self) -> States:
        """Steers the first patch toward several likely waves at once, at random phases."""
        patch, rng, found = self._patches[0], self._rng, self._contest.candidates
        # Many waves rule out more at once; a few rise further above the noise.
        shapes = self._contest.search.draw(int(rng.choice((3, 6, 12))), rng)
        if found is not None and self._history.count > 12:
            odds = np.exp((found.log_odds - found.log_odds[0]) / 2)
            third = len(shapes) // 3
            shapes[:third] = found.shapes[rng.choice(len(odds), third, p=odds / odds.sum())]
        aim = np.zeros((1, self._problem.layout.elements), dtype=np.complex128)
        aim[0, patch.elements] = np.exp(2j * np.pi * rng.random(len(shapes))) @ patch.wave(shapes)
        states = self._start.states.copy()
        states[patch.elements] = aligned_patterns(self._problem.layout, aim, 0j)[0, patch.elements]
        return states
