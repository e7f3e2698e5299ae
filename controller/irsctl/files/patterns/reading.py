"""Reads a pattern file, and tells its format by its content."""

import json
import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irsctl.core.arrays import States
from irsctl.errors import InputError
from irsctl.files.cells import MOST_LINES, number, split_lines
from irsctl.files.patterns.codebook import Codebook, Tiles, check_size, state_counts
from irsctl.files.patterns.grids import from_grid, mat_grid, npy_grid
from irsctl.files.patterns.hexadecimal import guess_tiles, parse_hex
from irsctl.files.text import decode, read_bytes

_MOST_JSON_VALUES = 10_000_000
_BARE_HEX = re.compile(r"[!#]?0x[^./\\]*|[0-9a-f]+", re.I)
_HEX_IN_LINE = re.compile(r"(?<![\w.])(?:[!#]?0x\w*|[0-9a-f]{16}\w*)", re.I)
# JSON may have been pasted with a title, a comment or a code fence above it.
_JSON_START = re.compile(r'^[ \t]*(\{\s*["}]|\[\s*[\[{"]|\A\[\s*[\d\]])', re.M)
_PADDING = " \t\xa0;,\"'"


class _Entry(NamedTuple):
    where: str
    id: str
    hex: str
    note: str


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
    content = read_bytes(path)
    if content.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return from_grid(npy_grid(content, path), tiles, path)
    if content.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return from_grid(mat_grid(content, path), tiles, path)
    text = decode(content, path)
    if start := _JSON_START.search(text[:4096]):
        return _from_json(text[start.start() :].rstrip("`\n "), tiles, path)
    if _HEX_IN_LINE.search(text):
        return _from_entries(list(_line_entries(text, path)), tiles, path)
    return from_grid(_text_grid(text, path), tiles, path)


def _from_entries(entries: list[_Entry], tiles: Tiles | None, path: Path) -> Codebook:
    if not entries:
        raise InputError(f"{path}: this holds no pattern.")
    states: list[States] = []
    for entry in entries:
        try:
            tiles = tiles or guess_tiles(entry.hex)
            if not states:
                check_size(len(entries) * len(state_counts(tiles)), "the file")
            states.append(parse_hex(entry.hex, tiles))
        except InputError as error:
            raise InputError(f"{path}: {entry.where}: {error}") from None
    assert tiles is not None
    ids = [entry.id or str(place) for place, entry in enumerate(entries, start=1)]
    return Codebook(tiles, np.array(states), ids, [entry.note for entry in entries])


def _line_entries(text: str, path: Path) -> Iterator[_Entry]:
    """`index;hex;[[angles]]`, `!0x… [n]` or hex alone. Lines with no pattern are titles."""
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{path}: too many lines; the limit is {MOST_LINES:,}.")
    for place, line in enumerate(text.split("\n"), start=1):
        found = _HEX_IN_LINE.search(line)
        if found is None or re.match(r"\s*(#(?!0[xX])|//|%)", line):
            continue
        name, note = line[: found.start()].strip(_PADDING), line[found.end() :].strip(_PADDING)
        if not name and (index := re.fullmatch(r"\[\s*(\d+)\s*\]|(\d+)", note)):
            name, note = index[1] or index[2], ""
        elif not note and (described := re.fullmatch(r'(\d+) *[;,\t] *"?([^\W\d].*)', name)):
            name, note = described.groups()
        yield _Entry(f"line {place}", name, found[0], note)


def _from_json(text: str, tiles: Tiles | None, path: Path) -> Codebook:
    """`{"PATTERNS": [{"ID", "DESC", "HEX"}]}`, a grid, or what a command prints with --json."""
    if sum(map(text.count, ",[{")) > _MOST_JSON_VALUES:
        raise InputError(f"{path}: too many values; the limit is {_MOST_JSON_VALUES:,}.")
    try:
        value = _parse_json(text)
        if isinstance(value, dict):
            value = value.get("patterns", value.get("states", [value]))
        if not isinstance(value, list):
            raise ValueError('"PATTERNS" must be a list')
        if value and not isinstance(value[0], dict | str):
            return from_grid(np.array(value), tiles, path)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a JSON pattern file: {error}") from None
    entries = [_json_entry(place, item, path) for place, item in enumerate(value, start=1)]
    return _from_entries(entries, tiles, path)


def _parse_json(text: str) -> Any:
    load = partial(json.loads, object_hook=lambda d: {key.strip().lower(): d[key] for key in d})
    try:
        return load(text)
    except json.JSONDecodeError:  # files edited by hand often keep a comma after the last item
        return load(re.sub(r",(?=\s*[\]}])", "", text))


def _json_entry(place: int, item: Any, path: Path) -> _Entry:
    fields = item if isinstance(item, dict) else {"hex": item}
    if not isinstance(fields.get("hex"), str):
        raise InputError(f'{path}: pattern {place} has no "HEX" text.')
    name, note = ("" if fields.get(key) is None else str(fields[key]) for key in ("id", "desc"))
    return _Entry(f"pattern {place}", name.strip(), fields["hex"], note.strip())


def _text_grid(text: str, path: Path) -> np.ndarray:
    lines = split_lines(text, path)
    margin = min((_indent(line.cells) for line in lines if len(line.cells) > 1), default=0)
    rows: list[list[float | None]] = []
    for place, cells in lines:
        values = [_state(cell) for cell in cells[margin:]]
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


def _state(cell: str) -> float | None:
    return {"0": 0.0, "1": 1.0, "false": 0.0, "true": 1.0}.get(cell.lower(), number(cell))
