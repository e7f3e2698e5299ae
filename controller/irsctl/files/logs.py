"""A lab's log of patterns and powers, in whatever layout it has."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np

from irsctl.core.arrays import Floats, Indices, States
from irsctl.core.coupling import aligned_patterns
from irsctl.core.layout import Layout
from irsctl.core.steering import path_phasors, toward
from irsctl.core.units import to_db
from irsctl.errors import InputError
from irsctl.files.angles import label_angles
from irsctl.files.cells import looks_like_hex, number
from irsctl.files.columns import decibel_columns, holds_hex, pattern_column, power_column
from irsctl.files.patterns import Codebook, parse_hex, read_patterns, tiles_of
from irsctl.files.patterns.codebook import check_size
from irsctl.files.patterns.hexadecimal import hex_digits
from irsctl.files.powers import Unit, read_powers
from irsctl.files.runs import Run
from irsctl.files.table import Row, Table, listing, parse_table, same
from irsctl.files.text import printable


@dataclass(frozen=True)
class LogOptions:
    """What the user says where the file does not."""

    columns: Sequence[str] = ()
    pattern_column: str | None = None
    power_column: str | None = None
    patterns: Path | None = None
    """The patterns, where the log has only their ids."""
    unit: Unit | None = None
    where: Sequence[tuple[str, str]] = ()
    """Keep the rows that have these values in these columns."""
    run: int | None = None


@dataclass(frozen=True, eq=False)
class Log:
    """Every reading of a file in order, and which of them the user chose."""

    patterns: States
    """(distinct patterns, elements)"""
    pattern_of: Indices
    """(rows,): each row's place in `patterns`."""
    power_dbm: Floats
    chosen: Indices
    warnings: list[str]
    in_time_order: bool = True
    """Whether one reading after another says anything about the instrument."""

    @property
    def distinct(self) -> int:
        """How many different patterns the chosen rows have."""
        return len(np.unique(self.pattern_of[self.chosen]))

    @classmethod
    def of(cls, states: Sequence[States], power_dbm: Sequence[float], warnings: list[str]) -> Self:
        places: dict[bytes, int] = {}
        pattern_of = np.array([places.setdefault(s.tobytes(), len(places)) for s in states])
        patterns = np.array([np.frombuffer(key, dtype=np.uint8) for key in places])
        return cls(patterns, pattern_of, np.array(power_dbm), np.arange(len(states)), warnings)


def parse_log(text: str, path: Path, layout: Layout, options: LogOptions) -> Log:
    table = parse_table(text, path, options.columns)
    codebook = read_patterns(options.patterns, tiles_of(layout)) if options.patterns else None
    pattern = pattern_column(table, options.pattern_column, hex_digits(tiles_of(layout)), codebook)
    power = power_column(table, options.power_column, pattern)
    read_pattern, notes = _pattern_reader(table, pattern, layout, codebook)
    known: dict[str, States] = {}

    def states_of(row: Row) -> States:
        cell = row.cells[pattern]
        if cell not in known:
            check_size((len(known) + 1) * layout.elements, "the log")
            known[cell] = read_pattern(cell)
        return known[cell]

    rows, states, powers, warnings = read_powers(table, power, options.unit, states_of)
    chosen = _choose(table, rows, options)
    log = Log.of(states, powers, warnings + notes)
    kept = [rows[place] for place in chosen]
    log.warnings.extend(_mixtures(table, kept, {pattern, power}))
    wide = len(decibel_columns(table)) > 4
    return replace(log, chosen=chosen, in_time_order=not wide)


def run_log(run: Run, path: Path, layout: Layout, options: LogOptions) -> Log:
    """A run's powers. With several transmit antennas, those under the beam that it ended on."""
    if replace(options, run=options.run or 1) != LogOptions(run=1):
        raise InputError(f"{path}: this is one run of irsctl's own; leave the table's options out.")
    if not run.rows or not run.header.tiles:
        raise InputError(f"{path}: this run holds no patterns.")
    if run.header.tiles != tiles_of(layout):
        raise InputError(
            f"{path}: this run's tiles (rows, columns, states) are {run.header.tiles}, "
            f"and the bench's are {tiles_of(layout)}."
        )
    beam, states, powers = run.rows[-1].beam, [], []
    for row in run.rows:
        assert row.states is not None
        if beam is not None and row.channel is not None:
            powers.append(to_db(float(abs(row.channel @ beam)) ** 2))
        elif beam is None or (row.beam is not None and np.array_equal(row.beam, beam)):
            powers.append(row.power_dbm)
        else:
            continue
        states.append(row.states)
    others = len(run.rows) - len(powers)
    note = [f"{path}: skipped {others} readings that were taken under other beams."] * (others > 0)
    log = Log.of(states, powers, run.warnings + note)
    # irsctl's own probes stay near the best on purpose, which would pass for lingering readings.
    return replace(log, in_time_order="random" in run.header.options)


def _pattern_reader(
    table: Table, column: int, layout: Layout, codebook: Codebook | None
) -> tuple[Callable[[str], States], list[str]]:
    """How a cell becomes a pattern: as hex, as an id, or as the angles that it steers to."""
    tiles, cells = tiles_of(layout), table.sample(column)

    def look_up(cell: str) -> States:
        place = codebook.find(cell) if codebook is not None else None
        if codebook is not None and place is not None:
            return np.asarray(codebook.states[place])
        if codebook is not None and not looks_like_hex(cell):
            raise InputError(f"the pattern file has no id {cell!r:.40}; it has {codebook.listing}.")
        return parse_hex(cell, tiles)

    def steered(cell: str) -> States:
        angles = label_angles([cell], "deg")
        if angles is None:
            raise InputError(f"{cell!r:.40} holds no angles.")
        weights = path_phasors(layout, toward(0), toward(*angles[0]))
        return np.asarray(aligned_patterns(layout, weights[None], 0j)[0])

    if (
        codebook is not None
        or holds_hex(cells, hex_digits(tiles))
        or any(map(looks_like_hex, cells))
    ):
        return look_up, []
    if cells and label_angles(cells, table.names[column]) is not None:
        return steered, [
            f"{table.path}: the rows have angles and no patterns, so each is taken as ideal "
            "steering of a wave from straight ahead. Give the true patterns with --patterns."
        ]
    raise InputError(
        f"{table.path}: column {table.names[column]!r} holds no hex patterns of "
        f"{hex_digits(tiles)} digits. If it holds their ids, give the pattern file with --patterns."
    )


def _choose(table: Table, rows: list[Row], options: LogOptions) -> Indices:
    places = [place for place, row in enumerate(rows) if options.run in (None, row.run)]
    if not places:
        raise InputError(
            f"{table.path}: there is no run {options.run}; the last is {rows[-1].run}."
        )
    for name, wanted in options.where:
        column = table.column(name)
        cells = [_cell(rows[place], column) for place in places]
        values = list(dict.fromkeys(cells))
        matching = {value for value in values if same(value, wanted)}
        if not matching:
            if (target := number(wanted)) is not None:
                values.sort(key=lambda value: abs(np.nan_to_num(number(value) or 0) - target))
            raise InputError(
                f"{table.path}: no row has {name}={wanted}. The nearest are {listing(values[:4])}."
            )
        places = [place for place, cell in zip(places, cells, strict=True) if cell in matching]
    return np.array(places)


def _mixtures(table: Table, rows: list[Row], used: set[int]) -> list[str]:
    """Warns where the rows seem to come from more than one link."""
    warnings = []
    if (runs := len({row.run for row in rows})) > 1:
        warnings.append(f"{table.path}: {runs} runs are fitted as one. Pick one with --run.")
    for column, name in enumerate(table.names[:16]):
        cells = [_cell(row, column) for row in rows]
        changes = sum(before != after for before, after in pairwise(cells))
        values = list(dict.fromkeys(cells))
        # A position stands still for many rows at a time; a counter or a clock does not.
        steady = column not in used and 0 < changes <= len(rows) // 8
        if steady and all(number(value) is not None for value in values):
            warnings.append(
                f"{table.path}: column {name!r} has {len(values)} values, which are fitted as one "
                f"position. Pick one with --where {shlex.quote(printable(f'{name}={values[0]}'))}."
            )
    return warnings


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""
