"""Patterns in tables of text: a column of hex, or a column for each element."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from irsctl.core.arrays import Floats, States
from irsctl.errors import InputError
from irsctl.files.angles import ANGLE_NAME, angle_columns
from irsctl.files.cells import MOST_CELLS, Line, number, split_lines
from irsctl.files.patterns.codebook import Tiles, state_counts
from irsctl.files.patterns.grids import first_state
from irsctl.files.table import (
    PATTERN_NAME,
    POWER_NAME,
    Row,
    Table,
    check_width,
    counts_up,
    find_header,
)

HEX_IN_TEXT = re.compile(r"(?<![\w.])(?:[!#]?0x\w*|[0-9a-f]{16}\w*)", re.I)
_COMMENT = re.compile(r"#(?!0x|n/a$|[\w/]+[!?]$)|//|%", re.I)
"""Not a pattern, and not a spreadsheet's error."""
_ID_NAME = re.compile(
    r"(?:(?:pattern|codeword|config|beam)[\W_]*)?(id|index|idx|n[or]?\.?|num(?:ber)?|#)", re.I
)
_LABEL_NAME = re.compile(r"(?:\w+[\W_])?(?:name|label|code(?:word)?|key)", re.I)
_NOTE_NAME = re.compile(r"desc|note|comment|remark|name|label", re.I)
_INDEX = re.compile(r"\[\s*(\d{1,15})\s*\]")
_PADDING = " \t\xa0;,\"'"
_STATES = {str(state): float(state) for state in range(257)} | {"false": 0.0, "true": 1.0}


def state_of(cell: str) -> float | None:
    value = _STATES.get(cell.lower())
    return number(cell) if value is None else value


def hex_table(text: str, path: Path) -> tuple[Table, int]:
    """The lines that hold a pattern, and its column. Other lines are titles or a header."""
    lines, places = [], []
    for line in split_lines(text, path):
        place = None if _COMMENT.match(line.cells[0]) else _isolate_hex(line.cells)
        lines.append(line)
        places.append(place)
    found = Counter(place for place in places if place is not None)
    if not found:
        raise InputError(f"{path}: this holds no pattern.")
    column = found.most_common(1)[0][0]
    first = next(n for n, place in enumerate(places) if place is not None)
    usual = lines[places.index(column)].cells
    start, header = find_header(lines[:first], [], [min(found)], len(usual))
    if header and not PATTERN_NAME.search(header[min(found)]):
        header = header if len(header) == len(usual) and len(found) == 1 else None
    if header:
        column = min(found)
        widths = (len(line.cells) for line, at in zip(lines, places, strict=True) if at is not None)
        # Columns that every row has may lack a name, unless that would misplace the ids.
        header += [""] * (min(widths) - len(header)) * (not _ID_NAME.fullmatch(header[-1]))
    elif len(found) > 1:
        column = 2
    rows = []
    for line, place in list(zip(lines, places, strict=True))[start if header else 0 :]:
        if place is not None:
            rows.append(Row(line.number, _aligned(line, place, column, header, path), 1))
        elif len(found) == 1 and _is_garbled(line.cells, usual, column):
            rows.append(Row(line.number, line.cells, 1))
    width = max(len(row.cells) for row in rows)
    check_width(width, path)
    if width * len(rows) > MOST_CELLS:  # one long line makes every row as long
        raise InputError(f"{path}: too many cells; the limit is {MOST_CELLS:,}.")
    names = header or [str(place + 1) for place in range(width)]
    names += [""] * (width - len(names))
    return Table(path, names, bool(header), rows, width, True, []), column


def ids_and_notes(table: Table, pattern: Collection[int]) -> tuple[list[str], list[str]]:
    """What the columns beside the patterns say. An id is empty where there is none."""
    others = {c: table.cells(c) for c in sorted(set(range(table.width)) - set(pattern))}
    others = {column: cells for column, cells in others.items() if any(cells)}
    own = _id_columns(table, others, min(pattern))
    between = " ; " if table.headed else " "
    ids = [between.join(filter(None, (others[c][n] for c in own))) for n in range(len(table.rows))]
    ids = [found[1] if (found := _INDEX.fullmatch(name)) else name for name in ids]
    rest = [column for column in others if column not in own]
    if table.headed:
        described = [column for column in rest if _NOTE_NAME.search(table.names[column])]
        angles = [column for column in rest if ANGLE_NAME.search(table.names[column])]
        rest = described[:1] or angles or rest
    named = {c: f"{table.names[c]}=" * (table.headed and _are_numbers(others[c])) for c in rest}
    notes = [
        " ".join(named[column] + others[column][n] for column in rest if others[column][n])
        for n in range(len(table.rows))
    ]
    return ids, notes


def codeword_angles(table: Table) -> Floats | None:
    """(rows, 1 or 2), where azimuth and elevation have columns. NaN is what is no angle."""
    columns = angle_columns(table.names, range(table.width))
    angles = np.array([list(map(number, table.cells(c))) for c in columns], dtype=np.float64).T
    return np.where(np.abs(angles) <= 360, angles, np.nan) if columns else None


def state_columns(table: Table, tiles: Tiles) -> list[int] | None:
    """The columns that hold a state for each element, if the table has them, by element."""
    counts = state_counts(tiles)
    if table.width < len(counts):
        return None
    rows = [row.cells for row in table.rows if len(row.cells) >= table.width]
    columns = list(zip(*rows[:: len(rows) // 60 + 1], strict=False))[: table.width]
    like = [_are_states(cells, int(counts.max())) for cells in columns]
    spans = [list(run) for same, run in groupby(range(len(like)), like.__getitem__) if same]
    span = max(spans, key=len, default=[])
    if len(span) < len(counts):
        return None
    if len(span) > len(counts) and table.headed:
        stems = [re.sub(r"\d+", "0", table.names[column]) for column in span]
        stem = Counter(stems).most_common(1)[0][0]
        span = [column for column, own in zip(span, stems, strict=True) if own == stem]
    if len(span) == len(counts) + 1 and counts_up(table.cells(span[0])[:8], fewest=3):
        span = span[1:]
    if len(span) != len(counts) or span[-1] - span[0] + 1 != len(counts):
        raise InputError(
            f"{table.path}: columns {span[0] + 1} to {span[-1] + 1} look like states, and the "
            f"surface has {len(counts)} elements. If the bench is right, say which columns they "
            "are: `fit` takes --pattern-column FIRST:LAST."
        )
    numbered = {c: list(map(int, re.findall(r"\d{1,9}", table.names[c]))) for c in span}
    by_name = sorted(span, key=numbered.__getitem__)
    distinct = len(set(map(tuple, numbered.values()))) == len(span)
    # Of two numbers in a name, either could be the row.
    plain = all(len(own) == 1 for own in numbered.values()) or by_name == span[::-1]
    return by_name if distinct and plain else span


def state_reader(table: Table, columns: Sequence[int], tiles: Tiles) -> Callable[[Row], States]:
    counts, last = state_counts(tiles), max(columns)

    def numbers(row: Row) -> np.ndarray:
        return np.array([state_of(row.cells[column]) for column in columns], dtype=float)

    whole = [row for row in table.rows if len(row.cells) > last]
    sample = np.array([numbers(row) for row in whole[:: len(whole) // 200 + 1]])
    first = first_state(sample[~np.isnan(sample).any(axis=1)], counts) if whole else 0

    def states_of(row: Row) -> States:
        if len(row.cells) <= last:
            raise InputError("a cell is missing.")
        states = numbers(row) - first
        if not (sound := (states >= 0) & (states < counts) & (states == np.round(states))).all():
            element = int(sound.argmin())
            raise InputError(
                f"{row.cells[columns[element]]!r:.30} is not a state of element {element + 1}, "
                f"which has {first} to {first + counts[element] - 1}."
            )
        return np.asarray(states, dtype=np.uint8)

    return states_of


def _are_states(cells: tuple[str, ...], most: int) -> bool:
    """One slip does not disqualify a column, so that the error can name its line."""
    return sum(state_of(cell) not in range(most + 1) for cell in cells) <= len(cells) // 8


def _whole_numbers(cells: list[str]) -> list[int]:
    """Empty unless every cell could be an index."""
    numbers = []
    for cell in cells:
        value = number(found[1] if (found := _INDEX.fullmatch(cell)) else cell)
        if value is None or value < 0 or not value.is_integer():
            return []
        numbers.append(int(value))
    return numbers


def _are_numbers(cells: list[str]) -> bool:
    return all(number(cell) is not None for cell in cells if cell)


def _isolate_hex(cells: list[str]) -> int | None:
    """The pattern's place. Where other text shares its cell, the cell is split around it."""
    found = [(hit, n) for n, cell in enumerate(cells) if (hit := HEX_IN_TEXT.search(cell))]
    if not found:
        return None
    hit, place = max(found, key=lambda pair: ("x" in pair[0][0][:3].lower(), len(pair[0][0])))
    before, after = hit.string[: hit.start()].strip(_PADDING), hit.string[hit.end() :]
    cells[place : place + 1] = filter(None, (before, hit[0], after.strip(_PADDING)))
    return place + bool(before)


def _is_garbled(cells: list[str], usual: list[str], column: int) -> bool:
    """A row with a slip in its pattern must not pass for a title, or later rows would shift."""
    if len(cells) != len(usual) or _COMMENT.match(cells[0]):
        return False
    beside = [pair for place, pair in enumerate(zip(cells, usual, strict=True)) if place != column]
    numeric = [number(own) is not None for own, other in beside if number(other) is not None]
    if len(cells) > 2 and numeric and all(numeric):
        return True
    cell = cells[column]
    digits = len(re.findall("[0-9a-fA-F]", cell))
    return abs(len(cell) - len(usual[column])) <= 2 and digits >= max(len(cell) - 2, 4)


def _aligned(
    line: Line, place: int, column: int, header: list[str] | None, path: Path
) -> list[str]:
    """A description may hold the delimiter, or be left out."""
    cells = line.cells
    if header is None:
        if place == column:
            return cells
        return [cells[0] if place else "", " ".join(cells[1:place]), *cells[place:]]
    extra = len(cells) - len(header)
    note = next((n for n, name in enumerate(header) if _NOTE_NAME.search(name)), None)
    if note is not None and extra > 0 and place - column == extra * (note < column):
        return [
            *cells[:note],
            ", ".join(cells[note : note + extra + 1]),
            *cells[note + extra + 1 :],
        ]
    if place != column or (extra > 0 and _ID_NAME.fullmatch(header[-1])):
        raise InputError(f"{path}: line {line.number}: its cells do not match the header's.")
    return cells


def _id_columns(table: Table, others: dict[int, list[str]], pattern: int) -> list[int]:
    if table.headed:
        named = [
            (c, found[1].lower()) for c in others if (found := _ID_NAME.fullmatch(table.names[c]))
        ]
        if named:
            return [min(named, key=lambda pair: pair[1] != "id")[0]]
    distinct = [column for column, cells in others.items() if len(set(cells)) == len(cells)]
    angles = angle_columns(table.names, list(others))
    wholes = {
        column: sorted(numbers)
        for column, cells in others.items()
        if column not in angles and not POWER_NAME.search(table.names[column])
        if (numbers := _whole_numbers(cells))
    }
    counters = [c for c, n in wholes.items() if n[0] <= 1 and n == list(range(n[0], n[0] + len(n)))]
    labels = [c for c in others if table.headed and _LABEL_NAME.fullmatch(table.names[c])]
    if 0 in wholes and not table.headed and (pattern == 1 or 0 in counters):
        return [0]
    exported = [column for column in labels if table.names[column] == "label"]
    found_ids = exported or counters or [c for c in distinct if c in wholes] or labels
    before = [column for column in others if column < pattern and column not in angles]
    return found_ids[:1] or (before if not table.headed else angles[:2] or before[:1])
