"""The SQLite file: atomic writes, and a size that stays under a limit."""

import json
import os
import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from irsctl.daemon.damage import check_file, read_saved, writes_lost_from_log
from irsctl.daemon.schema import (
    ALWAYS_KEPT,
    STAMPED_TABLES,
    VERSION,
    NotAStore,
    check_tables,
    checksum,
    connect,
    migrate,
    stored_version,
)

Row = tuple[str, tuple[Any, ...]]
"""A table, and its columns between `seq` and `checksum`. A `pattern` is (states, beam)."""

_PATTERN_COLUMN = 6
# Readings share a pattern's row for only so long, so that old patterns can be dropped cheaply.
_PATTERN_REUSE = 2_000
# Tracking goes back and forth between the answer and a few patterns near it.
_PATTERNS_CACHED = 8
# The size is checked after this much has been written, since a check costs as much as a write.
_SIZE_CHECK_BYTES = 32_768
# About what a row takes besides its texts and blobs.
_ROW_BYTES = 48
# SQLite recycles its log at about this size. One that a reader made longer is cut back to it.
_LOG_BYTES = 4 << 20
# Events are few, and they are what one reads after a month away, so they outlive the readings.
_BYTES_PER_SPARED_EVENT = 4_000
# Room is made in this many steps, so that no single write is held up for long.
_TRIM_STEPS = 200
# Longer than any page that `History` reads, and short enough for a waiting client.
_LOCK_WAIT_S = 2.0


class Store:
    """Raises OSError or one of `SQLITE_FAILURES`. For one thread at a time."""

    def __init__(self, path: Path, limit_bytes: int) -> None:
        self._path, self._limit_bytes = path, limit_bytes
        self._spared_events = limit_bytes // _BYTES_PER_SPARED_EVENT
        self._patterns: dict[tuple[bytes, bytes], int] = {}
        self._unchecked_bytes = _SIZE_CHECK_BYTES
        check_file(path)
        if not path.exists():
            _create(path)
        self.lost_writes = writes_lost_from_log(path)
        self._identity = path.stat()
        self._db = connect(path, timeout=_LOCK_WAIT_S, check_same_thread=False)
        try:
            self._prepare()
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def check_in_place(self) -> None:
        """SQLite goes on writing to a file that has been deleted, replaced or emptied."""
        try:
            now = self._path.stat()
        except (FileNotFoundError, NotADirectoryError):
            now = None
        if now is None or not os.path.samestat(now, self._identity):
            raise FileNotFoundError("it was deleted or moved while the daemon ran")
        if not now.st_size:
            raise NotAStore("it was emptied while the daemon ran")

    def write(
        self,
        kept: Mapping[str, Any],
        runs: Iterable[tuple[Any, ...]],
        rows: Iterable[Row],
        *,
        durable: bool = False,
    ) -> None:
        """All or nothing. Any write survives a kill; a `durable` one survives a power cut too."""
        if durable:
            self._db.execute("PRAGMA synchronous = FULL")
        try:
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                if self._unchecked_bytes >= _SIZE_CHECK_BYTES:
                    self._trim()
                for key, value in kept.items():
                    self._put("REPLACE", "kept", (key, json.dumps(value)))
                for run in runs:
                    self._put("REPLACE", "runs", (*run, VERSION))
                for table, values in rows:
                    columns = list(values)
                    if table == "readings":
                        columns[_PATTERN_COLUMN] = self._pattern_seq(values[_PATTERN_COLUMN])
                    self._append(table, tuple(columns))
            if durable:
                # Out of the log, where one damaged byte takes every later write with it.
                with suppress(sqlite3.Error):
                    self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        except sqlite3.Error:
            self._patterns.clear()
            raise
        finally:
            if durable:
                self._db.execute("PRAGMA synchronous = NORMAL")

    def _prepare(self) -> None:
        version = stored_version(self._db, self._path)
        check_tables(self._db, version)
        for check in ("quick_check(1)", "integrity_check(kept)"):
            if (verdict := self._one(f"PRAGMA {check}")) != "ok":
                raise NotAStore(verdict)
        self.saved = read_saved(self._db, version)
        lacks_a_key = version > 1 and not all(key in self.saved.kept for key in ALWAYS_KEPT)
        if lacks_a_key or not self.saved.is_whole:
            raise NotAStore("a record is not as it was written")
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        if version < VERSION:
            migrate(self._db, version)
        lasts = (self._one(f"SELECT max(seq) FROM {t}") for t in ("patterns", *STAMPED_TABLES))
        self._seq: int = max(seq or 0 for seq in lasts)

    def _put(self, verb: str, table: str, values: tuple[Any, ...]) -> None:
        marks = "?, " * len(values)
        self._db.execute(f"{verb} INTO {table} VALUES ({marks}?)", (*values, checksum(values)))

    def _append(self, table: str, values: tuple[Any, ...]) -> int:
        self._seq += 1
        self._put("INSERT", table, (self._seq, *values))
        self._unchecked_bytes += _ROW_BYTES + sum(len(v) for v in values if type(v) in (str, bytes))
        return self._seq

    def _pattern_seq(self, pattern: tuple[bytes, bytes]) -> int:
        seq = self._patterns.pop(pattern, None)
        if seq is None or self._seq - seq >= _PATTERN_REUSE - 1:
            seq = self._append("patterns", pattern)
        self._patterns[pattern] = seq
        if len(self._patterns) > _PATTERNS_CACHED:
            del self._patterns[next(iter(self._patterns))]
        return seq

    def _trim(self) -> None:
        """Drop the oldest history until the rest fits. SQLite reuses the pages that this frees."""
        self._unchecked_bytes = 0
        for tables, spared in (
            (("readings", "estimates"), self._spared_events),
            (STAMPED_TABLES, 0),
        ):
            while self._used_bytes() > self._limit_bytes:
                starts = (self._one(f"SELECT min(seq) FROM {table}") for table in tables)
                oldest = min((seq for seq in starts if seq is not None), default=self._seq)
                if oldest >= self._seq:
                    break
                self._drop_before(oldest + max((self._seq - oldest) // _TRIM_STEPS, 1), spared)

    def _drop_before(self, seq: int, spared_events: int) -> None:
        self._patterns.clear()
        self._db.execute("DELETE FROM readings WHERE seq < ?", (seq,))
        self._db.execute("DELETE FROM estimates WHERE seq < ?", (seq,))
        self._db.execute(
            "DELETE FROM events WHERE seq < ? "
            "AND seq <= (SELECT seq FROM events ORDER BY seq DESC LIMIT 1 OFFSET ?)",
            (seq, spared_events),
        )
        self._db.execute(
            "DELETE FROM patterns WHERE seq < ? "
            "AND seq NOT IN (SELECT pattern FROM readings WHERE seq < ?)",
            (seq, seq + _PATTERN_REUSE),
        )
        firsts = (self._one(f"SELECT run FROM {t} ORDER BY seq LIMIT 1") for t in STAMPED_TABLES)
        oldest_run = min((run for run in firsts if type(run) is int), default=0)
        self._db.execute("DELETE FROM runs WHERE id < ?", (oldest_run,))

    def _used_bytes(self) -> int:
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return int(pages * self._one("PRAGMA page_size"))

    def _one(self, query: str) -> Any:
        row = self._db.execute(query).fetchone()
        return row and row[0]


def _create(path: Path) -> None:
    """The store appears whole or not at all, so that an empty file always means damage."""
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    try:
        with closing(connect(draft)) as database:
            database.execute("PRAGMA journal_mode = MEMORY")
            migrate(database, 0)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
