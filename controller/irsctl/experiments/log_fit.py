"""Runs the default estimator on recorded powers, and scores it on patterns that it did not see."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Complexes, Floats, Indices, States
from irsctl.core.board import Board
from irsctl.core.layout import Layout
from irsctl.core.solver import solve_links
from irsctl.core.statistics import Statistics
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Goal, Probe, Problem, ReceiverSpec
from irsctl.estimate.methods import DEFAULT_METHOD, make_estimator
from irsctl.estimate.wavefront.patches import split
from irsctl.experiments.log_coverage import Coverage

FEWEST_PATTERNS = 4
"""The estimator needs three, and one more is held out."""
MOST_PATTERNS = 1024
"""Of more, this many are drawn at random: the estimator's time grows as their cube."""
_POOR_R2 = 0.5
"""Below this, a fit misses more than it explains."""
_MOST_CHANGED, _FEW_CHANGED = 0.9, 0.5
"""Shares of the elements. Where fewer than the first ever change, the user is told; where fewer
than the second do in a greedy log, no part of it is far enough from the rest to test a fit."""
_PLAIN_WAVE = 0.5
"""Of the power of 16 lines' sums. By chance, the strongest wave holds about a fifth."""
_SPECTRUM_PADDING = 8
"""A spectrum's peak is then found to 0.03 rad on 16 elements."""


@dataclass(frozen=True, eq=False)
class LogFit:
    states: States
    estimate: Estimate
    phase_step_rad: tuple[float | None, float | None] | None
    """To the right and down, with None along an axis on which the log's patterns hardly vary.
    None as a whole with several receivers."""
    predicted_power_dbm: float
    """The served level under `states`."""

    def amplitudes(self, patterns: States) -> Floats:
        """(patterns, links): what (patterns, elements) should read, in √mW."""
        return _amplitudes(self.estimate, patterns)


class Readings:
    """Rows grouped by pattern, so that a held-out pattern is not seen through its repeats.

    `power_dbm` is (rows,), or (rows, links). Patterns keep the order in which they were first
    measured, which the model of drift needs. The same rows always give the same fit: `seed` is
    accepted and has no effect.
    """

    def __init__(
        self,
        layout: Layout,
        patterns: States,
        pattern_of: Indices,
        power_dbm: Floats,
        seed: int = 0,
    ) -> None:
        used, firsts, groups, counts = np.unique(
            pattern_of, return_index=True, return_inverse=True, return_counts=True
        )
        self.layout, self._distinct = layout, len(used)
        drawn = np.random.default_rng(0).permutation(len(used))[:MOST_PATTERNS]
        order = np.argsort(firsts)[np.sort(drawn)]
        amplitudes = 10 ** (power_dbm.reshape(len(groups), -1) / 20)
        means = np.zeros((len(used), 2, amplitudes.shape[1]))
        np.add.at(means, groups, np.stack([amplitudes, amplitudes**2], axis=1))
        self._states = patterns[used[order]]
        self._amplitude, self._power_mw = (means / counts[:, None, None])[order].swapaxes(0, 1)
        self.coverage = Coverage(layout, self._states)

    def __len__(self) -> int:
        return len(self._states)

    @property
    def folds(self) -> list[Indices]:
        """The parts that `heldout_r2` holds out in turn."""
        return [] if self._too_narrow_to_test else self.coverage.folds

    def fit(self, goal: Goal | Problem = "maximize") -> LogFit:
        """For a goal on one link, or for a problem that says whose the links are."""
        problem = goal if isinstance(goal, Problem) else Problem(self.layout, goal=goal)
        estimate = self._estimate(np.arange(len(self)), problem)
        steps = None if estimate.receivers else self._phase_steps(estimate)
        estimate = self._within_coverage(estimate)
        assert estimate.board is not None
        states = solve_links(estimate.board, estimate.links, problem.scoring).pattern
        level_dbm = problem.scoring.served_db(_amplitudes(estimate, states[None])[0] ** 2)
        return LogFit(states, estimate, steps, float(level_dbm))

    def heldout_r2(self, on_step: Callable[[], None] = lambda: None) -> float | None:
        """1 − (squared error)/(variance) of one link's amplitudes; each pattern weighs the same.

        None where the readings are all the same, or the patterns too alike for a fair test.
        `on_step` is called after each of `folds`.
        """
        predictions = []
        for fold in self.folds:
            rest = np.setdiff1d(np.arange(len(self)), fold)
            estimate = self._estimate(rest, Problem(self.layout))
            if estimate.links:
                predictions.append(_amplitudes(estimate, self._states[fold]))
            else:
                predictions.append(np.full((len(fold), 1), self._amplitude[rest].mean()))
            on_step()
        if not predictions:
            return None
        held = np.concatenate(self.folds)
        return _r2(np.concatenate(predictions), self._amplitude[held], self._power_mw[held])

    def doubts(self, heldout_r2: float | None) -> list[str]:
        """What a user should know of these readings before trusting their fit."""
        if _r2(self._amplitude, self._amplitude, self._power_mw) is None:
            return ["every reading is the same, so the surface has no measurable effect."]
        if heldout_r2 is None or heldout_r2 >= _POOR_R2:
            return []
        return [
            f"the fit predicts unseen patterns poorly (held-out R² {heldout_r2:.2f}), so "
            "measure its pattern before you trust it. More patterns help, and random ones most."
        ]

    def limits(self) -> list[str]:
        """What these patterns cannot show, whatever was read under them."""
        coverage, limits = self.coverage, []
        if self._distinct > MOST_PATTERNS:
            limits.append(
                f"the fit uses {MOST_PATTERNS} of the {self._distinct} patterns, drawn at random."
            )
        changed = f"only {coverage.changed.sum()} of {self.layout.elements} elements ever change"
        if self._too_narrow_to_test:
            limits.append(
                f"{changed}, and the patterns are nearly the same, so the fit cannot be trusted to "
                "predict others, and no held-out R² can be given. Add some random patterns."
            )
        elif coverage.changed_share < _MOST_CHANGED:
            limits.append(f"{changed}, so the fit can only extrapolate to the others.")
        for shown, lines, axis in zip(
            coverage.shows, ("rows", "columns"), ("horizontal", "vertical"), strict=True
        ):
            if not shown:
                limits.append(
                    f"every pattern is made of whole {lines}, so the log says nothing about the "
                    f"{axis}. The fit's pattern is of whole {lines} too; a better one may exist."
                )
        return limits

    @property
    def _too_narrow_to_test(self) -> bool:
        return self.coverage.changed_share < _FEW_CHANGED and self.coverage.is_greedy

    def _estimate(self, places: Indices, problem: Problem) -> Estimate:
        estimator = make_estimator(DEFAULT_METHOD, problem, np.random.default_rng(0))
        specs = problem.receivers or (ReceiverSpec(),)
        for states, levels_dbm in zip(
            self._states[places], 10 * np.log10(self._power_mw[places]), strict=True
        ):
            own = [
                Reading(spectrum_dbm=levels_dbm[links])
                if spec.frequencies_hz
                else Reading(float(levels_dbm[links.start]))
                for spec, links in zip(specs, problem.scoring.slices, strict=True)
            ]
            estimator.observe(Probe(states), problem.combine(Probe(states), own))
        estimate = estimator.estimate()
        return self._with_line_means(estimate) if any(self.coverage.flat_axes) else estimate

    def _with_line_means(self, estimate: Estimate) -> Estimate:
        """Without what patterns of whole lines cannot show, and the prior alone would decide.

        Column patterns show each column's sum, and nothing of the coupling within it. The estimate
        that is left predicts them as before, and its best pattern is one of columns too.
        """
        if estimate.board is None:
            return estimate
        flat, even = set(self.coverage.flat_axes) - {None}, self.coverage.line_means
        board = Board(
            self.layout,
            0j if flat == {"down"} else estimate.board.coupling,
            () if flat == {"across"} else estimate.board.column_coupling,
        )
        links = (
            Statistics(even(k.cascade), k.direct, k.scatter, k.surface_scatter, k.noise_mw)
            for k in estimate.links
        )
        cascade, structured = estimate.cascade, estimate.structured
        if cascade is not None:
            cascade = even(cascade[:, None])[:, 0]
            # The estimator doubts a wave whose gain it cannot tell from its unseen step.
            plain = _spectrum_peak(self.layout, cascade)[1] > _PLAIN_WAVE
            structured = bool(structured or (plain and estimate.surface_matters))
        return replace(
            estimate,
            cascade=cascade,
            structured=structured,
            coupling=board.coupling,
            board=board,
            links=tuple(links),
            receivers=tuple(map(self._with_line_means, estimate.receivers)),
        )

    def _within_coverage(self, estimate: Estimate) -> Estimate:
        """Without the figures that need both axes, or every element."""
        both_axes = all(self.coverage.shows_steps)
        if both_axes and self.coverage.changed_share >= _MOST_CHANGED:
            return estimate
        return replace(
            estimate,
            phase_step_rad=estimate.phase_step_rad if both_axes else None,
            expected_loss_db=None,
            rician_k=None,
            receivers=tuple(map(self._within_coverage, estimate.receivers)),
        )

    def _phase_steps(self, estimate: Estimate) -> tuple[float | None, float | None]:
        """Where the estimator names no wave, the peak of the cascade's spatial spectrum."""
        shown = self.coverage.shows_steps
        steps = np.array(estimate.phase_step_rad or (0.0, 0.0))
        if estimate.phase_step_rad is None and estimate.cascade is not None:
            steps = np.array(_spectrum_peak(self.layout, estimate.cascade)[0])
        # With two states, a wave and its mirror image read the same; report the same one each time.
        if self.layout.state_counts.max() == 2 and steps[0 if shown[0] else 1] < 0:
            steps = -steps
        return float(steps[0]) if shown[0] else None, float(steps[1]) if shown[1] else None


def _spectrum_peak(layout: Layout, cascade: Complexes) -> tuple[tuple[float, float], float]:
    """The steps of the strongest plane wave on the central patch, and its share of the power."""
    patch = split(layout)[0]
    grid, part = patch.grid_size(_SPECTRUM_PADDING), cascade[patch.elements]
    powers = np.abs(patch.spectrum(part.conj(), grid)).ravel() ** 2
    share = powers.max() / (patch.size * np.vdot(part, part).real or 1.0)
    return patch.in_room_axes(patch.steps(grid).reshape(-1, 2)[powers.argmax()]), float(share)


def _amplitudes(estimate: Estimate, patterns: States) -> Floats:
    """(patterns, links): a reading's mean amplitude.

    Of what changes between readings, only the half that is in quadrature with the field lifts it.
    Steady power of no fixed phase counts in full.
    """
    powers_mw = []
    for receiver in estimate.receivers or (estimate,):
        assert receiver.board is not None
        reflections = receiver.board.reflections(patterns)
        for link in receiver.links:
            lift_mw = max(link.scatter[0, 0].real - (receiver.scatter_mw or 0.0) / 2, 0.0)
            powers_mw.append(np.abs(link.mean_channel(reflections)[:, 0]) ** 2 + lift_mw)
    return np.asarray(np.sqrt(np.column_stack(powers_mw)))


def _r2(predicted: Floats, mean: Floats, mean_square: Floats) -> float | None:
    """For groups of readings with these means of the amplitude and of its square."""
    error = np.mean(mean_square - 2 * mean * predicted + predicted**2)
    variance = mean_square.mean() - mean.mean() ** 2
    return float(1 - error / variance) if variance > 1e-12 * mean_square.mean() else None
