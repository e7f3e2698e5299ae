"""Change one element, row or column, and keep the change if the reading improves."""

from abc import abstractmethod
from statistics import fmean

import numpy as np

from irsctl.core.arrays import Indices, States
from irsctl.estimate.peers.peer import Peer, Search

_MOST_PASSES = 4
_REFUSALS_BEFORE_REREADING = 8


class _Greedy(Peer):
    @abstractmethod
    def _groups(self) -> list[Indices]:
        """The elements that change together, in the order of one pass."""

    def _search(self) -> Search:
        self._rings = [_by_phase(tile.states) for tile in self._layout.tiles]
        levels = max(map(len, self._rings))
        scores, refusals = [(yield self._states)], 0
        for number in range(_MOST_PASSES):
            changed = False
            for group in self._groups():
                base = self._states
                for turn in _turns(levels, number):
                    trial = self._turned(base, group, turn)
                    if np.array_equal(trial, self._states) or np.array_equal(trial, base):
                        continue
                    score = yield trial
                    if score > fmean(scores):
                        self._states, scores, refusals, changed = trial, [score], 0, True
                        continue
                    refusals += 1
                    if refusals % _REFUSALS_BEFORE_REREADING == 0:
                        # The reading that won was probably a lucky one, and would stall the search.
                        scores = [scores[-1], (yield self._states)]
            if not changed and (levels <= 4 or number > 0):
                return

    def _turned(self, states: States, group: Indices, turn: float) -> States:
        """Move a group of one tile's elements round its states, by a share of the full circle."""
        ring = self._rings[self._layout.tile_index[group[0]]]
        places = np.argsort(ring)[states[group]] + round(turn * len(ring))
        turned = states.copy()
        turned[group] = ring[places % len(ring)]
        return turned


class GreedyElements(_Greedy):
    def _groups(self) -> list[Indices]:
        return list(self._rng.permutation(self._layout.elements)[:, None])


class GreedyLines(_Greedy):
    def _groups(self) -> list[Indices]:
        groups: list[Indices] = []
        for tile, part in zip(self._layout.tiles, self._layout.slices, strict=True):
            grid = np.arange(part.start, part.stop).reshape(tile.rows, tile.columns)
            groups += [*grid.T, *grid]
            if len(self._layout.tiles) > 1:
                groups.append(grid.ravel())
        return groups


def _by_phase(table: tuple[complex, ...]) -> Indices:
    return np.argsort(np.angle(np.array(table) - np.mean(table)))


def _turns(levels: int, number: int) -> list[float]:
    """Every other state where there are few; else quarter turns, and finer ones on later passes."""
    if levels <= 4:
        return [step / levels for step in range(1, levels)]
    fine = max(0.25 / 2**number, 1 / levels)
    return [fine, 0.5, 1 - fine]
