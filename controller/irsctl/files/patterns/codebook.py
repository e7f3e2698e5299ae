"""Named patterns for one surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from irsctl.core.arrays import Floats, Indices, States
from irsctl.core.layout import Layout
from irsctl.errors import InputError
from irsctl.files.angles import ANGLE_NAME, label_angles
from irsctl.files.cells import number
from irsctl.files.text import folded

Tiles = Sequence[Sequence[int]]
"""Each tile's rows, columns and number of states."""

MOST_STATES = 1 << 27
"""Patterns times elements, in one file."""


def tiles_of(layout: Layout) -> list[tuple[int, int, int]]:
    return [(tile.rows, tile.columns, len(tile.states)) for tile in layout.tiles]


def state_counts(tiles: Tiles) -> Indices:
    """(elements,): how many states each element has."""
    return np.repeat([tile[2] for tile in tiles], [tile[0] * tile[1] for tile in tiles])


def check_size(states: int, where: object) -> None:
    if states > MOST_STATES:
        raise InputError(f"{where}: too large; the limit is {MOST_STATES:,} states in all.")


@dataclass(frozen=True, eq=False)
class Codebook:
    tiles: Tiles
    states: States
    """(patterns, elements)"""
    ids: Sequence[str]
    notes: Sequence[str]
    """What the file says of each pattern: a description, or its angles."""
    angles_deg: Floats | None = None
    """(patterns, 1 or 2): azimuth and elevation, where they have columns of their own."""

    @classmethod
    def of(cls, states: Sequence[int] | np.ndarray, tiles: Tiles) -> Self:
        """One pattern or several, numbered from 1."""
        rows = np.atleast_2d(np.asarray(states, dtype=np.uint8))
        return cls(tiles, rows, [str(n + 1) for n in range(len(rows))], [""] * len(rows))

    def __len__(self) -> int:
        return len(self.states)

    def find(self, name: str) -> int | None:
        """The place of the pattern with this id, or else with this description."""
        place = self._places.get(_key(name))
        if place == -1:
            raise InputError(f"several different patterns are called {name!r:.60}.")
        return place

    def only(self, name: str) -> Self:
        place = self.find(name)
        if place is None:
            raise InputError(f"there is no pattern {name!r:.60}. The ids are {self.listing}.")
        part = slice(place, place + 1)
        return type(self)(self.tiles, self.states[part], self.ids[part], self.notes[part])

    def angles(self, place: int) -> tuple[float, ...] | None:
        """A pattern's azimuth, or azimuth and elevation, where the ids or the notes give them."""
        if self._angles_deg is None or np.isnan(self._angles_deg[place]).any():
            return None
        return tuple(self._angles_deg[place].tolist())

    @cached_property
    def _angles_deg(self) -> Floats | None:
        angles = label_angles(self.ids) if self.angles_deg is None else self.angles_deg
        named = angles is None and ANGLE_NAME.search(self.notes[0])
        return label_angles(self.notes) if named else angles

    @property
    def listing(self) -> str:
        shown = self.ids if len(self) <= 6 else [*self.ids[:3], "...", self.ids[-1]]
        return ", ".join(name if name == "..." else f"{name!r:.30}" for name in shown)

    @cached_property
    def _places(self) -> dict[str | float, int]:
        """−1 marks a name that different patterns share."""
        places: dict[str | float, int] = {}
        for names in (self.notes, self.ids):
            own: dict[str | float, int] = {}
            for place, key in enumerate(map(_key, names)):
                first = own.setdefault(key, place)
                if first >= 0 and not np.array_equal(self.states[first], self.states[place]):
                    own[key] = -1
            places |= own
        places.pop("", None)
        return places


def _key(name: str) -> str | float:
    """7, 07 and 7.0 are one id: spreadsheets turn one into another."""
    value = number(name.strip())
    return value if value is not None and abs(value) < 1e15 else folded(name)
