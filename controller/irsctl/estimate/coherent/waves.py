"""The waves that cross a surface, as the parameters of a linear model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Array, Floats
from irsctl.estimate.wavefront.patches import SHAPE_SIZE, Patch
from irsctl.estimate.wavefront.waves import WAVE_SIZE, Wave, strongest


@dataclass(frozen=True, eq=False)
class Waves:
    """The parameters are each wave's gain (two) and shape, in turn."""

    patches: Sequence[Patch]
    step_priors: Sequence[Floats]
    found: tuple[Wave, ...] = ()

    def strongest(self, patch: int | None = None) -> Wave | None:
        return strongest(self.found, patch)

    def linearised(self) -> tuple[Array, Array]:
        """The waves' sum (elements,), and its derivatives (parameters, elements)."""
        elements = sum(patch.size for patch in self.patches)
        total = np.zeros(elements, dtype=np.complex64)
        tangents = np.zeros((len(self.found), WAVE_SIZE, elements), dtype=np.complex64)
        for wave, tangent in zip(self.found, tangents, strict=True):
            patch = self.patches[wave.patch]
            unit = patch.wave(wave.shape)
            total[patch.elements] += wave.gain * unit
            tangent[:, patch.elements] = 1j * np.vstack(
                [-1j * unit, unit, (wave.gain * unit) * patch.basis.T]
            )
        return total, tangents.reshape(-1, elements)

    def prior(self) -> tuple[Floats, Floats]:
        """The parameters less their prior means, and their prior variances.

        The steps' prior only damps the fit. Curvature has a heavy tail round a flat front, or
        round the strongest wave's, since all waves share the leg from the transmitter.
        """
        main = self.strongest()
        offsets, variances = np.zeros((2, len(self.found), WAVE_SIZE))
        for wave, offset, variance in zip(self.found, offsets, variances, strict=True):
            assert main is not None
            spread = self.patches[wave.patch].shape_spread
            offset[:2] = wave.gain.real, wave.gain.imag
            offset[4:] = wave.shape[2:] - (0 if wave is main else main.shape[2:])
            variance[:2] = abs(wave.gain) ** 2 + 0.005 * abs(main.gain) ** 2 + 1e-30
            variance[2:] = spread**2
            variance[4:] *= max(1.0, (wave.shape[2] / spread[2]) ** 2)
        return offsets.ravel(), variances.ravel()

    def moved(self, changes: Floats) -> "Waves":
        waves = []
        for wave, change in zip(self.found, changes.reshape(-1, WAVE_SIZE), strict=True):
            shape = self.patches[wave.patch].moved(wave.shape, change[2:])
            waves.append(Wave(wave.patch, wave.gain + complex(*change[:2]), shape))
        return replace(self, found=tuple(waves))

    def bend(self, patch: int) -> Floats:
        """The curvature and astigmatism that a further wave on a patch is taken to have."""
        like = self.strongest(patch) or self.strongest()
        return np.zeros(SHAPE_SIZE - 2) if like is None else like.shape[2:]

    def likely_steps(self, number: int) -> Floats:
        """Where a further wave on a patch is likely: anywhere, or where its neighbours' lead."""
        patch, prior = self.patches[number], self.step_priors[number]
        leads = []
        for wave in self.found:
            source = self.patches[wave.patch]
            apart = float(np.linalg.norm(source.centre_m - patch.centre_m)) / patch.diagonal_m
            if wave.patch != number:
                leads.append((abs(wave.gain) ** 2 / (0.1 + apart**2) + 1e-60, apart, wave))
        leads = sorted(leads, key=lambda lead: -lead[0])[:6]
        if not leads:
            return prior
        led = sum(
            weight
            * patch.bump(self.patches[wave.patch].steps_on(patch, wave.shape), 0.3 + apart / 2)
            for weight, apart, wave in leads
        )
        share = 0.4 if self.strongest(number) else 0.85
        return np.asarray((1 - share) * prior + share * led / sum(lead[0] for lead in leads))
