"""The store's tables, and how values stand in them."""

import sqlite3
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.core.arrays import Complexes
from irsctl.core.layout import Layout, Tile
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl.jsonable import jsonable

FILE_NAME = "history.sqlite3"
VERSION = 1
APPLICATION_ID = int.from_bytes(b"irsc")

# `seq` counts across the history tables, so one number says where the kept history begins.
TABLES = f"""
BEGIN;
CREATE TABLE kept (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, started_s REAL NOT NULL, version TEXT NOT NULL,
    config_toml TEXT NOT NULL, seed INTEGER NOT NULL, layout_json TEXT);
CREATE TABLE patterns (seq INTEGER PRIMARY KEY, states BLOB NOT NULL, beam BLOB NOT NULL);
CREATE TABLE readings (
    seq INTEGER PRIMARY KEY, run INTEGER NOT NULL, time_s REAL NOT NULL, probes INTEGER NOT NULL,
    purpose TEXT NOT NULL, power_dbm REAL NOT NULL, channel BLOB, pattern INTEGER NOT NULL);
CREATE TABLE estimates (
    seq INTEGER PRIMARY KEY, run INTEGER NOT NULL, time_s REAL NOT NULL, probes INTEGER NOT NULL,
    json TEXT NOT NULL);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, run INTEGER NOT NULL, time_s REAL NOT NULL, probes INTEGER NOT NULL,
    kind TEXT NOT NULL, message TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
STAMPED_TABLES = ("readings", "estimates", "events")


class NotAStore(sqlite3.DatabaseError):
    """The file is damaged, or some other program's."""


def has_tables(database: sqlite3.Connection, path: Path) -> bool:
    """False for an empty file. Raises for one that this release cannot use."""
    if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return False
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise NotAStore("it is no irsctl store")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise InputError(
            f"{path} has schema version {version}, and this irsctl reads up to {VERSION}. "
            "Upgrade irsctl, or use another state_dir."
        )
    return True


def pack_complex(values: Complexes) -> bytes:
    return np.asarray(values, dtype="<c16").tobytes()


def unpack_complex(data: bytes) -> Complexes:
    return np.frombuffer(data, dtype="<c16").astype(np.complex128)


def layout_to_json(layout: Layout) -> dict[str, Any]:
    plain: dict[str, Any] = jsonable(asdict(layout))
    return plain


def layout_from_json(plain: dict[str, Any]) -> Layout:
    tiles = (
        Tile(
            tile["rows"],
            tile["columns"],
            tuple(tile["pitch_m"]),
            tuple(complex(*pair) for pair in tile["states"]),
            tuple(tile["origin_m"]),
            tile["rotation_deg"],
        )
        for tile in plain["tiles"]
    )
    return Layout(tuple(tiles), plain["carrier_hz"])


def probe_to_json(probe: Probe) -> dict[str, Any]:
    return {"states": jsonable(probe.states), "beam": jsonable(probe.beam.astype(np.complex128))}


def probe_from_json(plain: dict[str, Any]) -> Probe:
    beam = np.array([complex(*pair) for pair in plain["beam"]], dtype=np.complex128)
    return Probe(np.array(plain["states"], dtype=np.uint8), beam)
