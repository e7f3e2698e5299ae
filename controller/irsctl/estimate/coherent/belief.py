"""Everything that a set of readings says of the link."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.coupling import best_coupled_pattern
from irsctl.core.layout import Layout
from irsctl.core.quantize import best_pattern
from irsctl.estimate.base import Probe
from irsctl.estimate.coherent.antennas import Channel, surface_mode, whole_channel
from irsctl.estimate.coherent.levels import WHITE
from irsctl.estimate.coherent.model import Model
from irsctl.estimate.coherent.nulling import quietest_pattern
from irsctl.estimate.coherent.posterior import Posterior
from irsctl.estimate.coherent.readings import Readings
from irsctl.estimate.coherent.scan import Sighting, scan
from irsctl.estimate.coherent.waves import Waves
from irsctl.estimate.wavefront.patches import wrapped

_BIRTH_LOG_ODDS = 0.0
_LEAST_SIGNIFICANCE = 7.0
_BEYOND_DOUBT = 100.0
_PLAIN_LOG_ODDS = 5.0
_MOST_WAVES = 8
"""On one patch."""
_MOST_WAVES_IN_ALL = 64
_BEAM_ROUNDS = 4


class Belief:
    """Made from the belief before it, which it leaves as it was."""

    def __init__(self, layout: Layout, readings: Readings, before: "Belief | Waves") -> None:
        self._layout, self.readings = layout, readings
        if isinstance(before, Waves):
            antennas = readings.channels.shape[1]
            self.model, known = Model(before), 0
            self._mode = surface_mode(readings, None, np.full(antennas, antennas**-0.5 + 0j))
        else:
            self.model, known = before.model.copy(), len(before.readings)
            self._mode = surface_mode(readings, self.model, before._mode)
        # A recorded log brings many readings at once, and needs a longer look.
        from_log = len(readings) > max(1.5 * known, 12)
        self._values = readings.channels @ self._mode.conj()
        self.model.fit(readings, self._values, 8 if from_log else 3)
        sightings = scan(self.model)
        for _ in range(2 * _MOST_WAVES if from_log else 1):
            if not self._revise_waves(sightings):
                break
            self.model.fit(readings, self._values, 8)
            sightings = scan(self.model)
        self.posterior = Posterior(layout, readings, self.model, sightings)

    @cached_property
    def channel(self) -> Channel:
        return whole_channel(self.readings, self.model, self.posterior, self._mode)

    @cached_property
    def surface_matters(self) -> bool:
        """Whether the evidence plainly beats that for a direct path and noise alone."""
        if np.allclose(self._values, self._values[0], rtol=1e-7, atol=0):
            return False
        if self.model.significance().max(initial=0) > _BEYOND_DOUBT:
            return True
        nothing = np.zeros((len(self.readings), self._layout.elements), dtype=np.complex64)
        bare = Model(replace(self.model.waves, found=()))
        bare.fit(replace(self.readings, reflections=nothing, contacts=nothing), self._values, 12)
        return self.model.log_evidence() > bare.log_evidence() + _PLAIN_LOG_ODDS

    @cached_property
    def phase_step_rad(self) -> tuple[float, float] | None:
        """The strongest wave's, if it stands out both from noise and from the remainder."""
        model, wave = self.model, self.model.waves.strongest()
        if wave is None or model.significance().max() < 2 * _LEAST_SIGNIFICANCE:
            return None
        patch = model.waves.patches[wave.patch]
        power = model.levels.values[WHITE] + np.mean(
            np.abs(self.posterior.cascade[patch.elements]) ** 2
        )
        # The highest peak of a spectrum with no structure holds about log(size)/size of it.
        if abs(wave.gain) ** 2 < min(3 * np.log(patch.size) / patch.size, 0.5) * power:
            return None
        axes = patch.strides_m / np.linalg.norm(patch.strides_m, axis=1, keepdims=True)
        right, up = wrapped(wave.shape[:2]) @ axes
        return float(right), float(-up) + 0.0

    def mean_channel(self, states: States) -> Complexes:
        return np.asarray(self.channel.direct + self.posterior.rows(states) @ self.channel.cascade)

    @cached_property
    def loudest(self) -> Probe:
        channel = self.channel
        if len(self._mode) == 1:
            return Probe(self._loudest_pattern(self._mode.conj()))
        beams = [self._mode.conj(), channel.direct.conj()]
        return max(map(self._alternate, beams), key=lambda found: found[1])[0]

    @cached_property
    def quietest(self) -> tuple[Probe, float]:
        """With the power that the surface's mode is expected to have under it."""
        states = self.readings.states
        quiet = np.argsort(np.abs(self.posterior.fields(states)))[:8]
        pattern, power = quietest_pattern(self.posterior, np.vstack([states[quiet], states[-4:]]))
        if len(self._mode) == 1:
            return Probe(pattern), power
        variance = max(power - float(abs(self.posterior.fields(pattern))) ** 2, 0.0)
        doubt = variance * np.outer(self._mode, self._mode.conj())
        ways = np.linalg.eigh(self._moments(pattern) + doubt)[1]
        return Probe(pattern, ways[:, 0].conj()), power

    @property
    def can_cancel(self) -> bool:
        """Whether doubt, and not a direct path too strong for the surface, limits the null."""
        probe, power = self.quietest
        return bool(abs(self.posterior.fields(probe.states)) ** 2 < 0.7 * power)

    def _revise_waves(self, sightings: list[Sighting]) -> bool:
        """Drop the waves that the readings no longer bear out, and add those sighted."""
        found = self.model.waves.found
        scores = self.model.significance()
        # Two waves that stand in for each other both seem needless, so only the weakest goes.
        weakest = int(np.argmin(scores)) if len(found) else 0
        kept = [w for n, w in enumerate(found) if n != weakest or scores[n] > _LEAST_SIGNIFICANCE]
        born = [
            sighting.wave
            for sighting in sorted(sightings, key=lambda sighting: -sighting.log_odds)
            if sighting.log_odds > _BIRTH_LOG_ODDS
            and sum(wave.patch == sighting.wave.patch for wave in kept) < _MOST_WAVES
        ][: _MOST_WAVES_IN_ALL - len(kept)]
        if not born and len(kept) == len(found):
            return False
        self.model.set_waves(kept + born)
        return True

    def _alternate(self, beam: Complexes) -> tuple[Probe, float]:
        states = None
        for _ in range(_BEAM_ROUNDS):
            earlier, states = states, self._loudest_pattern(beam)
            powers, ways = np.linalg.eigh(self._moments(states))
            beam = ways[:, -1].conj()
            if earlier is not None and np.array_equal(states, earlier):
                break
        assert states is not None
        return Probe(states, beam), float(powers[-1])

    def _moments(self, states: States) -> Complexes:
        mean = self.mean_channel(states)
        return np.asarray(np.outer(mean, mean.conj()) + self.channel.scatter)

    def _loudest_pattern(self, beam: Complexes) -> States:
        layout, coupling = self._layout, self.posterior.coupling
        direct, cascade = complex(self.channel.direct @ beam), self.channel.cascade @ beam
        tables = {tile.states for tile in layout.tiles}
        if coupling or len(tables) > 1:
            return best_coupled_pattern(layout, direct, cascade, coupling, 64)
        return best_pattern(direct, cascade, np.array(tables.pop(), dtype=np.complex128))
