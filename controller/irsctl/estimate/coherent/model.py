"""One antenna's (or one beam's) readings as a few waves, a Gaussian remainder and noise.

    reading = direct + (reflections + coupling·contacts) @ (Σ gain·wave(shape) + remainder) + noise

The remainder is integrated out through its kernel over the readings, so a fit costs readings² ×
elements. With no wave, this is ridge regression with its ridge learned from the readings.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.coherent.levels import BAND, DRIFT, WHITE, Levels
from irsctl.estimate.coherent.readings import Readings
from irsctl.estimate.coherent.regression import Noise, Regression
from irsctl.estimate.coherent.waves import Waves
from irsctl.estimate.wavefront.spread import Spread
from irsctl.estimate.wavefront.waves import WAVE_SIZE, Wave

FIRST_WAVE = 4
"""The parameters are direct (two), coupling (two), then those of `Waves`."""
_COUPLING_VARIANCE = 0.2
_OPENING = 16
_MISSING_WAVE = 10.0
"""A patch without a wave, beside one that has one, holds this many times the usual remainder."""


@dataclass(frozen=True, eq=False)
class Linear:
    """A model's last linearisation: targets = jacobian @ θ + rows @ remainder + noise."""

    rows: Array
    fit: Regression
    targets: Complexes
    variances: Floats
    noise: Floats
    """(readings, readings), without the remainder's part."""
    tangents: Array
    anchor: Array
    """The waves' sum, to first order, with every parameter at its prior mean."""
    band: Spread


class Model:
    linear: Linear

    def __init__(self, waves: Waves) -> None:
        self.waves, self.levels = waves, Levels()
        self.coupling = 0j
        self.remainder = np.zeros(sum(patch.size for patch in waves.patches), dtype=np.complex64)
        self.opening_power = self.element_power = 1.0
        """The scale of |cascade|²: by the first readings, and by the strongest wave if any."""

    def copy(self) -> "Model":
        twin = copy.copy(self)
        twin.levels = copy.copy(self.levels)
        return twin

    def set_waves(self, found: list[Wave]) -> None:
        """Change the waves and keep the cascade as it is; the next fit shares it out anew."""
        cascade = self.waves.linearised()[0] + self.remainder
        self.waves = replace(self.waves, found=tuple(found))
        self.remainder = cascade - self.waves.linearised()[0]

    def log_evidence(self) -> float:
        """With a rough price for having searched for each wave."""
        searched = sum(np.log(self.waves.patches[wave.patch].size) for wave in self.waves.found)
        return float(self.linear.fit.log_evidence + self.levels.log_prior() - searched)

    def significance(self) -> Floats:
        """Each wave's squared gain over that gain's posterior variance."""
        variances = (self.linear.fit.root[FIRST_WAVE:] ** 2).sum(1).reshape(-1, WAVE_SIZE)
        gains = np.array([abs(wave.gain) ** 2 for wave in self.waves.found])
        return np.asarray(gains / (2 * variances[:, :2].mean(1) + 1e-60))

    def fit(self, readings: Readings, values: Complexes, most_rounds: int) -> None:
        """Gauss-Newton steps that also move the levels and mark outliers, while they pay."""
        variance = self._set_scales(readings, values)
        rows = readings.reflections + np.complex64(self.coupling) * readings.contacts
        band = self._band()
        # What all patterns share is the direct path's to explain. Taking it out of the kernels
        # spares their single precision.
        swings = rows - rows.mean(0)
        banded, adjoint = band.apply(swings), swings.conj().T
        kernels = [(part @ adjoint).astype(np.complex128) for part in (swings, banded)]
        touched = readings.contacts @ self.remainder
        held, base_coupling = swings @ self.remainder, self.coupling
        direct_variance = 100 * (float(np.max(np.abs(values))) ** 2 + variance)
        for number in range(most_rounds):
            cascade, tangents = self.waves.linearised()
            contact = readings.contacts @ cascade + touched
            contact = contact - contact.mean()
            shaped = swings @ cascade + (self.coupling - base_coupling) * contact
            columns = [np.ones(len(values)), np.full(len(values), 1j), contact, 1j * contact]
            jacobian = np.vstack([*columns, tangents @ swings.T]).T
            offsets, variances = self.waves.prior()
            offsets = np.concatenate([(0, 0, self.coupling.real, self.coupling.imag), offsets])
            variances = np.concatenate([[direct_variance] * 2, [_COUPLING_VARIANCE] * 2, variances])
            targets = values - shaped + jacobian @ offsets

            fields = shaped + held
            fields += _middle(values - fields)
            wild = np.maximum(np.abs(fields), np.abs(values)) ** 2 + variance
            parts = self.levels.parts(kernels, readings, np.abs(fields) ** 2)
            noise = parts[DRIFT] + np.diag(self.levels.own_noise(parts, wild, readings))
            fit = Regression(
                Noise(parts[WHITE] + parts[BAND] + noise), jacobian, variances, targets
            )

            white, along = self.levels.values[[WHITE, BAND]]
            held = (parts[WHITE] + parts[BAND]) @ fit.pulls
            change = fit.mean - offsets
            self.coupling += complex(*change[2:FIRST_WAVE])
            self.waves = self.waves.moved(change[FIRST_WAVE:])
            progress = float(
                np.sum(np.abs(fit.noise.whitener @ (jacobian[:, 2:] @ change[2:])) ** 2)
            )
            progress += self.levels.learn(parts, fit)
            moving = progress > 2 + len(variances) / 8
            if number and not moving:
                break
            if not (self.levels.mark_outliers(fit, wild, readings) or moving):
                break
        anchor = cascade - offsets[FIRST_WAVE:] @ tangents
        self.linear = Linear(swings, fit, targets, variances, noise, tangents, anchor, band)
        drive = fit.pulls.conj().astype(np.complex64)
        self.remainder = (white * (drive @ swings) + along * (drive @ banded)).conj()
        self.remainder = self.remainder.astype(np.complex64)

    def _set_scales(self, readings: Readings, values: Complexes) -> float:
        """Centre the priors on the first readings, whose patterns were random."""
        first = values[:_OPENING]
        variance = float(np.median(np.abs(first - _middle(first)) ** 2)) / np.log(2)
        variance = max(variance, 1e-3 * float(np.var(first)), 1e-10 * abs(first[0]) ** 2, 1e-12)
        moved = float(np.var(readings.reflections[:_OPENING], axis=0).sum())
        self.opening_power = self.element_power = variance / max(moved, 1e-3)
        if main := self.waves.strongest():
            self.element_power = max(abs(main.gain) ** 2, 1e-3 * self.element_power)
        self.levels.expect(self.element_power * (0.02 if main else 0.4), variance)
        return float(variance)

    def _band(self) -> Spread:
        waves, chirps, spectra = self.waves, [], []
        for number, patch in enumerate(waves.patches):
            missing = bool(waves.found) and waves.strongest(number) is None
            chirps.append(patch.chirp(waves.bend(number)))
            spectra.append(waves.likely_steps(number) * (_MISSING_WAVE if missing else 1))
        return Spread(waves.patches, chirps, spectra)


def _middle(values: Complexes) -> complex:
    return complex(np.median(values.real), np.median(values.imag))
