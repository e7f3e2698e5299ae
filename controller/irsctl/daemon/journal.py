"""What the daemon remembers, and how it carries on while the disk fails."""

import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from irsctl.daemon.clock import Backoff, Clock
from irsctl.daemon.damage import Saved, rescue, set_aside
from irsctl.daemon.schema import SQLITE_FAILURES, describe_failure, is_damage
from irsctl.daemon.store import Row, Store
from irsctl.messages import DaemonError

# Records that wait for a full disk: a few MB, and a quarter of an hour of tracking.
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
        self.claim_folder: Callable[[], None] = lambda: None
        """Called before the store is opened. Raises OSError if the folder is not this daemon's."""
        self._lock = threading.RLock()
        self._store: Store | None = None
        self._backoff, self._retry_at = Backoff(retry_max_s), float("-inf")
        self._run: tuple[Any, ...] | None = None
        self._unsaved_keys: set[str] = set()
        self._unsaved_runs: dict[int, tuple[Any, ...]] = {}
        self._unsaved_rows: deque[Row] = deque(maxlen=_LONGEST_BACKLOG)
        self._lost_rows = 0
        self._was_removed = False

    def load(self) -> None:
        """Try to read the store. A disk too full for a new one holds nothing to read."""
        with self._lock:
            is_new = not self.path.exists()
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

    def write_durably(self, key: str, value: Any) -> None:
        """Save a value now and for good, or else raise and change nothing."""
        with self._lock:
            if not self.loaded or not self._attempt({key: value}):
                if self.loaded:
                    # A write whose sync failed may be on the disk all the same.
                    self.keep(key, self.kept.get(key))
                raise self._refusal()
            self.kept[key] = value

    def require_writable(self) -> None:
        """Raise now what `write_durably` would, as far as that can be known."""
        with self._lock:
            if not self.loaded or not self._attempt({}):
                raise self._refusal()

    def flush(self) -> None:
        """Also when there is nothing to write, this notices a store that has been deleted."""
        with self._lock:
            if self.loaded and self._clock.monotonic() >= self._retry_at:
                self._attempt({})

    def close(self) -> None:
        with self._lock:
            if self.loaded:
                self._attempt({})
            self._disconnect()

    def _refusal(self) -> DaemonError:
        return DaemonError(f"refused, since it would not survive a restart: {self.fault}")

    def _attempt(self, durable: dict[str, Any]) -> bool:
        try:
            try:
                self._write(durable)
            except SQLITE_FAILURES as error:
                if not is_damage(error):
                    raise
                self._set_aside(describe_failure(error))
                self._write(durable)
        except (*SQLITE_FAILURES, OSError) as error:
            self._fail(error)
            return False
        if self.fault is not None:
            lost = f" {self._lost_rows:,} records were lost." if self._lost_rows else ""
            if self._was_removed:
                lost += " The hold and the pattern are saved again; the earlier history is not."
            self.fault, self._lost_rows, self._retry_at = None, 0, float("-inf")
            self._was_removed = False
            self._backoff.reset()
            self.report("recovered", f"The store can be written again.{lost}")
        return True

    def _write(self, durable: dict[str, Any]) -> None:
        store = self._store or self._connect()
        try:
            store.check_in_place()
        except FileNotFoundError:
            self._was_removed = True
            self._disconnect()
            raise
        kept = {key: self.kept[key] for key in self._unsaved_keys} | durable
        if kept or self._unsaved_runs or self._unsaved_rows:
            # A daemon's own changes to the hold, such as its expiry, are synced like a user's.
            sync = bool(durable) or "hold" in kept
            store.write(kept, self._unsaved_runs.values(), self._unsaved_rows, durable=sync)
        self._unsaved_keys.clear()
        self._unsaved_runs.clear()
        self._unsaved_rows.clear()

    def _connect(self) -> Store:
        self.claim_folder()
        store = self._store = Store(self.path, self._limit_bytes)
        if not self.loaded:
            self._adopt(store.saved)
        elif store.saved.kept != self.kept:
            self._unsaved_keys.update(self.kept)
        if self._run is not None:
            self._unsaved_runs[self._run[0]] = self._run
        if store.lost_writes:
            self.report(
                "set_aside",
                f"The store's log was damaged. Its last {store.lost_writes:,} writes are lost: "
                f"what came after reading {store.saved.probes:,}.",
            )
        return store

    def _adopt(self, saved: Saved) -> None:
        self.kept, self.probes, self.last_run = dict(saved.kept), saved.probes, saved.last_run
        self.loaded = True

    def _set_aside(self, reason: str) -> None:
        self._disconnect()
        moved, lost = set_aside(self.path), []
        if not self.loaded:
            self._adopt(rescue(moved))
            names = {"hold": "any hold", "memory": "the remembered pattern"}
            lost = [name for key, name in names.items() if key not in self.kept]
        outcome = f"Lost: {' and '.join(lost)}." if lost else "The hold and the pattern are kept."
        self.report(
            "set_aside",
            f"The store was damaged ({reason}). {outcome} What is left of the earlier history is "
            f"only in {moved}.",
        )

    def _disconnect(self) -> None:
        if self._store is not None:
            with suppress(sqlite3.Error):
                self._store.close()
            self._store = None

    def _fail(self, error: Exception) -> None:
        known, reason = self.fault is not None, describe_failure(error)
        hint = " Is the disk full?" if "I/O" in reason else ""
        if not self.path.parent.is_dir():
            reason, hint = "its folder is gone", " Make the folder again, or restart the daemon."
        self.fault = f"store ({self.path}): {reason}.{hint}"
        self._retry_at = self._clock.monotonic() + self._backoff.next_pause_s()
        if not known:
            self.report("degraded", self.fault)
