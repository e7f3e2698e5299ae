"""Tells which of a log's columns hold the pattern and the power: by name, or else by content."""

import re
from statistics import median

from irsctl.errors import InputError
from irsctl.files.angles import label_angles
from irsctl.files.cells import looks_like_hex, number
from irsctl.files.patterns import Codebook
from irsctl.files.table import PATTERN_NAME, POWER_NAME, Table, listing

_LOWEST_CARRIER_HZ = 1e6
_TRANSMITTED = re.compile(r"(?<![a-z])tx|transmit|generator|noise|ref", re.I)


def holds_hex(cells: list[str], digits: int) -> bool:
    """Whether most cells are marked as hex, or are hex of the right length."""
    pattern = re.compile(rf"[!#]?0x.*|[0-9a-f]{{{digits}}}", re.I)
    return 2 * sum(bool(pattern.fullmatch(cell)) for cell in cells) > len(cells)


def pattern_column(table: Table, name: str | None, digits: int, codebook: Codebook | None) -> int:
    if name is not None:
        return table.column(name)
    columns = range(min(table.width, 64))
    named = [column for column in columns if PATTERN_NAME.search(table.names[column])]
    found = [column for column in columns if holds_hex(table.sample(column), digits)]
    found = [column for column in found if column in named] or found or named
    if len(found) != 1 and codebook is not None:
        found = _id_columns(table, found or list(columns), codebook)
    # Hex for another surface is found too, so that the error can say what is wrong with it.
    found = found or [c for c in columns if any(map(looks_like_hex, table.sample(c)[:20]))]
    if not found and table.headed and (labels := table.sample(0)):
        wide = table.width == 2 or len(decibel_columns(table)) >= table.width - 1
        found = [0] if wide and label_angles(labels, table.names[0]) is not None else []
    if len(found) == 1:
        return found[0]
    if codebook is None and not found:
        raise InputError(
            f"{table.path}: no column holds hex patterns. If one holds their ids, give the "
            "pattern file with --patterns."
        )
    raise InputError(
        f"{table.path}: cannot tell which column holds the patterns. "
        f"Name it with --pattern-column: {listing(table.names)}."
    )


def power_column(table: Table, name: str | None, pattern: int) -> int:
    if name is not None:
        if (column := table.column(name)) == pattern:
            raise InputError(f"{table.path}: column {name!r} holds the patterns, not the powers.")
        return column
    others = [column for column in range(table.width) if column != pattern]
    named = [column for column in others if POWER_NAME.search(table.names[column])]
    found = [c for c in named if not _TRANSMITTED.search(table.names[c])] or named
    if not found:
        numeric = [c for c in others if abs(_typical(table, c)) < _LOWEST_CARRIER_HZ]
        # Positions stand before the pattern, and what was measured after it.
        after = [column for column in numeric if column > pattern or pattern == table.width - 1]
        found = [column for column in decibel_columns(table) if column in after] or after
    if len(found) == 1:
        return found[0]
    raise InputError(
        f"{table.path}: cannot tell which column holds the power. Name it with --power-column: "
        f"{listing([table.names[column] for column in found or others])}."
    )


def decibel_columns(table: Table) -> list[int]:
    """The columns whose values are typical of received power in dBm."""
    return [column for column in range(table.width) if -200 < _typical(table, column) < -10]


def _typical(table: Table, column: int) -> float:
    rows = table.rows[:: len(table.rows) // 25 + 1]
    values = (number(row.cells[column]) for row in rows if column < len(row.cells))
    return median([value for value in values if value is not None and value == value] or [1e99])


def _id_columns(table: Table, columns: list[int], codebook: Codebook) -> list[int]:
    """Those that name the most patterns. Two that name the same ones row by row count once."""
    found: dict[tuple[int | None, ...], int] = {}
    for column in columns:
        places = tuple(map(codebook.find, table.sample(column)))
        if 2 * places.count(None) < len(places):
            found.setdefault(places, column)
    most = max((len(set(places)) for places in found), default=0)
    return [column for places, column in found.items() if len(set(places)) == most]
