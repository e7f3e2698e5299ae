"""A lab's log of patterns and powers, in whatever layout it has."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from irsctl.core.arrays import Floats, Indices, States
from irsctl.core.layout import Layout
from irsctl.errors import InputError
from irsctl.files.columns import decibel_columns
from irsctl.files.log_patterns import PatternFile, find_patterns
from irsctl.files.log_readings import LogReceiver, find_readings
from irsctl.files.patterns import tiles_of
from irsctl.files.powers import Unit
from irsctl.files.runs import Run
from irsctl.files.selection import choose, mixtures
from irsctl.files.sources import read_table, text_table
from irsctl.files.table import Table

__all__ = ["Log", "LogOptions", "LogReceiver", "parse_log", "read_log"]


@dataclass(frozen=True)
class LogOptions:
    """What the user says where the file does not."""

    columns: Sequence[str] = ()
    pattern_column: str | Sequence[str] | None = None
    """One, or one for each tile, or `FIRST:LAST` where each element has a column."""
    power_column: str | Sequence[str] | None = None
    """One for each receiver."""
    patterns: Path | None = None
    """The patterns, where the log has only their ids."""
    unit: Unit | None = None
    where: Sequence[tuple[str, str]] = ()
    """Keep the rows that have these values in these columns."""
    run: int | None = None
    band: str | None = None
    """`FIRST:LAST`: the part of each trace to keep."""


@dataclass(frozen=True, eq=False)
class Log:
    """Every reading of a file in order, and which of them the user chose."""

    patterns: States
    """(distinct patterns, elements)"""
    pattern_of: Indices
    """(rows,): each row's place in `patterns`."""
    receivers: tuple[LogReceiver, ...]
    chosen: Indices
    warnings: list[str]
    in_time_order: bool = True
    """Whether one reading after another says anything about the instrument."""

    @property
    def power_dbm(self) -> Floats:
        """(rows,): the first receiver's mean over its band."""
        own = self.receivers[0].power_dbm
        if own.shape[1] == 1:
            return own[:, 0]
        return np.asarray(10 * np.log10(np.mean(10 ** (own / 10), axis=1)))

    @property
    def distinct(self) -> int:
        """How many different patterns the chosen rows have."""
        return len(np.unique(self.pattern_of[self.chosen]))


def read_log(
    sources: Path | Run | Sequence[Path | Run], layout: Layout, options: LogOptions | None = None
) -> Log:
    """Several sources are several receivers of one experiment, and are joined by pattern."""
    options = options or LogOptions()
    sources = [sources] if isinstance(sources, Path | Run) else sources
    file = _pattern_file(layout, options)
    count = (lambda: len(file.sequence)) if file else None
    tables = (read_table(source, options.columns, tiles_of(layout), count) for source in sources)
    logs = [_log(table, layout, options, file) for table in tables]
    paths = [source.path if isinstance(source, Run) else source for source in sources]
    return logs[0] if len(logs) == 1 else _joined(logs, paths)


def parse_log(text: str, path: Path, layout: Layout, options: LogOptions) -> Log:
    table = text_table(text, path, options.columns)
    return _log(table, layout, options, _pattern_file(layout, options))


def _pattern_file(layout: Layout, options: LogOptions) -> PatternFile | None:
    return PatternFile(options.patterns, tiles_of(layout)) if options.patterns else None


def _log(table: Table, layout: Layout, options: LogOptions, file: PatternFile | None) -> Log:
    patterns = find_patterns(table, layout, _names(options.pattern_column), file)
    found = find_readings(
        table,
        patterns.of,
        patterns.columns,
        _names(options.power_column),
        options.unit,
        options.band,
        layout.carrier_hz,
    )
    chosen = choose(table, found.rows, options.run, options.where)
    kept = [found.rows[place] for place in chosen]
    places: dict[bytes, int] = {}
    pattern_of = np.array([places.setdefault(s.tobytes(), len(places)) for s in found.states])
    distinct = np.array([np.frombuffer(key, dtype=np.uint8) for key in places])
    mixed = mixtures(table, kept, pattern_of[chosen], {*patterns.columns, *found.columns})
    warnings = found.warnings + patterns.notes + mixed
    return Log(
        distinct, pattern_of, tuple(found.receivers), chosen, warnings, _in_time_order(table)
    )


def _names(given: str | Sequence[str] | None) -> Sequence[str]:
    return [given] if isinstance(given, str) else given or ()


def _in_time_order(table: Table) -> bool:
    """A search stays near the best on purpose, which would pass for lingering readings."""
    if "random" in table.constants:
        return bool(table.constants["random"])
    if "purpose" in table.names and "time_s" in table.names:
        return set(table.cells(table.names.index("purpose"))) <= {"probe", ""}
    return "traces" not in table.blocks and len(decibel_columns(table)) <= 4


def _joined(logs: list[Log], paths: list[Path]) -> Log:
    """A pattern's first reading in one file goes with its first in the others, and so on."""
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("one file is named twice. Each file is the log of another receiver.")
    places = [_places(log) for log in logs]
    shared = [key for key in places[0] if all(key in own for own in places[1:])]
    if 2 * len(shared) < min(map(len, places)):
        raise InputError(
            f"{', '.join(map(str, paths))}: each file is taken as another receiver under the same "
            f"patterns, but they have only {len(shared)} rows in common. To fit more rows of one "
            "receiver, join the files end to end."
        )
    receivers, warnings = [], []
    for log, own, path, name in zip(logs, places, paths, _short_names(paths), strict=True):
        rows = [own[key] for key in shared]
        for receiver in log.receivers:
            full = f"{name} {receiver.name}" if len(log.receivers) > 1 else name
            receivers.append(replace(receiver, name=full, power_dbm=receiver.power_dbm[rows]))
        warnings += log.warnings
        if lone := len(own) - len(shared):
            noun = f"{lone} row{'s' * (lone > 1)}"
            warnings.append(f"{path}: skipped {noun} with no match in every other file.")
    pattern_of = logs[0].pattern_of[[places[0][key] for key in shared]]
    ordered = all(log.in_time_order for log in logs)
    everything = np.arange(len(shared))
    return Log(logs[0].patterns, pattern_of, tuple(receivers), everything, warnings, ordered)


def _places(log: Log) -> dict[tuple[bytes, int], int]:
    """Each chosen row, by its pattern and by how often that came before."""
    patterns = [pattern.tobytes() for pattern in log.patterns]
    seen: Counter[bytes] = Counter()
    places = {}
    for row in log.chosen.tolist():
        pattern = patterns[log.pattern_of[row]]
        places[pattern, seen[pattern]] = row
        seen[pattern] += 1
    return places


def _short_names(paths: list[Path]) -> list[str]:
    """The words in which the files' names differ: `rx_2` of `live_rx_2_20250513.csv`."""
    words = [re.split(r"[_\-. ]+", path.stem) for path in paths]
    common = set(words[0]).intersection(*words[1:])
    names = []
    for own in words:
        kept = [place for place, word in enumerate(own) if word not in common]
        if kept and kept[0] and own[kept[0]].isdecimal():
            kept.insert(0, kept[0] - 1)
        names.append("_".join(own[place] for place in kept))
    return names if all(names) and len(set(names)) == len(names) else list(map(str, paths))
