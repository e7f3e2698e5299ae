"""How strong each kind of randomness is, learned from the readings by maximizing the evidence."""

from collections.abc import Sequence

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, Indices
from irsctl.estimate.coherent.readings import Readings
from irsctl.estimate.coherent.regression import Regression

WHITE, BAND, DRIFT, FLOOR, JITTER = range(5)
"""The cascade's remainder, independent by element and along likely steps; a direct path that
wanders; noise and fast fading; and an error in proportion to the reading."""
_DOUBT = np.array([2.0, 2.0, 3.0, 3.0, 2.5])
"""Of each level's logarithm."""
_DRIFT_READINGS = 30.0
_OUTLIER_ODDS = 0.01


class Levels:
    def __init__(self) -> None:
        self.values: Floats = np.ones(5)
        self._centres: Floats = np.zeros(5)
        self._suspects: Indices = np.empty(0, dtype=np.intp)
        self._known = False

    def expect(self, remainder: float, variance: float) -> None:
        """Centre the priors on a remainder's power for each element, and the readings' variance."""
        self._centres = np.log([remainder, remainder, 0.002 * variance, 0.1 * variance, 3e-4])
        if not self._known:
            self.values, self._known = np.exp(self._centres), True

    def outliers(self, readings: Readings) -> Array:
        return np.isin(readings.times, self._suspects)

    def parts(
        self, kernels: Sequence[Complexes], readings: Readings, powers: Floats
    ) -> list[Array]:
        """Each level's covariance over the readings: three matrices, then two diagonals."""
        memory = np.exp(np.abs(readings.times[:, None] - readings.times) / -_DRIFT_READINGS)
        shapes = [*kernels, memory, 1 / readings.repeats, powers / readings.repeats]
        return [level * shape for level, shape in zip(self.values, shapes, strict=True)]

    def own_noise(self, parts: Sequence[Array], wild: Floats, readings: Readings) -> Floats:
        """The variance that each reading shares with no other."""
        rounding = 3e-6 * (parts[WHITE].diagonal() + parts[BAND].diagonal()).real
        rounding += 1e-9 * np.exp(self._centres[FLOOR])
        return np.asarray(parts[FLOOR] + parts[JITTER] + rounding + self.outliers(readings) * wild)

    def changing(self, power: float) -> float:
        """The variance between readings whose mean has this power."""
        return float(self.values[DRIFT] + self.values[FLOOR] + self.values[JITTER] * power)

    def log_prior(self) -> float:
        deviations = (np.log(self.values) - self._centres) / _DOUBT
        return float(len(self._suspects) * np.log(_OUTLIER_ODDS) - deviations @ deviations / 2)

    def learn(self, parts: Sequence[Array], fit: Regression) -> float:
        """One Newton step (average information). Returns the rise in evidence that it expects."""
        pulls, precision = fit.pulls, fit.precision
        pushes = np.array([p @ pulls if p.ndim == 2 else p * pulls for p in parts])
        traces = [np.vdot(p, precision if p.ndim == 2 else precision.diagonal()) for p in parts]
        logs = np.log(self.values)
        slope = (pushes @ pulls.conj() - traces).real - (logs - self._centres) / _DOUBT**2
        information = (pushes.conj() @ precision @ pushes.T).real
        information += np.diag(_DOUBT**-2 + np.abs(slope) / 3)
        step = np.clip(np.linalg.solve(information, slope), -2, 2)
        self.values = np.exp(logs + step)
        return float(step @ slope / 2)

    def mark_outliers(self, fit: Regression, wild: Floats, readings: Readings) -> bool:
        """Set aside readings for which a wild error is likelier than the model's own."""
        marked = self.outliers(readings)
        variances = 1 / np.maximum(fit.precision.diagonal().real, 1e-60)
        left_out = np.abs(fit.pulls * variances) ** 2
        tame = np.maximum(variances - marked * wild, 1e-6 * variances)
        log_odds = left_out * (1 / tame - 1 / (tame + wild)) - np.log1p(wild / tame)
        log_odds += np.log(_OUTLIER_ODDS)
        # One outlier makes its neighbours look odd too, so only the worst new ones are added.
        new = ~marked & (log_odds > max(0.7 * log_odds[~marked].max(initial=0), 0))
        keep = marked & (log_odds > 0)
        if (keep | new).sum() <= len(readings) // 5:
            keep |= new
        self._suspects = readings.times[keep]
        return bool((keep != marked).any())
