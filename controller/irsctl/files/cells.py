"""Splits delimited text into cells, and reads numbers as people write them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from irsctl.core.arrays import Array
from irsctl.errors import InputError

MOST_LINES = 1_000_000
MOST_CELLS = 10_000_000
MOST_COLUMNS = 100_000

_MOST_CELL_LINES = 5
"""So that a stray quotation mark in a title cannot swallow a table."""
_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?|nan", re.I)
_UNIT = re.compile(r"(?<=\d) ?(dBm|dB|[mµμunp]?W|[kMG]?Hz|°|deg)$", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_HEX = re.compile(r"[!#]?0x[0-9a-f]+|[0-9a-f]{16,}", re.I)
_BRACKETS = re.compile(r"\[[^\[\]\n]*\]")
_FILLED = re.compile(r"^[ \t;,]*+[^\n]", re.M)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Line(NamedTuple):
    number: int
    cells: list[str]
    """Trimmed, and without the empty cells at the end."""


def number(cell: str) -> float | None:
    """The cell's value, with a decimal point or comma and with or without a unit; else None."""
    if len(cell) > 64:
        return None
    if not _NUMBER.fullmatch(cell):
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
        cell = _UNIT.sub("", cell)
        if not _NUMBER.fullmatch(cell):
            if not (grouped := _GROUPED.fullmatch(cell)):
                return None
            cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", "."))


def unit_of(cell: str) -> str:
    """The unit written after a number, or nothing."""
    found = _UNIT.search(cell[-64:].replace("\xa0", " "))
    return found[1] if found else ""


def looks_like_hex(cell: str) -> bool:
    return _HEX.fullmatch(cell) is not None


def split_lines(text: str, path: Path) -> list[Line]:
    """Every line that is not blank, split at the delimiter that the file uses."""
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{path}: too many lines; the limit is {MOST_LINES:,}.")
    sample = [_BRACKETS.sub("", line) for line in _sample(text)]
    delimiter = max(_DELIMITERS, key=lambda candidate: _clarity(sample, candidate))
    if text.count(delimiter) > MOST_CELLS:
        raise InputError(f"{path}: too many cells; the limit is {MOST_CELLS:,}.")
    lines = []
    for place, line in _records(text.split("\n"), delimiter):
        if cells := _split(line, delimiter):
            lines.append(Line(place, cells))
    return lines


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `split_lines` undoes this."""
    risky = text.lstrip(" ").startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text)
    return f"'{text}" if risky else text


def csv_text(rows: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    """Rows as CSV, with every string safe to open in a spreadsheet."""
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    for row in rows:
        writer.writerow(
            spreadsheet_text(" ".join(cell.splitlines())) if isinstance(cell, str) else cell
            for cell in row
        )
    return out.getvalue()


def csv_columns(columns: Iterable[Array]) -> str:
    """As `csv_text`, from whole columns and much faster. NaN is an empty cell."""
    cells = []
    for column in columns:
        values = column.tolist()
        if column.dtype.kind in "UO":
            texts = {text: csv_text([[text]])[:-1] if text else "" for text in set(values)}
            cells.append(list(map(texts.__getitem__, values)))
        else:
            cells.append([repr(value) if value == value else "" for value in values])
    return "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, joined to the next few where a quoted cell has line breaks."""
    opens = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*+$')
    closes = re.compile(rf'(?:[^"]|"")*+" *(?:$|{re.escape(delimiter)})')
    place = 0
    while place < len(lines):
        end = place + 1
        if lines[place].count('"') % 2 and opens.search(lines[place][-4096:]):
            below = range(end, min(end + _MOST_CELL_LINES, len(lines)))
            last = next((n for n in below if '"' in lines[n]), None)
            if last is not None and lines[last].count('"') % 2 and closes.match(lines[last]):
                end = last + 1
        yield place + 1, " ".join(lines[place:end])
        place = end


def _sample(text: str) -> list[str]:
    """The starts of some lines from all over the text, without a copy of it all."""
    starts = [found.start() for found in _FILLED.finditer(text)]
    return [text[n : n + 4096].partition("\n")[0] for n in starts[:: len(starts) // 64 + 1]]


def _clarity(sample: list[str], delimiter: str) -> tuple[int, bool]:
    """How much of the sample falls into numbers and patterns when it is split here."""
    rows = [_split(line, delimiter) for line in sample if delimiter in line]
    if 2 * len(rows) < len(sample):
        return 0, False
    values = (c for row in rows for c in row if looks_like_hex(c) or number(c) is not None)
    # Spaces also stand inside cells, so they delimit only where they are clearly better.
    return sum(map(len, values)) // (2 if delimiter == " " else 1), True


def _split(line: str, delimiter: str) -> list[str]:
    cells = line.split(None if delimiter == " " else delimiter)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [cell.strip().strip('"') for cell in cells]
    elif "[" in line and line.count("[") == line.count("]"):
        cells = _lists_joined(cells, delimiter)
    cells = [cell.strip() for cell in cells]
    if "'" in line:
        cells = [cell[1:].removesuffix("'") if cell[:1] == "'" else cell for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lists_joined(cells: list[str], delimiter: str) -> list[str]:
    """A list in brackets, such as `[[-48, 0], [20, 5]]`, is one cell whatever the delimiter."""
    joined: list[list[str]] = []
    depth = 0
    for cell in cells:
        if depth > 0:
            joined[-1].append(cell)
        else:
            joined.append([cell])
        depth += cell.count("[") - cell.count("]")
    return [delimiter.join(parts) for parts in joined]
