"""A Gaussian prior over the part of the cascade that no single wave accounts for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Floats
from irsctl.estimate.wavefront.patches import Patch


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
