"""Reads a daemon's store without changing it, also while the daemon runs."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.layout import Layout
from irsctl.daemon.schema import FILE_NAME, NotAStore, has_tables, layout_from_json, unpack_complex
from irsctl.errors import InputError
from irsctl.messages import Event

# A long read would keep the daemon from recycling its log, so rows come a page at a time.
_PAGE_ROWS = 2_000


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


@dataclass(frozen=True, eq=False)
class Record:
    """One reading."""

    number: int
    time_s: float
    purpose: str
    power_dbm: float
    states: States
    beam: Complexes
    channel: Complexes | None


class History:
    """`path` is a state folder, or the store in it."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no such store. `irsctl serve` writes one.")
        with self._reading():
            self._db = sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)
            if not has_tables(self._db, self.path):
                raise NotAStore("it is empty")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def runs(self) -> list[Run]:
        """Oldest first."""
        with self._reading():
            rows = self._db.execute("SELECT * FROM runs ORDER BY id").fetchall()
        return [
            Run(run_id, time_s, version, config, seed, text and layout_from_json(json.loads(text)))
            for run_id, time_s, version, config, seed, text in rows
        ]

    def run(self, run_id: int | None = None) -> Run:
        """By default, the latest that has readings."""
        if run_id is None:
            with self._reading():
                row = self._db.execute("SELECT run FROM readings ORDER BY seq DESC").fetchone()
            if row is None:
                raise InputError(f"{self.path} holds no readings yet.")
            run_id = row[0]
        runs = {run.id: run for run in self.runs()}
        if run_id not in runs:
            held = f"runs {min(runs)} to {max(runs)}" if runs else "no runs"
            raise InputError(f"{self.path} has no run {run_id}: it holds {held}.")
        return runs[run_id]

    def readings(self, run_id: int) -> Iterator[Record]:
        columns = "probes, time_s, purpose, power_dbm, states, beam, channel"
        source = "readings t JOIN patterns p ON p.seq = t.pattern"
        for number, time_s, purpose, dbm, states, beam, gains in self._rows(
            columns, source, run_id
        ):
            pattern = np.frombuffer(states, dtype=np.uint8)
            channel = None if gains is None else unpack_complex(gains)
            yield Record(number, time_s, purpose, dbm, pattern, unpack_complex(beam), channel)

    def events(self, run_id: int) -> Iterator[Event]:
        for row in self._rows("time_s, kind, message, probes", "events t", run_id):
            yield Event(*row)

    def estimates(self, run_id: int) -> Iterator[tuple[float, dict[str, Any]]]:
        """Each with its Unix time."""
        for time_s, text in self._rows("time_s, json", "estimates t", run_id):
            yield time_s, json.loads(text)

    def _rows(self, columns: str, source: str, run_id: int) -> Iterator[tuple[Any, ...]]:
        query = f"SELECT t.seq, {columns} FROM {source} WHERE t.seq > ? AND run = ? ORDER BY t.seq"
        after = 0
        while True:
            with self._reading():
                page = self._db.execute(f"{query} LIMIT {_PAGE_ROWS}", (after, run_id)).fetchall()
            yield from (row[1:] for row in page)
            if len(page) < _PAGE_ROWS:
                return
            after = page[-1][0]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(f"{self.path} cannot be read: {error}.") from None
