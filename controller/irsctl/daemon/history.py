"""Reads a daemon's store without changing it, also while the daemon runs.

A damaged record is left out, and `warnings` says so.
"""

import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.layout import Layout
from irsctl.daemon.damage import open_without_writing, writes_lost_from_log
from irsctl.daemon.encoding import layout_from_json, unpack_complex, unpack_receivers
from irsctl.daemon.schema import (
    FILE_NAME,
    SQLITE_FAILURES,
    NotAStore,
    connect,
    describe_failure,
    is_damage,
    is_intact,
    stored_version,
)
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.files.text import printable
from irsctl.messages import Event

# A long read would keep the daemon from recycling its log, so rows come a page at a time.
_PAGE_ROWS = 2_000
# Readings near each other share a few patterns.
_PATTERNS_CACHED = 16
# SQLite checks its structure some fifty times faster than rows are read here. So a read pays for
# that check, which also finds rows that are silently absent, if the store is at most this large.
_CHECKED_BYTES, _CHECKED_BYTES_PER_ROW = 8 << 20, 2_000
# More warnings than this would say nothing new.
_MOST_WARNINGS = 10
_LARGEST_SEQ = 2**63 - 1
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError)


@dataclass(frozen=True)
class StoredReceiver:
    name: str
    role: str
    """`serve` or `avoid`."""
    observation: str
    frequencies_hz: tuple[float, ...]
    """Empty for a receiver that sees no band."""


@dataclass(frozen=True)
class Run:
    """One start of the daemon."""

    id: int
    started_s: float
    version: str
    config_toml: str
    seed: int
    layout: Layout | None
    """None if the surface never answered."""
    receivers: tuple[StoredReceiver, ...] = ()
    """Empty for one receiver at one frequency."""
    schema_version: int = 1
    """Of its records. From 2 on they have checksums."""


@dataclass(frozen=True, eq=False)
class Record:
    """One reading."""

    number: int
    time_s: float
    purpose: str
    power_dbm: float
    """The served level. NaN where a served receiver failed."""
    states: States
    beam: Complexes
    channel: Complexes | None
    score_db: float | None = None
    receivers: tuple[Reading | None, ...] | None = None
    """Each has `power_dbm`, and its trace where that was kept. None stands for one that failed."""


class History:
    """`path` is a state folder, or the store in it."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
        self.warnings: list[str] = []
        """Filled as records are read."""
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no such store. `irsctl serve` writes one.")
        with self._reading():
            if not self.path.stat().st_size:
                raise NotAStore("it is empty")
            if lost := writes_lost_from_log(self.path):
                self._warn(f"its log is damaged, and the last {lost:,} writes are lost.")
            try:
                self._open(connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True))
            except sqlite3.OperationalError:
                # Even a reader makes a file beside the store, unless a daemon has made it already.
                self._open(open_without_writing(self.path))
        self._check_structure("runs")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def runs(self) -> list[Run]:
        """Oldest first."""
        return [run for row in self._scan("runs", 1, _LARGEST_SEQ) if (run := self._to_run(row))]

    def run(self, run_id: int | None = None) -> Run:
        """By default, the latest that has readings."""
        if run_id is None:
            newest = self._scan("readings", 1, _LARGEST_SEQ, backwards=True, page_rows=1)
            run_id = next((row[1] for row in newest if is_intact("readings", row)), None)
            if run_id is None:
                self._check_structure("readings")
                raise InputError(" ".join([f"{self.path} holds no readings yet.", *self.warnings]))
        if (run := self._find_run(run_id)) is None:
            ids = [run.id for run in self.runs()]
            held = f"runs {min(ids)} to {max(ids)}" if ids else "no runs"
            missing = f"{self.path} has no run {run_id}: it holds {held}."
            raise InputError(" ".join([missing, *self.warnings]))
        return run

    def readings(self, run_id: int, last: int | None = None) -> Iterator[Record]:
        """Oldest first, up to the newest at the time of the call; or only the `last` so many."""
        if (run := self._find_run(run_id)) is None:
            return iter(())
        return self._records(run, self._rows("readings", run, last))

    def events(self, run_id: int) -> Iterator[Event]:
        if run := self._find_run(run_id):
            for _, _, time_s, probes, kind, message, *_ in self._rows("events", run):
                yield Event(time_s, kind, message, probes)

    def estimates(self, run_id: int) -> Iterator[tuple[float, dict[str, Any]]]:
        """Each with its Unix time."""
        if run := self._find_run(run_id):
            for _, _, time_s, _, text, *_ in self._rows("estimates", run):
                try:
                    yield time_s, json.loads(text)
                except ValueError:
                    self._left_out("estimates")

    def statistics(self, run_id: int) -> dict[str, Any] | None:
        """As in the status, from the run's latest estimate. Release 0.1.0 stored none."""
        run = self._find_run(run_id)
        for row in self._rows("estimates", run, last=1) if run else ():
            with suppress(*_MALFORMED):
                return dict(json.loads(row[4])["statistics"])
        return None

    def _open(self, database: sqlite3.Connection) -> None:
        try:
            # So that one unreadable table in the schema does not hide the others.
            database.execute("PRAGMA writable_schema = ON")
            stored_version(database, self.path)
        except BaseException:
            database.close()
            raise
        self._db = database

    def _find_run(self, run_id: int) -> Run | None:
        rows = self._scan("runs", run_id, run_id) if 0 < run_id < _LARGEST_SEQ else ()
        return next((self._to_run(row) for row in rows), None)

    def _to_run(self, row: tuple[Any, ...]) -> Run | None:
        if is_intact("runs", row):
            run_id, time_s, version, config, seed, layout, *added = row
            receivers, schema = added[0] if added else None, added[1] if added[1:] else 1
            with suppress(*_MALFORMED):
                layout = layout and layout_from_json(json.loads(layout))
                receivers = tuple(
                    StoredReceiver(**own | {"frequencies_hz": tuple(own["frequencies_hz"])})
                    for own in json.loads(receivers or "[]")
                )
                return Run(run_id, time_s, version, config, int(seed), layout, receivers, schema)
        self._left_out("runs")
        return None

    def _records(self, run: Run, rows: Iterator[tuple[Any, ...]]) -> Iterator[Record]:
        pattern_at = lru_cache(_PATTERNS_CACHED)(partial(self._pattern, run))
        expected = None
        for row in rows:
            _, _, time_s, number, purpose, dbm, gains, pattern_seq, *added = row
            if expected is not None and number > expected:
                self._warn(f"readings {expected:,} to {number - 1:,} are missing.")
            expected = number + 1
            score_db, powers, traces = added[:3] or (None, None, None)
            try:
                states, beam = pattern_at(pattern_seq)
                channel = None if gains is None else unpack_complex(gains)
                receivers = None if powers is None else unpack_receivers(powers, traces)
            except ValueError:
                self._left_out("readings")
                continue
            dbm = dbm if math.isfinite(dbm) else math.nan
            yield Record(number, time_s, purpose, dbm, states, beam, channel, score_db, receivers)

    def _pattern(self, run: Run, seq: int) -> tuple[States, Complexes]:
        for row in self._scan("patterns", seq, seq):
            if is_intact("patterns", row, run.schema_version > 1):
                states, layout = np.frombuffer(row[1], dtype=np.uint8), run.layout
                if layout is None or np.all(states.reshape(layout.elements) < layout.state_counts):
                    return states, unpack_complex(row[2])
        raise ValueError("the pattern is damaged")

    def _rows(self, table: str, run: Run, last: int | None = None) -> Iterator[tuple[Any, ...]]:
        """The intact rows of one run. Their range is fixed here, and they are read later."""
        first, final = self._start_of(table, run.id), self._start_of(table, run.id + 1) - 1
        if last is not None and last < final - first + 1:
            newest = self._scan(
                table, first, final, backwards=True, page_rows=min(last, _PAGE_ROWS)
            )
            first = next(islice(newest, last - 1, None), (first,))[0]
        with self._reading():
            size = self.path.stat().st_size
        if size <= _CHECKED_BYTES + _CHECKED_BYTES_PER_ROW * (final - first):
            self._check_structure(table)

        def intact() -> Iterator[tuple[Any, ...]]:
            for row in self._scan(table, first, final):
                if not is_intact(table, row, run.schema_version > 1):
                    self._left_out(table)
                elif row[1] == run.id:
                    yield row

        return intact()

    def _start_of(self, table: str, run_id: int) -> int:
        """The `seq` after the last intact row of earlier runs. Runs rise with it, so bisect."""
        newest = next(self._scan(table, 1, _LARGEST_SEQ, backwards=True, page_rows=1), (0,))
        low, high = 1, newest[0] + 1
        while low < high:
            middle = (low + high) // 2
            rows = self._scan(table, middle, high - 1, page_rows=1)
            row = next((row for row in rows if is_intact(table, row)), None)
            if row is not None and row[1] < run_id:
                low = row[0] + 1
            else:
                high = middle
        following = next(self._scan(table, low, _LARGEST_SEQ, page_rows=1), None)
        if following is not None and not is_intact(table, following):
            self._left_out(table)  # It may have been the last of the run before.
        return low

    def _scan(
        self, table: str, low: int, high: int, backwards: bool = False, page_rows: int = _PAGE_ROWS
    ) -> Iterator[tuple[Any, ...]]:
        """Rows as they stand, from `seq` low to high, stepping over pages that cannot be read."""
        order = "DESC" if backwards else "ASC"
        query = f"SELECT * FROM {table} WHERE rowid BETWEEN ? AND ? ORDER BY rowid {order} LIMIT ?"
        stride = 1
        while low <= high:
            with self._reading():
                page, is_cut_short = self._fetch(query, (low, high, page_rows))
            is_full, before = len(page) == page_rows, (low, high)
            for row in page:
                if type(row[0]) is int and low <= row[0] <= high:
                    low, high = (low, row[0] - 1) if backwards else (row[0] + 1, high)
                    yield row
                else:
                    self._left_out(table)
            if is_cut_short:
                self._left_out(table)
            elif not is_full:
                return
            if (low, high) != before:
                stride = 1
            elif page_rows > 1 and is_cut_short:
                page_rows = 1  # Python reads one row ahead, and so loses the last good one.
            else:
                low, high = (low, high - stride) if backwards else (low + stride, high)
                stride *= 2

    def _fetch(self, query: str, values: tuple[int, ...]) -> tuple[list[Any], bool]:
        """The rows up to any damage, and whether there was some."""
        rows: list[Any] = []
        try:
            rows.extend(self._db.execute(query, values))
        except SQLITE_FAILURES as error:
            if not is_damage(error):
                raise
            return rows, True
        return rows, False

    def _check_structure(self, table: str) -> None:
        with self._reading():
            if self._fetch(f"PRAGMA quick_check({table})", ()) != ([("ok",)], False):
                self._left_out(table)

    def _left_out(self, table: str) -> None:
        self._warn(f"the store is damaged, and the {table} that cannot be trusted are left out.")

    def _warn(self, text: str) -> None:
        if (warning := f"{self.path}: {text}") not in self.warnings:
            self.warnings[:] = [*self.warnings, warning][:_MOST_WARNINGS]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (*SQLITE_FAILURES, OSError) as error:
            reason = printable(describe_failure(error))
            raise InputError(f"{self.path} cannot be read: {reason}.") from None
