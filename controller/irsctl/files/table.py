"""Finds the header and the rows in a table that has titles, several runs and damaged ends."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from irsctl.errors import InputError
from irsctl.files.cells import MOST_COLUMNS, Line, looks_like_hex, number, split_lines
from irsctl.files.text import folded

PATTERN_NAME = re.compile(r"pattern|hex|codeword|conf|^states?$|^id$|^label$", re.I)
POWER_NAME = re.compile(r"pow|pwr|dbm|rss|rsrp|level|^p?(rx)?[_(\[]*(db|[mun]?w)[)\]]?$", re.I)
RESULT_NAME = re.compile(r"result|measure|reading|s21", re.I)
_SHORT_HEX = re.compile(r"[0-9a-f]{3,}", re.I)
_REMARK = re.compile(r"#(?!0x|n/a|\S+[!?]$)|(total|sum|mean|average|median|max|min):?$", re.I)
"""A comment, or a spreadsheet's summary row; not a pattern or a spreadsheet's error."""
_FOOTER = re.compile(
    r"\W*(?:the )?(?:(?:best|worst|optim[au][lm]|final|max|min)\w*[ _-]*"
    r"(?:pattern|pat\b|conf|codeword|power|pow\b|result|id\b)|(?:best|worst)\W*$)",
    re.I,
)
"""A search's summary of its own rows, such as `best pattern: 0x…`."""
_MOST_TITLE_CELLS = 8
_HEX_START = re.compile(r"[!#]?0x", re.I)


@dataclass(slots=True)
class Row:
    line: int
    cells: list[str]
    run: int
    """Counted from 1. A title or a header between rows starts the next run."""
    ends_run: bool = False
    place: int = 0
    """Among the table's rows, from 0."""


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]
    """Where the file has no header, the columns are named 1, 2, 3 and so on."""
    headed: bool
    rows: list[Row]
    width: int
    """How many cells a whole row has."""
    ends_cleanly: bool
    """Whether the last row has its line end."""
    warnings: list[str]
    blocks: dict[str, Any] = field(default_factory=dict)
    """Columns whose cells are arrays, such as `states` or a trace. Each has an item a row."""
    constants: dict[str, Any] = field(default_factory=dict)
    """What holds for every row, such as a trace's `frequencies_hz`."""
    noun: str = "line"
    """What a row's number counts."""

    def __post_init__(self) -> None:
        for place, row in enumerate(self.rows):
            row.place = place

    def cells(self, column: int, rows: Sequence[Row] | None = None) -> list[str]:
        """A whole column. A row that ends before it gives an empty cell."""
        rows = self.rows if rows is None else rows
        return [row.cells[column] if column < len(row.cells) else "" for row in rows]

    def column(self, name: str) -> int:
        """A column's place, by its name in any letter case."""
        exact = [place for place, own in enumerate(self.names) if own == name]
        places = exact or [place for place, own in enumerate(self.names) if same(own, name)]
        if len(places) == 1:
            return places[0]
        if places:
            raise InputError(f"{self.path}: {len(places)} columns are named {name!r}.")
        near = difflib.get_close_matches(name, self.names[:1000], n=1)
        advice = f"Did you mean {near[0]!r}?" if near else f"The columns are {listing(self.names)}."
        raise InputError(f"{self.path}: there is no column {name!r}. {advice}")

    def sample(self, column: int) -> list[str]:
        """Cells from all over a column."""
        # A step that is prime will not fall in with a sweep's period.
        rows = self.rows if len(self.rows) < 2000 else self.rows[:500] + self.rows[500::53]
        return [row.cells[column] for row in rows if len(row.cells) >= max(self.width, column + 1)]


def same(cell: str, wanted: str) -> bool:
    """Whether two cells say the same, as numbers or as text."""
    one, other = number(cell), number(wanted)
    if one is not None and other is not None:
        return abs(one - other) <= 1e-9 * max(abs(other), 1)
    return folded(cell).replace(",", ".") == folded(wanted).replace(",", ".")


def listing(names: Sequence[str], most: int = 8) -> str:
    shown = [f"{name!r:.40}" for name in names]
    return ", ".join(shown if len(shown) <= most else [*shown[: most - 2], "...", shown[-1]])


def check_width(columns: int, path: Path) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{path}: too many columns; the limit is {MOST_COLUMNS:,}.")


def counts_up(cells: Sequence[str], fewest: int = 8) -> bool:
    """Whether the cells start with so many that are numbered in turn: `0, 1, 2` or `e1, e2, e3`."""
    found = [re.fullmatch(r"[^\d-]{0,20}(\d{1,9})\W?", cell) for cell in cells[:fewest]]
    numbers = [int(own[1]) for own in found if own]
    return len(numbers) == fewest and numbers == list(range(numbers[0], numbers[0] + fewest))


def parse_table(text: str, path: Path, names: Sequence[str] = ()) -> Table:
    """`names` are the user's own for the columns, in place of any header."""
    lines = [line for line in split_lines(text, path) if not _is_rule(line)]
    ends_in_footer = _blank_footers(lines)
    width, numeric = _shape(lines, path)
    first = next((n for n, line in enumerate(lines) if _hits(line, numeric) == len(numeric)), 0)
    if _heads_a_wide_table(lines[first : first + 20], width):
        first += 1
    place, header = find_header(lines[:first], lines[first : first + 1], numeric, width)
    if header is None and not names and first:
        _refuse_a_short_header(lines[first - 1], width, path)
    if names and len(names) not in range(numeric[-1] + 1, max(width, len(header or ())) + 1):
        raise InputError(
            f"{path}: the rows have {width} columns, and --columns names {len(names)}."
        )
    # Above a file's first row, a date or a number alone on its line is a title, not a cut row.
    above = lines[place:first]
    nearly = width - (width > _MOST_TITLE_CELLS)
    body = [line for line in above if len(line.cells) >= nearly or looks_like_hex(line.cells[0])]
    body = (above if header else body) + lines[first:]
    rows, warnings = _rows(body, header, numeric, max(width, len(header or ())), path)
    ends_cleanly = text.rstrip(" ").endswith("\n") or (
        bool(rows) and rows[-1].line != lines[-1].number
    )
    if not text.endswith("\n") and not ends_in_footer and rows[-1].line < lines[-1].number:
        warnings.append(f"{path}: line {lines[-1].number} is no whole row, and is skipped.")
    own = list(names or header or (str(column + 1) for column in range(width)))
    own += [""] * (width - len(own))
    return Table(path, own, bool(names or header), rows, width, ends_cleanly, warnings)


def _is_value(cell: str) -> bool:
    if cell.isdecimal():
        return True
    return number(cell) is not None or looks_like_hex(cell) or bool(_SHORT_HEX.fullmatch(cell))


def _is_rule(line: Line) -> bool:
    return not any(cell.strip("-=_ ") for cell in line.cells)


def _blank_footers(lines: list[Line]) -> bool:
    """Turns each footer into a comment, and says whether the last line is one."""

    def has_values(place: int) -> bool:
        return place < len(lines) and any(map(_is_value, lines[place].cells))

    first = next((place for place in range(len(lines)) if has_values(place)), len(lines))
    found = [n for n in range(first + 1, len(lines)) if _FOOTER.match(lines[n].cells[0][:100])]
    if 2 * len(found) > len(lines):  # then it is how this file labels its rows
        return False
    # A footer may be a heading, with its pattern on the line below.
    bare = [n for n in found if not re.search(r"\d", "".join(lines[n].cells))]
    found += [n + 1 for n in bare if has_values(n + 1) and not has_values(n + 2)]
    for place in found:
        lines[place] = Line(lines[place].number, ["#"])
    return len(lines) - 1 in found


def _numbers_columns(cells: list[str]) -> bool:
    """A state matrix's header may be no more than the elements' numbers."""
    return any(counts_up(cells[first:], fewest=12) for first in range(3))


def _hits(line: Line, numeric: list[int]) -> int:
    if _REMARK.match(line.cells[0]):
        return 0
    return sum(_is_value(line.cells[column]) for column in numeric if column < len(line.cells))


def _shape(lines: list[Line], path: Path) -> tuple[int, list[int]]:
    """The usual row's width, and which of its columns hold numbers or patterns."""
    sample = [line.cells for line in lines[:: len(lines) // 200 + 1]]
    check_width(max(map(len, sample), default=0), path)
    sample = [cells for cells in sample if len(cells) > 1 and any(map(_is_value, cells))]
    widths = Counter(map(len, sample))
    width = max(widths, key=lambda count: (widths[count], count), default=0)
    usual = [cells for cells in sample if len(cells) == width]
    numeric = [c for c in range(width) if 2 * sum(_is_value(row[c]) for row in usual) >= len(usual)]
    if not numeric:
        raise InputError(f"{path}: this holds no rows of a pattern and a reading.")
    return width, numeric


def _heads_a_wide_table(lines: list[Line], width: int) -> bool:
    """A header of bare angles looks like a row, but for the word in its corner."""
    if len(lines) > 1 and _numbers_columns(lines[0].cells) and not _numbers_columns(lines[1].cells):
        return True
    firsts = [line.cells[0] for line in lines if len(line.cells) >= width]
    numbered = [any(map(str.isdigit, cell)) for cell in firsts]
    return len(firsts) > 1 and not (numbered[0] or _is_value(firsts[0])) and all(numbered[1:])


def _names(line: Line) -> list[str]:
    cells = line.cells
    if len(cells) == 1:  # one lab separates its header by commas and its rows by semicolons
        cells = [cell.strip() for cell in re.split(r"[;,\t]", cells[0].rstrip(";,"))]
    return [cells[0].lstrip("#% "), *cells[1:]]


def _known(names: list[str]) -> int:
    return sum(any(kind.search(name) for name in names) for kind in (PATTERN_NAME, POWER_NAME))


def find_header(
    lines: list[Line], below: list[Line], numeric: list[int], width: int
) -> tuple[int, list[str] | None]:
    """The likeliest header among the lines above the first row, and the place after it."""
    ranked = []
    for place, line in enumerate(lines, start=1):
        names = _names(line)
        if len(names) <= numeric[-1]:
            continue
        if _numbers_columns(names):
            return place, names
        if _is_value(names[0]) or _HEX_START.match(names[0]):
            continue
        pairs = (pair for row in below for pair in zip(names, row.cells, strict=False))
        if not _known(names) and any(one == other and _is_value(one) for one, other in pairs):
            continue  # a row with a slip in its first cell
        if len(line.cells) > 1 or _known(names) == 2:
            ranked.append((_known(names), len(names) == width, place, names))
    return max(ranked)[2:] if ranked else (0, None)


def _refuse_a_short_header(line: Line, width: int, path: Path) -> None:
    if len(line.cells) > 1 and _known(line.cells) == 2 and " " not in line.cells[0]:
        raise InputError(
            f"{path}: line {line.number} names {len(line.cells)} columns, and the rows have "
            f"{width}. If commas stand both between cells and inside numbers, save the file with "
            "semicolons; otherwise name every column with --columns."
        )


def _rows(
    lines: list[Line], header: list[str] | None, numeric: list[int], width: int, path: Path
) -> tuple[list[Row], list[str]]:
    rows: list[Row] = []
    run, overlong = 1, []
    wanted, order = [folded(name) for name in header or ()], None
    for line in lines:
        cells, hits = line.cells, _hits(line, numeric)
        may_head = header and (hits < len(numeric) or cells[0] == header[0])
        names = [folded(name) for name in _names(line)] if may_head else []
        is_header = bool(names) and sorted(names) == sorted(wanted)
        if is_header:  # a later run may have its columns in another order
            order = None if names == wanted else [names.index(name) for name in wanted]
        elif order and len(cells) == len(order):
            cells = [cells[place] for place in order]
            hits = _hits(Line(line.number, cells), numeric)
        if is_header or not (hits or _HEX_START.match(cells[0])):
            if rows and not rows[-1].ends_run:
                rows[-1].ends_run, run = True, run + 1
        elif any(map(_is_value, cells[width:])):
            overlong.append(line.number)
        else:
            rows.append(Row(line.number, cells, run))
    if not rows or len(overlong) > 1 + len(rows) // 20:
        where = f"line {overlong[0]} has more than {width} cells" if overlong else "it has no rows"
        raise InputError(f"{path}: {where}.")
    rows[-1].ends_run = True
    return rows, skipped(path, overlong, "too many cells, as where a run starts on a cut-off row")


def skipped(path: Path, lines: Sequence[int], reason: str, noun: str = "line") -> list[str]:
    """One warning for all the lines that are skipped for one reason."""
    if not lines:
        return []
    shown = ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" * (len(lines) > 5))
    return [f"{path}: skipped {noun}{'s' * (len(lines) > 1)} {shown}: {reason}."]
