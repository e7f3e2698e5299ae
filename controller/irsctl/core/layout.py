"""Where a surface's elements are, and what each can reflect."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from irsctl.core.arrays import Complexes, Floats, Indices

SPEED_OF_LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True)
class Tile:
    """One board. Its elements are numbered row by row from its own top left, from the front."""

    rows: int
    columns: int
    pitch_m: tuple[float, float]
    """Horizontal, vertical."""
    states: tuple[complex, ...]
    """The reflection coefficient of each state."""
    origin_m: tuple[float, float] = (0.0, 0.0)
    """The tile's centre: right, up."""
    rotation_deg: float = 0.0
    """Anticlockwise, seen from the front."""

    @property
    def elements(self) -> int:
        return self.rows * self.columns

    @property
    def positions_m(self) -> Floats:
        """(elements, 2): right and up, after rotation and placement."""
        row, column = np.divmod(np.arange(self.elements), self.columns)
        right = (column - (self.columns - 1) / 2) * self.pitch_m[0]
        up = ((self.rows - 1) / 2 - row) * self.pitch_m[1]
        turned = (right + 1j * up) * np.exp(1j * np.deg2rad(self.rotation_deg))
        return np.column_stack([turned.real + self.origin_m[0], turned.imag + self.origin_m[1]])


@dataclass(frozen=True)
class Layout:
    """Tiles that work as one surface, numbered tile after tile."""

    tiles: tuple[Tile, ...]
    carrier_hz: float

    @property
    def wavenumber_rad_m(self) -> float:
        return 2 * np.pi * self.carrier_hz / SPEED_OF_LIGHT_M_S

    @cached_property
    def elements(self) -> int:
        return sum(tile.elements for tile in self.tiles)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Each tile's part of a pattern."""
        ends = accumulate(tile.elements for tile in self.tiles)
        return tuple(slice(end - t.elements, end) for t, end in zip(self.tiles, ends, strict=True))

    @cached_property
    def positions_m(self) -> Floats:
        """(elements, 2): right and up."""
        return np.concatenate([tile.positions_m for tile in self.tiles])

    @cached_property
    def tile_index(self) -> Indices:
        """(elements,): the tile that each element belongs to."""
        return np.repeat(np.arange(len(self.tiles)), [tile.elements for tile in self.tiles])

    @cached_property
    def state_counts(self) -> Indices:
        """(elements,): how many states each element has."""
        return np.array([len(tile.states) for tile in self.tiles])[self.tile_index]

    @cached_property
    def state_table(self) -> Complexes:
        """(elements, most states). A tile with fewer states repeats its last one."""
        most = max(len(tile.states) for tile in self.tiles)
        padded = [t.states + t.states[-1:] * (most - len(t.states)) for t in self.tiles]
        return np.array(padded, dtype=np.complex128)[self.tile_index]

    def reflections(self, states: np.ndarray) -> Complexes:
        """Reflection coefficients of patterns of shape (..., elements)."""
        reflections: Complexes = self.state_table[np.arange(self.elements), states]
        return reflections
