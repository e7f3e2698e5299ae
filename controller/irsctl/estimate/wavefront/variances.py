"""The variances that a hypothesis learns from the readings, and the readings it sets aside."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # which loads a submodule on its first use, once the first probes are under way

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.likelihood import Prediction

WHITE, BAND, DRIFT, FLOOR, JITTER, BEAMED = range(6)
_LOG_SPREADS = np.array([1.5, 1.5, 2.0, 2.5, 2.0, 2.5])
"""Standard deviations of the components' logarithms, before any reading."""
_REMAINDER_BESIDE_WAVE, _REMAINDER_ALONE = 0.07, 0.5
"""Of an element's power. Beside a line of sight, the rest is typically 10 dB down."""
_COHERENT_REMAINDER = 0.3
"""Phases soon show a remainder that is there, so its prior starts lower and fits less noise."""
_TYPICAL_DRIFT, _TYPICAL_FLOOR = 0.003, 0.05
"""Of the first readings' variance: on a working bench, patterns cause most of it."""
_TYPICAL_JITTER = 3e-4
"""Meters are good to about 0.15 dB."""
_POOR_METER, _SHOWN_LOG_ERROR, _SHOWN_RATIO = 2.0, 0.4, 4.0
"""More jitter than the first times that is the meter's only if it is known to the second, and
outweighs the other noise by the third."""
_DRIFT_READINGS = 16.0
"""Drift's correlation time. Anything much faster is floor, and anything much slower a constant."""
_OUTLIER_ODDS, _MOST_OUTLIERS = 0.02, 1 / 6
"""Beyond that share, wild readings are the noise and not exceptions to it."""
_LONGEST_LOG_STEP = 1.5
"""A Newton step on a logarithm is trusted this far."""


@dataclass(frozen=True, eq=False)
class Expectation:
    """The observations that a set of fields should give, and how they scatter."""

    prediction: Prediction
    cascade_phasors: Complexes
    """A change in rows @ cascade changes each observation by Re(phasor·change)."""
    shared: list[Floats]
    """The observations' covariance through white, band and drift."""
    own: Floats
    """(components, observations): how each one's logarithm moves each own variance."""
    lifts: Floats
    """(components, observations): how it moves each mean."""
    noise: Floats
    """The variance that each observation shares with no other."""


class VarianceComponents:
    """Six variances, under log-normal priors, set by maximizing the evidence.

    white   the remainder, independent by element: diffuse scatter, dead elements
    band    the remainder along likely steps: paths too weak to tell apart yet
    drift   what changes slowly from reading to reading: slow fading, a warming instrument
    floor   what is new in each reading: receiver noise, fast fading
    jitter  the same, in proportion to the reading: the meter's own error
    beamed  the same, in proportion to the power that the beam puts on the surface
    """

    def __init__(self, history: History, element_power: float, has_waves: bool) -> None:
        self._history = history
        self.centre_on(element_power, has_waves)
        self.values: Floats = np.exp(self._centres)
        self._suspects = np.zeros(0, dtype=np.intp)
        self._information: Floats = np.diag(_LOG_SPREADS**-2)

    @property
    def outliers(self) -> Array:
        """A mask over the kept observations."""
        history, parts = self._history, self._history.likelihood.parts
        mask = np.zeros(parts * len(history), dtype=bool)
        kept = self._suspects - parts * (history.count - len(history))
        mask[kept[kept >= 0]] = True
        return mask

    def scatter(self, illumination: float) -> tuple[float, float]:
        """The link's power that changes between readings, and its logarithm's standard deviation.

        Where most probes are loud, fading looks like a poor meter. Jitter beyond a usual meter's
        therefore counts as fading, unless quiet readings show that it is not.
        """
        history, covariance = self._history, np.linalg.inv(self._information)
        parts = np.zeros(len(self.values))
        parts[[DRIFT, FLOOR]] = self.values[[DRIFT, FLOOR]]
        parts[BEAMED] = self.values[BEAMED] * illumination**2 * (history.antennas > 1)
        excess = self.values[JITTER] - _POOR_METER * _TYPICAL_JITTER
        loud = float(np.median(np.abs(history.values))) ** 2
        shown = covariance[JITTER, JITTER] < _SHOWN_LOG_ERROR**2
        if excess > 0 and not (shown and excess * loud > _SHOWN_RATIO * parts.sum()):
            parts[JITTER] = excess * loud
        shares = parts / parts.sum()
        return 2 * float(parts.sum()), float(np.sqrt(shares @ covariance @ shares))

    def centre_on(self, element_power: float, has_waves: bool) -> None:
        variance = self._history.opening_variance
        rest = element_power * (_REMAINDER_BESIDE_WAVE if has_waves else _REMAINDER_ALONE)
        if has_waves and self._history.likelihood.shows_phase:
            rest *= _COHERENT_REMAINDER
        drift, floor = _TYPICAL_DRIFT * variance, _TYPICAL_FLOOR * variance
        self._centres = np.log([rest, rest, drift, floor, _TYPICAL_JITTER, floor / 4])

    def noise(self, sizes: Array | float, illumination: Array | float = 0.0) -> Array:
        """The variance of one more observation of readings of these amplitudes."""
        drift, floor, jitter, beamed = self.values[DRIFT:]
        beamed *= self._history.antennas > 1
        return np.asarray(drift + floor + jitter * sizes**2 + beamed * np.abs(illumination) ** 2)

    def expect(
        self, fields: Complexes, illumination: Complexes, pedestal: float, kernels: Sequence[Array]
    ) -> Expectation:
        """`kernels` are the covariances of rows @ remainder, halved, for white and band at 1.

        What is unknown across a field's direction lifts its amplitude on average, and adds
        variance.
        """
        history, count = self._history, len(fields)
        parts = history.likelihood.parts
        lit = np.abs(illumination) ** 2
        spread = self.values[:2, None] * [kernel.diagonal().real * lit for kernel in kernels]
        blurs = np.zeros((len(self.values), count))
        blurs[:2] = spread / (1 + (count / history.layout.elements) ** 2)
        blurs[FLOOR] = self.values[FLOOR]
        blurs[BEAMED] = self.values[BEAMED] * lit * (history.antennas > 1)
        seen = history.likelihood.predict(history.values, fields, blurs.sum(0) + pedestal)

        fades = scipy.linalg.toeplitz(
            self.values[DRIFT] * np.exp(-np.arange(count) / _DRIFT_READINGS)
        )
        matrices = [*kernels, fades]
        if parts > 1:
            matrices = [matrix.repeat(parts, 0).repeat(parts, 1) for matrix in matrices]
            blurs, spread = blurs.repeat(parts, 1), spread.repeat(parts, 1)
        phasors = seen.unit_phasors * illumination.repeat(parts)
        phases = plain_phases = np.outer(phasors, phasors.conj())
        if history.antennas > 1:
            plain_phases = np.outer(seen.unit_phasors, seen.unit_phasors.conj())
        shared = [self.values[n] * (matrices[n] * phases).real for n in (WHITE, BAND)]
        shared.append(plain_phases.real * matrices[DRIFT])

        curvature = (2 * seen.lifts) ** 2
        own = blurs * (1 - 0.5 * blurs.sum(0) * curvature)
        own[:2] = blurs[:2] * (blurs[:2].sum(0) * curvature)
        own[JITTER] = self.values[JITTER] * seen.sizes**2
        noise = own[:2].sum(0) / 2 + own[FLOOR:].sum(0) + self.outliers * self._wild(seen.sizes)
        # Kernels are summed in single precision.
        noise += 1e-5 * spread.sum(0) + 1e-9 * history.opening_power
        return Expectation(seen, phasors, shared, own, blurs * seen.lifts, noise)

    def log_prior(self) -> float:
        deviations = (np.log(self.values) - self._centres) / _LOG_SPREADS
        return float(self.outliers.sum() * np.log(_OUTLIER_ODDS) - deviations @ deviations / 2)

    def learn(self, expected: Expectation, precision: Floats, weighted_residuals: Floats) -> None:
        """One Newton step (average information), and a fresh look for outliers."""
        pushes, traces = expected.own * weighted_residuals, expected.own @ precision.diagonal()
        for component, shared in enumerate(expected.shared):
            pushes[component] += shared @ weighted_residuals
            traces[component] += np.vdot(precision, shared)
        logs, lifts = np.log(self.values), expected.lifts
        slope = (pushes @ weighted_residuals - traces) / 2 + lifts @ weighted_residuals
        slope -= (logs - self._centres) / _LOG_SPREADS**2
        self._information = pushes @ precision @ pushes.T / 2 + lifts @ precision @ lifts.T
        self._information += np.diag(_LOG_SPREADS**-2)
        step = np.linalg.solve(self._information + np.diag(np.abs(slope) / 2), slope)
        self.values = np.exp(logs + np.clip(step, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
        variances = 1 / precision.diagonal()
        self._mark_outliers(weighted_residuals * variances, variances, expected.prediction.sizes)

    def _mark_outliers(self, left_out: Floats, variances: Floats, sizes: Floats) -> None:
        """An observation is set aside where a wild error is likelier than the model's own."""
        wild, marked = self._wild(sizes), self.outliers
        tame = np.maximum(variances - marked * wild, 1e-6 * variances)
        log_odds = np.log(_OUTLIER_ODDS) + 0.5 * (
            left_out**2 * (1 / tame - 1 / (tame + wild)) - np.log1p(wild / tame)
        )
        # One outlier makes its neighbours look odd too, so only the worst new one is added.
        keep = marked & (log_odds > 0)
        worst = int(np.argmax(np.where(marked, -np.inf, log_odds)))
        keep[worst] |= log_odds[worst] > 0 and keep.sum() < int(_MOST_OUTLIERS * len(sizes))
        told = self._history.likelihood.parts * self._history.count
        self._suspects = np.flatnonzero(keep) + told - len(sizes)

    def _wild(self, sizes: Floats) -> Floats:
        read = np.abs(self._history.values).repeat(self._history.likelihood.parts)
        return np.asarray(0.5 * np.maximum(sizes, read) ** 2)
