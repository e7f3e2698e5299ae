"""Looks through the spatial spectrum for waves that a hypothesis has missed."""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.estimate.wavefront.hypothesis import Hypothesis
from irsctl.estimate.wavefront.remainder import relearned_shares
from irsctl.estimate.wavefront.variances import BAND
from irsctl.estimate.wavefront.waves import Wave, likely_bend

_SAME_WAVE = 0.75
"""In beamwidths. Points this close compete for one wave, and those further apart do not."""
_POWERS_BESIDE_WAVE, _POWERS_ALONE = (0.03, 0.2), (0.2, 1.0)
"""That a further wave is tried at, as shares of an element's power."""


@dataclass(frozen=True, eq=False)
class WaveCandidate:
    """What the readings say of one more wave on a patch."""

    spectrum: Floats
    """Its expected power at each grid point: the chance that it is there, times its size."""
    wave: Wave
    log_odds: float
    """For `wave` being real."""
    log_factor: float
    """The part of those odds that is owed to the readings."""
    spectral_shares: Floats
    """The hypothesis's, revised by what the same scan shows of the remainder."""


def scan(hypothesis: Hypothesis) -> list[WaveCandidate]:
    """The Bayes factor of an extra wave at every grid point of every patch.

    With whitened readings r and whitened responses z, a gain g adds Re(g·z) to r. Under a
    circular Gaussian prior on g, the factor needs only Σ|z|², Σz² and Σr·z.
    """
    linear = hypothesis.linear
    whitener = linear.whitener.astype(np.float32)
    rows = (whitener @ linear.observed(linear.rows).view(np.float32)).view(np.complex64)
    errors = (linear.whitener @ linear.targets).astype(np.complex64)
    candidates, band = [], hypothesis.components.values[BAND]
    for number, patch in enumerate(hypothesis.patches):
        z = patch.spectrum(rows[:, patch.elements] * linear.remainder_prior.chirps[number])
        z = z.reshape(len(rows), -1)
        parts = z.view(np.float32)
        energy = np.einsum("tg,tg->g", parts, parts).astype(float).reshape(-1, 2).sum(1)
        skew = np.einsum("tg,tg->g", z, z).astype(complex)
        match = (errors @ z).astype(complex)
        beside_stronger = hypothesis.waves and not hypothesis.lacks_wave(number)
        shares = _POWERS_BESIDE_WAVE if beside_stronger else _POWERS_ALONE
        variances = hypothesis.element_power * np.array(shares)[:, None] / 2
        diagonal = 1 / variances + energy / 2
        determinant = np.maximum(diagonal**2 - np.abs(skew) ** 2 / 4, variances**-2)
        gains = (diagonal * match.conj() - skew.conj() * match / 2) / determinant
        log_factors = (gains * match).real / 2 - np.log(determinant * variances**2) / 2
        likely = linear.remainder_prior.spectra[number].ravel()
        log_odds = log_factors + np.log(likely / likely.sum() / len(shares))

        size, best = np.unravel_index(np.argmax(log_odds), log_odds.shape)
        odds = np.exp(np.minimum(log_odds, 600))  # short of overflow
        chances = odds / (1 + patch.sums_nearby(odds.sum(0), _SAME_WAVE))
        power = (chances * (np.abs(gains) ** 2 + 2 * diagonal / determinant)).sum(0)

        steps = patch.steps().reshape(-1, 2)[best]
        gain = complex(gains[size, best] * patch.centring(steps))
        bend = likely_bend(hypothesis.waves, hypothesis.patches, number)
        wave = Wave(number, gain, np.concatenate([steps, bend]))
        scores = float(log_odds[size, best]), float(log_factors[size, best])
        shapes = hypothesis.spectral_shapes[number].reshape(-1, len(energy))
        seen, expected = np.array([np.abs(match) ** 2, energy]) @ shapes.T * band / 2
        revised = relearned_shares(hypothesis.spectral_shares[number], seen, expected)
        candidates.append(WaveCandidate(power.reshape(patch.grid), wave, *scores, revised))
    return candidates
