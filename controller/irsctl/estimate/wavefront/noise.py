"""The variances that a hypothesis learns from the readings, and the readings it sets aside."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History

_DOUBT = np.array([1.5, 1.5, 2.0, 2.5, 2.0])
"""Standard deviations of the levels' logarithms, before any reading."""
_DRIFT_READINGS = 16.0
_OUTLIER_ODDS = 0.02


@dataclass(frozen=True, eq=False)
class Expectation:
    """The amplitudes that a set of fields should give, and how they scatter.

    What is unknown across a field's direction lifts its amplitude on average, and adds variance.
    That matters for quiet readings, whose phase is in doubt: their `turns` shrink toward zero, so
    they count as a measure of scatter and not as a linear reading of the cascade.
    """

    sizes: Floats
    turns: Complexes
    """A small change in a field changes its amplitude by Re(turn·change)."""
    shared: list[Floats]
    """The readings' covariance through white, band and drift."""
    own: Floats
    """(levels, readings): how each level's logarithm moves each reading's own variance."""
    lifts: Floats
    """(levels, readings): how it moves each size."""
    noise: Floats
    """The variance that each reading shares with no other."""


class Levels:
    """Five variances, under log-normal priors, set by maximizing the evidence.

    white   the remainder, independent by element: diffuse scatter, dead elements
    band    the remainder along likely steps: paths too weak to tell apart yet
    drift   what changes slowly from reading to reading: slow fading, a warming instrument
    floor   what is new in each reading: receiver noise, fast fading
    jitter  the same, in proportion to the reading: the meter's own error
    """

    def __init__(self, history: History, element_power: float, has_waves: bool) -> None:
        self._history = history
        self.centre_on(element_power, has_waves)
        self.values: Floats = np.exp(self._centres)
        self._suspects = np.zeros(0, dtype=np.intp)

    @property
    def white(self) -> float:
        return float(self.values[0])

    @property
    def band(self) -> float:
        return float(self.values[1])

    @property
    def scatter(self) -> float:
        """The power that changes between readings; an amplitude shows half of it."""
        return float(2 * (self.values[2] + self.values[3]))

    @property
    def outliers(self) -> Array:
        """A mask over the kept readings."""
        history = self._history
        mask = np.zeros(len(history), dtype=bool)
        kept = self._suspects - (history.count - len(history))
        mask[kept[kept >= 0]] = True
        return mask

    def centre_on(self, element_power: float, has_waves: bool) -> None:
        """Beside a line of sight, the rest is typically 10 dB down; meters are good to 0.15 dB."""
        variance = self._history.opening_variance
        rest = element_power * (0.07 if has_waves else 0.5)
        self._centres = np.log([rest, rest, 0.003 * variance, 0.05 * variance, 3e-4])

    def noise(self, sizes: Array) -> Array:
        """The variance of one more reading of these amplitudes."""
        return np.asarray(self.values[2] + self.values[3] + self.values[4] * sizes**2)

    def expect(self, fields: Complexes, kernels: Sequence[Array]) -> Expectation:
        """`kernels` are the fields' covariances, halved, for a white and a band level of 1."""
        white, band, drift, floor, jitter = self.values
        count = len(fields)
        spread = np.array([white * kernels[0].diagonal().real, band * kernels[1].diagonal().real])
        blurs = np.zeros((len(self.values), count))
        blurs[:2] = spread / (1 + (count / self._history.layout.elements) ** 2)
        blurs[3] = floor
        unknown = blurs[0] + blurs[1]
        squares = fields.real**2 + fields.imag**2 + unknown + floor
        sizes = np.sqrt(squares)
        turns = fields.conj() / sizes

        phases = np.outer(turns, turns.conj())
        fades = np.exp(-np.arange(count) / _DRIFT_READINGS)
        shared = [white * (kernels[0] * phases).real, band * (kernels[1] * phases).real]
        shared.append(phases.real * toeplitz(drift * fades))
        own = blurs * (unknown / squares)
        own[3] = floor * (1 - 0.5 * (unknown + floor) / squares)
        own[4] = jitter * squares
        noise = (own[0] + own[1]) / 2 + own[3] + own[4] + self.outliers * self._wild(sizes)
        # Kernels are summed in single precision.
        noise += 1e-5 * spread.sum(0) + 1e-9 * self._history.opening_power
        return Expectation(sizes, turns, shared, own, blurs / (2 * sizes), noise)

    def log_prior(self) -> float:
        deviations = (np.log(self.values) - self._centres) / _DOUBT
        return float(self.outliers.sum() * np.log(_OUTLIER_ODDS) - deviations @ deviations / 2)

    def learn(self, expected: Expectation, precision: Floats, pulls: Floats) -> None:
        """One Newton step on the levels (average information), and a fresh look for outliers."""
        pushes, traces = expected.own * pulls, expected.own @ precision.diagonal()
        for level, shared in enumerate(expected.shared):
            pushes[level] += shared @ pulls
            traces[level] += np.vdot(precision, shared)
        logs, lifts = np.log(self.values), expected.lifts
        slope = (pushes @ pulls - traces) / 2 + lifts @ pulls - (logs - self._centres) / _DOUBT**2
        information = pushes @ precision @ pushes.T / 2 + lifts @ precision @ lifts.T
        information += np.diag(_DOUBT**-2 + np.abs(slope) / 2)
        self.values = np.exp(logs + np.clip(np.linalg.solve(information, slope), -1.5, 1.5))
        self._mark_outliers(pulls / precision.diagonal(), 1 / precision.diagonal(), expected.sizes)

    def _mark_outliers(self, left_out: Floats, variances: Floats, sizes: Floats) -> None:
        """A reading is set aside where a wild error is likelier than the model's own."""
        wild, marked = self._wild(sizes), self.outliers
        tame = np.maximum(variances - marked * wild, 1e-6 * variances)
        log_odds = np.log(_OUTLIER_ODDS) + 0.5 * (
            left_out**2 * (1 / tame - 1 / (tame + wild)) - np.log1p(wild / tame)
        )
        # One outlier makes its neighbours look odd too, so only the worst new one is added.
        keep = marked & (log_odds > 0)
        worst = int(np.argmax(np.where(marked, -np.inf, log_odds)))
        keep[worst] |= log_odds[worst] > 0 and keep.sum() < len(sizes) // 6
        self._suspects = np.flatnonzero(keep) + self._history.count - len(sizes)

    def _wild(self, sizes: Floats) -> Floats:
        return np.asarray(0.5 * np.maximum(sizes, self._history.amplitudes) ** 2)
