"""Finds a wave that noise hides until both the pattern and the beam are aimed at it.

It keeps the exact posterior of one wave on a grid of strengths, phase steps between the antennas
and waves on the surface, with the Rician likelihood of each amplitude. A direct path counts as
noise that follows the beam, so this suits only links where it is about as weak. Antennas that are
not a uniform line are found by the plane wave nearest to them, and the model's fit does the rest.
"""

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.patches import Patch
from irsctl.estimate.wavefront.search import WaveGrid, draw_indices
from irsctl.estimate.wavefront.waves import Wave

_STRENGTHS = np.array([0.15, 0.5, 1.4, 4.0])
"""The wave's power under a random pattern and the best beam, over the noise. A weaker one needs
thousands of readings, and a stronger one needs no help from this search."""
_SCATTERED_SHARE = 0.7
"""The surface's scatter and other paths, over that power."""
_DIRECTS = np.array([0.0, 0.5, 1.0, 2.0])
"""The direct path's power under its own best beam, over the noise."""
_STEPS_AN_ANTENNA = 3
"""At half a step's error, a beam loses 0.4 dB."""
_MOST_POINTS = 30_000
"""Waves × antenna steps, which a reading updates in a few milliseconds."""
_MOST_WAVES = 2400
"""A faint link is a long one, so the grid keeps only the flattest fronts."""
_OUTLIER_SHARE, _OUTLIER_POWER = 0.03, 10.0
"""So many readings may be anything up to this many times the typical power."""
_PROBE_SNR, _MOST_WAVES_A_PROBE = 4.0, 20
"""A probe is shared between as many waves as leaves each this far above the noise."""
_NOISE_KNOWN = 128
"""Up to so many readings the noise is estimated again and again, each time at the cost of a pass
over them all."""
_BEAM_SHARPNESS = 3.0
"""Beams are drawn by this power of their odds: a wrong one is ruled out soonest by trying it."""
_SURE_LOG_ODDS = 7.0
"""For a wave, against noise alone."""


class FaintSearch:
    def __init__(self, history: History, patch: Patch, step_prior: Floats) -> None:
        self._history, antennas = history, history.antennas
        count = _STEPS_AN_ANTENNA * antennas if antennas > 1 else 1
        self._modes = np.exp(2j * np.pi * np.outer(np.arange(count) / count, np.arange(antennas)))
        most = min(_MOST_POINTS // count, _MOST_WAVES)
        self._grid = WaveGrid(patch, step_prior, not patch.two_state, most)
        prior = self._grid.log_prior.ravel()
        prior = prior - np.log(np.exp(prior).sum() * count * len(_STRENGTHS))
        self._log_prior = np.tile(prior.astype(np.float32), (len(_STRENGTHS), count, 1))
        self._log_odds: Array = self._log_prior
        """(strengths, antenna steps, waves), against noise alone."""
        self._ratios: Array = self._log_prior
        """The same, were there no direct path."""
        self._by_direct = np.zeros((1 + len(_STRENGTHS), count, len(_DIRECTS), count))
        """The log likelihood of the readings' mean powers alone: by the wave's strength (none at
        first) and antenna step, and the direct path's."""
        self._seen = self._noise_from = 0
        self._typical = 1.0
        self._floors = self._gains = np.ones(len(_STRENGTHS))

    @property
    def sure(self) -> bool:
        return bool(self._log_odds.max() > _SURE_LOG_ODDS)

    def update(self) -> None:
        history = self._history
        if history.count < 2 or self._seen == history.count:
            return
        rows, amplitudes, beams = history.with_pending()
        lits = np.abs(beams @ self._modes.T)
        if self._noise_from < _NOISE_KNOWN and len(rows) >= 1.5 * self._noise_from:
            self._set_noise(rows, amplitudes, lits)
        for at in range(max(len(rows) - (history.count - self._seen), 0), len(rows)):
            amplitude, lit = float(amplitudes[at]), lits[at]
            self._ratios = self._ratios + self._log_ratios(rows[at], amplitude, lit)
            self._by_direct = self._by_direct + self._log_noise(amplitude, self._mean_powers(lit))
        self._seen = history.count
        # Left unexplained, a direct path's beam would pass for a weak wave's, and draw every probe.
        gains = np.logaddexp.reduce(self._by_direct, (2, 3)) - self._by_direct[..., 0, 0]
        self._log_odds = self._ratios + (gains[1:] - gains[0])[..., None].astype(np.float32)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Complexes]:
        """Some likely waves' shapes, and the beam that they share."""
        top = self._log_odds.max(2)
        totals = top + np.log(np.exp(self._log_odds - top[..., None]).sum(2))
        step = draw_indices(_BEAM_SHARPNESS * np.logaddexp.reduce(totals), 1, rng)[0]
        strength = draw_indices(totals[:, step], 1, rng)[0]
        share = _STRENGTHS[strength] / (1 + _SCATTERED_SHARE * _STRENGTHS[strength])
        aligned = 0.4 if self._grid.patch.two_state else 0.8  # what quantizing leaves of a wave
        count = np.clip(
            aligned * share * self._grid.patch.size / _PROBE_SNR, 1, _MOST_WAVES_A_PROBE
        )
        waves = draw_indices(self._log_odds[:, step], round(count), rng) % self._log_odds.shape[2]
        return self._grid.shapes_at(waves), self._modes[step].conj() / self._history.antennas**0.5

    def likeliest(self) -> tuple[Wave, Complexes]:
        """With its mode."""
        strength, step, wave = np.unravel_index(self._log_odds.argmax(), self._log_odds.shape)
        shape = self._grid.shapes_at(np.array(wave)).copy()
        return Wave(0, complex(self._gains[strength]), shape), self._modes[step]

    def _set_noise(self, rows: Array, amplitudes: Floats, lits: Floats) -> None:
        """Starts afresh, for each strength with the noise that would give the typical power."""
        antennas, powers = self._history.antennas, amplitudes**2
        if self._seen:  # probes favour the loud beams, so take out what those are thought to add
            odds = np.exp(self._by_direct - self._by_direct.max())
            powers *= [np.average(self._typical / self._mean_powers(x), weights=odds) for x in lits]
        ceiling = 5 * np.median(powers)  # where noise alone exceeds it once in 30
        self._typical = max(float(np.minimum(powers, ceiling).mean()), 1e-12)
        self._floors = self._typical / (1 + (1 + _SCATTERED_SHARE) * _STRENGTHS / antennas)
        rows = rows[:, self._grid.patch.elements]
        energy = float(np.mean(np.abs(rows) ** 2)) * self._grid.patch.size + 1e-30
        self._gains = np.sqrt(_STRENGTHS * self._floors / (energy * antennas))
        self._ratios, self._by_direct = self._log_prior, np.zeros_like(self._by_direct)
        self._seen, self._noise_from = 0, len(powers)

    def _mean_powers(self, lit: Floats) -> Floats:
        """Under a beam with these gains along each step, in the shape of `_by_direct`."""
        waves = (1 + _SCATTERED_SHARE) * np.append(0, _STRENGTHS)
        gains = np.add.outer(np.outer(waves, lit**2), np.outer(_DIRECTS, lit**2))
        means, antennas = np.add.outer(waves, _DIRECTS)[:, None, :, None], self._history.antennas
        return np.asarray(self._typical * (antennas + gains) / (antennas + means))

    def _log_noise(self, amplitude: float, power: Floats | float) -> Array:
        """The log density of a reading of noise with this mean power."""
        usual = -np.log(power) - amplitude**2 / power
        return np.asarray(np.logaddexp(usual, self._log_outlier(amplitude)))

    def _log_outlier(self, amplitude: float) -> float:
        wide = _OUTLIER_POWER * self._typical
        return float(np.log(_OUTLIER_SHARE / wide) - 2 * np.log1p(amplitude**2 / wide))

    def _log_ratios(self, row: Array, amplitude: float, lit: Floats) -> Array:
        beamed = _SCATTERED_SHARE * np.outer(_STRENGTHS, lit**2) / self._history.antennas
        variances = self._floors[:, None] * (1 + beamed)
        # In units of the noise: ln p(power) = −ln variance − read² − mean² + ln I0(2·read·mean).
        read = (amplitude / np.sqrt(variances)).astype(np.float32)[..., None]
        scales = (np.outer(self._gains, lit) / np.sqrt(variances)).astype(np.float32)[..., None]
        means = scales * np.abs(self._grid.sums(row)).ravel()
        rice = 2 * np.sqrt((read * means) ** 2 + 1) - means**2  # ln I0(x) is near √(x² + 4) − 2
        rice -= 2 + read**2 + np.log(variances).astype(np.float32)[..., None]
        wild, noise = self._log_outlier(amplitude), self._log_noise(amplitude, self._typical)
        return np.asarray(np.log(np.exp(rice - np.float32(wild)) + 1) + np.float32(wild - noise))
