"""Reads a pattern file, and tells its format by its content."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irsctl.core.arrays import Floats, States
from irsctl.errors import InputError
from irsctl.files.arrays import Variables, is_matlab, read_variables
from irsctl.files.cells import Line, split_lines
from irsctl.files.patterns.codebook import Codebook, Tiles, check_size, state_counts
from irsctl.files.patterns.grids import from_grid, states_name, variable_patterns
from irsctl.files.patterns.hexadecimal import guess_tiles, parse_hex
from irsctl.files.patterns.tables import (
    HEX_IN_TEXT,
    codeword_angles,
    hex_table,
    ids_and_notes,
    state_columns,
    state_of,
    state_reader,
)
from irsctl.files.table import listing, parse_table
from irsctl.files.text import content_of, decode, opened, parse_json

_BARE_HEX = re.compile(r"[!#]?0x[^./\\]*|[0-9a-f]+", re.I)
# JSON may have been pasted with a title, a comment or a code fence above it.
_JSON_START = re.compile(r'^[ \t]*(\{\s*["}]|\[\s*[\[{"]|\A\[\s*[\d\]])', re.M)
_ANGLES_FIRST = re.compile(r"\s*\[[-+\d\s.,\[\]]*\] *[;,\t|] *[!#]?\w")
"""A line of a table that starts with its list of angles, and so looks like JSON."""


class _Entry(NamedTuple):
    where: str
    id: str
    hex: str
    note: str
    angles_deg: Floats | None = None


def load_pattern(source: str, tiles: Tiles, id: str | None = None) -> States:
    """One pattern, from hex or from a file. `id` picks one where the file holds several."""
    codebook = load_codebook(source, tiles, id)
    if len(codebook) > 1:
        raise InputError(
            f"{source}: this holds {len(codebook)} patterns. Pick one with --id: "
            f"{codebook.listing}."
        )
    pattern: States = codebook.states[0]
    return pattern


def load_codebook(source: str, tiles: Tiles | None = None, id: str | None = None) -> Codebook:
    """The patterns that a command line names: hex, or a file."""
    if _BARE_HEX.fullmatch(source.strip()) and not os.path.exists(source):
        tiles = tiles or guess_tiles(source)
        codebook = Codebook.of(parse_hex(source, tiles), tiles)
    else:
        codebook = read_patterns(Path(source), tiles)
    try:
        return codebook if id is None else codebook.only(id)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def read_patterns(path: Path, tiles: Tiles | None = None) -> Codebook:
    """Without `tiles`, a grid has its own shape, and hex is taken as one bit an element."""
    found = _read(path, tiles)
    if isinstance(found, Codebook):
        return found
    tiles, states = _parsed(found, tiles, path)
    check_size(len(states) * len(states[0]), path)
    ids = [entry.id or str(place) for place, entry in enumerate(found, start=1)]
    angles = None if found[0].angles_deg is None else np.array([e.angles_deg for e in found])
    return Codebook(tiles, np.array(states), ids, [entry.note for entry in found], angles)


def read_sequence(path: Path, tiles: Tiles) -> Sequence[States]:
    """A file's patterns in order. Repeats share their memory, so there may be a great many."""
    found = _read(path, tiles)
    return list(found.states) if isinstance(found, Codebook) else _parsed(found, tiles, path)[1]


def _read(path: Path, tiles: Tiles | None) -> Codebook | list[_Entry]:
    with opened(path) as file:
        matlab = is_matlab(file, path)
        if (variables := read_variables(file, path)) is not None:
            return _from_variables(variables, tiles, path, matlab)
        text = decode(content_of(file, path), path)
    start = _JSON_START.search(text[:4096])
    if start and not _ANGLES_FIRST.match(text, start.start()):
        return _from_json(text[start.start() :].rstrip("`\n "), tiles, path)
    if HEX_IN_TEXT.search(text):
        return _table_entries(text, path)
    lines = split_lines(text, path)
    widest = max((len(line.cells) - _indent(line.cells) for line in lines), default=0)
    wide = tiles and widest > len(state_counts(tiles)) > 8
    codebook = _from_state_table(text, tiles, path) if tiles and wide else None
    return codebook or from_grid(_text_grid(lines, path), tiles, path)


def _table_entries(text: str, path: Path) -> list[_Entry]:
    table, column = hex_table(text, path)
    angles = codeword_angles(table)
    return [
        _Entry(
            f"line {row.line}",
            name,
            row.cells[column],
            note,
            None if angles is None else angles[row.place],
        )
        for row, name, note in zip(table.rows, *ids_and_notes(table, [column]), strict=True)
    ]


def _parsed(entries: list[_Entry], tiles: Tiles | None, path: Path) -> tuple[Tiles, list[States]]:
    if not entries:
        raise InputError(f"{path}: this holds no pattern.")
    known: dict[str, States] = {}
    for entry in entries:
        try:
            tiles = tiles or guess_tiles(entry.hex)
            if not known:
                elements = sum(tile[0] * tile[1] for tile in tiles)
                check_size(len({own.hex for own in entries}) * elements, "the file")
            if entry.hex not in known:
                known[entry.hex] = parse_hex(entry.hex, tiles)
        except InputError as error:
            raise InputError(f"{path}: {entry.where}: {error}") from None
    assert tiles is not None
    return tiles, [known[entry.hex] for entry in entries]


def _from_variables(
    variables: Variables, tiles: Tiles | None, path: Path, matlab: bool
) -> Codebook:
    """The file's one grid, or the one named `pattern`, `patterns` or `states`."""
    if tiles is None and "version" in variables and "tiles" in variables:  # an export
        own = np.asarray(variables["tiles"])
        if own.dtype.kind in "iu" and own.shape[1:] == (3,) and own.size and own.min() > 0:
            check_size(sum(int(rows) * int(columns) for rows, columns, _ in own), path)
            tiles = own.tolist() if own[:, 2].max() <= 256 else None
    names = states_name(variables, tiles) or states_name(variables, None)
    if not matlab and len(variables) == 1:
        names = list(variables)
    if len(names) != 1 or not isinstance(variables[names[0]], np.ndarray):
        held = listing(names) or "no matrix"
        raise InputError(f"{path}: this holds {held}. Name the grid `pattern`.")
    codebook = variable_patterns(variables, names[0], tiles, path, matlab)
    for name, value in variables.items():
        is_ids = name.lower() in ("id", "ids", "label") and np.prod(value.shape) == len(codebook)
        if is_ids and isinstance(value, np.ndarray) and value.dtype.kind in "Uiuf":
            ids = [own if isinstance(own, str) else f"{own:.15g}" for own in value.ravel().tolist()]
            return replace(codebook, ids=ids) if all(ids) else codebook
    return codebook


def _from_state_table(text: str, tiles: Tiles, path: Path) -> Codebook | None:
    """One pattern a row, with ids or descriptions beside the states."""
    table = parse_table(text, path)
    if (columns := state_columns(table, tiles)) is None:
        return None
    if table.warnings:
        raise InputError(table.warnings[0])
    states_of, states = state_reader(table, columns, tiles), []
    for row in table.rows:
        try:
            states.append(states_of(row))
        except InputError as error:
            raise InputError(f"{path}: line {row.line}: {error}") from None
    ids, notes = ids_and_notes(table, columns)
    ids = [name or str(place) for place, name in enumerate(ids, start=1)]
    return Codebook(tiles, np.array(states), ids, notes, codeword_angles(table))


def _from_json(text: str, tiles: Tiles | None, path: Path) -> Codebook | list[_Entry]:
    """`{"PATTERNS": [{"ID", "DESC", "HEX"}]}`, a grid, or what a command prints with --json."""
    try:
        value = parse_json(text, path, lambda keys: {k.strip().lower(): keys[k] for k in keys})
        if isinstance(value, dict):
            value = value.get("patterns", value.get("states", [value]))
        if not isinstance(value, list):
            raise ValueError('"PATTERNS" must be a list')
        if value and not isinstance(value[0], dict | str):
            return from_grid(np.array(value), tiles, path)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a JSON pattern file: {error}") from None
    return [_json_entry(place, item, path) for place, item in enumerate(value, start=1)]


def _json_entry(place: int, item: Any, path: Path) -> _Entry:
    fields = item if isinstance(item, dict) else {"hex": item}
    if not isinstance(fields.get("hex"), str):
        raise InputError(f'{path}: pattern {place} has no "HEX" text.')
    name, note = ("" if fields.get(key) is None else str(fields[key]) for key in ("id", "desc"))
    return _Entry(f"pattern {place}", name.strip(), fields["hex"], note.strip())


def _text_grid(lines: list[Line], path: Path) -> np.ndarray:
    margin = min((_indent(line.cells) for line in lines if len(line.cells) > 1), default=0)
    rows: list[list[float | None]] = []
    for place, cells in lines:
        values = [state_of(cell) for cell in cells[margin:]]
        # A title or a header is mostly words; a row with one slip in it is mostly numbers.
        if 2 * values.count(None) >= len(values) or cells[0].startswith("#"):
            continue
        if None in values:
            cell = cells[margin + values.index(None)]
            raise InputError(f"{path}: line {place}: {cell!r:.30} is not a state.")
        if rows and len(values) != len(rows[0]):
            raise InputError(
                f"{path}: line {place} has {len(values)} states, "
                f"and the lines above have {len(rows[0])}."
            )
        rows.append(values)
    if not rows:
        raise InputError(f"{path}: this holds no pattern: neither hex nor a grid of states.")
    grid = np.array(rows, dtype=np.float64)
    # pandas heads the columns with their numbers.
    numbered = len(grid) > 1 and np.array_equal(grid[0], np.arange(grid.shape[1]))
    return grid[1:] if numbered and grid.shape[1] > 2 and grid[1:].max() <= 1 else grid


def _indent(cells: list[str]) -> int:
    return next(place for place, cell in enumerate(cells) if cell)
