"""Reads a store's rows without changing it, a page at a time, and steps over damage."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from irsctl.daemon.damage import open_without_writing, writes_lost_from_log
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
from irsctl.errors import InputError
from irsctl.files.text import printable

# A long read would keep the daemon from recycling its log, so rows come a page at a time.
PAGE_ROWS = 2_000
# More warnings than this would say nothing new.
_MOST_WARNINGS = 10
LARGEST_SEQ = 2**63 - 1


class Reader:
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

    def _open(self, database: sqlite3.Connection) -> None:
        try:
            # So that one unreadable table in the schema does not hide the others.
            database.execute("PRAGMA writable_schema = ON")
            stored_version(database, self.path)
        except BaseException:
            database.close()
            raise
        self._db = database

    def _bisect(self, table: str, column: int, value: float) -> int:
        """The `seq` after the last intact row whose `column`, which rises, is below `value`."""
        newest = next(self._scan(table, 1, LARGEST_SEQ, backwards=True, page_rows=1), (0,))
        low, high = 1, newest[0] + 1
        while low < high:
            middle = (low + high) // 2
            rows = self._scan(table, middle, high - 1, page_rows=1)
            row = next((row for row in rows if is_intact(table, row)), None)
            if row is not None and row[column] < value:
                low = row[0] + 1
            else:
                high = middle
        following = next(self._scan(table, low, LARGEST_SEQ, page_rows=1), None)
        if following is not None and not is_intact(table, following):
            self._left_out(table)  # It may have been the last below the value.
        return low

    def _scan(
        self, table: str, low: int, high: int, backwards: bool = False, page_rows: int = PAGE_ROWS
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
