"""The store's tables: their versions, the steps between them, and each row's checksum."""

import sqlite3
import struct
import zlib
from collections.abc import Sequence
from contextlib import closing
from functools import cache
from pathlib import Path
from types import NoneType
from typing import Any

from irsctl.errors import InputError

FILE_NAME = "history.sqlite3"
VERSION = 2
APPLICATION_ID = int.from_bytes(b"irsc")
STAMPED_TABLES = ("readings", "estimates", "events")
ALWAYS_KEPT = ("hold", "memory")
"""These keys are there even when null, so that a missing one is known to be lost."""

# No release will count this far, so a larger version number is damage.
_LARGEST_VERSION = 0xFFFF

# `seq` counts across the history tables, so one number says where the kept history begins.
_VERSION_1 = (
    "CREATE TABLE kept (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, started_s REAL NOT NULL, version TEXT NOT NULL, "
    "config_toml TEXT NOT NULL, seed INTEGER NOT NULL, layout_json TEXT)",
    "CREATE TABLE patterns (seq INTEGER PRIMARY KEY, states BLOB NOT NULL, beam BLOB NOT NULL)",
    "CREATE TABLE readings (seq INTEGER PRIMARY KEY, run INTEGER NOT NULL, time_s REAL NOT NULL, "
    "probes INTEGER NOT NULL, purpose TEXT NOT NULL, power_dbm REAL NOT NULL, channel BLOB, "
    "pattern INTEGER NOT NULL)",
    "CREATE TABLE estimates (seq INTEGER PRIMARY KEY, run INTEGER NOT NULL, time_s REAL NOT NULL, "
    "probes INTEGER NOT NULL, json TEXT NOT NULL)",
    "CREATE TABLE events (seq INTEGER PRIMARY KEY, run INTEGER NOT NULL, time_s REAL NOT NULL, "
    "probes INTEGER NOT NULL, kind TEXT NOT NULL, message TEXT NOT NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
)
# Columns are only added, so this takes no time and no room, however large the store.
_VERSION_2 = (
    "ALTER TABLE runs ADD COLUMN receivers_json TEXT",
    "ALTER TABLE runs ADD COLUMN schema_version INTEGER DEFAULT 1",
    "ALTER TABLE readings ADD COLUMN score_db REAL",
    "ALTER TABLE readings ADD COLUMN powers_dbm BLOB",
    "ALTER TABLE readings ADD COLUMN traces BLOB",
    *(
        f"ALTER TABLE {table} ADD COLUMN checksum INTEGER"
        for table in ("kept", "runs", "patterns", *STAMPED_TABLES)
    ),
    *(f"INSERT OR IGNORE INTO kept VALUES ('{key}', 'null', NULL)" for key in ALWAYS_KEPT),
    "UPDATE kept SET checksum = checksum(key, json)",
)
_MIGRATIONS = (_VERSION_1, _VERSION_2)

# A row of version 1 has no checksum, so only its types can be checked.
_STAMP = (int, int, float, int)
_VERSION_1_TYPES: dict[str, tuple[Any, ...]] = {
    "kept": (str, str),
    "runs": (int, float, str, str, (int, bytes), (str, NoneType)),
    "patterns": (int, bytes, bytes),
    "readings": (*_STAMP, str, float, (bytes, NoneType), int),
    "estimates": (*_STAMP, str),
    "events": (*_STAMP, str, str),
}


class NotAStore(sqlite3.DatabaseError):
    """The file is damaged, or some other program's."""


SQLITE_FAILURES = (sqlite3.Error, UnicodeDecodeError)
"""Python fails to decode SQLite's own message where that quotes a damaged schema."""


def is_damage(error: Exception) -> bool:
    """As against a failure of the disk, or a lock."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, NotAStore | UnicodeDecodeError) or code in (
        sqlite3.SQLITE_ERROR,  # a missing table or column, or an unknown file format
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_TOOBIG,
    )


def describe_failure(error: Exception) -> str:
    """On one line."""
    if isinstance(error, UnicodeDecodeError):
        return "malformed database schema"
    return str(error).splitlines()[-1] if str(error) else type(error).__name__


def connect(target: str | Path, **options: Any) -> sqlite3.Connection:
    """Damaged text is read as it is, and left to the checksum."""
    database: sqlite3.Connection = sqlite3.connect(target, isolation_level=None, **options)
    database.text_factory = lambda data: data.decode(errors="replace")
    return database


def stored_version(database: sqlite3.Connection, path: Path) -> int:
    """Raises for a file that this release cannot use."""
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    is_ours = database.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not is_ours or not 1 <= version <= _LARGEST_VERSION:
        raise NotAStore("it is no irsctl store")
    if version > VERSION:
        raise InputError(
            f"{path} has schema version {version}, and this irsctl reads up to {VERSION}. "
            "Upgrade irsctl, or use another state_dir. If no newer irsctl has run here, the file "
            "is damaged: rename it."
        )
    return version


def migrate(database: sqlite3.Connection, version: int, to: int = VERSION) -> None:
    """All or nothing. Version 0 is an empty file."""
    database.create_function("checksum", -1, lambda *values: checksum(values))
    with database:
        database.execute("BEGIN IMMEDIATE")
        for statements in _MIGRATIONS[version:to]:
            for statement in statements:
                database.execute(statement)
        database.execute(f"PRAGMA user_version = {to}")


def check_tables(database: sqlite3.Connection, version: int) -> None:
    if _columns(database) != _columns_of_version(version):
        raise NotAStore("its tables are not as they were made")


def checksum(values: Sequence[Any]) -> int:
    """CRC-32, signed so that SQLite keeps it in four bytes. 1 and 1.0 are one value to SQLite."""
    crc = 0
    for value in values:
        if value is None:
            data = b"n"
        elif isinstance(value, bytes):
            data = b"b" + value
        elif isinstance(value, str):
            data = b"t" + value.encode()
        else:
            data = struct.pack("<cd", b"f", value + 0.0)
        crc = zlib.crc32(data, crc)
    return crc - (1 << 31)


def is_intact(table: str, row: Sequence[Any], needs_checksum: bool = False) -> bool:
    """Whether a whole row, of any version, is as it was written."""
    types = _VERSION_1_TYPES[table]
    if len(row) < len(types) or not all(map(isinstance, row, types)):
        return False
    added = tuple(row[len(types) :])
    if added and added[-1] is not None:
        return bool(added[-1] == checksum(row[:-1]))
    return not needs_checksum and (not any(added) or (table, added) == ("runs", (None, 1, None)))


def _columns(database: sqlite3.Connection) -> list[list[Any]]:
    return [database.execute(f"PRAGMA table_info({t})").fetchall() for t in _VERSION_1_TYPES]


@cache
def _columns_of_version(version: int) -> list[list[Any]]:
    with closing(connect(":memory:")) as model:
        migrate(model, 0, version)
        return _columns(model)
