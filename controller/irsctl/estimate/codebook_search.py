"""Finds the best codeword of a steering codebook without sweeping it.

Over the codewords' direction cosines, the received amplitude is a main lobe on a low floor. The
search first reads into the widest gaps, until a lobe can hardly hide between its readings. Then it
climbs: a Gaussian process, whose width is learned from the readings, says where the upper
confidence bound is highest. Every fourth reading still goes into a gap, in case the slope that it
climbs is a side lobe's.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from irsctl.core.arrays import Floats
from irsctl.estimate.base import Goal

_WIDTHS = 0.125 * 1.4 ** np.arange(-3, 5)
"""Correlation lengths, in direction cosine. Ten elements half a wave apart have about 0.125."""
_WIDTH_PRIOR = 0.35
"""The spread of the logarithm of the length, around 0.125."""
_NOISES = (0.01, 0.05, 0.3)
_CONFIDENCE = 2.0
_MOST_MODELLED = 400
"""Further readings follow the ranking that the model gave by then."""
_FEWEST = 12
_COARSE_GAP = 0.17
"""Climbing starts once no codeword is further than this from a reading."""
_FINE_GAP = 0.08
"""With no plain lobe in sight, the search goes on until the gaps are this small."""
_PLAIN_LOBE_DB = 6.0


def direction_cosines(angles_deg: Floats) -> Floats:
    """(codewords, 2) for azimuths, or azimuths and elevations, of shape (codewords, 1 or 2).

    An axis that runs beyond ±90° is taken to face its own middle, and is squeezed to fit.
    """
    low, high = angles_deg.min(axis=0), angles_deg.max(axis=0)
    centred = (angles_deg - (low + high) / 2) * 180 / np.maximum(high - low, 180)
    angles = np.deg2rad(np.where(np.maximum(-low, high) > 90, centred, angles_deg))
    azimuth, elevation = angles[:, 0], angles[:, 1:].sum(axis=1)
    return np.column_stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])


class CodebookSearch:
    """Asked and told, by a codeword's place in `points`, of shape (codewords, 2)."""

    def __init__(
        self,
        points: Floats,
        rng: np.random.Generator,
        goal: Goal = "maximize",
        budget: int | None = None,
    ) -> None:
        self._points, self._budget = points, budget
        self._first = int(rng.integers(len(points)))
        # A reading at the rim covers less than one inside, so gaps at the rim count for less.
        inside = np.minimum(points - points.min(axis=0), points.max(axis=0) - points)
        inside[:, np.ptp(points, axis=0) < _COARSE_GAP] = 1.0
        self._gaps = 2 * np.minimum(inside.min(axis=1), 1 - np.hypot(*points.T)) + 0.1
        self._sign = 1.0 if goal == "maximize" else -1.0
        self._read: list[int] = []
        self._dbm: list[float] = []
        self._unread = np.ones(len(points), dtype=bool)
        self._tiebreak = 1e-9 * rng.random(len(points))
        self._width, self._noise = 0.125, _NOISES[0]
        # L⁻¹·K(read, all), for the Cholesky factor L of K(read, read), grown a row a reading.
        self._basis = np.empty((min(len(points), _MOST_MODELLED), len(points)))
        self._factor = np.zeros((len(self._basis), len(self._basis)))
        self._variance = np.ones(len(points))
        self._bound = np.full(len(points), np.inf)

    @property
    def finished(self) -> bool:
        """No unread codeword is likely to beat the best, and no gap is likely to hide a lobe."""
        if not self._unread.any() or len(self._read) >= _MOST_MODELLED:
            return True
        if not self._covered() or self._can_climb():
            return False
        plain = self._sign * (self.best()[1] - np.median(self._dbm)) > _PLAIN_LOBE_DB
        return bool(self._gaps.max() < (max(1.5 * self._width, _FINE_GAP) if plain else _FINE_GAP))

    def next_probe(self) -> int:
        count = len(self._read)
        if count == 0:
            return self._first
        climb = self._covered() and count % 4 != 0 and self._can_climb()
        score = self._bound if climb or count >= _MOST_MODELLED else self._gaps
        return int(np.argmax(np.where(self._unread, score + self._tiebreak, -np.inf)))

    def observe(self, codeword: int, power_dbm: float) -> None:
        self._read.append(codeword)
        self._dbm.append(power_dbm)
        self._unread[codeword] = False
        self._gaps = np.minimum(self._gaps, np.hypot(*(self._points - self._points[codeword]).T))
        count = len(self._read)
        if count > len(self._basis):
            return
        relearn = count >= _FEWEST and count % (8 if count < 100 else 32) == 0
        if relearn and self._learn_width():
            self._variance[:] = 1.0
            for row in range(count - 1):
                self._extend(row)
        self._extend(count - 1)
        self._predict()

    def best(self) -> tuple[int, float]:
        """The best codeword that was read, and its reading."""
        place = int(np.argmax(self._sign * np.array(self._dbm)))
        return self._read[place], self._dbm[place]

    def _covered(self) -> bool:
        count = len(self._read)
        if self._budget is not None and count >= 0.6 * self._budget:
            return True
        return count >= _FEWEST and bool(self._gaps.max() < _COARSE_GAP)

    def _can_climb(self) -> bool:
        return bool(self._bound[self._unread].max() > self._heights().max())

    def _heights(self) -> Floats:
        """Amplitudes above the floor, in units of the model's prior spread."""
        dbm = np.array(self._dbm)
        amplitudes = self._sign * 10 ** ((dbm - dbm.max()) / 20)
        heights: Floats = amplitudes - np.median(amplitudes)
        # The floor is flat and the lobe is steep. Scaled to the floor, the model would be too
        # sure of itself on the lobe, and stop short of the top.
        return heights / max(float(heights.std()), float(heights.max()) / 2, 1e-12)

    def _kernel(self, some: Floats, others: Floats, width: float) -> Floats:
        squares = (some[:, :1] - others[:, 0]) ** 2 + (some[:, 1:] - others[:, 1]) ** 2
        reach = np.sqrt(5 * squares) / width
        return np.asarray((1 + reach + reach**2 / 3) * np.exp(-reach))  # Matérn 5/2

    def _extend(self, row: int) -> None:
        codeword = self._read[row]
        known = self._basis[:row, codeword]
        pivot = math.sqrt(max(1 - float(known @ known), 0) + self._noise)
        self._factor[row, :row], self._factor[row, row] = known, pivot
        kernel = self._kernel(self._points[[codeword]], self._points, self._width)[0]
        self._basis[row] = (kernel - known @ self._basis[:row]) / pivot
        self._variance = np.maximum(self._variance - self._basis[row] ** 2, 0)

    def _predict(self) -> None:
        count = len(self._read)
        whitened = solve_triangular(self._factor[:count, :count], self._heights(), lower=True)
        self._bound = whitened @ self._basis[:count] + _CONFIDENCE * np.sqrt(self._variance)

    def _learn_width(self) -> bool:
        """Take the likeliest width and noise, and say whether they changed."""
        points, heights = self._points[self._read], self._heights()
        costs = {}
        for width in _WIDTHS:
            kernel = self._kernel(points, points, width)
            for noise in _NOISES:
                factor = np.linalg.cholesky(kernel + noise * np.eye(len(points)))
                whitened = solve_triangular(factor, heights, lower=True)
                costs[width, noise] = (
                    len(points) / 2 * math.log(whitened @ whitened + 1e-12)
                    + np.log(factor.diagonal()).sum()
                    + (math.log(width / 0.125) / _WIDTH_PRIOR) ** 2 / 2
                )
        before = self._width, self._noise
        self._width, self._noise = min(costs, key=costs.__getitem__)
        return (self._width, self._noise) != before
