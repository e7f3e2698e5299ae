"""A measured codebook sweep: one power for each labelled codeword."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.errors import InputError
from irsctl.files.angles import angle_columns, label_angles
from irsctl.files.cells import looks_like_hex, number
from irsctl.files.columns import decibel_columns, power_candidates
from irsctl.files.powers import Unit, read_powers
from irsctl.files.runs.columns import ANGLE_COLUMNS
from irsctl.files.selection import choose, varying_settings
from irsctl.files.sources import read_table
from irsctl.files.table import PATTERN_NAME, POWER_NAME, Row, Table, listing, same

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
    return table_sweep(read_table(path), column, unit)


def table_sweep(table: Table, column: str | None, unit: Unit | None = None) -> Sweep:
    """Where each position has rows of its own, `column` is a condition: `position_x_m=1.5`."""
    where = []
    if column is not None and not any(same(name, column) for name in table.names):
        conditions = [part.strip().rpartition("=")[::2] for part in column.split(" and ")]
        if all(any(same(name, own) for name in table.names) for own, _ in conditions):
            column, where = None, conditions
    power = None if column is None else table.column(column)
    parts = _label_columns(table, power, [table.column(name) for name, _ in where])
    if power in parts:
        raise InputError(f"{table.path}: column {column!r} holds the labels, not the powers.")
    power = _only_column(table, parts) if power is None else power

    def label_of(row: Row) -> str:
        cells = [row.cells[part] for part in parts]
        for cell in cells if len(cells) > 1 else ():
            if (angle := number(cell)) is None or not abs(angle) <= 360:
                raise InputError(f"{cell!r:.40} is not an angle in degrees.")
        return " ; ".join(cells)

    rows, labels, powers, warnings = read_powers(
        table,
        power,
        unit,
        label_of,
        'unit = "dbm", "mw" or "w" in [replay]',
    )
    kept = [place for place in choose(table, rows, None, where) if labels[place]]
    if not kept:
        raise InputError(
            f"{table.path}: this run holds no codewords. `irsctl sweep` makes one that does."
        )
    places: dict[str, int] = {}
    codewords = np.array([places.setdefault(labels[place], len(places)) for place in kept])
    if len(places) > MOST_CODEWORDS:
        raise InputError(f"{table.path}: too many codewords; the limit is {MOST_CODEWORDS:,}.")
    rows, power_dbm = [rows[place] for place in kept], np.array(powers)[kept]
    if len(places) < len(kept):
        power_dbm = mean_power_dbm(power_dbm, codewords)
        settings = varying_settings(table, rows, codewords, {*parts, power})
        if not settings and "purpose" not in table.names:  # irsctl's own repeats are meant
            warnings.append(
                f"{table.path}: {len(kept)} rows have {len(places)} different labels, such as "
                f"{labels[kept[0]]!r:.40}. The rows of each are averaged."
            )
        for name, values in settings:
            warnings.append(
                f"{table.path}: each codeword's power is its mean over {len(values)} values of "
                f"{name!r}. Pick one with `column`: {f'{name}={values[0]}'!r:.80}."
            )
    angles = label_angles(list(places), " ".join(table.names[part] for part in parts))
    exported = [table.names.index(name) for name in ANGLE_COLUMNS if name in table.names]
    if angles is None and exported:
        firsts = [rows[place] for place in np.unique(codewords, return_index=True)[1]]
        own = np.array([list(map(number, table.cells(c, firsts))) for c in exported], dtype=float).T
        angles = own if np.isfinite(own).all() else None
    return Sweep(list(places), power_dbm, angles, warnings)


def _label_columns(table: Table, power: int | None, settings: list[int]) -> list[int]:
    """The column named `label`; or azimuth and elevation; or angles as text; or else the first."""
    columns = [c for c in range(table.width) if c not in settings]
    columns = [c for c in columns[:64] + columns[64:][-8:] if any(table.sample(c)[:50])]
    names = table.names
    if labels := [column for column in range(table.width) if names[column].lower() == "label"]:
        return labels[:1]
    for column in columns:
        cells = table.sample(column)
        as_text = all(number(cell) is None for cell in cells[:3])
        if as_text and label_angles(cells, names[column]) is not None:
            return [column]
    others = [
        column for column in columns if column != power and not POWER_NAME.search(names[column])
    ]
    if angles := angle_columns(names, others):
        return angles
    decibels = decibel_columns(table)
    named = [
        c for c in others if PATTERN_NAME.search(names[c]) or looks_like_hex(table.sample(c)[0])
    ]
    found = named or [column for column in others if column not in decibels] or columns
    if not found:
        raise InputError(f"{table.path}: there is no column of codewords.")
    # Without a header, azimuth and elevation show by standing side by side before one power.
    paired = not table.headed and found == [0, 1] and len(decibels) == 1
    return found if paired and len(set(table.cells(0))) < len(table.rows) else found[:1]


def _only_column(table: Table, labels: list[int]) -> int:
    named = {column for column, name in enumerate(table.names) if PATTERN_NAME.search(name)}
    places = power_candidates(table, labels)
    places = [place for place in places if place not in named]
    if not places:
        raise InputError(
            f"{table.path}: there is no column of powers. The columns are {listing(table.names)}."
        )
    if len(places) > 1:
        names = listing([table.names[place] for place in places])
        raise InputError(f"{table.path}: say which `column` to use: {names}.")
    return places[0]


def mean_power_dbm(power_dbm: Floats, groups: np.ndarray) -> Floats:
    """The mean power of each group. The groups are numbered from 0, with none left out."""
    return np.asarray(
        10 * np.log10(np.bincount(groups, 10 ** (power_dbm / 10)) / np.bincount(groups))
    )
