"""Picks a table's rows by run and by setting, and warns where settings are mixed.

A setting is a position or a frequency. One that is read back from an instrument jitters, and its
values then count as one.
"""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from irsctl.core.arrays import Indices
from irsctl.errors import InputError
from irsctl.files.angles import ANGLE_NAME
from irsctl.files.cells import number
from irsctl.files.runs.flat_columns import FLAT_NAME
from irsctl.files.table import Row, Table, listing, same
from irsctl.files.text import printable

_ANGLE_JITTER_DEG = 1.0
"""The widest range of one angle: a sixth of the beam of a 16-element row."""
_FREQUENCY_JITTER = 1e-4
"""As a share of the frequency: half a megahertz at 5 GHz, less than a room's channel changes in."""
_OTHER_JITTER = 0.005
"""As a share of the value: 15 mm in 3 m, as a ranging sensor gives."""
_COARSE_STEP, _FINE_STEP = 0.2, 0.05
"""As shares of the jitter: steps so wide were chosen, and so were finer ones that are regular."""
_MOST_SET_DECIMALS = 3
"""A value with more was measured, not typed."""
_LOWEST_FREQUENCY_HZ = 1e6

_FREQUENCY_NAME = re.compile(r"freq|hz", re.I)
_SETTING_NAME = re.compile(r"position|^pos\b|freq|hz[)\]]?$|^(?:rx|receiver)(?:[ _]?id)?$", re.I)
_REPEAT_NAME = re.compile(r"rep|trial|sample|frame|iter|pass|[nk]$", re.I)
_NO_SETTING = re.compile(r"codeword_|time_s$|score_db$|power_dbm$|label$|seed$", re.I)


def choose(
    table: Table, rows: list[Row], run: int | None, where: Sequence[tuple[str, str]]
) -> Indices:
    """Places in `rows`."""
    places = [place for place, row in enumerate(rows) if run in (None, row.run)]
    if not places:
        raise InputError(f"{table.path}: there is no run {run}; the last is {rows[-1].run}.")
    for name, wanted in where:
        column = table.column(name)
        cells = table.cells(column, [rows[place] for place in places])
        matching = _matching(cells, wanted, table.names[column])
        if not matching:
            values = list(dict.fromkeys(cells))
            if (target := number(wanted)) is not None:
                values.sort(key=lambda value: abs(np.nan_to_num(number(value) or 0) - target))
            raise InputError(
                f"{table.path}: no row has {name}={wanted}. The nearest are {listing(values[:4])}."
            )
        places = [place for place, cell in zip(places, cells, strict=True) if cell in matching]
    return np.array(places)


def mixtures(table: Table, rows: list[Row], patterns: Indices, used: Collection[int]) -> list[str]:
    """Warns where the rows seem to come from more than one link."""
    warnings = []
    if (runs := len({row.run for row in rows})) > 1:
        warnings.append(f"{table.path}: {runs} runs are fitted as one. Pick one with --run.")
    for name, values in varying_settings(table, rows, patterns, used):
        warnings.append(
            f"{table.path}: column {name!r} has {len(values)} values, which are fitted as one "
            f"position. Pick one with --where {shlex.quote(printable(f'{name}={values[0]}'))}."
        )
    return warnings


def varying_settings(
    table: Table, rows: list[Row], patterns: Indices, used: Collection[int]
) -> list[tuple[str, list[str]]]:
    """The name and the values of each column that holds a setting, where that changes.

    `patterns` numbers each row's pattern.
    """
    found, distinct = [], len(set(patterns.tolist()))
    others = [
        (column, name)
        for column, name in enumerate(table.names)
        if column not in used and not _NO_SETTING.match(name) and not FLAT_NAME.fullmatch(name)
    ]
    for column, name in others[:16]:
        cells = table.cells(column, rows)
        settings = _settings(cells, name)
        own = [settings.get(cell, cell) for cell in cells]
        values = list(dict.fromkeys(own))
        numeric = all(cell in settings for cell in cells)
        # A position stands still for many rows at a time; a counter or a clock does not.
        steady = sum(before != after for before, after in pairwise(own)) <= len(rows) // 8
        tuned = numeric and abs(number(values[0]) or 0) >= _LOWEST_FREQUENCY_HZ
        # A setting in the inner loop has every value under every pattern.
        pairs = len(set(zip(own, patterns.tolist(), strict=True)))
        crossed = numeric and pairs > 0.8 * len(values) * distinct and not _REPEAT_NAME.match(name)
        cycles = (tuned or crossed or _SETTING_NAME.search(name)) and 2 * len(values) <= len(rows)
        if len(values) > 1 and ((steady and numeric) or cycles or name.startswith("position_")):
            found.append((name, values))
    return found


def _matching(cells: list[str], wanted: str, name: str) -> set[str]:
    exact = {cell for cell in set(cells) if same(cell, wanted)}
    target = number(wanted)
    if target is None or not np.isfinite(target) or (exact and not _is_short(target)):
        return exact
    settings = _settings(cells, name)
    groups: dict[str, dict[str, float]] = {}
    for cell, setting in settings.items():
        groups.setdefault(setting, {})[cell] = number(cell) or 0.0
    if exact:
        return exact.union(*(groups[settings[cell]] for cell in exact if cell in settings))

    def distance(group: dict[str, float]) -> float:
        return max(min(group.values()) - target, target - max(group.values()), 0)

    nearest = min(groups.values(), key=distance, default={})
    measured = len(set(nearest.values())) > 1 or not all(map(_is_short, nearest.values()))
    is_near = measured and distance(nearest) <= _jitter(name, target) / 2
    return set(nearest) if is_near else set()


def _settings(cells: list[str], name: str) -> dict[str, str]:
    """For each cell that is a number, the first of the cells that count as the same setting."""
    counts = Counter(cells)
    values = {cell: value for cell in counts if (value := number(cell)) is not None}
    values = {cell: value for cell, value in values.items() if np.isfinite(value)}
    changes = sum(before != after for before, after in pairwise(cells))
    # Without a name to go by, a value that wavers from row to row is taken to be an angle.
    wavers = 2 * changes > len(cells) and not all(value.is_integer() for value in values.values())
    if wavers and not _FREQUENCY_NAME.search(name):
        name = "angle"
    chains: list[list[str]] = []
    for cell in sorted(values, key=values.__getitem__):
        if not chains or values[cell] - values[chains[-1][-1]] > _jitter(name, values[cell]) / 2:
            chains.append([])
        chains[-1].append(cell)
    order = {cell: place for place, cell in enumerate(counts)}
    settings: dict[str, str] = {}
    for chain in chains:
        seen: Counter[float] = Counter()
        for cell in chain:
            seen[float(f"{values[cell]:.12g}")] += counts[cell]
        first = min(chain, key=order.__getitem__)
        is_one = len(seen) == 1 or _is_jitter(seen, name)
        settings |= {cell: first if is_one else cell for cell in chain}
    return settings


def _is_jitter(counts: Counter[float], name: str) -> bool:
    """Whether neighbouring values, with how often each was seen, are one setting."""
    values = np.array(sorted(counts))
    jitter, steps = _jitter(name, float(np.abs(values).max())), np.diff(values)
    if np.ptp(values) > jitter:
        return False
    is_frequency = bool(_FREQUENCY_NAME.search(name)) or values[0] >= _LOWEST_FREQUENCY_HZ
    if not is_frequency and not all(map(_is_short, values.tolist())):
        return True
    if not is_frequency and (values == np.round(values)).all():
        return False
    regular = np.ptp(steps) < 0.01 * steps[0] and max(counts.values()) - min(counts.values()) <= 1
    return bool(steps.min() < 0.999 * jitter * (_FINE_STEP if regular else _COARSE_STEP))


def _jitter(name: str, value: float) -> float:
    if _FREQUENCY_NAME.search(name) or abs(value) >= _LOWEST_FREQUENCY_HZ:
        return _FREQUENCY_JITTER * abs(value)
    if ANGLE_NAME.search(name):
        return max(_ANGLE_JITTER_DEG, _OTHER_JITTER * abs(value) * (abs(value) > 360))
    return _OTHER_JITTER * abs(value)


def _is_short(value: float) -> bool:
    return abs(value - round(value, _MOST_SET_DECIMALS)) < 1e-9
