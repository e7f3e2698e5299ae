"""Tells which of a log's columns hold the pattern and the power: by name, or else by content."""

import re
from collections.abc import Callable, Collection, Sequence
from statistics import median

from irsctl.errors import InputError
from irsctl.files.angles import ANGLE_NAME, SIGNED, label_angles
from irsctl.files.cells import looks_like_hex, number
from irsctl.files.patterns import Codebook, Tiles
from irsctl.files.patterns.hexadecimal import hex_digits
from irsctl.files.table import PATTERN_NAME, POWER_NAME, RESULT_NAME, Table, listing

_LOWEST_CARRIER_HZ = 1e6
_MOST_SEARCHED = 64
"""Columns that are looked into for patterns: those of a wide table stand first."""
_TRANSMITTED = re.compile(r"(?<![a-z])tx|transmit|generator|noise|ref", re.I)
_BOARD_NAME = re.compile(r"(?:ris|irs|board|tile|surface|panel)[\W_]*\d", re.I)


def holds_hex(cells: list[str], digits: int) -> bool:
    """Whether most cells are marked as hex, or are hex of the right length."""
    pattern = re.compile(rf"[!#]?0x.*|[0-9a-f]{{{digits}}}", re.I)
    return 2 * sum(bool(pattern.fullmatch(cell)) for cell in cells) > len(cells)


def pattern_columns(
    table: Table, names: Sequence[str], tiles: Tiles, codebook: Callable[[], Codebook] | None
) -> list[int]:
    """One column, or one for each tile in turn."""
    if names:
        if len(names) not in (1, len(tiles)):
            raise InputError(
                f"--pattern-column names {len(names)} columns, one for each board, "
                f"and the bench has {len(tiles)} [[surface]]."
            )
        return [table.column(name) for name in names]
    columns = [c for c in range(table.width) if c < _MOST_SEARCHED or c >= table.width - 16]
    named = [column for column in columns if PATTERN_NAME.search(table.names[column])]
    digits = {hex_digits(tiles), hex_digits(tiles[:1])}
    hexes = [c for c in columns if any(holds_hex(table.sample(c), own) for own in digits)]
    found = [column for column in hexes if column in named] or hexes or named
    boards = [column for column in columns if _BOARD_NAME.search(table.names[column])]
    if per_tile := _per_tile(table, hexes or boards or found, tiles, bool(hexes)):
        return per_tile
    if len(found) != 1 and codebook is not None:
        found = _id_columns(table, found or columns, codebook())
    # Hex for another surface is found too, so that the error can say what is wrong with it.
    found = found or [c for c in columns if any(map(looks_like_hex, table.sample(c)[:20]))]
    if not found and table.headed and table.width and (labels := table.sample(0)):
        wide = table.width == 2 or len(decibel_columns(table)) >= table.width - 1
        found = [0] if wide and label_angles(labels, table.names[0]) is not None else []
    if len(found) > 1 and not hexes and "label" in table.names:  # an export without patterns
        found = [table.names.index("label")]
    if len(found) == 1:
        return found
    if codebook is None and not found:
        raise InputError(
            f"{table.path}: no column holds hex patterns. If one holds their ids, give the "
            "pattern file with --patterns."
        )
    raise InputError(
        f"{table.path}: cannot tell which column holds the patterns. "
        f"Name it with --pattern-column: {listing(table.names)}."
    )


def power_column(table: Table, name: str | None, pattern: Collection[int]) -> int:
    if name is not None:
        if (column := table.column(name)) in pattern:
            raise InputError(f"{table.path}: column {name!r} holds the patterns, not the powers.")
        return column
    found = power_candidates(table, pattern)
    if len(found) == 1:
        return found[0]
    others = found or sorted(set(range(table.width)) - set(pattern))
    if not others:
        raise InputError(f"{table.path}: there is no column of powers.")
    raise InputError(
        f"{table.path}: cannot tell which column holds the power. Name it with --power-column: "
        f"{listing([table.names[column] for column in others])}."
    )


def power_candidates(table: Table, pattern: Collection[int]) -> list[int]:
    """The columns that may hold the received power, of those that do not hold the patterns."""
    pattern = set(pattern)
    others = [c for c in range(table.width) if c not in pattern and not _is_angle(table.names[c])]
    if exact := [column for column in others if table.names[column] == "power_dbm"]:
        others = exact if "time_s" in table.names else others  # an export
    received = dict.fromkeys(c for c in others if not _TRANSMITTED.search(table.names[c]))
    named = [column for column in others if POWER_NAME.search(table.names[column])]
    named = [column for column in named if column in received] or named
    results = [c for c in received if RESULT_NAME.search(table.names[c]) and _values(table, c) > 1]
    decibels = sorted(set(decibel_columns(table)).intersection(others))
    # A `Power` that hardly changes, beside a column that does, is the transmitter's.
    if named and all(_values(table, c) == 1 or (results and _is_stepped(table, c)) for c in named):
        varied = [c for c in decibels if c in received and not _is_stepped(table, c)]
        return sorted(set(results) - set(named)) or varied or named
    if named or results:
        return [column for column in named if _values(table, column) > 1] or results or named
    numeric = [column for column in others if abs(_typical(table, column)) < _LOWEST_CARRIER_HZ]
    # Positions stand before the pattern, and what was measured after it.
    last = max(pattern, default=-1)
    after = [column for column in numeric if column > last or last == table.width - 1]
    varied = [column for column in after if _values(table, column) > 1]
    found = sorted(set(decibels).intersection(after)) or varied or after or decibels
    return found or others * (len(others) == 1)


def decibel_columns(table: Table) -> list[int]:
    """The columns whose values are typical of received power in dBm."""
    return [column for column in range(table.width) if -200 < _typical(table, column) < -10]


def _is_angle(name: str) -> bool:
    """`azimuth` holds angles; `azimuth=30` holds the powers that were read there."""
    return bool(ANGLE_NAME.search(name)) and not SIGNED.search(name) and not POWER_NAME.search(name)


def _values(table: Table, column: int) -> int:
    """How many different numbers a sample of the column holds."""
    return len({number(cell) for cell in set(table.sample(column))} - {None})


def _is_stepped(table: Table, column: int) -> bool:
    return _values(table, column) <= max(len(table.sample(column)) // 4, 1)


def _per_tile(table: Table, columns: list[int], tiles: Tiles, are_hex: bool) -> list[int]:
    """Columns such as `PatternRIS0` and `PatternRIS1`, in the order of their numbers."""
    names = [table.names[column] for column in columns]
    if len(columns) < 2 or len({re.sub(r"\d+", "0", name) for name in names}) > 1:
        return []
    if not table.headed and not (are_hex and len(columns) == len(tiles)):
        return []
    if len(set(names)) < len(names) or any(_typical(table, column) < 0 for column in columns):
        return []
    if len(columns) != len(tiles):
        raise InputError(
            f"{table.path}: {listing(names)} look like the patterns of {len(columns)} boards, and "
            f"the bench has {len(tiles)} [[surface]]. Add the rest, or pick with --pattern-column."
        )
    numbers = {c: list(map(int, re.findall(r"\d{1,9}", table.names[c]))) for c in columns}
    return sorted(columns, key=numbers.__getitem__)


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
