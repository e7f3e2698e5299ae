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
    wiring: tuple[int, ...] | None = None
    """For each element, the entry of the tile's pattern that controls it, or −1 where it is absent
    or does not respond. Elements may share an entry. None means entry n controls element n."""
    coupling: complex | None = None
    """Between vertical neighbours, if it has been measured; see `irsctl.core.board`."""

    def __post_init__(self) -> None:
        if self.wiring is not None and (
            len(self.wiring) != self.elements
            or not -1 <= min(self.wiring) <= max(self.wiring) < self.elements
        ):
            raise ValueError(f"wiring needs {self.elements} entries from -1 to {self.elements - 1}")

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
    """Tiles that work as one surface, numbered tile after tile.

    A pattern is always in the order that the drivers take. Positions, reflections and cascades
    are by element, and `wiring` joins the two.
    """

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

    @cached_property
    def wiring(self) -> Indices:
        """(elements,): the entry of a pattern that controls each element, or −1."""
        wiring = np.arange(self.elements)
        for tile, part in zip(self.tiles, self.slices, strict=True):
            if tile.wiring is not None:
                own = np.array(tile.wiring)
                wiring[part] = np.where(own < 0, -1, own + part.start)
        return wiring

    @cached_property
    def plainly_wired(self) -> bool:
        return bool((self.wiring == np.arange(self.elements)).all())

    @cached_property
    def mean_reflections(self) -> Complexes:
        """(elements,): each element's reflection, averaged over its states."""
        means = np.array([np.mean(tile.states) for tile in self.tiles], dtype=np.complex128)
        return np.asarray(means[self.tile_index] * (self.wiring >= 0))

    def reflections(self, states: np.ndarray) -> Complexes:
        """Each element's reflection coefficient, under patterns of shape (..., elements)."""
        reflections: Complexes = self.state_table[np.arange(self.elements), states]
        if self.plainly_wired:
            return reflections
        return np.asarray(reflections.take(self.wiring, axis=-1) * (self.wiring >= 0))

    def by_entry(self, values: np.ndarray) -> np.ndarray:
        """(..., elements) values, summed over the elements that each pattern entry controls."""
        if self.plainly_wired:
            return values
        wired = np.flatnonzero(self.wiring >= 0)
        sums = np.zeros_like(values)
        np.add.at(np.moveaxis(sums, -1, 0), self.wiring[wired], np.moveaxis(values, -1, 0)[wired])
        return sums
