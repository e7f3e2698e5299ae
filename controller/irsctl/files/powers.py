"""A table's column of powers, in dBm, without the cells that are no reading."""

import math
import re
from collections import Counter
from collections.abc import Callable
from enum import StrEnum
from functools import cache
from statistics import median
from typing import TypeVar

import numpy as np

from irsctl.core.arrays import Array, Floats
from irsctl.errors import InputError
from irsctl.files.cells import number, unit_of
from irsctl.files.table import Row, Table, skipped

Key = TypeVar("Key")

_MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9, "linear": 1.0, "lin": 1.0}
_UNIT_IN_NAME = re.compile(r"dbm|(?<![a-z])(?:db|dbfs|dbw|[munp]?w|linear|lin)(?![a-z])")
_NO_READING = ("", "-", "--", "n/a", "na", "#n/a", "none", "null")
_MOST_COMPARISONS = 500_000
"""Of runs' last numbers with the rest of their column: about a second."""
_UNIT_FLAG = "--unit dbm, --unit mw or --unit w"
_FORM = re.compile(r"[^.,e]*(?:[.,](\d*))?(e[-+]?\d*)?", re.I)


class Unit(StrEnum):
    DBM = "dbm"
    MW = "mw"
    W = "w"


def read_powers(
    table: Table,
    column: int,
    unit: Unit | None,
    key_of: Callable[[Row], Key],
    how_to_say: str = _UNIT_FLAG,
) -> tuple[list[Row], list[Key], list[float], list[str]]:
    """The rows that hold a reading, each one's key and dBm, and warnings about the others.

    `key_of` reads a row's pattern or label. A row that cannot be read is an error, unless it ends
    a run: that one was cut off.
    """
    path, whole = table.path, [c for c in table.sample(column) if number(c) is not None]
    # A cut row must not decide the unit: 1.2e-07 cut to 1.2 would look like dBm.
    ends = {cell for row in table.rows if row.ends_run for cell in row.cells[column : column + 1]}
    sound = [cell for cell in whole if cell not in ends] or whole
    scale = _milliwatts(table, table.names[column], sound, unit, how_to_say)
    if len(ends) * len(whole) > _MOST_COMPARISONS:
        whole = whole[:: len(whole) // 8 + 1]
    looks_cut = cache(lambda cell, unended: is_cut(cell, whole, unended))
    cut: list[int] = []
    empty: list[int] = []
    rows, keys, powers = [], [], []
    for row in table.rows:
        cell = row.cells[column] if column < len(row.cells) else ""
        ends_here = len(row.cells) <= column + 1
        unended = row is table.rows[-1] and not table.ends_cleanly
        if len(row.cells) < table.width and (ends_here or unended):
            (cut if cell or row.ends_run else empty).append(row.line)
            continue
        if row.ends_run and ends_here and looks_cut(cell, unended):
            cut.append(row.line)
            continue
        try:
            key, power = key_of(row), _dbm(cell, scale)
        except (InputError, IndexError) as error:
            if (
                row.ends_run
                and (ends_here or len(row.cells) < table.width)
                and number(cell) is None
            ):
                cut.append(row.line)
                continue
            reason = error if isinstance(error, InputError) else "a cell is missing."
            raise InputError(f"{path}: {table.noun} {row.line}: {reason}") from None
        if power is None:
            empty.append(row.line)
            continue
        rows.append(row)
        keys.append(key)
        powers.append(power)
    if not rows:
        raise InputError(f"{path}: column {table.names[column]!r} holds no reading.")
    warnings = skipped(path, cut, "the row was cut off") + skipped(
        path, empty, "no reading", table.noun
    )
    return rows, keys, powers, table.warnings + warnings


def array_dbm(table: Table, name: str, values: Array, unit: Unit | None) -> Floats:
    """A matrix of powers, or of complex gains. What is no reading becomes NaN."""
    with np.errstate(all="ignore"):
        if values.dtype.kind == "c":
            if unit is not None:
                raise InputError(f"{table.path}: {name!r} holds complex gains. Leave --unit out.")
            return np.asarray(10 * np.log10(np.maximum(np.abs(values, dtype=float) ** 2, 1e-30)))
        sample = values.ravel()[:: values.size // 2000 + 1].astype(np.float64).tolist()
        scale = _milliwatts(table, name, list(map(repr, sample)), unit, _UNIT_FLAG)
        power_dbm = values.astype(float) if scale is None else 10 * np.log10(values * scale)
        return np.where(np.abs(power_dbm) <= 300, power_dbm, np.nan)


def is_no_reading(cell: str) -> bool:
    return cell.lower() in _NO_READING


def _milliwatts(
    table: Table, name: str, cells: list[str], unit: Unit | None, how_to_say: str
) -> float | None:
    """How many milliwatts the column's unit is; None for decibels."""
    label = (
        f"{unit_of(cells[0]) if cells else ''} {name}".lower().replace("µ", "u").replace("μ", "u")
    )
    if said := unit or next(iter(_UNIT_IN_NAME.findall(label)), None):
        return _MILLIWATTS.get(said)
    values = [v for v in map(number, cells) if v is not None and -999 < v < 9e37]
    if not values or min(values) < 0:
        return None
    # No receiver sits within a tenth of a decibel of 0 dBm throughout, or takes in a kilowatt.
    if max(values) < 0.1 or median(values) > 60:
        return 1.0
    raise InputError(
        f"{table.path}: column {name!r} runs from {min(values):g} to {max(values):g}, which could "
        f"be dBm or linear power. Say which with {how_to_say}."
    )


def _dbm(cell: str, milliwatts: float | None) -> float | None:
    value = number(cell)
    if value is None:
        if is_no_reading(cell):
            return None
        raise InputError(f"{cell!r:.40} is not a number.")
    # Instruments answer 9.91E37, ±9.9E37 or −999 where they have no result.
    if not abs(value) < 9e37 or value == -999:
        return None
    if milliwatts is None:
        if abs(value) > 300:
            raise InputError(f"{cell!r} cannot be a power in dBm.")
        return value
    if value < 0:
        raise InputError(f"{cell!r} is negative, so it cannot be a linear power. Is it in dBm?")
    return 10 * math.log10(value * milliwatts) if value > 1e-30 else None


def is_cut(cell: str, column: list[str], unended: bool) -> bool:
    """Whether a number lacks digits that the rest of its column has: −6 for −67.88."""
    others = column.copy()
    if cell in others:
        others.remove(cell)
    value = number(cell)
    if value is None or len(others) < 3:
        return False
    if unit_of(others[0]):
        return not unit_of(cell)
    decimals, exponent = _form(cell)
    forms = [_form(other) for other in others]
    values = [v for v in map(number, others) if v is not None]
    spread = max(values) - min(values)
    far = not min(values) - spread / 4 <= value <= max(values) + spread / 4
    usual = Counter(form[1] for form in forms).most_common(1)[0][0]
    if exponent or usual:
        return exponent < usual and (far or (unended and exponent > 0))
    fewest = min(form[0] for form in forms)
    fixed = fewest == max(form[0] for form in forms)
    if decimals < min(fewest, 3) and (unended or fixed or far):
        return True
    return decimals == 0 and far and len(cell) < min(map(len, others))


def _form(cell: str) -> tuple[int, int]:
    """How many decimals a number has, and how long its exponent is."""
    found = _FORM.match(cell)
    return (len(found[1] or ""), len(found[2] or "")) if found else (0, 0)
