"""One account of the readings: a few waves, a Gaussian remainder, coupling and noise.

    field     = direct + (swings + coupling·contacts) @ (Σ gain·wave(shape) + remainder)
    amplitude = √(|field|² + blur) + noise

Linearised at the current fields' phases, everything is Gaussian. The remainder is integrated out
through its kernel over the readings, so a fit costs readings² × elements. The same linear model
gives the evidence by which hypotheses compete, with "no wave at all" as one of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.noise import Levels
from irsctl.estimate.wavefront.patches import Patch
from irsctl.estimate.wavefront.spread import Spread
from irsctl.estimate.wavefront.waves import (
    WAVE_SIZE,
    Wave,
    WaveSum,
    likely_bend,
    likely_steps,
    strongest,
)

FIRST_WAVE = 4
"""The parameters are direct (2), coupling (2), then each wave's gain (2) and shape."""
_COUPLING_VARIANCE = 0.2
_MISSING_WAVE = 8.0
"""A patch without a wave, beside one that has one, holds this many times the usual remainder."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """amplitudes ≈ constant + jacobian @ parameters + Re(turns·(rows @ remainder)) + noise."""

    rows: Array
    """(readings, elements): swings, with the coupling's share."""
    turns: Complexes
    jacobian: Floats
    variances: Floats
    """The parameters' prior."""
    noise: Floats
    """Each reading's own variance."""
    whitener: Floats
    """W with Wᵀ·W the readings' precision, with parameters and remainder integrated out."""
    targets: Floats
    waves: WaveSum
    anchor: Array
    """The cascade, to first order, with every parameter at its prior mean."""
    spread: Spread
    """The shape of the remainder's prior along likely steps, for a level of 1."""


class Hypothesis:
    linear: Linearisation

    def __init__(
        self,
        history: History,
        patches: Sequence[Patch],
        step_priors: Sequence[Floats],
        direct: complex,
        waves: Sequence[Wave] = (),
    ) -> None:
        self.history, self.patches, self.step_priors = history, patches, step_priors
        self.direct, self.coupling, self.waves = direct, 0j, list(waves)
        self.remainder = np.zeros(history.layout.elements, dtype=np.complex64)
        self.levels = Levels(history, self.element_power, bool(self.waves))
        self.log_evidence = -np.inf
        self.explained = 0.0
        """The share of the amplitudes' variance that is predicted when each is left out."""

    @property
    def strongest(self) -> Wave | None:
        return strongest(self.waves)

    @property
    def element_power(self) -> float:
        """The scale of |cascade|², on which the remainder's prior is centred."""
        least = self.history.opening_element_power
        return least if self.strongest is None else max(abs(self.strongest.gain) ** 2, 1e-3 * least)

    def fit(self, rounds: int) -> None:
        """Gauss-Newton steps, each also moving the noise levels and marking outliers."""
        history = self.history
        pinned = self._pin_phase()
        rows = history.swings + np.complex64(self.coupling) * history.contacts
        spread = self._spread()
        banded = spread.apply(rows)
        adjoint = rows.conj().T
        kernels = [(rows @ adjoint).astype(complex) / 2, (banded @ adjoint).astype(complex) / 2]
        held = (rows @ self.remainder).astype(complex)
        touched, base_coupling = history.contacts @ self.remainder, self.coupling
        for _ in range(rounds):
            waves = WaveSum(self.waves, self.patches)
            cascade = waves.cascade
            shift = self.coupling - base_coupling
            contact = history.contacts @ cascade + touched
            fields = self.direct + rows @ cascade + held + shift * contact
            expected = self.levels.expect(fields, kernels)
            sizes, turns = expected.sizes, expected.turns
            moves = [np.ones(len(history)), np.full(len(history), 1j), contact, 1j * contact]
            jacobian = (turns * np.vstack([*moves, waves.slopes(rows)])).real.T
            offsets, variances = self._prior()
            variances[pinned] = 0
            targets = history.amplitudes - sizes + (turns * held).real + jacobian @ offsets

            covariance = sum(expected.shared, (jacobian * variances) @ jacobian.T)
            covariance.flat[:: len(sizes) + 1] += expected.noise
            whitener = inverse_root(covariance)
            precision = whitener.T @ whitener
            pulls = precision @ targets
            self.log_evidence = float(
                np.log(whitener.diagonal()).sum()
                - pulls @ targets / 2
                + self.levels.log_prior()
                + self._log_odds_of_waves()
            )
            white, band = self.levels.white, self.levels.band
            forces = turns.conj() * pulls
            held = white * (kernels[0] @ forces) + band * (kernels[1] @ forces)
            self._move(variances * (pulls @ jacobian) - offsets)
            self.levels.centre_on(self.element_power, bool(self.waves))
            self.levels.learn(expected, precision, pulls)
        anchor = cascade - waves.changes(offsets[FIRST_WAVE:])
        noise = expected.noise + expected.shared[2].diagonal()
        self.linear = Linearisation(
            rows, turns, jacobian, variances, noise, whitener, targets, waves, anchor, spread
        )
        drive = (turns * pulls / 2).astype(np.complex64)
        self.remainder = (white * (drive @ rows) + band * (drive @ banded)).conj()
        trusted = ~self.levels.outliers
        left_out = (pulls / precision.diagonal())[trusted]
        total = max(float(np.var(history.amplitudes[trusted])), 1e-9 * history.opening_power)
        self.explained = 1 - max(float(np.mean(left_out**2)), 1e-9 * history.opening_power) / total

    def rest(self) -> None:
        """Let go of the arrays that only the leader needs; the next fit makes them again."""
        del self.linear

    def replace_waves(self, waves: Sequence[Wave]) -> None:
        """Change the waves, keeping the cascade as it is; the next fit shares it out anew."""
        cascade = WaveSum(self.waves, self.patches).cascade + self.remainder
        self.waves = list(waves)
        self.remainder = cascade - WaveSum(self.waves, self.patches).cascade

    def significance(self) -> Floats:
        """Each wave's squared gain over that gain's posterior variance."""
        linear = self.linear
        scores = []
        for number, wave in enumerate(self.waves):
            at = FIRST_WAVE + WAVE_SIZE * number
            way = np.array([wave.gain.real, wave.gain.imag]) / max(abs(wave.gain), 1e-30)
            seen = linear.whitener @ (linear.jacobian[:, at : at + 2] @ way)
            prior = linear.variances[at]
            known = min(prior * (seen @ seen), 1 - 1e-9)
            scores.append(abs(wave.gain) ** 2 / (prior * (1 - known)))
        return np.array(scores)

    def lacks_wave(self, number: int) -> bool:
        return bool(self.waves) and all(wave.patch != number for wave in self.waves)

    def _pin_phase(self) -> int:
        """Turn everything so that the largest term is real, and say which parameter holds it so.

        No reading shows a common phase. Left free, a step along it is a large error once the
        linearisation ends.
        """
        wave, largest, pinned = self.strongest, self.direct, 1
        if wave is not None:
            patch = self.patches[wave.patch]
            sums = self.history.swings[:, patch.elements] @ patch.wave(wave.shape)
            if abs(wave.gain) ** 2 * np.mean(np.abs(sums) ** 2) > abs(self.direct) ** 2:
                largest, pinned = wave.gain, FIRST_WAVE + WAVE_SIZE * self.waves.index(wave) + 1
        turn = complex(np.exp(-1j * np.angle(largest)))
        self.direct *= turn
        self.remainder = (self.remainder * turn).astype(np.complex64)
        for wave in self.waves:
            wave.gain *= turn
        return pinned

    def _spread(self) -> Spread:
        chirps, spectra = [], []
        for number, (patch, prior) in enumerate(zip(self.patches, self.step_priors, strict=True)):
            chirps.append(patch.chirp(likely_bend(self.waves, self.patches, number)))
            steps = likely_steps(self.waves, self.patches, number, prior)
            spectra.append(steps * (_MISSING_WAVE if self.lacks_wave(number) else 1))
        return Spread(self.patches, chirps, spectra)

    def _prior(self) -> tuple[Floats, Floats]:
        """The parameters less their prior means, and their prior variances."""
        offsets = [self.direct.real, self.direct.imag, self.coupling.real, self.coupling.imag]
        variances = [self.history.opening_power] * 2 + [self._coupling_variance()] * 2
        powers = [abs(wave.gain) ** 2 + 1e-30 for wave in self.waves]
        for wave, power in zip(self.waves, powers, strict=True):
            bend = wave.shape[2:]
            spread = self.patches[wave.patch].shape_spread
            # The curvature's prior has a heavy tail, and astigmatism grows with the curvature.
            widening = max(1.0, (bend[0] / spread[2]) ** 2)
            if power < 0.5 * sum(powers):  # every path shares the transmitter's leg
                bend = bend - np.average([w.shape[2:] for w in self.waves], 0, powers)
                widening /= 4
            offsets += [wave.gain.real, wave.gain.imag, 0, 0, *bend]
            variances += [power + 0.02 * self.element_power] * 2
            variances += [*spread[:2] ** 2, *spread[2:] ** 2 * widening]
        return np.array(offsets), np.array(variances)

    def _coupling_variance(self) -> float:
        """Coupling multiplies the cascade, so it is let go only as far as that is known.

        Against a remainder fitted to the same few readings, it would only fit their noise.
        """
        in_waves = sum(abs(wave.gain) ** 2 for wave in self.waves) / len(self.patches)
        known = in_waves / (in_waves + self.levels.white + self.levels.band)
        seen = len(self.history) / self.history.layout.elements
        return _COUPLING_VARIANCE * min(1.0, 0.02 + known + (seen / 2) ** 4)

    def _log_odds_of_waves(self) -> float:
        """Turns each wave's damping prior on its steps into the chance of a wave being there."""
        total = 0.0
        for wave in self.waves:
            patch = self.patches[wave.patch]
            prior = self.step_priors[wave.patch]
            width = min(1, 1.25 / patch.rows) * min(1, 1.25 / patch.columns)
            total += float(np.log(prior[patch.cell(wave.shape[:2])] * prior.size * width))
        return total

    def _move(self, step: Floats) -> None:
        self.direct += complex(*step[:2])
        self.coupling += complex(*step[2:4])
        for wave, move in zip(self.waves, step[FIRST_WAVE:].reshape(-1, WAVE_SIZE), strict=True):
            wave.gain += complex(*move[:2])
            wave.shape = self.patches[wave.patch].moved(wave.shape, move[2:])


def inverse_root(covariance: Floats) -> Floats:
    """The inverse of the lower Cholesky factor, with a ridge where rounding calls for one."""
    ridge = 0.0
    for _ in range(12):
        ridged = covariance + ridge * np.eye(len(covariance)) if ridge else covariance
        factor, failed = lapack.dpotrf(ridged, lower=True)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=True)[0])
        ridge = max(ridge * 10, 1e-9 * float(covariance.diagonal().max()))
    raise FloatingPointError("the readings' covariance is not finite")
