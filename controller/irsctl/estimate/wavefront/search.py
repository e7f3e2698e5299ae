"""Finds candidate wavefronts on one patch, with no phase reference.

For every wave a on a grid of steps and curvatures, with z = swings @ a, power is regressed on 1,
Re z, Im z and |z|². The linear terms find the wave beside a strong direct path, the square
without one. The best peaks are then refined on amplitudes, off the grid.
"""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.patches import SHAPE_SIZE, Patch

_MOST_GRID_POINTS = 40_000
_SURVIVORS = (48, 48, 24, 12, 12)
"""How many peaks go into each round of refinement."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Fits of |direct + gain·z(shape)| to the amplitudes, the likeliest first."""

    shapes: Floats
    directs: Complexes
    gains: Complexes
    log_odds: Floats


class WaveSearch:
    def __init__(self, patch: Patch, step_prior: Floats) -> None:
        self.patch = patch
        self._grid = patch.grid_size(3 if patch.size <= 400 else 2)
        steps = patch.steps(self._grid)
        curvatures = _curvatures(patch, _MOST_GRID_POINTS // steps[..., 0].size)
        self._shapes = np.zeros((len(curvatures), *self._grid, SHAPE_SIZE))
        self._shapes[..., :2] = steps
        self._shapes[..., 2] = curvatures[:, None, None]
        self._chirps = patch.wave(self._shapes[:, 0, 0])
        self._step_prior, self._curvatures = step_prior, len(curvatures)
        self._log_prior = self._log_prior_of(self._shapes)
        self._typical_power = 0.0
        self._seen = 0
        self._sums = np.zeros((12, *self._log_prior.shape))
        self._log_odds = self._log_prior

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Shapes drawn from the grid's posterior, as of the last `candidates`."""
        weights = np.cumsum(np.exp(self._log_odds - self._log_odds.max()))
        picks = np.searchsorted(weights, rng.random(count) * weights[-1])
        return np.asarray(self._shapes.reshape(-1, SHAPE_SIZE)[picks])

    def candidates(self, history: History) -> Candidates:
        self._accumulate(history)
        misfit, constant, linear, square = self._regress()
        self._log_odds = self._log_prior - max(len(history) - 4, 0) / 2 * np.log(misfit)
        peaks = _peaks(self._log_odds, _SURVIVORS[0])
        constant, linear, square = (x.ravel()[peaks] for x in (constant, linear, square))
        # power = |h|² + 2·Re(h*·g·z) + |g|²·|z|², with h real. Each of |h| and |g| is read
        # from its own term, or from the cross term where the other one dominates.
        typical = self._typical_power
        direct = np.sqrt(np.maximum(constant, 0.02 * typical))
        size = np.abs(linear) / (2 * direct)
        size = np.where(square * self.patch.size > 0.1 * direct**2, np.sqrt(np.abs(square)), size)
        gains = np.maximum(size, 1e-6 * typical**0.5) * np.exp(1j * np.angle(linear))
        shapes = self._shapes.reshape(-1, SHAPE_SIZE)[peaks]
        return self._refine(history, shapes, direct + 0j, gains)

    def _log_prior_of(self, shapes: Floats) -> Floats:
        patch, curvature = self.patch, shapes[..., 2]
        # However many curvatures a large aperture has room for, the far field keeps its share.
        flat = np.exp(-((curvature * patch.bend_rad / 0.5) ** 2)) * (self._curvatures // 5)
        chance = flat + 1 / (1 + (curvature / patch.shape_spread[2]) ** 2)
        return np.asarray(np.log(self._step_prior[patch.cell(shapes[..., :2])] * chance))

    def _accumulate(self, history: History) -> None:
        """Running sums, weighted so that least squares on power acts like one on amplitude."""
        powers = history.amplitudes**2
        typical = max(float(np.median(powers[:16])), 1e-12)
        if not 0.5 < self._typical_power / typical < 2 or history.count > len(history):
            self._typical_power, self._seen = typical, 0
            self._sums[:] = 0
        for swing, power in zip(history.swings[self._seen :], powers[self._seen :], strict=True):
            z = self.patch.spectrum(swing[self.patch.elements] * self._chirps, self._grid)
            x, y = z.real.astype(np.float64), z.imag.astype(np.float64)
            s = x * x + y * y
            weight = 1 / (power + self._typical_power)
            wx, wy, ws = weight * x, weight * y, weight * s
            terms = (wx, wy, ws, wx * x, wx * y, wy * y, wx * s, wy * s, ws * s)
            products = (*terms, wx * power, wy * power, ws * power)
            for total, term in zip(self._sums, products, strict=True):
                total += term
        self._seen = len(history)
        weights = 1 / (powers + self._typical_power)
        self._moments = weights.sum(), weights @ powers, weights @ powers**2

    def _regress(self) -> tuple[Array, Array, Array, Array]:
        """The misfit and the coefficients at each grid point, by elimination in closed form."""
        x, y, s, xx, xy, yy, xs, ys, ss, xp, yp, sp = self._sums
        n, p, pp = self._moments
        mx, my, ms = x / n, y / n, s / n
        ridge = 1e-3 * (xx + yy) + 1e-30
        xx, xy, yy = xx - mx * x + ridge, xy - mx * y, yy - my * y + ridge
        xs, ys, ss = xs - mx * s, ys - my * s, ss * (1 + 1e-3) - ms * s + 1e-30
        xp, yp, sp = xp - mx * p, yp - my * p, sp - ms * p
        y_on_x, s_on_x = xy / xx, xs / xx
        yy, ys, yp = yy - y_on_x * xy, ys - y_on_x * xs, yp - y_on_x * xp
        s_on_y = ys / yy
        ss, sp = ss - s_on_x * xs - s_on_y * ys, sp - s_on_x * xp - s_on_y * yp
        square = np.maximum(sp / ss, 0)
        imaginary = yp / yy - s_on_y * square
        real = xp / xx - y_on_x * imaginary - s_on_x * square
        total = max(pp - p * p / n, 1e-12 * pp, 1e-30)
        misfit = total - xp * xp / xx - yp * yp / yy - square * sp
        constant = p / n - mx * real - my * imaginary - ms * square
        # A grid point is never right on the wave, so no fit is believed beyond this.
        return np.maximum(misfit, 0) / total + 0.05, constant, real - 1j * imaginary, square

    def _refine(
        self, history: History, shapes: Floats, directs: Complexes, gains: Complexes
    ) -> Candidates:
        """Damped Gauss-Newton on all peaks at once, dropping the worst as it goes."""
        patch, amplitudes = self.patch, history.amplitudes
        swings = history.swings[:, patch.elements]
        slopes = np.vstack([np.ones(patch.size), patch.basis[:, :3].T]).astype(np.float32)
        moments = (slopes[:, None] * swings).reshape(-1, patch.size)
        spread = patch.shape_spread[:3] * (0.5, 0.5, 1)
        blur = 0.1 * history.opening_variance
        # Loud readings carry more of the model's own error.
        weights = 1 / np.sqrt(1 + 0.02 * (amplitudes - amplitudes.min()) ** 2 / (10 * blur))
        for survivors in (*_SURVIVORS[1:], 0):
            sums = (patch.wave(shapes) @ moments.T).reshape(len(shapes), 4, -1)
            fields = directs[:, None] + gains[:, None] * sums[:, 0]
            sizes = np.sqrt(fields.real**2 + fields.imag**2 + blur)
            errors = (amplitudes - sizes) * weights
            variance = (errors**2).mean(1) + 0.01 * history.opening_variance
            log_odds = self._log_prior_of(shapes) - max(len(history) - 5, 0) / 2 * np.log(variance)
            if not survivors:
                break
            turn = fields.conj() * (weights / sizes)
            turned = turn[:, None] * sums
            bent = -(gains[:, None, None] * turned[:, 1:]).imag
            linear = [turn.real, -turn.imag, turned[:, 0].real, -turned[:, 0].imag]
            jacobian = np.concatenate([np.stack(linear, 1), bent], 1)
            reach = np.empty((len(shapes), 7))
            reach[:, :2] = history.opening_power**0.5
            reach[:, 2:4] = np.abs(gains)[:, None] + 0.1 * history.opening_element_power**0.5
            reach[:, 4:] = spread
            jacobian *= reach[..., None]
            normal = jacobian @ jacobian.transpose(0, 2, 1)
            normal += 4 * variance[:, None, None] * np.eye(7)
            move = np.linalg.solve(normal, jacobian @ errors[..., None])[..., 0]
            expected = variance - (move * (jacobian @ errors[..., None])[..., 0]).sum(1) / len(
                history
            )
            rank = log_odds - len(history) / 4 * np.log(np.maximum(expected / variance, 0.1))
            keep = np.argsort(-rank)[:survivors]
            move = (move * reach)[keep]
            directs = directs[keep] + move[:, 0] + 1j * move[:, 1]
            gains = gains[keep] + move[:, 2] + 1j * move[:, 3]
            shapes = shapes[keep]
            shapes[:, :3] += move[:, 4:]
        order = np.argsort(-log_odds)
        return Candidates(shapes[order], directs[order], gains[order], log_odds[order])


def _curvatures(patch: Patch, most: int) -> Floats:
    """From flat to antennas about two apertures away, half a radian (rms) of phase apart."""
    step = 0.5 / patch.bend_rad
    count = min(int(1.2 / patch.diagonal_m / step), most if patch.two_state else most // 2)
    if patch.two_state:  # a wave and its conjugate read the same, so one sign is enough
        return np.asarray(step * (np.arange(max(count, 1)) + 0.4 * (count > 0)))
    return np.asarray(step * np.arange(-(count // 2), count + 1), dtype=np.float64)


def _peaks(score: Array, count: int) -> Array:
    """Flat indices of the highest local maxima over the steps, which wrap round."""
    highest = score
    for axis in (1, 2):
        highest = np.maximum(
            highest, np.maximum(np.roll(highest, 1, axis), np.roll(highest, -1, axis))
        )
    peaks = np.flatnonzero(score >= highest)
    return np.asarray(peaks[np.argsort(-score.ravel()[peaks])[:count]])
