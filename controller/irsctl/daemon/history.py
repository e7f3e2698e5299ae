"""Reads a daemon's store without changing it, also while the daemon runs.

A damaged record is left out, and `warnings` says so.
"""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.layout import Layout
from irsctl.daemon.encoding import layout_from_json, unpack_complex, unpack_receivers
from irsctl.daemon.reader import LARGEST_SEQ, PAGE_ROWS, Reader
from irsctl.daemon.schema import (
    is_intact,
)
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.messages import Event

# Readings near each other share a few patterns.
_PATTERNS_CACHED = 16
# SQLite checks its structure some fifty times faster than rows are read here. So a read pays for
# that check, which also finds rows that are silently absent, if the store is at most this large.
_CHECKED_BYTES, _CHECKED_BYTES_PER_ROW = 8 << 20, 2_000
# An overview looks at this many readings for each of its points. Half or more are the answer's.
_ROWS_PER_SAMPLE = 12
_RUN, _TIME = 1, 2
"""Columns of every stamped table."""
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


class History(Reader):
    """`path` is a state folder, or the store in it."""

    def runs(self) -> list[Run]:
        """Oldest first."""
        return [run for row in self._scan("runs", 1, LARGEST_SEQ) if (run := self._to_run(row))]

    def run(self, run_id: int | None = None) -> Run:
        """By default, the latest that has readings."""
        if run_id is None:
            newest = self._scan("readings", 1, LARGEST_SEQ, backwards=True, page_rows=1)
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

    def overview(self, since_s: float, count: int) -> Iterator[tuple[float, list[float | None]]]:
        """Up to `count` readings of the standing pattern, evenly spread from a Unix time on.

        Each is a time and each receiver's power. Runs with other receivers than the latest are
        left out. The cost follows `count`, whatever the span.
        """
        run_of = cache(self._find_run)
        first, end = (
            self._bisect("readings", _TIME, since_s),
            self._bisect("readings", _RUN, math.inf),
        )
        newest = next(self._scan("runs", 1, LARGEST_SEQ, backwards=True, page_rows=1), None)
        if newest is None or (present := self._to_run(newest)) is None:
            return
        stride = max(-(-(end - first) // count), 1)
        for start in range(first, end, stride):
            rows = self._scan("readings", start, start + stride - 1, page_rows=_ROWS_PER_SAMPLE)
            for row in islice(rows, _ROWS_PER_SAMPLE):
                if row[4] in ("watch", "measure") and is_intact("readings", row):
                    if (run := run_of(row[_RUN])) and run.receivers == present.receivers:
                        powers = np.frombuffer(row[9], "<f8") if run.receivers else [row[5]]
                        yield row[_TIME], [float(p) if math.isfinite(p) else None for p in powers]
                    break

    def events(self, run_id: int) -> Iterator[Event]:
        if run := self._find_run(run_id):
            for _, _, time_s, probes, kind, message, *_ in self._rows("events", run):
                yield Event(time_s, kind, message, probes)

    def estimates(
        self, run_id: int, last: int | None = None
    ) -> Iterator[tuple[float, dict[str, Any]]]:
        """Each with its Unix time."""
        if run := self._find_run(run_id):
            for _, _, time_s, _, text, *_ in self._rows("estimates", run, last):
                try:
                    yield time_s, json.loads(text)
                except ValueError:
                    self._left_out("estimates")

    def _find_run(self, run_id: int) -> Run | None:
        rows = self._scan("runs", run_id, run_id) if 0 < run_id < LARGEST_SEQ else ()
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
        first, final = self._bisect(table, _RUN, run.id), self._bisect(table, _RUN, run.id + 1) - 1
        if last is not None and last < final - first + 1:
            newest = self._scan(table, first, final, backwards=True, page_rows=min(last, PAGE_ROWS))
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
