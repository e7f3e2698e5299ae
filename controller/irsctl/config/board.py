"""The keys of a `[[surface]]` that say how its board is built."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from irsctl.calibration.wirings import Corner, Order, Wiring
from irsctl.config.reading import Section
from irsctl.core.arrays import Indices

_STRONGEST_COUPLING = 10.0
"""Measured boards have under 1. Far more is a slip of the pen."""

Count = Annotated[int, Field(ge=1, le=1 << 20)]
Index = Annotated[int, Field(ge=0, le=1 << 20)]
Place = tuple[Index, Index]
"""Row and column, from 0 at the top left."""
CouplingPart = Annotated[float, Field(ge=-_STRONGEST_COUPLING, le=_STRONGEST_COUPLING)]


class WiringConfig(Section):
    """Which entry of a pattern controls each element. The first keys are those of `Wiring`."""

    order: Order = "rows"
    serpentine: bool = False
    start: Corner = "top-left"
    block: tuple[Count, Count] | None = None
    block_order: Order = "rows"
    block_serpentine: bool = False
    block_start: Corner = "top-left"
    reverse_every: Count = 1
    map: list[list[Annotated[int, Field(ge=-1, le=1 << 20)]]] | None = None
    shared: tuple[Count, Count] = (1, 1)
    absent: list[Place] = Field(default_factory=list)

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if self.map is not None and self._described != Wiring():
            raise ValueError("a 'map' says it all: leave out the keys that describe an order.")
        plain = Wiring(self.order, self.serpentine, self.start, reverse_every=self.reverse_every)
        if self.block is None and self._described != plain:
            raise ValueError("the keys that start with 'block_' need 'block = [rows, columns]'.")
        return self

    @property
    def _described(self) -> Wiring:
        return Wiring(**{field.name: getattr(self, field.name) for field in fields(Wiring)})

    @property
    def ordinary(self) -> Wiring | None:
        """None for a free map."""
        return self._described if self.map is None else None

    def rewired(self, wiring: Wiring, rows: int, columns: int) -> "WiringConfig":
        """`wiring`, with the same elements absent."""
        absent = np.argwhere(self.entries(rows, columns) < 0).tolist()
        return WiringConfig(**asdict(wiring), absent=absent)

    def keys(self) -> dict[str, Any]:
        """As a config would hold them. `order` is always there, so that the table is not empty."""
        first = {"order": self.order} if self.map is None else {}
        return first | self.model_dump(exclude_defaults=True)

    def entries(self, rows: int, columns: int) -> Indices:
        """(rows, columns), with −1 for absent elements. Raises ValueError if it does not fit."""
        if self.map is None:
            grid = self._described.entries(rows, columns)
        elif len(self.map) != rows or any(len(row) != columns for row in self.map):
            raise ValueError(f"'map' needs {rows} rows of {columns} entries.")
        elif (grid := np.array(self.map)).max() >= grid.size:
            raise ValueError(
                f"'map' holds {grid.max()}, but entries count from 0 to {grid.size - 1}."
            )
        height, width = self.shared
        if rows % height or columns % width:
            raise ValueError(f"groups of {height}×{width} do not fill {rows}×{columns} elements.")
        leaders = grid[::height, ::width].repeat(height, 0).repeat(width, 1)
        return without(np.where(grid < 0, -1, leaders), self.absent, "absent")


class BoardKeys(Section):
    wiring: WiringConfig = WiringConfig()
    coupling: tuple[CouplingPart, CouplingPart] | None = None
    calibration: Path | None = None
    calibration_tile: Count | None = None

    @model_validator(mode="after")
    def _names_a_file(self) -> Self:
        if self.calibration_tile is not None and self.calibration is None:
            raise ValueError("'calibration_tile' needs 'calibration'.")
        return self


def without(entries: Indices, places: list[Place], key: str) -> Indices:
    """(rows, columns) entries, with −1 at the `places` that a config's `key` lists."""
    entries = entries.copy()
    for row, column in places:
        if row >= entries.shape[0] or column >= entries.shape[1]:
            raise ValueError(
                f"{key!r} holds [{row}, {column}], which is not on {entries.shape[0]}×"
                f"{entries.shape[1]} elements. Rows and columns count from 0."
            )
        entries[row, column] = -1
    if (entries < 0).all():
        raise ValueError("no element is left.")
    return entries
