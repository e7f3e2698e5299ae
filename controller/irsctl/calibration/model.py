"""One tile in one room, with everything about both unknown.

    field = direct + Σ_entries cascade·table[code] + Σ_k coupling_k·Σ_elements cascade·V_k

The cascade is a few waves, laid over the entries by the wiring, and a remainder that is
independent by entry. Two codes are pinned at −1 and +1: readings show a table only up to a
factor and an offset, which the cascade and the direct path absorb.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, Indices, States
from irsctl.core.board import Board
from irsctl.core.layout import Layout, Tile
from irsctl.estimate.wavefront.patches import SHAPE_SIZE, Patch

PINNED_STATES = (-1 + 0j, 1 + 0j)


def whole_patch(tile: Tile, carrier_hz: float) -> Patch:
    elements = np.arange(tile.elements).reshape(tile.rows, tile.columns)
    return Patch(tile, elements, Layout((tile,), carrier_hz))


@dataclass(frozen=True, eq=False)
class Readings:
    """All that was read of one tile."""

    tile: Tile
    """As declared."""
    carrier_hz: float
    patch: Patch
    patterns: States
    """(readings, entries)"""
    values: Array
    """(readings,): amplitudes, or complex gains where the receiver is coherent."""
    background: Array | float = 0.0
    """(readings,): what other tiles are known to add to each field."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def coherent(self) -> bool:
        return bool(np.iscomplexobj(self.values))


@dataclass(frozen=True, eq=False)
class Wired:
    """The readings, as they fall on the elements under one wiring."""

    readings: Readings
    entries: Indices
    """(elements,): the entry that controls each element, or −1."""

    @cached_property
    def layout(self) -> Layout:
        wiring = tuple(self.entries.tolist())
        tile = replace(self.readings.tile, states=PINNED_STATES, wiring=wiring)
        return Layout((tile,), self.readings.carrier_hz)

    @cached_property
    def shares(self) -> Floats:
        """(elements,): 1 over the number of elements on the same entry; 0 for an absent one."""
        wired = self.entries >= 0
        sharing = np.bincount(self.entries[wired], minlength=len(wired))
        return np.asarray(wired / np.maximum(sharing[self.entries], 1))

    @cached_property
    def used(self) -> Array:
        """(entries,): whether each controls any element."""
        return np.isin(np.arange(len(self.entries)), self.entries)

    @cached_property
    def coupling_terms(self) -> Array:
        """(2, readings, elements): V for vertical and for horizontal neighbours.

        It is empty on a tile with more than two states, where coupling is not modelled.
        """
        patterns = self.readings.patterns
        if len(self.readings.tile.states) != 2:
            return np.zeros((0, *patterns.shape), dtype=np.complex64)
        return Board(self.layout, 0j, (0j,)).coupling_terms(patterns)

    def by_entry(self, values: Array) -> Array:
        return self.layout.by_entry(values)


@dataclass(frozen=True)
class Variances:
    remainder: float
    """Of each part, real and imaginary, of an entry's cascade beside the waves."""
    floor: float
    """Of a reading's amplitude: receiver noise and fast fading."""
    jitter: float
    """The same, as a share of the reading's power: the meter's own error."""


@dataclass(frozen=True, eq=False)
class TileModel:
    wired: Wired
    table: Complexes
    direct: complex
    remainder: Complexes
    """(entries,)"""
    variances: Variances
    coupling: Complexes
    """Vertical and horizontal; empty where it is not modelled."""
    dead: Array
    """(entries,): a mask of those that change nothing."""
    gains: Complexes = field(default_factory=lambda: np.zeros(0, dtype=np.complex128))
    shapes: Floats = field(default_factory=lambda: np.zeros((0, SHAPE_SIZE)))
    """(waves, 5), as `Patch` has them. The main wave comes first."""
    outliers: dict[int, float] = field(default_factory=dict)
    """For each wild reading, its squared error. That is added to its variance, so a sound reading
    that looked wild beside an outlier still pulls the fit back."""

    @property
    def readings(self) -> Readings:
        return self.wired.readings

    @cached_property
    def unit_waves(self) -> Array:
        """(waves, elements), zero on elements that do not respond."""
        live = (self.wired.entries >= 0) & ~self.dead[self.wired.entries]
        return np.asarray(self.readings.patch.wave(self.shapes) * live)

    @cached_property
    def cascade(self) -> Complexes:
        """(entries,)"""
        return np.asarray(self.wired.by_entry(self.gains @ self.unit_waves) + self.remainder)

    @cached_property
    def element_power(self) -> float:
        """The mean of |cascade|², with the part of the remainder that is not yet known."""
        waves = float(np.sum(np.abs(self.gains) ** 2))
        return waves + 2 * self.variances.remainder

    @cached_property
    def remainder_variance(self) -> float:
        """What the remainder adds to each part of a typical field, before any reading."""
        return self.variances.remainder * float(self.reflections.var(0).sum())

    @property
    def wave_share(self) -> float:
        return 1 - 2 * self.variances.remainder / self.element_power

    @cached_property
    def reflections(self) -> Array:
        """(readings, entries)"""
        return self.table.astype(np.complex64)[self.readings.patterns]

    @cached_property
    def coupling_fields(self) -> Array:
        """(couplings, readings): the fields' derivative by each coupling."""
        wired = self.wired
        cascade = self.gains @ self.unit_waves + self.remainder[wired.entries] * wired.shares
        return np.asarray(wired.coupling_terms @ cascade.astype(np.complex64))

    @cached_property
    def fields(self) -> Complexes:
        """(readings,)"""
        alone = self.reflections @ self.cascade.astype(np.complex64)
        return np.asarray(
            alone + self.coupling @ self.coupling_fields + self.direct + self.readings.background
        )

    @property
    def mean_error(self) -> float:
        """Of the readings. It is a mean of sizes, which outliers sway little."""
        predicted = self.fields if self.readings.coherent else np.abs(self.fields)
        return float(np.abs(self.readings.values - predicted).mean())

    def responses(self, changes: Array) -> Array:
        """(readings, count): what (count, elements) changes of the cascade add to the fields."""
        changes = changes.astype(np.complex64)
        responses = self.reflections @ self.wired.by_entry(changes).T
        for coupling, term in zip(self.coupling, self.wired.coupling_terms, strict=True):
            responses += np.complex64(coupling) * (term @ changes.T)
        return np.asarray(responses)

    def remainder_responses(self) -> Array:
        """(readings, entries): the fields' derivative by the remainder."""
        wired = self.wired
        coupled = np.tensordot(self.coupling, wired.coupling_terms, 1) * wired.shares
        return np.asarray(self.reflections + wired.by_entry(coupled))

    def rewired(self, entries: Indices) -> "TileModel":
        """The same cascade by entry under another wiring, with no wave picked out yet."""
        return replace(
            self,
            wired=Wired(self.readings, entries),
            remainder=self.cascade,
            gains=self.gains[:0],
            shapes=self.shapes[:0],
        )

    def with_wave(self, shape: Floats, gain: complex = 0j) -> "TileModel":
        gains, shapes = np.append(self.gains, gain), np.vstack([self.shapes, shape])
        return replace(self, gains=gains, shapes=shapes)

    def with_readings(self, readings: Readings) -> "TileModel":
        return replace(self, wired=Wired(readings, self.wired.entries))

    def compact(self) -> "TileModel":
        """Without the matrices that it has cached, for keeping many models at once."""
        return self.with_readings(self.readings)
