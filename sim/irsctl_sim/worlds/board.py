"""What a simulated board really reflects, which may differ from what its data sheet says.

A *place* is a spot on the board, numbered tile after tile and row by row from the front. An *entry*
is a number in a pattern. On a plainly wired board, entry n controls place n.

Nothing here uses the controller's model of a board: a benchmark in which both were the same code
could not show that the model is wrong.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from irsctl.core.arrays import Complexes, Floats, Indices, States
from irsctl.core.layout import Layout, Tile
from irsctl_drivers.opensourceris_board import board_info

FREE = -1
"""In `TrueBoard.stuck`: the place follows its entry."""


class Response(Protocol):
    """The amplitude of some links as a function of the pattern, for the reference search."""

    def amplitudes(self, states: States) -> Complexes:
        """(links,)"""

    def changes(self, states: States) -> Complexes:
        """(entries, states, links): what putting one entry in each state would add."""


@dataclass(frozen=True, eq=False)
class TrueBoard:
    """Place n reflects `alive·(state_n + d·Σ_m w_nm·[state_m ≠ state_n])`.

    d is half the difference of the states, and w comes from the couplings. Only tiles with two
    states have that term.
    """

    layout: Layout
    """As declared, which is all that a controller may know."""
    tables: tuple[tuple[complex, ...], ...]
    """Each tile's true states, at the carrier."""
    wiring: Indices
    """(places,): the entry that controls each place."""
    alive: np.ndarray
    """(places,): False where an element reflects nothing."""
    stuck: Indices
    """(places,): the state that an element cannot leave, or `FREE`."""
    coupling: complex = 0j
    """Shared out between the neighbours above and below."""
    column_coupling: tuple[complex, ...] = ()
    """g_k: w is −g_k for each of the neighbours k columns to the left and to the right."""
    dispersive: bool = False
    """Whether the states change with frequency as the OpenSourceRIS's do."""
    _tables_by_band: dict[bytes, Complexes] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def as_declared(cls, layout: Layout) -> "TrueBoard":
        wiring: list[int] = []
        alive: list[bool] = []
        for tile in layout.tiles:
            entries = tile.wiring or range(tile.rows * tile.columns)
            wiring += [len(wiring) + max(entry, 0) for entry in entries]
            alive += [entry >= 0 for entry in entries]
        tables = tuple(tile.states for tile in layout.tiles)
        return cls(layout, tables, np.array(wiring), np.array(alive), np.full(len(wiring), FREE))

    def with_state_error(self, error_deg: float) -> "TrueBoard":
        """The same board, with the phase of each tile's last state off by this much."""
        error = complex(np.exp(1j * np.deg2rad(error_deg)))
        return replace(self, tables=tuple((*t[:-1], t[-1] * error) for t in self.tables))

    @cached_property
    def grids(self) -> list[Indices]:
        """Each tile's places, (rows, columns)."""
        grids, first = [], 0
        for tile in self.layout.tiles:
            grids.append(first + np.arange(tile.rows * tile.columns).reshape(tile.rows, -1))
            first += grids[-1].size
        return grids

    @cached_property
    def tile_of(self) -> Indices:
        """(places,)"""
        return np.concatenate([np.full(grid.size, n) for n, grid in enumerate(self.grids)])

    @cached_property
    def state_counts(self) -> Indices:
        """(places,), and the same by entry, since wires stay on their tile."""
        return np.array([len(table) for table in self.tables])[self.tile_of]

    @cached_property
    def places_m(self) -> Floats:
        """(places, 3): right, up, and 0 for the distance in front of the surface."""
        return np.concatenate([_places_m(tile) for tile in self.layout.tiles])

    @cached_property
    def neighbours(self) -> tuple[Indices, Indices, Complexes]:
        """n, m and w_nm, for every ordered pair of places that interact."""
        pairs = [(np.empty(0, int), np.empty(0, int), np.empty(0, complex))]

        def add(places: Indices, others: Indices, weights: Complexes) -> None:
            pairs.append((places.ravel(), others.ravel(), weights.ravel()))

        for grid, table in zip(self.grids, self.tables, strict=True):
            if len(table) != 2:
                continue
            if self.coupling:
                share = np.full(grid.shape, self.coupling / 2, dtype=complex)
                share[[0, -1]] = self.coupling
                add(grid[1:], grid[:-1], share[1:])
                add(grid[:-1], grid[1:], share[:-1])
            for apart, strength in enumerate(self.column_coupling, start=1):
                left, right = grid[:, :-apart], grid[:, apart:]
                add(left, right, np.full(left.shape, -strength, dtype=complex))
                add(right, left, np.full(left.shape, -strength, dtype=complex))
        places, others, weights = map(np.concatenate, zip(*pairs, strict=True))
        return places, others, weights

    @property
    def separates_by_column(self) -> bool:
        """Whether every column is a chain of its own, so that dynamic programming is exact."""
        return not self.column_coupling and len(np.unique(self.wiring)) == len(self.wiring)

    def tables_at(self, frequencies_hz: Floats) -> Complexes:
        """(frequencies, tiles, most states). A tile with fewer states repeats its last one."""
        key = frequencies_hz.tobytes()
        if key not in self._tables_by_band:
            most = max(map(len, self.tables))
            padded = np.array([t + t[-1:] * (most - len(t)) for t in self.tables], dtype=complex)
            change = np.ones((len(frequencies_hz), 1, 1), dtype=complex)
            if self.dispersive and most == 2:
                measured = np.array([board_info(hz).states for hz in frequencies_hz])
                change = (measured / board_info(self.layout.carrier_hz).states)[:, None, :]
            self._tables_by_band[key] = padded * change
        return self._tables_by_band[key]

    def shown(self, states: np.ndarray) -> Indices:
        """(places,): the state that each place is in under a pattern."""
        return np.where(self.stuck == FREE, states[self.wiring], self.stuck)

    def reflections(self, states: np.ndarray, frequencies_hz: Floats | None = None) -> Complexes:
        """(places,) at the carrier, or (frequencies, places)."""
        band = np.array([self.layout.carrier_hz]) if frequencies_hz is None else frequencies_hz
        tables, shown = self.tables_at(band), self.shown(states)
        places, others, weights = self.neighbours
        disturbance = np.zeros(len(shown), dtype=complex)
        np.add.at(disturbance, places, weights * (shown[places] != shown[others]))
        half_step = (tables[:, :, 1] - tables[:, :, 0])[:, self.tile_of] / 2
        values: Complexes = self.alive * (tables[:, self.tile_of, shown] + half_step * disturbance)
        return values if frequencies_hz is not None else np.asarray(values[0])

    def response(self, direct: Complexes, cascade: Complexes, frequencies_hz: Floats) -> Response:
        """For links with `direct` (links,), `cascade` (links, places) and a frequency each."""
        return _PairwiseResponse(self, direct, cascade, frequencies_hz)


class _PairwiseResponse:
    """A term for each entry, and one for each pair of neighbours that are in different states."""

    def __init__(
        self, board: TrueBoard, direct: Complexes, cascade: Complexes, frequencies_hz: Floats
    ) -> None:
        self._board = board
        count = len(board.wiring)
        tables = board.tables_at(frequencies_hz)[:, board.tile_of]
        terms = ((board.alive * cascade)[:, :, None] * tables).transpose(1, 2, 0)
        free = board.stuck == FREE
        self._direct = direct + terms[~free, board.stuck[~free]].sum(axis=0)
        self._own = np.zeros_like(terms)
        np.add.at(self._own, board.wiring[free], terms[free])

        places, others, weights = board.neighbours
        self._pairs = weights[:, None] * (terms[places, 1] - terms[places, 0]) / 2
        # Changing an entry toggles each pair of which it controls exactly one end.
        controls = sparse.csr_array((free * 1.0, (board.wiring, np.arange(count))), (count, count))
        self._toggles = abs(controls[:, places] - controls[:, others]).astype(complex)

    def amplitudes(self, states: States) -> Complexes:
        own = self._own[np.arange(len(states)), states].sum(axis=0)
        return np.asarray(self._direct + own + self._differing(states) @ self._pairs)

    def changes(self, states: States) -> Complexes:
        own = self._own - self._own[np.arange(len(states)), states][:, None]
        toggled = self._toggles @ (np.where(self._differing(states), -1, 1)[:, None] * self._pairs)
        moves = np.minimum(np.arange(own.shape[1]), 1) != states[:, None]
        return np.asarray(own + moves[:, :, None] * toggled[:, None])

    def _differing(self, states: States) -> np.ndarray:
        places, others, _ = self._board.neighbours
        shown = self._board.shown(states)
        return np.asarray(shown[places] != shown[others])


def _places_m(tile: Tile) -> Floats:
    across = np.linspace(-0.5, 0.5, tile.columns) * (tile.columns - 1) * tile.pitch_m[0]
    upward = np.linspace(0.5, -0.5, tile.rows) * (tile.rows - 1) * tile.pitch_m[1]
    x, y = (axis.ravel() for axis in np.meshgrid(across, upward))
    cos, sin = math.cos(math.radians(tile.rotation_deg)), math.sin(math.radians(tile.rotation_deg))
    right, up = tile.origin_m
    return np.column_stack([right + cos * x - sin * y, up + sin * x + cos * y, np.zeros(x.size)])
