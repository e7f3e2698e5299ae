"""Boards that differ from what their owners declare. One board serves in any number of rooms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Indices
from irsctl.core.layout import Layout
from irsctl.core.units import from_db
from irsctl_sim.worlds.board import FREE, TrueBoard
from irsctl_sim.worlds.geometric import COUPLING
from irsctl_sim.worlds.kinds import KINDS, opensourceris_wall

Table = tuple[complex, ...]

# A varactor's dip at resonance, the share of the codes at which that lies, and the detuning across
# all codes in half line widths. That gives about 300° in all, most of it within a few codes.
_DIP_DB, _RESONANCE_AT, _DETUNING = (4.0, 8.0), (0.35, 0.65), 9.0


def even_steps(count: int) -> Table:
    return tuple(np.exp(2j * np.pi * np.arange(count) / count).tolist())


def gray_order(count: int, rng: np.random.Generator) -> Table:
    """Even steps, of which step n has the code n XOR (n >> 1)."""
    steps = np.arange(count)
    return tuple(np.array(even_steps(count))[np.argsort(steps ^ (steps >> 1))].tolist())


def varactor(count: int, rng: np.random.Generator) -> Table:
    """A lossy resonance: (jx − dip)/(jx + 1), where the detuning x is linear in the code."""
    dip = from_db(-rng.uniform(*_DIP_DB) / 2)
    detuning = -1j * _DETUNING * (np.linspace(0, 1, count) - rng.uniform(*_RESONANCE_AT))
    return tuple(((detuning - dip) / (detuning + 1)).tolist())


def _serpentine(grid: Indices) -> Indices:
    return np.where(np.arange(len(grid))[:, None] % 2, grid[:, ::-1], grid)


def _blocks(grid: Indices) -> Indices:
    return grid.reshape(len(grid) // 8, -1, 8, 8).swapaxes(1, 2).reshape(grid.shape)


WIRINGS: dict[str, Callable[[Indices], Indices]] = {
    "rows": lambda grid: grid,
    "serpentine": _serpentine,
    "blocks": _blocks,
    "reversed-bits": lambda grid: grid.reshape(-1, 8)[:, ::-1].reshape(grid.shape),
    "columns": lambda grid: grid.reshape(grid.shape[::-1]).T,
    "shared-pairs": lambda grid: grid[np.arange(len(grid)) // 2 * 2],
}
"""From a tile's entries in plain order (rows, columns) to the entry that controls each place."""


@dataclass(frozen=True)
class Build:
    """How a board was made. It is declared as plainly wired, with even steps."""

    states: int | None = None
    """None keeps the layout's own."""
    table: Callable[[int, np.random.Generator], Table] | None = None
    """The true states, where they are not the declared ones."""
    wiring: str = "rows"
    dead_share: float = KINDS["office"].dead_share
    stuck_share: float = 0.0
    state_error_deg: float = KINDS["office"].state_error_deg


BUILDS = {
    "as-declared": Build(),
    "gray": Build(states=4, table=gray_order),
    "varactor": Build(states=16, table=varactor, state_error_deg=0),
    **{name: Build(wiring=name) for name in WIRINGS if name != "rows"},
    "stuck": Build(dead_share=0.05, stuck_share=0.1),
}


def homemade_board(build: str | Build, seed: int, layout: Layout | None = None) -> TrueBoard:
    """One board of a build; by default, of an OpenSourceRIS's size. Give it to `random_bench`."""
    made = BUILDS[build] if isinstance(build, str) else build
    layout, rng = layout or opensourceris_wall(), np.random.default_rng([seed, 2])
    if made.states is not None:
        tiles = (replace(tile, states=even_steps(made.states)) for tile in layout.tiles)
        layout = replace(layout, tiles=tuple(tiles))
    board = TrueBoard.as_declared(layout)
    if made.table is not None:
        board = replace(board, tables=tuple(made.table(len(t), rng) for t in board.tables))
    board = board.with_state_error(rng.uniform(-made.state_error_deg, made.state_error_deg))
    luck = rng.random(len(board.wiring))
    return replace(
        board,
        wiring=np.concatenate([WIRINGS[made.wiring](grid).ravel() for grid in board.grids]),
        alive=luck >= made.dead_share,
        stuck=np.where(luck > 1 - made.stuck_share, rng.integers(board.state_counts), FREE),
        coupling=complex(COUPLING.real, rng.choice([-1, 1]) * COUPLING.imag),
    )
