"""Where a log has its patterns: hex, ids, angles, a state a column, or a file of their own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from irsctl.core.arrays import States
from irsctl.core.layout import Layout
from irsctl.core.steering import steer, toward
from irsctl.errors import InputError
from irsctl.files.angles import label_angles
from irsctl.files.cells import looks_like_hex
from irsctl.files.columns import holds_hex, pattern_columns
from irsctl.files.patterns import Codebook, Tiles, parse_hex, read_patterns, tiles_of
from irsctl.files.patterns.codebook import check_size, state_counts
from irsctl.files.patterns.grids import from_grid
from irsctl.files.patterns.hexadecimal import hex_digits
from irsctl.files.patterns.reading import read_sequence
from irsctl.files.patterns.tables import state_columns, state_reader
from irsctl.files.table import Row, Table

_LISTED = re.compile(r"\[?\s*\d+(?:[\s,;]+\d+)+\s*\]?")


class PatternFile:
    """The file that `--patterns` names. It is read when, and as, the log turns out to need it."""

    def __init__(self, path: Path, tiles: Tiles) -> None:
        self.path, self._tiles = path, tiles
        self._codebooks: dict[str, Codebook] = {}

    def codebook(self, tiles: Tiles) -> Codebook:
        if str(tiles) not in self._codebooks:
            self._codebooks[str(tiles)] = read_patterns(self.path, tiles)
        return self._codebooks[str(tiles)]

    @cached_property
    def sequence(self) -> Sequence[States]:
        return read_sequence(self.path, self._tiles)


@dataclass(frozen=True)
class LogPatterns:
    of: Callable[[Row], States]
    columns: Sequence[int] = ()
    notes: list[str] = field(default_factory=list)


def find_patterns(
    table: Table, layout: Layout, names: Sequence[str], file: PatternFile | None
) -> LogPatterns:
    """`names` are the user's: one column, one for each tile, or `FIRST:LAST` for a state each."""
    tiles = tiles_of(layout)
    unused = [f"{table.path}: this holds its patterns, so --patterns is not used."] * bool(file)
    if "states" in table.blocks:
        if names:
            raise InputError(
                f"{table.path}: its patterns are no column. Leave --pattern-column out."
            )
        states = _block(table, tiles)
        return LogPatterns(lambda row: states[row.place], (), unused)
    span = _named_span(table, names, layout.elements) if names else state_columns(table, tiles)
    if span is not None:
        return LogPatterns(state_reader(table, span, tiles), span, unused)
    if file and not names and _has_readings_alone(table):
        return _in_order(table, file)
    whole = (lambda: file.codebook(tiles)) if file else None
    columns = pattern_columns(table, names, tiles, whole)
    parts = [tiles] if len(columns) == 1 else [[tile] for tile in tiles]
    readers, notes = [], []
    for column, own in zip(columns, parts, strict=True):
        cells = table.sample(column)
        if (
            holds_hex(cells, hex_digits(own))
            or any(map(looks_like_hex, cells))
            or _lists(cells, own)
        ):
            ids = file and not all(looks_like_hex(cell) or _lists([cell], own) for cell in cells)
            readers.append(_cell_reader(own, file.codebook(own) if file and ids else None))
            notes = [] if ids else unused
        elif file:
            readers.append(_cell_reader(own, file.codebook(own)))
        else:
            readers.append(_steering(table, column, layout, len(columns) == 1))
            notes = [
                f"{table.path}: the rows have angles and no patterns, so each is taken as ideal "
                "steering of a wave from straight ahead. Give the true patterns with --patterns."
            ]
    known: dict[tuple[str, ...], States] = {}

    def states_of(row: Row) -> States:
        cells = tuple(row.cells[column] for column in columns)
        if cells not in known:
            check_size((len(known) + 1) * layout.elements, "the log")
            known[cells] = np.concatenate([r(c) for r, c in zip(readers, cells, strict=True)])
        return known[cells]

    return LogPatterns(states_of, columns, notes)


def _block(table: Table, tiles: Tiles) -> Sequence[States]:
    own = table.constants.get("tiles", tiles)
    if own != tiles:
        raise InputError(
            f"{table.path}: this run's tiles (rows, columns, states) are {own}, "
            f"and the bench's are {tiles}."
        )
    states = table.blocks["states"]
    if isinstance(states, np.ndarray):
        if states.shape[1] != len(state_counts(tiles)):
            raise InputError(f"{table.path}: its patterns are not of its own tiles.")
        return list(from_grid(states, tiles, table.path).states)
    return list(states)


def _named_span(table: Table, names: Sequence[str], elements: int) -> range | None:
    first, colon, last = names[0].partition(":")
    if len(names) > 1 or not colon or names[0] in table.names:
        return None
    span = range(table.column(first.strip()), table.column(last.strip()) + 1)
    if len(span) != elements:
        raise InputError(
            f"{table.path}: --pattern-column {names[0]} is {len(span)} columns, "
            f"and the surface has {elements} elements."
        )
    return span


def _has_readings_alone(table: Table) -> bool:
    return table.width == 0 or (table.width == 1 and "traces" not in table.blocks)


def _in_order(table: Table, file: PatternFile) -> LogPatterns:
    if len(file.sequence) != len(table.rows):
        raise InputError(
            f"{table.path}: its {len(table.rows)} readings have no ids, so each needs a pattern "
            f"of its own, in order; {file.path} has {len(file.sequence)}."
        )
    return LogPatterns(lambda row: file.sequence[row.place])


def _lists(cells: list[str], tiles: Tiles) -> bool:
    """Whether most cells spell out every state: `0110…` or `[0, 1, 1, 0, …]`."""
    return 2 * sum(_listed(cell, tiles) is not None for cell in cells[:50]) > len(cells[:50])


def _listed(cell: str, tiles: Tiles) -> list[str] | None:
    elements = sum(tile[0] * tile[1] for tile in tiles)
    if len(cell) > 8 * elements or (elements == hex_digits(tiles) and cell.isdecimal()):
        return None
    states = list(cell) if cell.isdecimal() else []
    states = re.findall(r"\d{1,9}", cell) if _LISTED.fullmatch(cell) else states
    return states if len(states) == elements >= 8 else None


def _cell_reader(tiles: Tiles, codebook: Codebook | None) -> Callable[[str], States]:
    def look_up(cell: str) -> States:
        place = codebook.find(cell) if codebook is not None else None
        if codebook is not None and place is not None:
            return np.asarray(codebook.states[place])
        if (listed := _listed(cell, tiles)) is not None:
            states = np.array(list(map(int, listed)))
            if (states >= state_counts(tiles)).any():
                raise InputError(
                    f"the pattern holds state {states.max()}, which the surface lacks."
                )
            return states.astype(np.uint8)
        if codebook is not None and not looks_like_hex(cell):
            raise InputError(f"the pattern file has no id {cell!r:.40}; it has {codebook.listing}.")
        return parse_hex(cell, tiles)

    return look_up


def _steering(table: Table, column: int, layout: Layout, whole: bool) -> Callable[[str], States]:
    cells, name = table.sample(column), table.names[column]
    if not whole or not cells or label_angles(cells, name) is None:
        tiles = tiles_of(layout)
        raise InputError(
            f"{table.path}: column {name!r} holds no hex patterns of "
            f"{hex_digits(tiles if whole else tiles[:1])} digits. "
            "If it holds their ids, give the pattern file with --patterns."
        )

    def steered(cell: str) -> States:
        angles = label_angles([cell], f"{name} deg")
        if angles is None:
            raise InputError(f"{cell!r:.40} holds no angles.")
        return steer(layout, toward(0), toward(*angles[0]))

    return steered
