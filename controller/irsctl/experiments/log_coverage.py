"""What the patterns of a log can show, and how to test a fit without giving the answers away."""

from functools import cached_property
from typing import Literal

import numpy as np

from irsctl.core.arrays import Array, Complexes, Indices, States
from irsctl.core.layout import Layout, Tile
from irsctl.experiments.log_staleness import state_phasors

_ALIKE = 0.95
"""Patterns that correlate more than this, or whose negatives do, read nearly the same."""
_ENOUGH_HELD_OUT = 200
"""Patterns that make a held-out score steady to about 0.02."""
_FOLDS, _FOLDS_OF_SHORT_LOG, _SHORT_LOG = 5, 10, 100
"""A short log cannot spare a fifth of its patterns."""
_LEAST_SPAN = 0.15
"""Of a tile. On a published log, two rows of 16 left the step 0.5 rad off, and four 0.07."""
_GREEDY_STEP, _GREEDY_PASSES = 2, 4
"""A greedy search undoes one change and makes another, and visits each element a few times."""

Axis = Literal["down", "across"]
_AXES: tuple[Axis, Axis] = ("down", "across")
"""Of a tile's grid, in the order of its indices."""


class Coverage:
    """Of distinct patterns (count, elements), in the order that they were first measured."""

    def __init__(self, layout: Layout, patterns: States) -> None:
        self._layout, self._patterns = layout, patterns

    @cached_property
    def changed(self) -> Array:
        """(elements,): whether each element is seen in more than one state."""
        by_entry = (self._patterns != self._patterns[0]).any(axis=0)
        return np.asarray(by_entry[self._layout.wiring] & (self._layout.wiring >= 0))

    @property
    def changed_share(self) -> float:
        return float(self.changed.sum() / max((self._layout.wiring >= 0).sum(), 1))

    @cached_property
    def flat_axes(self) -> list[Axis | None]:
        """For each tile, the axis along which its elements always share a state, if there is one.

        Readings then show only each line's sum.
        """
        found: list[Axis | None] = []
        for tile, part in zip(self._layout.tiles, self._layout.slices, strict=True):
            entries = self._layout.wiring[part].reshape(tile.rows, tile.columns)
            states = self._patterns[:, entries].astype(np.int16)
            flat = [
                name
                for axis, name in enumerate(_AXES)
                if entries.shape[axis] > 1 and _same_along(states, entries >= 0, axis)
            ]
            found.append(flat[0] if flat and self.changed[part].any() else None)
        return found

    @cached_property
    def shows(self) -> tuple[bool, bool]:
        """Whether some pattern varies horizontally, and vertically, in the room."""
        seen = [False, False]
        for tile, part, flat in zip(
            self._layout.tiles, self._layout.slices, self.flat_axes, strict=True
        ):
            for axis in [a for a in _AXES if a != flat] if self.changed[part].any() else ():
                seen[_is_vertical(tile, axis)] = True
        return seen[0], seen[1]

    @cached_property
    def shows_steps(self) -> tuple[bool, bool]:
        """`shows`, and the elements that change span enough of that axis to give a phase step."""
        positions = self._layout.positions_m[self.changed]
        if not len(positions):
            return False, False
        needed = _LEAST_SPAN * np.ptp(self._layout.tiles[0].positions_m, axis=0)
        across, down = ((np.ptp(positions, axis=0) >= needed) & self.shows).tolist()
        return across, down

    def line_means(self, cascade: Complexes) -> Complexes:
        """(elements, antennas), with the mean of each line of which only the sum was seen."""
        layout, evened = self._layout, cascade.copy()
        for tile, part, name in zip(layout.tiles, layout.slices, self.flat_axes, strict=True):
            if name is not None:
                axis = _AXES.index(name)
                wired = (layout.wiring[part] >= 0).reshape(tile.rows, tile.columns, 1)
                grid = cascade[part].reshape(tile.rows, tile.columns, -1) * wired
                means = grid.sum(axis, keepdims=True) / wired.sum(axis, keepdims=True).clip(1)
                evened[part] = (means * wired).reshape(tile.elements, -1)
        return evened

    @cached_property
    def is_greedy(self) -> bool:
        """Whether each pattern is a small change to another, as in a search by flips."""
        controls = np.unique(self._patterns, axis=1)  # a column for each group that moves together
        steps = (controls[1:] != controls[:-1]).sum(axis=1)
        moving = int((controls != controls[0]).any(axis=0).sum())
        if np.median(steps) <= _GREEDY_STEP and len(controls) <= _GREEDY_PASSES * moving:
            return bool(np.median(steps) <= moving / 4)
        # In any order: near copies chain most of the patterns together.
        return bool(np.median(self._alike.sum(axis=1)) > 2 * _GREEDY_STEP)

    @cached_property
    def folds(self) -> list[Indices]:
        """The parts to hold out in turn. A long log needs only some of them for a steady score.

        A pattern's near copies and its negative would give it away, so they leave with it. In a
        greedy log every pattern has near copies, so it is cut into the two halves that differ most.
        """
        if self.is_greedy:
            centred = self._phasors - self._phasors.mean(axis=0)
            spread = np.linalg.eigh((centred @ centred.conj().T).real)[1][:, -1]
            return [np.sort(half) for half in np.array_split(np.argsort(spread), 2)]
        count = len(self._patterns)
        families = np.unique(self._alike.argmax(axis=1), return_inverse=True)[1]
        if np.bincount(families).max() > count / 2:
            families = np.arange(count)
        # Dealt at random, since a log's order often has a period. The deal is always the same.
        dealt = np.random.default_rng(0).permutation(families.max() + 1)[families]
        parts = min(_FOLDS_OF_SHORT_LOG if count < _SHORT_LOG else _FOLDS, families.max() + 1)
        folds = [np.flatnonzero(dealt % parts == part) for part in range(parts)]
        return folds[: np.searchsorted(np.cumsum(list(map(len, folds))), _ENOUGH_HELD_OUT) + 1]

    @cached_property
    def _phasors(self) -> Array:
        return state_phasors(self._patterns, self._layout.state_counts)

    @cached_property
    def _alike(self) -> Array:
        overlaps = np.abs(self._phasors @ self._phasors.conj().T)
        return np.asarray(overlaps > _ALIKE * self._layout.elements)


def _same_along(states: Array, wired: Array, axis: int) -> bool:
    """For states (patterns, rows, columns), leaving out the elements that are not wired."""
    highest = np.where(wired, states, -1).max(axis=axis + 1, keepdims=True)
    return bool(((states == highest) | ~wired).all())


def _is_vertical(tile: Tile, axis: Axis) -> bool:
    on_its_side = round(tile.rotation_deg / 90) % 2 == 1
    return (axis == "down") != on_its_side
