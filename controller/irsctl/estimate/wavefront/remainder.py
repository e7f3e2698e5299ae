"""A Gaussian prior over the part of the cascade that no single wave accounts for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Floats
from irsctl.estimate.wavefront.patches import Patch
from irsctl.estimate.wavefront.waves import Wave

TYPICAL_SHARES = np.array([0.6, 0.17, 0.1, 0.03, 0.1])
"""Of the remainder in each of `spectral_shapes`, before any reading."""
_SHARE_WEIGHT = 1.0
"""Those shares count as much as this many well-measured coefficients each."""
_SAME_STEP, _OWN_LOBE, _CLUSTER = 0.35, 0.8, 1.8
"""In beamwidths. What lies in a wave's own lobe is left to its shape."""


@dataclass(frozen=True, eq=False)
class RemainderPrior:
    """The covariance P = Σ spectrum·a·aᴴ over each patch's grid of chirped waves a.

    It is applied by FFT and never formed, so memory grows with the elements and not their square.
    """

    patches: Sequence[Patch]
    chirps: Sequence[Array]
    spectra: Sequence[Floats]

    def apply(self, rows: Array) -> Array:
        """rows @ P, for rows of shape (count, elements)."""
        result = np.empty_like(rows)
        for patch, chirp, power in zip(self.patches, self.chirps, self.spectra, strict=True):
            spectrum = patch.spectrum(rows[:, patch.elements] * chirp)
            spectrum *= power.astype(np.float32)
            result[:, patch.elements] = patch.from_spectrum(spectrum) * chirp.conj()
        return result

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, elements) samples."""
        result = np.empty((count, sum(patch.size for patch in self.patches)), dtype=np.complex64)
        for patch, chirp, power in zip(self.patches, self.chirps, self.spectra, strict=True):
            noise = rng.standard_normal((count, *patch.grid, 2), dtype=np.float32)
            spectrum = noise.view(np.complex64)[..., 0] * np.sqrt(power / 2).astype(np.float32)
            result[:, patch.elements] = patch.from_spectrum(spectrum).conj() * chirp
        return result


def spectral_shapes(patch: Patch, prior: Floats, waves: Sequence[Wave]) -> Floats:
    """(shapes, *grid), each summing to 1: where a room may put its weaker paths.

    They are as `prior` has it; or spread higher and lower, as in a closed room; or at a known
    wave's elevation, as walls reflect it; or at its azimuth, as floor and ceiling do; or
    round it, as things near an antenna do.
    """
    shapes = np.array([prior, patch.diffuse_prior, prior, prior, prior])
    if waves and min(patch.rows, patch.columns) > 1:
        shapes[2:], elsewhere = 0, np.ones(prior.shape)
        for wave in waves:
            same, lobe = (patch.bump(wave.shape, width) for width in (_SAME_STEP, _OWN_LOBE))
            size = abs(wave.gain) + 1e-30
            shapes[2] += size * same.mean(1, keepdims=True)
            shapes[3] += size * same.mean(0, keepdims=True)
            shapes[4] += size * patch.bump(wave.shape, _CLUSTER)
            elsewhere *= 1.001 - lobe / lobe.max()
        shapes[2:] *= elsewhere
        shapes /= shapes.sum((1, 2), keepdims=True)
    return shapes


def relearned_shares(shares: Floats, seen: Floats, expected: Floats) -> Floats:
    """MacKay's update. For each shape at a share of 1, `seen` is its power in the whitened
    residuals, and `expected` what the present prior would put there."""
    revised = shares**2 * seen + _SHARE_WEIGHT * TYPICAL_SHARES
    revised /= shares * expected + _SHARE_WEIGHT
    return np.asarray(revised / revised.sum())
