"""The variances that a hypothesis learns from the readings, and the readings it sets aside."""

from collections.abc import Sequence

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History

_DOUBT = np.array([1.5, 1.5, 2.5, 2.0, 2.0])
"""Standard deviations of the levels' logarithms, before any reading."""
_DRIFT_READINGS = 16.0
_OUTLIER_ODDS = 0.02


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
        self._centres = self._centres_for(element_power, has_waves)
        self.values: Floats = np.exp(self._centres)
        self._suspects = np.zeros(0, dtype=np.intp)

    @property
    def white(self) -> float:
        return float(self.values[0])

    @property
    def band(self) -> float:
        return float(self.values[1])

    @property
    def outliers(self) -> Array:
        """A mask over the kept readings."""
        history = self._history
        mask = np.zeros(len(history), dtype=bool)
        kept = self._suspects - (history.count - len(history))
        mask[kept[kept >= 0]] = True
        return mask

    def noise(self, sizes: Array) -> Array:
        """The variance of one more reading of these amplitudes."""
        return np.asarray(self.values[2] + self.values[3] + self.values[4] * sizes**2)

    def blur(self, kernels: Sequence[Array]) -> Floats:
        """The variance across each field's direction, which lifts an amplitude on average."""
        unknown = self.white * kernels[0].diagonal().real + self.band * kernels[1].diagonal().real
        seen = len(self._history) / self._history.layout.elements
        blur: Floats = self.values[3] + 0.5 * unknown / (1 + seen**2)
        return blur

    def parts(
        self, kernels: Sequence[Array], turns: Complexes, sizes: Floats, blur: Floats
    ) -> list[Floats]:
        """Each level's share of the readings' covariance; the last two are diagonals."""
        phases = np.outer(turns, turns.conj())
        order = np.arange(len(turns), dtype=np.float32)
        memory = np.exp(-np.abs(order[:, None] - order) / _DRIFT_READINGS)
        self._second_order = (blur - self.values[3]) ** 2 / (2 * sizes**2)
        shapes = [(kernels[0] * phases).real, (kernels[1] * phases).real, phases.real * memory]
        shapes += [1 - 0.5 * blur / sizes**2, sizes**2]
        return [level * shape for level, shape in zip(self.values, shapes, strict=True)]

    def own_noise(self, parts: Sequence[Floats], sizes: Floats) -> Floats:
        """The variance that each reading shares with no other."""
        rounding = 1e-5 * (parts[0].diagonal() + parts[1].diagonal())
        rounding += 1e-9 * self._history.opening_power
        own = parts[3] + parts[4] + self._second_order + rounding
        return np.asarray(own + self.outliers * self._wild(sizes))

    def log_prior(self) -> float:
        deviations = (np.log(self.values) - self._centres) / _DOUBT
        return float(self.outliers.sum() * np.log(_OUTLIER_ODDS) - deviations @ deviations / 2)

    def learn(
        self,
        parts: Sequence[Floats],
        precision: Floats,
        pulls: Floats,
        sizes: Floats,
        element_power: float,
        has_waves: bool,
    ) -> None:
        """One Newton step on the levels (average information), and a fresh look for outliers."""
        self._centres = self._centres_for(element_power, has_waves)
        pushes = np.array([p @ pulls for p in parts[:3]] + [p * pulls for p in parts[3:]])
        traces = np.array(
            [np.vdot(precision, p) for p in parts[:3]]
            + [precision.diagonal() @ p for p in parts[3:]]
        )
        logs = np.log(self.values)
        slope = (pushes @ pulls - traces) / 2 - (logs - self._centres) / _DOUBT**2
        information = pushes @ precision @ pushes.T / 2
        information += np.diag(_DOUBT**-2 + np.abs(slope) / 2)
        self.values = np.exp(logs + np.clip(np.linalg.solve(information, slope), -1.5, 1.5))
        self._mark_outliers(pulls / precision.diagonal(), 1 / precision.diagonal(), sizes)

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

    def _centres_for(self, element_power: float, has_waves: bool) -> Floats:
        """Beside a line of sight, the rest is typically 10 dB down; meters are good to 0.15 dB."""
        variance = self._history.opening_variance
        rest = element_power * (0.07 if has_waves else 0.5)
        return np.log([rest, rest, 0.003 * variance, 0.05 * variance, 3e-4])
