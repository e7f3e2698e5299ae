"""A measured codebook sweep: one power for each labelled codeword."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.errors import InputError
from irsctl.files.angles import ANGLE_NAME, SIGNED, label_angles
from irsctl.files.cells import number
from irsctl.files.powers import Unit, read_powers
from irsctl.files.runs import is_run, parse_run
from irsctl.files.table import PATTERN_NAME, POWER_NAME, Table, listing, parse_table
from irsctl.files.text import read_text

MOST_CODEWORDS = 100_000


@dataclass(frozen=True, eq=False)
class Sweep:
    labels: list[str]
    power_dbm: Floats
    """Of a codeword that was measured more than once, the mean power."""
    angles_deg: Floats | None
    """(codewords, 1 or 2): azimuth and elevation, where the labels give them."""
    warnings: list[str]


def read_sweep(path: Path, column: str | None = None, unit: Unit | None = None) -> Sweep:
    """From a run of `irsctl sweep`, or from one column of a table with a codeword a row."""
    text = read_text(path)
    if not is_run(text):
        return table_sweep(parse_table(text, path), column, unit)
    run = parse_run(text, path)
    rows = [row for row in run.rows if row.label]
    if not rows:
        raise InputError(
            f"{path}: this run holds no codewords. `irsctl sweep` makes one that does."
        )
    labels, powers = [row.label for row in rows], [row.power_dbm for row in rows]
    return _sweep(labels, powers, "", run.warnings, path)


def table_sweep(table: Table, column: str | None, unit: Unit | None = None) -> Sweep:
    first = next(place for place in range(table.width) if any(table.sample(place)))
    # Azimuth and elevation may each have a column of their own.
    pair = table.names[first : first + 2]
    apart = len(pair) == 2 and all(ANGLE_NAME.search(n) and not SIGNED.search(n) for n in pair)
    parts = [first, first + 1] if apart else [_label_column(table, first)]
    power = table.column(column) if column is not None else _only_column(table, parts[-1] + 1)
    if power in parts:
        raise InputError(f"{table.path}: column {column!r} holds the labels, not the powers.")
    _, labels, powers, warnings = read_powers(
        table,
        power,
        unit,
        lambda row: " ; ".join(row.cells[part] for part in parts),
        'unit = "dbm", "mw" or "w" in [replay]',
    )
    return _sweep(labels, powers, table.names[parts[0]], warnings, table.path)


def _label_column(table: Table, first: int) -> int:
    """The first column, unless another is named `label` or holds angles as text."""
    for place, name in enumerate(table.names[: table.width]):
        cell = table.rows[0].cells[place : place + 1]
        as_text = cell and number(cell[0]) is None and label_angles(cell, name) is not None
        if name.lower() == "label" or (
            as_text and label_angles(table.sample(place), name) is not None
        ):
            return place
    return first


def _only_column(table: Table, first: int) -> int:
    places = [p for p in range(first, table.width) if not PATTERN_NAME.search(table.names[p])]
    places = [place for place in places if POWER_NAME.search(table.names[place])] or places
    if len(places) != 1:
        names = listing([table.names[place] for place in places])
        raise InputError(f"{table.path}: say which `column` to use: {names}.")
    return places[0]


def _sweep(
    labels: list[str], powers: list[float], heading: str, warnings: list[str], path: Path
) -> Sweep:
    places: dict[str, int] = {}
    codewords = np.array([places.setdefault(label, len(places)) for label in labels])
    if len(places) > MOST_CODEWORDS:
        raise InputError(f"{path}: too many codewords; the limit is {MOST_CODEWORDS:,}.")
    power_dbm = np.array(powers)
    if len(places) < len(labels):
        power_dbm = mean_power_dbm(power_dbm, codewords)
    return Sweep(list(places), power_dbm, label_angles(list(places), heading), warnings)


def mean_power_dbm(power_dbm: Floats, groups: np.ndarray) -> Floats:
    """The mean power of each group. The groups are numbered from 0, with none left out."""
    return np.asarray(
        10 * np.log10(np.bincount(groups, 10 ** (power_dbm / 10)) / np.bincount(groups))
    )
