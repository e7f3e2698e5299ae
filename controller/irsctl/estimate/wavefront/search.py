"""Finds candidate waves on one patch, from readings under one beam.

For every wave a on a grid of steps and curvatures, z = centred reflections @ a. A coherent gain is
regressed on 1 and z. Power is regressed on 1, Re z, Im z and |z|²: the linear terms find the wave
beside a strong direct path, and the square without one. Its best peaks are then refined on
amplitudes, off the grid.
"""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.patches import SHAPE_SIZE, Patch
from irsctl.estimate.wavefront.regression import GainRegression, PowerFit, PowerRegression
from irsctl.estimate.wavefront.waves import Wave

_MOST_GRID_POINTS = 40_000
"""Each reading updates a dozen sums at every point, in about a millisecond."""
_FINE_GRID_ELEMENTS = 400
"""A patch up to this size gets three grid points a beamwidth, and a larger one two."""
_SURVIVORS = (48, 48, 24, 12, 12)
"""How many peaks go into each round of refinement."""
_PROJECTION_ROUNDS = 3
"""From the nearest grid point, Gauss-Newton on a known cascade converges in two."""
_OFF_GRID_MISFIT = 0.05
"""A grid point is never right on the wave, so no fit there is believed beyond this."""
_WIDEBAND_MISFIT = 0.3
"""A worse fit of the powers cannot tell a pedestal from a direct path."""
_CURVATURE_STEP_RAD, _NEAREST_APERTURES = 0.5, 1 / 0.6
"""Curvatures are this far apart in rms phase, and reach to both antennas this near."""


@dataclass(frozen=True, eq=False)
class Peaks:
    """Fits of direct + gain·z(shape) to the readings, the likeliest first."""

    shapes: Floats
    directs: Complexes
    gains: Complexes
    log_odds: Floats


class WaveGrid:
    """(curvatures, steps down, steps along) waves on a patch, and how likely each is."""

    def __init__(
        self, patch: Patch, step_prior: Floats, signed: bool, most: int = _MOST_GRID_POINTS
    ) -> None:
        """Without `signed`, a wave reads the same as its conjugate, so one curvature stands for
        both."""
        self.patch, self._step_prior = patch, step_prior
        self._size = patch.grid_size(3 if patch.size <= min(_FINE_GRID_ELEMENTS, most / 9) else 2)
        steps = patch.steps(self._size)
        step = _CURVATURE_STEP_RAD / patch.bend_rad
        nearest = int(2 / (_NEAREST_APERTURES * patch.diagonal_m) / step)
        count = min(nearest, most // steps[..., 0].size // (1 + signed))
        curvatures = step * np.arange(-(count // 2), count + 1)
        if not signed:
            curvatures = step * (np.arange(max(count, 1)) + 0.4 * (count > 0))
        self.shapes = np.zeros((len(curvatures), *self._size, SHAPE_SIZE))
        self.shapes[..., :2] = steps
        self.shapes[..., 2] = curvatures[:, None, None]
        self._chirps = patch.wave(self.shapes[:, 0, 0])
        self.log_prior = self.log_prior_of(self.shapes)

    def sums(self, centred_reflections: Array) -> Array:
        """z at every point, for one pattern."""
        chirped = centred_reflections[self.patch.elements] * self._chirps
        return self.patch.spectrum(chirped, self._size)

    def shapes_at(self, points: Array) -> Floats:
        return np.asarray(self.shapes.reshape(-1, SHAPE_SIZE)[points])

    def log_prior_of(self, shapes: Floats) -> Floats:
        patch, curvature = self.patch, shapes[..., 2]
        # However many curvatures a large aperture has room for, the far field keeps its share.
        flat = np.exp(-((curvature * patch.bend_rad / _CURVATURE_STEP_RAD) ** 2))
        chance = flat * (len(self.shapes) // 5) + 1 / (1 + (curvature / patch.shape_spread[2]) ** 2)
        return np.asarray(np.log(self._step_prior[patch.cell(shapes[..., :2])] * chance))


def strongest_wave(patch: Patch, cascade: Complexes) -> Complexes:
    """The part of a known cascade, on one patch, that is a single wave."""
    grid, here = WaveGrid(patch, patch.step_prior, signed=True), cascade[patch.elements]
    shape = grid.shapes_at(np.array(np.abs(grid.sums(cascade.conj())).argmax()))
    for _ in range(_PROJECTION_ROUNDS):
        left = here * patch.wave(shape).conj()
        if (gain := left.mean()) != 0:
            shape = patch.moved(shape, np.linalg.lstsq(patch.basis, (left / gain).imag)[0])
    wave = patch.wave(shape)
    return np.asarray(np.mean(here * wave.conj()) * wave)


def draw_indices(log_odds: Array, count: int, rng: np.random.Generator) -> Array:
    """Flat indices, each as likely as its odds."""
    weights = np.cumsum(np.exp(log_odds - log_odds.max()), dtype=np.float64)
    return np.asarray(np.searchsorted(weights, rng.random(count) * weights[-1]))


class WaveSearch:
    def __init__(self, history: History, patch: Patch, step_prior: Floats, beam: Complexes) -> None:
        self._history, self._beam = history, beam
        self._coherent = history.likelihood.shows_phase
        self._grid = WaveGrid(patch, step_prior, signed=self._coherent or not patch.two_state)
        self._log_odds = self._grid.log_prior
        self._regression: GainRegression | PowerRegression = GainRegression()
        self._seen = 0
        self.wideband: tuple[complex, Wave, float] | None = None
        """The last `peaks`' best point as a direct path, a wave and a pedestal, if it fits well."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Shapes drawn from the grid's posterior, as of the last `peaks`."""
        return self._grid.shapes_at(draw_indices(self._log_odds, count, rng))

    def peaks(self) -> Peaks | None:
        """None while too few readings are under the search's beam."""
        history, grid = self._history, self._grid
        used = np.flatnonzero((history.beams == self._beam).all(1))
        if len(used) < 3:
            return None
        values, rows = history.values[used], history.centred_reflections
        if history.count > len(history) or not self._regression.suits(values):
            self._regression = GainRegression() if self._coherent else PowerRegression(values)
            self._seen = 0
        for at, value in zip(used[self._seen :], values[self._seen :], strict=True):
            self._regression.add(grid.sums(rows[at]), value)
        self._seen = len(used)
        fit = self._regression.solve()
        freedom = max(history.likelihood.parts * len(used) - 4, 0)
        self._log_odds = grid.log_prior - freedom / 2 * np.log(fit.misfit + _OFF_GRID_MISFIT)
        points = _local_maxima(self._log_odds, _SURVIVORS[-1 if self._coherent else 0])
        directs, gains = fit.link_at(points, grid.patch.size)
        shapes = grid.shapes_at(points)
        gains = gains * grid.patch.centring(shapes[:, :2])
        self.wideband = None
        if isinstance(fit, PowerFit) and fit.misfit.ravel()[points[0]] < _WIDEBAND_MISFIT:
            direct, gain, pedestal = fit.wideband_at(points[0])
            wave = Wave(0, complex(gain * grid.patch.centring(shapes[0, :2])), shapes[0].copy())
            self.wideband = direct, wave, pedestal
        found = Peaks(shapes, directs, gains, self._log_odds.ravel()[points])
        return found if self._coherent else self._refined(found, rows[used], values)

    def _refined(self, peaks: Peaks, rows: Array, amplitudes: Floats) -> Peaks:
        """Damped Gauss-Newton on all peaks at once, dropping the worst as it goes."""
        history, patch, count = self._history, self._grid.patch, len(amplitudes)
        shapes, directs, gains = peaks.shapes, peaks.directs, peaks.gains
        slopes = np.vstack([np.ones(patch.size), patch.basis[:, :3].T]).astype(np.float32)
        moments = (slopes[:, None] * rows[:, patch.elements]).reshape(-1, patch.size)
        spread = patch.shape_spread[:3] * (0.5, 0.5, 1)
        blur = 0.1 * history.opening_variance  # what one wave leaves out of a quiet reading
        # Loud readings carry more of the model's own error.
        weights = 1 / np.sqrt(1 + 0.02 * (amplitudes - amplitudes.min()) ** 2 / (10 * blur))
        for survivors in (*_SURVIVORS[1:], 0):
            sums = (patch.wave(shapes) @ moments.T).reshape(len(shapes), 4, -1)
            fields = directs[:, None] + gains[:, None] * sums[:, 0]
            seen = history.likelihood.predict(amplitudes, fields, blur)
            errors = seen.residuals * weights
            variance = (errors**2).mean(1) + 0.01 * history.opening_variance
            log_odds = self._grid.log_prior_of(shapes) - max(count - 5, 0) / 2 * np.log(variance)
            if not survivors:
                break
            phasors = seen.unit_phasors * weights
            turned = phasors[:, None] * sums
            bent = -(gains[:, None, None] * turned[:, 1:]).imag
            linear = [phasors.real, -phasors.imag, turned[:, 0].real, -turned[:, 0].imag]
            jacobian = np.concatenate([np.stack(linear, 1), bent], 1)
            reach = np.empty((len(shapes), 7))
            reach[:, :2] = history.opening_power**0.5
            reach[:, 2:4] = np.abs(gains)[:, None] + 0.1 * history.opening_element_power**0.5
            reach[:, 4:] = spread
            jacobian *= reach[..., None]
            normal = jacobian @ jacobian.transpose(0, 2, 1)
            normal += 4 * variance[:, None, None] * np.eye(7)
            gradient = jacobian @ errors[..., None]
            move = np.linalg.solve(normal, gradient)[..., 0]
            expected = variance - (move * gradient[..., 0]).sum(1) / count
            rank = log_odds - count / 4 * np.log(np.maximum(expected / variance, 0.1))
            keep = np.argsort(-rank)[:survivors]
            move = (move * reach)[keep]
            directs = directs[keep] + move[:, 0] + 1j * move[:, 1]
            gains = gains[keep] + move[:, 2] + 1j * move[:, 3]
            shapes = shapes[keep]
            shapes[:, :3] += move[:, 4:]
        order = np.argsort(-log_odds)
        return Peaks(shapes[order], directs[order], gains[order], log_odds[order])


def _local_maxima(score: Array, count: int) -> Array:
    """Flat indices of the highest local maxima over the steps, which wrap round."""
    highest = score
    for axis in (1, 2):
        highest = np.maximum(
            highest, np.maximum(np.roll(highest, 1, axis), np.roll(highest, -1, axis))
        )
    peaks = np.flatnonzero(score >= highest)
    return np.asarray(peaks[np.argsort(-score.ravel()[peaks])[:count]])
