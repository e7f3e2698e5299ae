"""Vertical neighbours on a two-state board interact.

Element n reflects `state_n + e·d·V_n`, where d = (state 1 − state 0)/2, V_n is the share of its
vertical neighbours that are in the other state, and e is the coupling. Each column of a tile is
then a chain, and the best pattern for a given phase of the received signal is found exactly by
dynamic programming.
"""

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.layout import Layout


def coupling_term(layout: Layout, states: np.ndarray) -> Complexes:
    """d·V for patterns of shape (..., elements); zero on tiles that have more than two states."""
    term = np.zeros(states.shape, dtype=np.complex128)
    for tile, part in zip(layout.tiles, layout.slices, strict=True):
        if len(tile.states) != 2 or tile.rows < 2:
            continue
        grid = states[..., part].reshape(*states.shape[:-1], tile.rows, tile.columns)
        differs = grid[..., 1:, :] != grid[..., :-1, :]
        count = np.zeros(grid.shape)
        count[..., 1:, :] += differs
        count[..., :-1, :] += differs
        share = (count / _neighbours(tile.rows)).reshape(*states.shape[:-1], -1)
        term[..., part] = share * (tile.states[1] - tile.states[0]) / 2
    return term


def coupled_reflections(layout: Layout, states: np.ndarray, coupling: complex) -> Complexes:
    """state + e·d·V for patterns of shape (..., elements)."""
    return layout.reflections(states) + coupling * coupling_term(layout, states)


def aligned_patterns(layout: Layout, weights: Complexes, coupling: complex) -> States:
    """For each row w of `weights` (count, elements), the pattern maximizing Re Σ w·reflection."""
    patterns = np.empty(weights.shape, dtype=np.uint8)
    for tile, part in zip(layout.tiles, layout.slices, strict=True):
        table = np.array(tile.states)
        if len(table) != 2 or tile.rows < 2 or coupling == 0:
            patterns[:, part] = _aligned_alone(weights[:, part], table)
            continue
        grid = weights[:, part].reshape(-1, tile.rows, tile.columns) * (table[1] - table[0])
        edge = (grid * coupling / 2).real / _neighbours(tile.rows)
        chains = _best_chains(grid.real, edge[:, 1:] + edge[:, :-1])
        patterns[:, part] = chains.reshape(len(weights), -1)
    return patterns


def best_coupled_pattern(
    layout: Layout, direct: complex, cascade: Complexes, coupling: complex, directions: int = 32
) -> States:
    """Maximize |direct + Σ cascade·reflection| over a sweep of directions.

    The best direction is then turned to the phase of its own sum. Before that step, the sweep is
    already within a factor cos(π/directions) of the optimum.
    """
    turns = np.exp(2j * np.pi * np.arange(directions) / directions)
    for _ in range(2):
        patterns = aligned_patterns(layout, turns[:, None] * cascade, coupling)
        sums = direct + coupled_reflections(layout, patterns, coupling) @ cascade
        best = int(np.argmax(np.abs(sums)))
        near = np.linspace(-1, 1, 5) * np.pi / directions
        turns = np.append(np.exp(1j * (near - np.angle(sums[best]))), turns[best])
    pattern: States = patterns[best]
    return pattern


def single_changes(
    layout: Layout, cascade: Complexes, coupling: complex, pattern: States
) -> Complexes:
    """(elements, states): what putting one element in each state adds to Σ cascade·reflection."""
    swings = layout.state_table - layout.reflections(pattern)[:, None]
    changes: Complexes = cascade[:, None] * swings
    for tile, part in zip(layout.tiles, layout.slices, strict=True):
        if len(tile.states) != 2 or tile.rows < 2:
            continue
        # A flip toggles whether the element differs from the neighbours above and below it.
        grid = pattern[part].reshape(tile.rows, tile.columns)
        share = cascade[part].reshape(grid.shape) / _neighbours(tile.rows)
        edges = np.where(grid[1:] == grid[:-1], 1, -1) * (share[1:] + share[:-1])
        toggled = np.pad(edges, ((1, 0), (0, 0))) + np.pad(edges, ((0, 1), (0, 0)))
        contact = coupling * (tile.states[1] - tile.states[0]) / 2 * toggled.reshape(-1, 1)
        changes[part] += contact * (swings[part] != 0)
    return changes


def _neighbours(rows: int) -> Floats:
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
