"""One account of a link's readings: a few waves, a Gaussian remainder, coupling and noise.

    cascade = Σ gain·wave(shape) + remainder

Linearised at the present fields, everything is Gaussian. The remainder is integrated out through
its kernel over the readings, so a fit costs readings² × elements. The same linear model gives the
evidence by which hypotheses compete, with "no wave at all" as one of them.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads a submodule on its first use, once the first probes are under way

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History, coupled
from irsctl.estimate.wavefront.parameters import LearnedVariances, ParameterPrior, Parameters
from irsctl.estimate.wavefront.patches import Patch
from irsctl.estimate.wavefront.remainder import TYPICAL_SHARES, RemainderPrior, spectral_shapes
from irsctl.estimate.wavefront.variances import BAND, DRIFT, WHITE, VarianceComponents
from irsctl.estimate.wavefront.waves import (
    WAVE_SIZE,
    Wave,
    WaveSum,
    likely_bend,
    likely_steps,
    log_chance,
    strongest,
    wave_prior,
)

_MISSING_WAVE = 8.0
"""A patch without a wave, beside one that has one, holds this many times the usual remainder."""
_SETTLING_STEPS = 8
"""On published logs, three times as many changed no held-out R² by more than 0.003."""
_WIDEBAND_LOG_ODDS = -3.0
"""Most readings are narrow enough for every path to keep its phase."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """targets ≈ jacobian @ coordinates + Re(phasors·(rows @ remainder)) + noise."""

    rows: Array
    """(readings, elements): centred reflections, with the coupling's share."""
    phasors: Complexes
    jacobian: Floats
    """(observations, coordinates): those of `prior`, then each wave's gain and shape."""
    variances: Floats
    """The coordinates' prior."""
    noise: Floats
    """Each observation's own variance."""
    whitener: Floats
    """W with Wᵀ·W the observations' precision, with all else integrated out."""
    targets: Floats
    prior: ParameterPrior
    waves: WaveSum
    anchor: tuple[Parameters, Array]
    """The parameters and the cascade, to first order, with each coordinate at its prior mean."""
    remainder_prior: RemainderPrior
    """Its shape along likely steps, for a band component of 1."""

    def observed(self, by_reading: Array) -> Array:
        """(readings, elements) to (observations, elements), each turned by its phasor."""
        repeated = by_reading.repeat(len(self.phasors) // len(by_reading), axis=0)
        return np.asarray(self.phasors.astype(np.complex64)[:, None] * repeated)


class Hypothesis:
    linear: Linearisation
    spectral_shapes: list[Floats]

    def __init__(
        self,
        history: History,
        patches: Sequence[Patch],
        step_priors: Sequence[Floats],
        parameters: Parameters,
        waves: Sequence[Wave] = (),
    ) -> None:
        self.history, self.patches, self.step_priors = history, patches, step_priors
        self.parameters, self.waves = parameters, list(waves)
        self.wideband = bool(parameters.pedestal)
        self.remainder = np.zeros(history.layout.elements, dtype=np.complex64)
        self.components = VarianceComponents(history, self.element_power, bool(self.waves))
        self.learned = LearnedVariances()
        self.spectral_shares = [TYPICAL_SHARES] * len(patches)
        self.log_evidence = -np.inf
        self.left_out: Floats = np.zeros(0)
        """Each observation's error when it is predicted from the others."""

    @property
    def strongest(self) -> Wave | None:
        return strongest(self.waves)

    @property
    def cascade(self) -> Array:
        return np.asarray(WaveSum(self.waves, self.patches).cascade + self.remainder)

    @property
    def element_power(self) -> float:
        """The scale of |cascade|², on which the remainder's prior is centred."""
        least = self.history.opening_element_power
        return least if self.strongest is None else max(abs(self.strongest.gain) ** 2, 1e-3 * least)

    def fit(self, rounds: int) -> None:
        """Gauss-Newton steps, each also moving the variances and marking outliers."""
        history, terms = self.history, self.history.coupling_terms
        parts, base_couplings = history.likelihood.parts, self.parameters.couplings
        pinned = None if history.likelihood.shows_phase else self._pin_phase()
        rows = coupled(history.centred_reflections, terms, base_couplings)
        remainder_prior = self._remainder_prior()
        banded, adjoint = remainder_prior.apply(rows), rows.conj().T
        kernels = [(rows @ adjoint).astype(complex) / 2, (banded @ adjoint).astype(complex) / 2]
        held, touched = (rows @ self.remainder).astype(complex), terms @ self.remainder
        for _ in range(rounds):
            now, waves = self.parameters, WaveSum(self.waves, self.patches)
            contacts = terms @ waves.cascade + touched
            surface = rows @ waves.cascade + held + (now.couplings - base_couplings) @ contacts
            illumination = history.beams @ now.mode
            fields = history.beams @ now.direct + illumination * surface
            expected = self.components.expect(fields, illumination, float(now.pedestal), kernels)
            seen, phasors = expected.prediction, expected.cascade_phasors

            prior = ParameterPrior(
                history, now, self.learned, self._coupling_share(), self.wideband
            )
            own = prior.jacobian(
                history.beams, surface, illumination * contacts, seen.unit_phasors, seen.lifts
            )
            jacobian = np.hstack([own, (phasors * waves.slopes(rows).repeat(parts, 1)).real.T])
            wave_offsets, wave_variances = wave_prior(self.waves, self.patches, self.element_power)
            offsets = np.concatenate([prior.offsets, wave_offsets])
            variances = np.concatenate([prior.variances, wave_variances])
            if pinned is not None:
                variances[pinned[1] + len(prior) * pinned[0]] = 0
            targets = seen.residuals + (phasors * held.repeat(parts)).real + jacobian @ offsets

            covariance = sum(expected.shared, (jacobian * variances) @ jacobian.T)
            covariance.flat[:: len(targets) + 1] += expected.noise
            whitener = inverse_root(covariance)
            precision = whitener.T @ whitener
            weighted_residuals = precision @ targets
            self.log_evidence = float(
                np.log(whitener.diagonal()).sum()
                - weighted_residuals @ targets / 2
                + self.components.log_prior()
                + log_chance(self.waves, self.patches, self.step_priors)
                + _WIDEBAND_LOG_ODDS * self.wideband
            )
            white, band = self.components.values[[WHITE, BAND]].tolist()
            forces = (phasors.conj() * weighted_residuals).reshape(-1, parts).sum(1)
            held = white * (kernels[0] @ forces) + band * (kernels[1] @ forces)
            means = variances * (weighted_residuals @ jacobian)
            self._move(prior, means - offsets)
            determined = variances[: len(prior)] * ((whitener @ own) ** 2).sum(0)
            self.learned = prior.relearned(means, determined)
            self.components.centre_on(self.element_power, bool(self.waves))
            self.components.learn(expected, precision, weighted_residuals)
        anchor = now + prior.deviations(-prior.offsets), waves.cascade - waves.changes(wave_offsets)
        noise = expected.noise + expected.shared[DRIFT].diagonal()
        self.linear = Linearisation(
            *(rows, phasors, jacobian, variances, noise, whitener, targets),
            *(prior, waves, anchor, remainder_prior),
        )
        drive = (forces.conj() / 2).astype(np.complex64)
        self.remainder = (white * (drive @ rows) + band * (drive @ banded)).conj()
        self.left_out = weighted_residuals / precision.diagonal()

    def settle(self) -> None:
        """Half steps, for a log that is fitted once and for all.

        Beside a strong direct path, amplitudes show the cascade's quadrature only through its
        product with the coupling. Whole steps overshoot there, and go on doing so.
        """
        for _ in range(_SETTLING_STEPS):
            if not self.history.likelihood.shows_phase:
                self._pin_phase()
            before = self.varied(self.parameters, 1)
            self.fit(1)
            pairs = zip(
                vars(before.parameters).values(), vars(self.parameters).values(), strict=True
            )
            self.parameters = Parameters(*((old + new) / 2 for old, new in pairs))
            self.remainder = (before.remainder + self.remainder) / 2
            for old, new in zip(before.waves, self.waves, strict=True):
                new.gain, new.shape = (old.gain + new.gain) / 2, (old.shape + new.shape) / 2

    def rest(self) -> None:
        """Let go of the arrays that only the leader needs; the next fit makes them again."""
        del self.linear

    def varied(self, parameters: Parameters, factor: complex, mirror: bool = False) -> "Hypothesis":
        """A rival with other parameters, and this cascade (or its mirror image) times `factor`."""
        rival = copy.copy(self)
        rival.components = copy.copy(self.components)
        rival.parameters, rival.wideband = parameters, bool(parameters.pedestal)
        rival.waves = [replace(wave) for wave in self.waves]
        if mirror:
            phasors = mirror_phasors(self.history)
            rival.remainder = (self.remainder.conj() * phasors).astype(np.complex64)
            for wave in rival.waves:
                phasor = phasors[self.patches[wave.patch].elements[0]]
                wave.gain, wave.shape = complex(wave.gain.conjugate() * phasor), -wave.shape
        rival._scale_cascade(factor)
        return rival

    def replace_waves(self, waves: Sequence[Wave]) -> None:
        """Change the waves, keeping the cascade as it is; the next fit shares it out anew."""
        cascade = self.cascade
        self.waves = list(waves)
        self.remainder = cascade - WaveSum(self.waves, self.patches).cascade

    def significance(self) -> Floats:
        """Each wave's squared gain over that gain's posterior variance."""
        linear = self.linear
        scores = []
        for number, wave in enumerate(self.waves):
            at = len(linear.prior) + WAVE_SIZE * number
            along = np.array([wave.gain.real, wave.gain.imag]) / max(abs(wave.gain), 1e-30)
            seen = linear.whitener @ (linear.jacobian[:, at : at + 2] @ along)
            prior = linear.variances[at]
            known = min(prior * (seen @ seen), 1 - 1e-9)
            scores.append(abs(wave.gain) ** 2 / (prior * (1 - known)))
        return np.array(scores)

    def lacks_wave(self, number: int) -> bool:
        return bool(self.waves) and all(wave.patch != number for wave in self.waves)

    def _pin_phase(self) -> tuple[bool, int]:
        """Turn everything so that the largest term is real. Returns whether that is a wave's, and
        which of the waves' or the other coordinates holds it so.

        No amplitude shows a common phase. Left free, a step along it is a large error once the
        linearisation ends.
        """
        now, wave, history = self.parameters, self.strongest, self.history
        antenna = int(np.argmax(np.abs(now.direct)))
        largest, pinned = now.direct[antenna], (False, 2 * antenna + 1)
        if wave is not None:
            patch = self.patches[wave.patch]
            sums = history.centred_reflections[:, patch.elements] @ patch.wave(wave.shape)
            by_wave = np.linalg.norm(wave.gain * sums * (history.beams @ now.mode))
            if by_wave > np.linalg.norm(history.beams @ now.direct):
                largest, pinned = wave.gain, (True, WAVE_SIZE * self.waves.index(wave) + 1)
        phasor = complex(np.exp(-1j * np.angle(largest)))
        self.parameters = replace(now, direct=now.direct * phasor)
        self._scale_cascade(phasor)
        return pinned

    def _scale_cascade(self, factor: complex) -> None:
        self.remainder = (self.remainder * factor).astype(np.complex64)
        for wave in self.waves:
            wave.gain *= factor

    def _remainder_prior(self) -> RemainderPrior:
        chirps, self.spectral_shapes = [], []
        for number, (patch, prior) in enumerate(zip(self.patches, self.step_priors, strict=True)):
            chirps.append(patch.chirp(likely_bend(self.waves, self.patches, number)))
            steps = likely_steps(self.waves, self.patches, number, prior)
            shapes = spectral_shapes(patch, steps, [w for w in self.waves if w.patch == number])
            self.spectral_shapes.append(shapes * (_MISSING_WAVE if self.lacks_wave(number) else 1))
        pairs = zip(self.spectral_shares, self.spectral_shapes, strict=True)
        return RemainderPrior(self.patches, chirps, [np.tensordot(*pair, 1) for pair in pairs])

    def _coupling_share(self) -> float:
        """Coupling multiplies the cascade, so it is let go only as far as that is known.

        Against a remainder fitted to the same few readings, it would only fit their noise.
        """
        in_waves = sum(abs(wave.gain) ** 2 for wave in self.waves) / len(self.patches)
        known = in_waves / (in_waves + self.components.values[[WHITE, BAND]].sum())
        seen = len(self.history) * self.history.likelihood.parts / self.history.layout.elements
        return float(min(1.0, 0.02 + known + (seen / 2) ** 4))

    def _move(self, prior: ParameterPrior, step: Floats) -> None:
        moved = self.parameters + prior.deviations(step)
        self.parameters = replace(moved, pedestal=np.maximum(moved.pedestal, 0))
        self.wideband &= bool(moved.pedestal > 0)
        for wave, move in zip(self.waves, step[len(prior) :].reshape(-1, WAVE_SIZE), strict=True):
            wave.gain += complex(*move[:2])
            wave.shape = self.patches[wave.patch].moved(wave.shape, move[2:])


def mirror_phasors(history: History) -> Complexes:
    """With two states, conj(cascade) times these gives the conjugate field under any pattern."""
    table = history.layout.state_table
    return np.asarray(np.exp(-2j * np.angle(table[:, -1] - table[:, 0])))


def inverse_root(covariance: Floats) -> Floats:
    """The inverse of the lower Cholesky factor, with a ridge where rounding calls for one."""
    ridge = 0.0
    for _ in range(12):
        ridged = covariance + ridge * np.eye(len(covariance)) if ridge else covariance
        factor, failed = scipy.linalg.lapack.dpotrf(ridged, lower=True)
        if not failed:
            return np.asarray(scipy.linalg.lapack.dtrtri(factor, lower=True)[0])
        ridge = max(ridge * 10, 1e-9 * float(covariance.diagonal().max()))
    raise FloatingPointError("the readings' covariance is not finite")
