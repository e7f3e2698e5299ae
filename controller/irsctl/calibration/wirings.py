"""The ordinary ways in which a pattern's entries run over a board."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, get_args

import numpy as np

from irsctl.core.arrays import Indices

Order = Literal["rows", "columns"]
Corner = Literal["top-left", "top-right", "bottom-left", "bottom-right"]

_REVERSED_RUNS = (8, 4, 2, 16)
"""Entries in a byte at 1, 2 and 4 bits an element, and in a 16-bit shift register."""
_SMALLEST_BLOCK = 8
"""Elements on one driver chip. Smaller blocks multiply the candidates and are not built."""


@dataclass(frozen=True)
class Wiring:
    """Entries fill a block line by line, and the blocks fill the board in the same manner."""

    order: Order = "rows"
    serpentine: bool = False
    """Every other line runs backwards."""
    start: Corner = "top-left"
    """Where a block's first entry is, seen from the front."""
    block: tuple[int, int] | None = None
    """Rows and columns. None means that the board is one block."""
    block_order: Order = "rows"
    block_serpentine: bool = False
    block_start: Corner = "top-left"
    reverse_every: int = 1
    """The entries are reversed in runs of this many, as when a byte's bits leave backwards."""

    def entries(self, rows: int, columns: int) -> Indices:
        """(rows, columns): the entry that controls each element."""
        height, width = self.block or (rows, columns)
        if rows % height or columns % width:
            raise ValueError(f"blocks of {height}×{width} do not fill {rows}×{columns} elements.")
        if (rows * columns) % self.reverse_every:
            raise ValueError(
                f"{rows * columns} entries do not divide into runs of {self.reverse_every}."
            )
        within = _path(height, width, self.order, self.serpentine, self.start)
        shape = rows // height, columns // width
        blocks = _path(*shape, self.block_order, self.block_serpentine, self.block_start)
        entries = blocks[:, None, :, None] * (height * width) + within[None, :, None, :]
        run = self.reverse_every
        return np.asarray(entries + run - 1 - 2 * (entries % run)).reshape(rows, columns)

    @property
    def rarity(self) -> float:
        """Minus the log of the prior odds against plain rows: each twist makes a wiring rarer."""
        twists = (
            (self.order != "rows", 1.5),
            (self.serpentine, 1.5),
            (self.block is not None, 3.0),
            (self.block is not None and self.block[0] != self.block[1], 2.0),
            (self.block_order != self.order, 1.5),
            (self.block_serpentine, 1.5),
            (self.block_start != self.start, 4.0),
            (self.reverse_every > 1, 2.0),
            (self.reverse_every not in (1, 8), 2.0),
        )
        unblocked = (*twists[:2], *twists[-2:])
        return sum(cost for present, cost in (twists if self.block else unblocked) if present)

    def __str__(self) -> str:
        text = _path_text(self.order, self.serpentine, self.start)
        if self.block is not None:
            blocks = _path_text(self.block_order, self.block_serpentine, self.block_start)
            text = f"{self.block[0]}×{self.block[1]} blocks in {blocks}, each in {text}"
        if self.reverse_every > 1:
            text += f", reversed in runs of {self.reverse_every}"
        return text


@lru_cache(maxsize=4)
def ordinary_wirings(
    rows: int, columns: int, start: Corner = "top-left", rarest: float = np.inf
) -> tuple[tuple[Wiring, ...], Indices]:
    """The ordinary wirings, commonest first, and their entries (wirings, rows·columns).

    No readings tell a wiring from its mirror images, so one stands for all four.
    """
    distinct: dict[bytes, tuple[Wiring, Indices]] = {}
    for wiring in sorted(_candidates(rows, columns, start), key=lambda wiring: wiring.rarity):
        if wiring.rarity > rarest:
            break
        entries = wiring.entries(rows, columns)
        distinct.setdefault(mirror_key(entries), (wiring, entries.ravel()))
    wirings, entries_of_each = zip(*distinct.values(), strict=True)
    return wirings, np.array(entries_of_each, dtype=np.int32)


def mirror_key(entries: Indices) -> bytes:
    """Equal for (rows, columns) wirings that are mirror images of each other."""
    grid = entries.astype(np.int32)
    return min(grid[::down, ::across].tobytes() for down in (1, -1) for across in (1, -1))


def _candidates(rows: int, columns: int, start: Corner) -> Iterator[Wiring]:
    paths = list(itertools.product(get_args(Order), (False, True)))
    runs = [1, *(run for run in _REVERSED_RUNS if (rows * columns) % run == 0)]
    blocks = [
        (height, width)
        for height, width in itertools.product(_divisors(rows), _divisors(columns))
        if _SMALLEST_BLOCK <= height * width < rows * columns
    ]
    for (order, serpentine), run in itertools.product(paths, runs):
        whole = Wiring(order, serpentine, start, reverse_every=run)
        yield whole
        if run not in (1, 8):
            continue
        for block, (outer, winding), corner in itertools.product(blocks, paths, get_args(Corner)):
            yield replace(
                whole, block=block, block_order=outer, block_serpentine=winding, block_start=corner
            )


def _divisors(count: int) -> list[int]:
    return [part for part in range(2, count + 1) if count % part == 0] or [1]


@lru_cache(maxsize=1024)
def _path(rows: int, columns: int, order: Order, serpentine: bool, start: Corner) -> Indices:
    lines = np.arange(rows * columns).reshape(-1, columns if order == "rows" else rows)
    if serpentine:
        lines[1::2] = lines[1::2, ::-1]
    grid = lines if order == "rows" else lines.T
    return grid[:: -1 if "bottom" in start else 1, :: -1 if "right" in start else 1]


def _path_text(order: Order, serpentine: bool, start: Corner) -> str:
    corner = "" if start == "top-left" else f" from the {start.replace('-', ' ')}"
    return f"{'serpentine ' * serpentine}{order}{corner}"
