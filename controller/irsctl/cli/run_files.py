"""Opens a run, whether it is a file or a daemon's store."""

import os
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from irsctl.cli.output import warn
from irsctl.core.arrays import States
from irsctl.errors import InputError
from irsctl.files.patterns import tiles_of
from irsctl.files.runs import Row, Run, RunHeader, read_run


def is_store(path: Path) -> bool:
    if not os.path.isfile(path):
        return os.path.isdir(path)
    try:
        with path.open("rb") as file:
            return file.read(15) == b"SQLite format 3"
    except OSError:
        return False


def load_run(path: Path, number: int | None = None, last: int | None = None) -> Run:
    """`number` picks one start of a daemon, and `last` keeps only so many of the readings."""
    run = read_store(path, number) if is_store(path) else read_run(path)
    if number not in (None, 1) and run.header.command != "serve":
        raise InputError(f"{path}: there is no run {number}; this file holds one run.")
    if not run.rows:
        raise InputError(f"{path}: this run holds no readings.")
    for warning in run.warnings:
        warn(warning)
    return replace(run, rows=run.rows[-last:]) if last else run


def read_store(path: Path, number: int | None) -> Run:
    from irsctl.daemon.history import History

    with History(path) as history:
        start = history.run(number)
        # Most readings are taken under one pattern, so they share it.
        shared: dict[bytes, States] = {}
        rows = [
            Row(
                record.time_s,
                record.power_dbm,
                shared.setdefault(record.states.tobytes(), record.states),
                record.purpose,
                beam=record.beam if len(record.beam) > 1 else None,
                channel=record.channel,
            )
            for record in history.readings(start.id)
        ]
    tiles = tiles_of(start.layout) if start.layout else []
    started = datetime.fromtimestamp(start.started_s, UTC).isoformat(timespec="seconds")
    return Run(RunHeader("serve", start.config_toml, tiles, start.seed, {}, started), rows)
