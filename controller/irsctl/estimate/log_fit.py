"""Runs the default estimator on recorded powers, and scores it on patterns that it did not see."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irsctl.core.arrays import Floats, Indices, States
from irsctl.core.coupling import coupled_reflections
from irsctl.core.layout import Layout
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Estimator, Goal, Probe, Problem
from irsctl.estimate.methods import DEFAULT_METHOD, make_estimator
from irsctl.estimate.staleness import state_phasors

FEWEST_PATTERNS = 4
MOST_PATTERNS = 1024
"""Of more, this many are drawn at random: the estimator's time grows as their cube."""
_ENOUGH_HELD_OUT = 200
_ALIKE = 0.95


@dataclass(frozen=True, eq=False)
class LogFit:
    states: States
    estimate: Estimate
    phase_step_rad: tuple[float, float]
    predicted_power_dbm: float
    """Under `states`."""


class Readings:
    """Rows grouped by pattern, so that a held-out pattern is not seen through its repeats."""

    def __init__(
        self, layout: Layout, patterns: States, pattern_of: Indices, power_dbm: Floats, seed: int
    ) -> None:
        used, groups, counts = np.unique(pattern_of, return_inverse=True, return_counts=True)
        self.layout, self._seed = layout, seed
        power_mw = 10 ** (power_dbm / 10)
        # Shuffled, because a log's order is seldom a fair sample of it.
        order = np.random.default_rng(seed).permutation(len(used))[:MOST_PATTERNS]
        self._states = patterns[used[order]]
        self._power_mw = (np.bincount(groups, power_mw) / counts)[order]
        self._amplitude = (np.bincount(groups, np.sqrt(power_mw)) / counts)[order]

    def __len__(self) -> int:
        return len(self._states)

    @cached_property
    def folds(self) -> list[Indices]:
        """The parts to hold out in turn. A long log needs only some of them for a steady score.

        A pattern's near copies and its negative would give it away, so they leave with it.
        """
        phasors = state_phasors(self._states, self.layout.state_counts)
        alike = np.abs(phasors @ phasors.conj().T) > _ALIKE * self.layout.elements
        families = np.unique(alike.argmax(axis=1), return_inverse=True)[1]
        if np.bincount(families).max() > len(self) / 2:
            families = np.arange(len(self))
        count = min(10 if len(self) < 100 else 5, families.max() + 1)
        parts = [np.flatnonzero(families % count == part) for part in range(count)]
        return parts[: np.searchsorted(np.cumsum(list(map(len, parts))), _ENOUGH_HELD_OUT) + 1]

    def fit(self, goal: Goal = "maximize") -> LogFit:
        estimator = self._told(np.arange(len(self)), goal)
        states, estimate = estimator.best().states, estimator.estimate()
        power_dbm = to_db(float(self._predict(estimate, states[None])[0]) ** 2)
        return LogFit(states, estimate, _phase_steps(self.layout, estimate), power_dbm)

    def heldout_r2(self, on_step: Callable[[], None] = lambda: None) -> float | None:
        """1 − (squared error)/(variance) of the rows' amplitudes; each pattern weighs the same.

        None where the readings are all the same. `on_step` is called after each of `folds`.
        """
        predictions = []
        for fold in self.folds:
            estimate = self._told(np.setdiff1d(np.arange(len(self)), fold)).estimate()
            predictions.append(self._predict(estimate, self._states[fold]))
            on_step()
        held, predicted = np.concatenate(self.folds), np.concatenate(predictions)
        mean, mean_square = self._amplitude[held], self._power_mw[held]
        error = np.mean(mean_square - 2 * mean * predicted + predicted**2)
        variance = mean_square.mean() - mean.mean() ** 2
        return float(1 - error / variance) if variance > 1e-12 * mean_square.mean() else None

    def _told(self, places: Indices, goal: Goal = "maximize") -> Estimator:
        problem = Problem(self.layout, goal=goal)
        estimator = make_estimator(DEFAULT_METHOD, problem, np.random.default_rng(self._seed))
        for place in places:
            estimator.observe(Probe(self._states[place]), Reading(to_db(self._power_mw[place])))
        return estimator

    def _predict(self, estimate: Estimate, states: States) -> Floats:
        if estimate.cascade is None:
            return np.full(len(states), self._amplitude.mean())
        reflections = coupled_reflections(self.layout, states, estimate.coupling)
        return np.asarray(np.abs((estimate.direct or 0) + reflections @ estimate.cascade))


def _phase_steps(layout: Layout, estimate: Estimate) -> tuple[float, float]:
    """Where the estimator names no wave, the peak of the first tile's spatial spectrum."""
    tile, steps = layout.tiles[0], np.array(estimate.phase_step_rad or (0.0, 0.0))
    if estimate.phase_step_rad is None and estimate.cascade is not None:
        grid = estimate.cascade[layout.slices[0]].reshape(tile.rows, tile.columns)
        spectrum = np.abs(np.fft.fft2(grid, (8 * tile.rows, 8 * tile.columns)))
        peak = np.array(np.unravel_index(spectrum.argmax(), spectrum.shape)) / spectrum.shape
        steps = np.angle(np.exp(2j * np.pi * peak[::-1]))
    # With two states, a wave and its mirror image read the same; report the same one each time.
    if layout.state_counts.max() == 2 and steps[0] < 0:
        steps = -steps
    return float(steps[0]), float(steps[1])
