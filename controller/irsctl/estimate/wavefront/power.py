"""The estimator for a power meter under one fixed beam."""

import copy

import numpy as np

from irsctl.core.arrays import Floats, States
from irsctl.core.coupling import aligned_patterns
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.wavefront.contest import Contest
from irsctl.estimate.wavefront.design import Plan, loudest_pattern, plan
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.patches import Patch, split, wrapped
from irsctl.estimate.wavefront.posterior import Posterior

_FIRST_FIT = 8
_SEEKING = 40


class PowerEstimator:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self._start = problem.first_probe
        self._history = History(problem.layout)
        self._patches = split(problem.layout)
        priors = [_step_prior(patch, problem.prior) for patch in self._patches]
        self._contest = Contest(self._history, self._patches, priors)
        self._posterior: Posterior | None = None
        self._fitted = 0
        self._plan: Plan | None = None
        self._found = False
        self._ahead: PowerEstimator | None = None

    @property
    def finished(self) -> bool:
        count = self._history.count
        if count >= min(4 * self._problem.layout.elements + 64, self._history.capacity):
            return True
        if self._plan is None or count < 32:
            return False
        return self._plan.shortfall_db < 0.3 or (
            self._plan.shortfall_db < 0.8 and self._plan.gain_db < 0.003
        )

    def next_probe(self) -> Probe:
        count = self._history.count
        batch = 1 + count // 48
        if count >= _FIRST_FIT and (self._posterior is None or count >= self._fitted + batch):
            self._fit()
        self._found |= self._contest.settled
        if self._posterior is None or self._should_seek():
            return Probe(self._seeking_pattern(), self._start.beam)
        if self._plan is None or not self._plan.probes or self._planned != self._fitted:
            self._plan, self._planned = plan(self._posterior, batch, self._rng), self._fitted
        return Probe(self._plan.probes.pop(0), self._start.beam)

    def observe(self, probe: Probe, reading: Reading) -> None:
        self._history.add(probe.states, probe.power_mw(reading))
        self._ahead = None

    def best(self) -> Probe:
        posterior = self._caught_up()._posterior
        if posterior is None:
            return self._start
        return Probe(loudest_pattern(posterior, 64), self._start.beam)

    def estimate(self) -> Estimate:
        current = self._caught_up()
        posterior, history = current._posterior, current._history
        if posterior is None:
            return Estimate()
        leader = current._contest.leader
        wave = leader.strongest
        steps = None if wave is None else wrapped(wave.shape[:2])
        return Estimate(
            cascade=posterior.cascade * history.unit,
            direct=complex(posterior.direct - history.mean_state @ posterior.cascade)
            * history.unit,
            coupling=posterior.coupling,
            phase_step_rad=None if steps is None else (float(steps[0]), float(steps[1])),
            structured=wave is not None,
        )

    def _fit(self) -> None:
        self._history.absorb()
        self._posterior = self._contest.update()
        self._fitted = self._history.count

    def _caught_up(self) -> "PowerEstimator":
        """A copy that has fitted every reading, so that asking leaves later probes as they were."""
        if self._fitted == self._history.count or self._history.count < 3:
            return self
        if self._ahead is None:
            shared = [self._problem, self._problem.layout, *self._patches]
            ahead = copy.deepcopy(self, {id(item): item for item in shared})
            ahead._fit()
            self._ahead = ahead
        return self._ahead

    def _should_seek(self) -> bool:
        count = self._history.count
        if self._contest.settled:
            return False
        if count < _SEEKING:
            return not self._found
        return len(self._patches) == 1 and self._rng.random() < 0.5 * _SEEKING / count

    def _seeking_pattern(self) -> States:
        """Steers the first patch toward several likely waves at once, at random phases."""
        patch, rng, found = self._patches[0], self._rng, self._contest.candidates
        shapes = self._contest.search.draw(12, rng)
        if found is not None and self._history.count > 12:
            odds = np.exp((found.log_odds - found.log_odds[0]) / 2)
            shapes[:4] = found.shapes[rng.choice(len(odds), 4, p=odds / odds.sum())]
        aim = np.zeros((1, self._problem.layout.elements), dtype=np.complex128)
        aim[0, patch.elements] = np.exp(2j * np.pi * rng.random(len(shapes))) @ patch.wave(shapes)
        states = self._start.states.copy()
        states[patch.elements] = aligned_patterns(self._problem.layout, aim, 0j)[0, patch.elements]
        return states


def _step_prior(patch: Patch, earlier: Estimate | None) -> Floats:
    """Where waves are likely, with some of the weight on where they were before."""
    if earlier is None or earlier.cascade is None:
        return patch.step_prior
    power = np.abs(patch.spectrum(earlier.cascade[patch.elements].conj())) ** 2
    if not 0 < power.sum() < np.inf:
        return patch.step_prior
    return np.asarray(0.7 * patch.step_prior + 0.3 * power / power.sum())
