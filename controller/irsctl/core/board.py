"""What each element reflects under a pattern: state table, wiring and coupling.

Neighbours on a two-state tile interact. With d = (state 1 − state 0)/2, element n reflects

    state_n + d·(coupling·V_n + Σ_k column_coupling[k]·H_kn)

where V_n is the share of its vertical neighbours that are in the other state, and H_kn half the
number of such neighbours k + 1 columns to either side. Each column of a tile is then a chain, and
the best pattern for a given phase of the received signal is found by dynamic programming.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, Indices, States
from irsctl.core.layout import Layout, Tile

COLUMN_REACH = 3
"""Columns further apart than this showed no interaction in published measurements."""


class _Pairs(NamedTuple):
    """Neighbours of one kind, and what each of the two adds to its reflection where they differ."""

    first: Indices
    second: Indices
    first_share: Complexes
    second_share: Complexes

    def weights(self, cascade: Array) -> Array:
        """(..., pairs): what each pair adds to Σ cascade·reflection, for a coupling of 1."""
        first, second = cascade[..., self.first], cascade[..., self.second]
        return np.asarray(first * self.first_share + second * self.second_share)


@dataclass(frozen=True)
class Board:
    layout: Layout
    coupling: complex = 0j
    column_coupling: tuple[complex, ...] = ()
    """For neighbours one column away, two, and so on, up to `COLUMN_REACH`."""

    @property
    def couplings(self) -> tuple[complex, ...]:
        """The vertical one, then those between columns."""
        return (self.coupling, *self.column_coupling)

    @cached_property
    def is_coupled(self) -> bool:
        return bool(self._active)

    def reflections(self, states: np.ndarray) -> Complexes:
        """By element, for patterns of shape (..., elements)."""
        reflections = self.layout.reflections(states)
        for coupling, pairs in self._active:
            differ = coupling * self._differ(states, pairs)
            reflections[..., pairs.first] += differ * pairs.first_share
            reflections[..., pairs.second] += differ * pairs.second_share
        return reflections

    def coupling_terms(self, states: np.ndarray) -> Array:
        """(couplings, ..., elements): the derivative of `reflections` by each of `couplings`."""
        terms = np.zeros((len(self.couplings), *states.shape), dtype=np.complex64)
        for term, pairs in zip(terms, self._pairs, strict=False):
            differ = self._differ(states, pairs)
            term[..., pairs.first] = differ * pairs.first_share
            term[..., pairs.second] += differ * pairs.second_share
        return terms

    def aligned(self, weights: Complexes) -> States:
        """For each row w of `weights` (count, elements), the pattern maximizing Re Σ w·reflection.

        That is exact, except with coupling between columns (where each column is the best beside
        its neighbours) and on a tile whose elements share entries (where coupling is left out).
        """
        layout = self.layout
        patterns = np.zeros(weights.shape, dtype=np.uint8)
        summed = layout.by_entry(weights)
        for tile, part in zip(layout.tiles, layout.slices, strict=True):
            wiring = layout.wiring[part]
            wired = wiring >= 0
            shared = tile.wiring is not None and len(np.unique(wiring[wired])) < wired.sum()
            if len(tile.states) != 2 or shared or not self.is_coupled:
                patterns[:, part] = _aligned_alone(summed[:, part], np.array(tile.states))
            else:
                bits = self._aligned_columns(tile, weights[:, part], wired)
                patterns[:, wiring[wired]] = bits[:, wired]
        return patterns

    def single_changes(self, cascade: Complexes, pattern: States) -> Complexes:
        """(..., elements, states): what putting one entry of `pattern` in each state adds to
        Σ cascade·reflection, for cascades of shape (..., elements)."""
        layout = self.layout
        table = layout.state_table
        steps = table - table[np.arange(layout.elements), pattern][:, None]
        changes: Complexes = layout.by_entry(cascade)[..., None] * steps
        if not self.is_coupled:
            return changes
        toggled = np.zeros(cascade.shape, dtype=np.complex128)
        for coupling, pairs in self._active:
            # A flip makes equal neighbours differ, and differing ones equal.
            edges = pairs.weights(cascade) * np.where(self._differ(pattern, pairs), -1, 1)
            toggled[..., pairs.first] += coupling * edges
            toggled[..., pairs.second] += coupling * edges
        return np.asarray(changes + layout.by_entry(toggled)[..., None] * (steps != 0))

    @cached_property
    def _pairs(self) -> tuple[_Pairs, ...]:
        return _neighbour_pairs(self.layout)

    @cached_property
    def _active(self) -> list[tuple[complex, _Pairs]]:
        kinds = zip(self.couplings, self._pairs, strict=False)
        return [(coupling, pairs) for coupling, pairs in kinds if coupling and len(pairs.first)]

    def _differ(self, states: np.ndarray, pairs: _Pairs) -> Array:
        wiring = self.layout.wiring
        first, second = (states.take(wiring[side], axis=-1) for side in pairs[:2])
        return np.asarray(first != second)

    def _aligned_columns(self, tile: Tile, weights: Complexes, wired: Array) -> States:
        present = wired.reshape(tile.rows, tile.columns)
        grid = weights.reshape(-1, *present.shape) * ((tile.states[1] - tile.states[0]) * present)
        edge = (grid * (self.coupling / 2)).real / _vertical_neighbours(tile.rows)
        differ = (edge[:, 1:] + edge[:, :-1]) * (present[1:] & present[:-1])
        bits = _best_chains(grid.real, differ)
        # Columns this far apart do not interact, so they can be improved together.
        stride = len(self.column_coupling) + 1
        for first in range(stride if any(self.column_coupling) else 0):
            on = grid.real.copy()
            for apart, coupling in enumerate(self.column_coupling, start=1):
                edge = ((grid[..., apart:] + grid[..., :-apart]) * (coupling / 4)).real
                edge *= present[:, apart:] & present[:, :-apart]
                on[..., apart:] += np.where(bits[..., :-apart], -edge, edge)
                on[..., :-apart] += np.where(bits[..., apart:], -edge, edge)
            some = np.s_[..., first::stride]
            bits[some] = _best_chains(on[some], differ[some])
        return bits.reshape(len(weights), -1)


@lru_cache(maxsize=8)
def _neighbour_pairs(layout: Layout) -> tuple[_Pairs, ...]:
    """Vertical neighbours, then those 1 to `COLUMN_REACH` columns apart, that can ever differ."""
    kinds = []
    for apart in range(COLUMN_REACH + 1):
        firsts, seconds = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
        shares = np.zeros(layout.elements, dtype=np.complex128)
        for tile, part in zip(layout.tiles, layout.slices, strict=True):
            if len(tile.states) != 2:
                continue
            grid = np.arange(part.start, part.stop).reshape(tile.rows, tile.columns)
            firsts.append((grid[:, :-apart] if apart else grid[:-1]).ravel())
            seconds.append((grid[:, apart:] if apart else grid[1:]).ravel())
            neighbours = 2.0 if apart else _vertical_neighbours(tile.rows)
            shares[grid] = (tile.states[1] - tile.states[0]) / 2 / neighbours
        first, second = np.concatenate(firsts), np.concatenate(seconds)
        one, other = layout.wiring[first], layout.wiring[second]
        free = (one >= 0) & (other >= 0) & (one != other)
        kinds.append(_Pairs(first[free], second[free], shares[first[free]], shares[second[free]]))
    return tuple(kinds)


def _vertical_neighbours(rows: int) -> Floats:
    count = np.full((rows, 1), 2.0)
    count[[0, -1]] = 1.0
    return count


def _aligned_alone(weights: Complexes, table: Complexes) -> States:
    if len(table) == 2:
        return np.asarray((weights * (table[1] - table[0])).real > 0, dtype=np.uint8)
    # Row by row, so that an 8-bit wall needs no (count, elements, 256) array.
    return np.array([(row[:, None] * table).real.argmax(1) for row in weights], dtype=np.uint8)


def _best_chains(on: Floats, differ: Floats) -> States:
    """Maximize Σ on[r]·bit[r] + Σ differ[r]·(bit[r] ≠ bit[r+1]) along axis 1 (Viterbi)."""
    rows = on.shape[1]
    lead = np.empty_like(on)  # how much better the chain so far does ending in 1 than in 0
    lead[:, 0] = on[:, 0]
    for r in range(1, rows):
        last, edge = lead[:, r - 1], differ[:, r - 1]
        lead[:, r] = on[:, r] + np.maximum(last, edge) - np.maximum(last + edge, 0)
    bits = np.empty(on.shape, dtype=np.uint8)
    bits[:, -1] = lead[:, -1] > 0
    for r in range(rows - 2, -1, -1):
        bits[:, r] = lead[:, r] + np.where(bits[:, r + 1], -differ[:, r], differ[:, r]) > 0
    return bits
