"""Makes a null from power readings.

A null needs the field to a few parts in a thousand, which no model of the whole surface gives.
So the model is learned roughly, as for a peak, and brings the field near zero. From there the
search stays a few elements from the quietest pattern so far, whose unknown complex field is
found by trilateration: each probe shifts it by a predicted step and reads the distance to zero.
"""

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.coupling import aligned_patterns, single_changes
from irsctl.core.link import complex_normal
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.wavefront.posterior import Posterior
from irsctl.estimate.wavefront.power import PowerEstimator

_PARTICLES = 1024
_STALLED = 32
_PAIRED = 128


class NullEstimator:
    """The beam stays as it is: turning it away would be a null that the surface did not make."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self._model = PowerEstimator(problem, rng)
        self._count = 0
        self._search: _Trilateration | None = None

    @property
    def finished(self) -> bool:
        if self._search is None:
            return self._model.finished and not self._model.estimate().surface_matters
        return self._search.since_better >= _STALLED

    def next_probe(self) -> Probe:
        if self._search is None and self._knows_enough():
            posterior = self._model.posterior()
            if posterior is not None:
                self._search = _Trilateration(posterior, self._rng)
        if self._search is None:
            return self._model.next_probe()
        return Probe(self._search.next_pattern(), self._problem.first_probe.beam)

    def observe(self, probe: Probe, reading: Reading) -> None:
        self._count += 1
        if self._search is None:
            self._model.observe(probe, reading)
        else:
            self._search.observe(probe.states, probe.power_mw(reading))

    def best(self) -> Probe:
        start = self._problem.first_probe
        if self._search is not None:
            return Probe(self._search.base, start.beam)
        posterior = self._model.posterior()
        return start if posterior is None else Probe(_quietest(posterior), start.beam)

    def estimate(self) -> Estimate:
        return self._model.estimate()

    def _knows_enough(self) -> bool:
        budget = self._problem.budget
        if budget is None:
            return self._model.finished and bool(self._model.estimate().surface_matters)
        left = budget - self._count
        return left <= min(budget // 3, 48) or (self._model.finished and self._model.roughly_right)


class _Trilateration:
    """A particle filter over the field under `base`, the quietest pattern so far."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self._posterior, self._rng = posterior, rng
        self.base = _quietest(posterior)
        self.since_better = 0
        self._fields: Complexes | None = None
        doubts = posterior.draw(16, rng).cascade
        self._doubt = np.mean(np.abs(doubts) ** 2, axis=0) + 0.01 * np.abs(posterior.cascade) ** 2
        self._tried: set[bytes] = set()

    def next_pattern(self) -> States:
        if self._fields is None:
            return self.base
        pattern = self.base
        # Aim at one draw of the field. If that leads nowhere new, aim further and further off.
        for miss in (0, 0.5, 1, 2, 4):
            field = complex(self._rng.choice(self._fields))
            aim = -field + miss * abs(field) * complex_normal(self._rng, (1,))[0]
            pattern = _shifted(self._posterior, self.base, aim, self._rng)
            if pattern.tobytes() not in self._tried:
                break
        return pattern

    def observe(self, pattern: States, power_mw: float) -> None:
        posterior, rng = self._posterior, self._rng
        size = power_mw**0.5 / posterior.history.unit
        noise = float(posterior.levels.noise(np.array(size)))
        ring = (size + noise**0.5 * rng.standard_normal(_PARTICLES)) * np.exp(
            2j * np.pi * rng.random(_PARTICLES)
        )
        self._tried.add(pattern.tobytes())
        self.since_better += 1
        if self._fields is None:
            self.base, self._fields = pattern, ring
            return
        layout = posterior.history.layout
        moved = np.abs(layout.reflections(pattern) - layout.reflections(self.base)) ** 2
        step = _field(posterior, pattern) - _field(posterior, self.base)
        there = (
            self._fields + step + (moved @ self._doubt) ** 0.5 * complex_normal(rng, (_PARTICLES,))
        )
        misses = (np.sqrt(np.abs(there) ** 2 + noise) - size) ** 2 / (noise + (0.1 * size) ** 2)
        weights = (1 + misses / 6) ** -3.5  # heavy tails, since the step is only predicted
        picks = rng.choice(_PARTICLES, _PARTICLES, p=weights / weights.sum())
        here, there = self._fields[picks], there[picks]
        if misses.min() > 9:  # the model did not foresee this reading, so only its size is known
            there = ring
        if np.mean(np.abs(there) ** 2) < np.mean(np.abs(here) ** 2):
            if np.mean(np.abs(there) ** 2) < 0.8 * np.mean(np.abs(here) ** 2) and size**2 > noise:
                self.since_better = 0
            self.base, here, self._tried = pattern, there, {pattern.tobytes()}
        self._fields = here + 0.1 * float(np.std(here)) * complex_normal(rng, (_PARTICLES,))


def _quietest(posterior: Posterior) -> States:
    """From the pattern that opposes the direct path most, back to where the field is zero."""
    aim = -np.exp(-1j * np.angle(posterior.direct)) * posterior.cascade
    opposed = aligned_patterns(posterior.history.layout, aim[None], posterior.coupling)[0]
    return _shifted(posterior, opposed, -_field(posterior, opposed), np.random.default_rng(0))


def _shifted(
    posterior: Posterior, pattern: States, aim: complex, rng: np.random.Generator
) -> States:
    """A pattern few elements away whose field is greater by as near to `aim` as can be."""
    layout, pattern = posterior.history.layout, pattern.copy()
    goal, elements = _field(posterior, pattern) + aim, np.arange(len(pattern))
    for _ in range(24):
        miss = _field(posterior, pattern) - goal
        changes = single_changes(layout, posterior.cascade, posterior.coupling, pattern)
        states = np.where(changes == 0, np.inf, np.abs(miss + changes)).argmin(1)
        change = changes[elements, states]
        order = np.argsort(np.abs(miss + change))
        runs = np.abs(miss + np.cumsum(change[order]))
        # Neighbours interact, so a long run is taken in halves.
        move = order[: 1 + int(runs.argmin()) // 2]
        last = runs.argmin() == 0 and runs[0] < 0.2 * abs(aim)
        if runs.argmin() == 0 and not last:
            some = rng.permutation(len(pattern))[:_PAIRED]
            pairs = np.abs(miss + change[some, None] + change[some])
            np.fill_diagonal(pairs, np.inf)
            if pairs.min() < runs[0]:
                move = some[list(np.unravel_index(pairs.argmin(), pairs.shape))]
            last = True
        if abs(miss + change[move].sum()) >= abs(miss):
            break
        pattern[move] = np.minimum(states[move], layout.state_counts[move] - 1)
        if last:
            break
    return pattern


def _field(posterior: Posterior, pattern: States) -> complex:
    return complex(posterior.fields(*posterior.history.encode(pattern)))
