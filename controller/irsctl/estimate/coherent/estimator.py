"""Asks for probes and is told their readings."""

import numpy as np

from irsctl.core.arrays import States
from irsctl.core.statistics import Statistics
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.coherent.belief import Belief
from irsctl.estimate.coherent.probing import Plan, plan
from irsctl.estimate.coherent.readings import Log
from irsctl.estimate.coherent.waves import Waves
from irsctl.estimate.wavefront.patches import split

_FIRST_FIT = 8
_FEWEST = 24
_REPEATS = (20, 28, 36, 44, 60, 76)
"""Without a wave, only repeating a pattern tells a rich channel from noise."""
_ENOUGH = ((0.1, np.inf), (0.5, 0.002), (1.0, 0.0007))
"""It stops at an expected shortfall under the first, if a probe gains under the second (dB)."""
_NEAR_DB = 0.5


class CoherentEstimator:
    """An `Estimator` for readings of the complex channel from every antenna."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng, self._start = problem, rng, problem.first_probe
        layout, patches = problem.layout, split(problem.layout)
        earlier = problem.prior.cascade if problem.prior else None
        if earlier is not None and earlier.shape != (layout.elements,):
            earlier = None
        self._no_waves = Waves(patches, [patch.step_prior_after(earlier) for patch in patches])
        self._log = Log(layout)
        self._most_probes = min(4 * layout.elements + 128, self._log.capacity)
        self._belief: Belief | None = None
        self._believed = 0
        self._ahead: Belief | None = None
        self._plan: Plan | None = None
        self._queue: list[States] = []
        self._nulling_since: int | None = None

    @property
    def finished(self) -> bool:
        count, elements = self._log.count, self._problem.layout.elements
        if count >= self._most_probes:
            return True
        if self._belief is None or self._plan is None or count < _FEWEST:
            return False
        if self._nulling_since is not None:
            return self._null_is_deep(self._belief)
        if not self._belief.surface_matters:
            return count >= 128 + elements // 16
        return self._problem.goal == "maximize" and self._knows_enough(self._plan)

    def next_probe(self) -> Probe:
        count, layout = self._log.count, self._problem.layout
        if count < _FIRST_FIT:
            return Probe(self._rng.integers(layout.state_counts).astype(np.uint8), self._start.beam)
        if count >= self._log.capacity and self._problem.goal == "maximize":
            return Probe(self._log.pattern(count), self._start.beam)
        batch = 1 + count // 16
        if self._belief is None or count >= self._believed + batch:
            self._belief, self._believed, self._queue = self._caught_up(), count, []
        assert self._belief is not None
        if count in _REPEATS and self._belief.phase_step_rad is None:
            return Probe(self._log.pattern(count - 1), self._start.beam)
        if self._should_null() and self._belief.can_cancel:
            return self._belief.quietest[0]
        if not self._queue:
            self._plan = plan(self._belief.posterior, batch + 1, self._rng)
            self._queue = list(self._plan.patterns)
        return Probe(self._queue.pop(0), self._start.beam)

    def observe(self, probe: Probe, reading: Reading) -> None:
        if reading.channel is None or reading.channel.shape != (self._problem.antennas,):
            raise ValueError(
                f"a coherent reading needs a channel of {self._problem.antennas} gains"
            )
        if not np.isfinite(reading.channel).all():
            raise ValueError("a reading must be finite")
        self._log.add(probe.states, reading.channel)
        self._ahead = None

    def best(self) -> Probe:
        belief = self._caught_up()
        if belief is None:
            return self._start
        return belief.loudest if self._problem.goal == "maximize" else belief.quietest[0]

    def estimate(self) -> Estimate:
        belief, unit = self._caught_up(), self._log.unit
        if belief is None:
            return Estimate()
        best, channel = self.best(), belief.channel
        power = float(abs(belief.mean_channel(best.states) @ best.beam) ** 2)
        scatter = float((best.beam @ channel.scatter @ best.beam.conj()).real)
        scatter += channel.jitter * power
        matters = belief.surface_matters
        steps = belief.phase_step_rad if matters else None
        return Estimate(
            cascade=channel.cascade @ best.beam * unit,
            direct=complex(channel.direct @ best.beam) * unit,
            coupling=belief.posterior.coupling,
            phase_step_rad=steps,
            scatter_mw=scatter * unit**2,
            rician_k=power / scatter,
            structured=steps is not None,
            surface_matters=matters if matters or self._log.count >= _FEWEST else None,
        )

    def statistics(self, noise_mw: float = 1.0) -> Statistics:
        """Every antenna's mean channel and scatter, for `irsctl.core.solve`.

        The scatter includes the receiver's own noise. The neighbours' coupling is left out.
        """
        channel, unit = self._informed().channel, self._log.unit
        return Statistics(
            channel.cascade * unit, channel.direct * unit, channel.scatter * unit**2, 0.0, noise_mw
        )

    def departure_steps_rad(self) -> tuple[float | None, float | None]:
        """The phase steps between antennas toward the surface and toward the receiver, each in
        [0, 2π), or None where the readings do not show a plane wave."""
        channel = self._informed().channel
        return channel.surface_step_rad, channel.direct_step_rad

    def _informed(self) -> Belief:
        if (belief := self._caught_up()) is None:
            raise ValueError("there are too few readings to estimate anything")
        return belief

    def _caught_up(self) -> Belief | None:
        """The belief after every reading. Only `next_probe` builds on it, so asking is harmless."""
        if self._belief is not None and self._believed == self._log.count:
            return self._belief
        if self._ahead is None and self._log.count >= 3:
            before = self._belief or self._no_waves
            self._ahead = Belief(self._problem.layout, self._log.readings(), before)
        return self._ahead

    def _knows_enough(self, latest: Plan) -> bool:
        return any(latest.shortfall_db < near and latest.gain_db < gain for near, gain in _ENOUGH)

    def _should_null(self) -> bool:
        """A null is made in two stages: learn the link, then cancel what each attempt leaves."""
        count, budget = self._log.count, self._problem.budget
        if self._problem.goal == "minimize" and self._nulling_since is None and self._plan:
            known = self._plan.shortfall_db < _NEAR_DB or self._knows_enough(self._plan)
            if (known and count >= _FEWEST) or count >= 0.6 * (budget or self._most_probes):
                self._nulling_since = count
        return self._nulling_since is not None

    def _null_is_deep(self, belief: Belief) -> bool:
        assert self._nulling_since is not None
        tries, power = self._log.count - self._nulling_since, belief.quietest[1]
        return tries >= 48 or (tries >= 8 and power < 0.2 * belief.posterior.levels.changing(0.0))
