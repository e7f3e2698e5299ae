"""Finds the damage that SQLite passes over, and rescues what a damaged store still holds."""

import itertools
import json
import sqlite3
import struct
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.core.arrays import Array
from irsctl.daemon.schema import SQLITE_FAILURES, STAMPED_TABLES, NotAStore, connect, is_intact

# From SQLite's description of its file format.
_WRITE_VERSION_AT, _WRITE_VERSIONS = 18, (b"\x01", b"\x02")
_PAGE_BYTES = 4096
_LOG_HEADER = struct.Struct(">I4xI4xIIII")
_FRAME_HEADER = struct.Struct(">4xIIIII")
# A kill may cut the very last write short. More than that is damage.
_WRITES_LOST_TO_A_KILL = 1
# The newest rows carry the counters; a few are tried, in case the very last is the damaged one.
_LAST_ROWS = 8


@dataclass
class Saved:
    """What a daemon needs of its store to carry on."""

    kept: dict[str, Any] = field(default_factory=dict)
    probes: int = 0
    last_run: int = 0
    is_whole: bool = True


def log_of(path: Path) -> Path:
    return Path(f"{path}-wal")


def size_of(path: Path) -> int:
    """0 for a file that is not there."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def check_file(path: Path) -> None:
    """Before SQLite opens it: that takes an empty file for a new one, and deletes its log."""
    if not path.exists():
        if size_of(log_of(path)):
            raise NotAStore("only its log is left")
    elif not (header := _header(path)):
        raise NotAStore("it is empty")
    elif header[_WRITE_VERSION_AT : _WRITE_VERSION_AT + 1] not in _WRITE_VERSIONS:
        raise NotAStore("its header is no database's")


def writes_lost_from_log(path: Path) -> int:
    """How many writes follow a damaged place in the log. SQLite drops them without a word."""
    for _ in range(2):  # A running daemon may have begun its log afresh during the first look.
        try:
            lost = _count_lost_writes(log_of(path).read_bytes())
        except FileNotFoundError:
            return 0
        if lost <= _WRITES_LOST_TO_A_KILL:
            return 0
    return lost


def set_aside(path: Path) -> Path:
    """Rename a damaged store, with its log, to a name that is not taken."""
    names = (path.with_name(f"damaged-{n}-{path.name}") for n in itertools.count(1))
    target = next(name for name in names if not name.exists() and not log_of(name).exists())
    for suffix in ("-wal", "-shm", ""):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{target}{suffix}")
    return target


def open_without_writing(path: Path) -> sqlite3.Connection:
    """Needs no room on the disk and no right to write, but takes no lock either."""
    address = f"{path.resolve().as_uri()}?mode=ro"
    if not size_of(log_of(path)):
        return connect(f"{address}&immutable=1", uri=True)
    # In exclusive mode SQLite indexes the log in memory, and not in a file beside it.
    no_locks = "unix-none" if path.resolve().anchor == "/" else "win32-none"
    database = connect(f"{address}&vfs={no_locks}", uri=True)
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return database


def read_saved(database: sqlite3.Connection, version: int) -> Saved:
    """Every kept value that is intact, and the counters."""
    saved = Saved()
    for row in database.execute("SELECT * FROM kept").fetchall():
        try:
            if not is_intact("kept", row, needs_checksum=version > 1):
                raise ValueError
            saved.kept[row[0]] = json.loads(row[1])
        except ValueError:
            saved.is_whole = False
    for table in ("runs", *STAMPED_TABLES):
        rows = []
        with suppress(*SQLITE_FAILURES):
            query = f"SELECT * FROM {table} ORDER BY rowid DESC LIMIT {_LAST_ROWS}"
            rows = database.execute(query).fetchall()
        for row in rows:
            if not is_intact(table, row):
                saved.is_whole = False
            elif table == "runs":
                saved.last_run = max(saved.last_run, row[0])
            else:
                saved.probes = max(saved.probes, row[3])
    return saved


def rescue(path: Path) -> Saved:
    """What can be vouched for in a store that was set aside: only values with a checksum."""
    if not size_of(path):
        return Saved()
    with suppress(*SQLITE_FAILURES, OSError), closing(open_without_writing(path)) as database:
        # So that one unreadable table in the schema does not hide the others.
        database.execute("PRAGMA writable_schema = ON")
        return read_saved(database, version=2)
    return Saved()


def _count_lost_writes(log: bytes) -> int:
    if len(log) <= _LOG_HEADER.size:
        return 0
    magic, page_bytes, *header = _LOG_HEADER.unpack_from(log)
    order, salts, sums = ">u4" if magic & 1 else "<u4", header[:2], header[2:]
    is_sound = _log_checksum(log[: _LOG_HEADER.size - 8], order, [0, 0]) == sums
    frame_bytes, lost = _FRAME_HEADER.size + (page_bytes if is_sound else _PAGE_BYTES), 0
    for at in range(_LOG_HEADER.size, len(log) - frame_bytes + 1, frame_bytes):
        ends_a_write, first_salt, second_salt, *stored = _FRAME_HEADER.unpack_from(log, at)
        matches = (first_salt == salts[0]) + (second_salt == salts[1])
        if not matches:
            break  # It is left from an earlier use of the log. A damaged byte spoils only one salt.
        if is_sound:
            summed = log[at : at + 8] + log[at + _FRAME_HEADER.size : at + frame_bytes]
            sums = _log_checksum(summed, order, sums)
            is_sound = matches == 2 and sums == stored
        lost += bool(ends_a_write) and not is_sound
    return lost


def _log_checksum(data: bytes, order: str, before: list[int]) -> list[int]:
    """The last two of t[k] = t[k−1] + t[k−2] + word[k], modulo 2³², carried on from `before`."""
    words = np.frombuffer(data, order).astype(np.uint32)
    words[:2] += np.array([sum(before) % 2**32, before[1]], dtype=np.uint32)
    weights = _fibonacci(len(words))[::-1]
    return [int(words[:-1] @ weights[1:]), int(words @ weights)]


@cache
def _fibonacci(count: int) -> Array:
    numbers = [1, 1]
    while len(numbers) < count:
        numbers.append((numbers[-1] + numbers[-2]) % 2**32)
    return np.array(numbers, dtype=np.uint32)


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_WRITE_VERSION_AT + 1)
