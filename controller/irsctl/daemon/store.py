"""The SQLite file: atomic writes, and a size that stays under a limit."""

import itertools
import json
import sqlite3
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from irsctl.daemon.schema import STAMPED_TABLES, TABLES, NotAStore, has_tables

Row = tuple[str, tuple[Any, ...]]
"""A table, and its columns after `seq`. A reading ends in (states, beam) for its pattern."""

# Readings share a pattern's row for only so long, so that old patterns can be dropped cheaply.
_PATTERN_REUSE = 2_000
_SIZE_CHECK_BYTES = 32_768
_ROW_BYTES = 48
_LOG_BYTES = 4 << 20
# Events are few, and they are what one reads after a month away, so they outlive the readings.
_BYTES_PER_SPARED_EVENT = 4_000


def is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, NotAStore) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(path: Path) -> Path:
    """Rename a damaged store, with its log, to a name that is not taken."""
    names = (path.with_name(f"damaged-{n}-{path.name}") for n in itertools.count(1))
    target = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{target}{suffix}")
    return target


class Store:
    """Raises sqlite3.Error. For one thread at a time."""

    def __init__(self, path: Path, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._spared_events = limit_bytes // _BYTES_PER_SPARED_EVENT
        self._patterns: dict[tuple[bytes, bytes], int] = {}
        self._unchecked_bytes = _SIZE_CHECK_BYTES
        self._db = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(path)
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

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
                    self._db.execute("REPLACE INTO kept VALUES (?, ?)", (key, json.dumps(value)))
                for run in runs:
                    self._db.execute("REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?)", run)
                for table, values in rows:
                    if table == "readings":
                        values = (*values[:-1], self._pattern_seq(values[-1]))
                    self._append(table, values)
        except sqlite3.Error:
            self._patterns.clear()
            raise
        finally:
            if durable:
                self._db.execute("PRAGMA synchronous = NORMAL")

    def _prepare(self, path: Path) -> None:
        exists = has_tables(self._db, path)
        if exists and (verdict := self._one("PRAGMA quick_check(1)")) != "ok":
            raise NotAStore(verdict)
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        if not exists:
            self._db.executescript(TABLES)
        try:
            pairs = self._db.execute("SELECT key, json FROM kept").fetchall()
            self.kept: dict[str, Any] = {key: json.loads(text) for key, text in pairs}
            self._seq: int = max(self._last(table, "seq") for table in STAMPED_TABLES)
            self.probes: int = max(self._last(table, "probes") for table in STAMPED_TABLES)
            self.last_run: int = self._last("runs", "id")
        except ValueError:
            raise NotAStore("a kept value is no JSON") from None
        except sqlite3.OperationalError as error:
            # A missing table or garbled text, as against a failure of the disk.
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR:
                raise NotAStore(str(error)) from None
            raise

    def _append(self, table: str, values: tuple[Any, ...]) -> int:
        self._seq += 1
        marks = ", ?" * len(values)
        self._db.execute(f"INSERT INTO {table} VALUES (?{marks})", (self._seq, *values))
        self._unchecked_bytes += _ROW_BYTES + sum(len(v) for v in values if type(v) in (str, bytes))
        return self._seq

    def _pattern_seq(self, pattern: tuple[bytes, bytes]) -> int:
        seq = self._patterns.pop(pattern, None)
        if seq is None or self._seq - seq >= _PATTERN_REUSE - 1:
            seq = self._append("patterns", pattern)
        self._patterns[pattern] = seq
        if len(self._patterns) > 8:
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
                self._drop_before(oldest + max((self._seq - oldest) // 200, 1), spared)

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
        self._db.execute("DELETE FROM runs WHERE id < ?", (min(filter(None, firsts), default=0),))

    def _used_bytes(self) -> int:
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return int(pages * self._one("PRAGMA page_size"))

    def _last(self, table: str, column: str) -> int:
        return self._one(f"SELECT {column} FROM {table} ORDER BY rowid DESC LIMIT 1") or 0

    def _one(self, query: str) -> Any:
        row = self._db.execute(query).fetchone()
        return row and row[0]
