"""What the daemon remembers, and how it carries on while the disk fails."""

import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from irsctl.daemon.clock import Backoff, Clock
from irsctl.daemon.store import Row, Store, is_damage, set_aside
from irsctl.messages import DaemonError

_LONGEST_BACKLOG = 10_000


class Journal:
    """For any thread. What cannot be written waits in memory, and `fault` says why."""

    def __init__(self, path: Path, limit_bytes: int, clock: Clock, retry_max_s: float) -> None:
        self.path, self._limit_bytes, self._clock = path, limit_bytes, clock
        self.fault: str | None = None
        self.loaded = False
        """Whether `kept`, `probes` and `last_run` have been read from the disk."""
        self.kept: dict[str, Any] = {}
        self.probes = self.last_run = 0
        self.report: Callable[[str, str], None] = lambda kind, message: None
        self._lock = threading.RLock()
        self._store: Store | None = None
        self._backoff, self._retry_at = Backoff(retry_max_s), float("-inf")
        self._run: tuple[Any, ...] | None = None
        self._unsaved_keys: set[str] = set()
        self._unsaved_runs: dict[int, tuple[Any, ...]] = {}
        self._unsaved_rows: deque[Row] = deque(maxlen=_LONGEST_BACKLOG)
        self._lost_rows = 0

    def load(self) -> None:
        """Try to read the store. A disk too full for a new one holds nothing to read."""
        with self._lock:
            is_new = not self.path.exists() or not self.path.stat().st_size
            self._attempt({})
            self.loaded |= is_new

    def describe_run(self, *columns: Any) -> None:
        with self._lock:
            self._run = self._unsaved_runs[columns[0]] = columns

    def add(self, table: str, *columns: Any) -> None:
        with self._lock:
            self._lost_rows += len(self._unsaved_rows) == _LONGEST_BACKLOG
            self._unsaved_rows.append((table, columns))

    def keep(self, key: str, value: Any) -> None:
        """Save a value with the next flush."""
        with self._lock:
            self.kept[key] = value
            self._unsaved_keys.add(key)

    def promise(self, key: str, value: Any) -> None:
        """Save a value now and for good, or else raise and change nothing."""
        with self._lock:
            if not self.loaded or not self._attempt({key: value}):
                raise DaemonError(f"refused, since it would not survive a restart: {self.fault}")
            self.kept[key] = value

    def flush(self) -> None:
        with self._lock:
            work = self._unsaved_rows or self._unsaved_keys or self.fault
            if work and self.loaded and self._clock.monotonic() >= self._retry_at:
                self._attempt({})

    def close(self) -> None:
        with self._lock:
            if self.loaded:
                self._attempt({})
            self._disconnect()

    def _attempt(self, promised: dict[str, Any]) -> bool:
        try:
            try:
                self._write(promised)
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise
                self._disconnect()
                moved = set_aside(self.path)
                self._write(promised)
                self.report("set_aside", f"The store was damaged ({error}). It is now {moved}.")
        except (sqlite3.Error, OSError) as error:
            self._fail(error)
            return False
        if self.fault is not None:
            lost = f" {self._lost_rows:,} records were lost." if self._lost_rows else ""
            self.fault, self._lost_rows, self._retry_at = None, 0, float("-inf")
            self._backoff.reset()
            self.report("recovered", f"The store can be written again.{lost}")
        return True

    def _write(self, promised: dict[str, Any]) -> None:
        store = self._store or self._connect()
        kept = {key: self.kept[key] for key in self._unsaved_keys} | promised
        store.write(kept, self._unsaved_runs.values(), self._unsaved_rows, durable=bool(promised))
        self._unsaved_keys.clear()
        self._unsaved_runs.clear()
        self._unsaved_rows.clear()

    def _connect(self) -> Store:
        store = self._store = Store(self.path, self._limit_bytes)
        if not self.loaded:
            self.kept, self.probes, self.last_run = store.kept, store.probes, store.last_run
            self.loaded = True
        elif store.kept != self.kept:
            self._unsaved_keys.update(self.kept)
        if self._run is not None:
            self._unsaved_runs[self._run[0]] = self._run
        return store

    def _disconnect(self) -> None:
        if self._store is not None:
            with suppress(sqlite3.Error):
                self._store.close()
            self._store = None

    def _fail(self, error: Exception) -> None:
        known = self.fault is not None
        hint = " Is the disk full?" if "I/O" in str(error) else ""
        self.fault = f"store ({self.path}): {error}.{hint}"
        self._retry_at = self._clock.monotonic() + self._backoff.next_pause_s()
        if not known:
            self.report("degraded", self.fault)
