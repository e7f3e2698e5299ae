"""Opens a run, whether it is a file or a daemon's store."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from irsctl.cli.output import warn
from irsctl.errors import InputError
from irsctl.files.patterns import tiles_of
from irsctl.files.runs import Row, Run, RunHeader, RunReceiver, is_run, read_run
from irsctl.files.text import opened, start_of

_FIRST_ROWS = 100
"""Of a store: enough to show which columns its readings have."""


def is_store(path: Path) -> bool:
    if not os.path.isfile(path):
        return os.path.isdir(path)
    try:
        with path.open("rb") as file:
            return file.read(15) == b"SQLite format 3" or path.suffix == ".sqlite3"
    except OSError:
        return False


def is_statistics(path: Path) -> bool:
    """By its start; or by its name, so that a damaged one gets its own message."""
    if not os.path.isfile(path):
        return False
    with opened(path) as file:
        start = start_of(file)
    return not is_run(start) and ('"irsctl-statistics"' in start or path.suffix.lower() == ".json")


@contextmanager
def open_run(
    path: Path, number: int | None = None, last: int | None = None
) -> Iterator[tuple[Run, Iterator[Row]]]:
    """A run with its first rows, and the rows that follow. Warnings are printed at the end.

    `number` picks one start of a daemon, and `last` keeps only so many of the readings.
    """
    opener = _open_store if is_store(path) else _open_file
    with opener(path, number, last) as (run, later):
        if not run.rows:
            raise InputError(" ".join([f"{path}: this run holds no readings.", *run.warnings]))
        yield run, later
    for warning in run.warnings:
        warn(warning)


def read_store(path: Path, number: int | None, last: int | None = None) -> Run:
    with _open_store(path, number, last) as (run, later):
        return replace(run, rows=[*run.rows, *later])


@contextmanager
def _open_file(
    path: Path, number: int | None, last: int | None
) -> Iterator[tuple[Run, Iterator[Row]]]:
    run = read_run(path, last)
    if number not in (None, 1):
        raise InputError(f"{path}: there is no run {number}; this file holds one run.")
    yield run, iter(())


@contextmanager
def _open_store(
    path: Path, number: int | None, last: int | None
) -> Iterator[tuple[Run, Iterator[Row]]]:
    from irsctl.daemon.history import History

    with History(path) as history:
        start = history.run(number)
        rows = (
            Row(
                record.time_s,
                record.power_dbm,
                record.states,
                record.purpose,
                beam=record.beam if len(record.beam) > 1 else None,
                channel=record.channel,
                receivers=record.receivers or (),
                score_db=record.score_db,
            )
            for record in history.readings(start.id, last)
        )
        header = RunHeader(
            "serve",
            start.config_toml,
            tiles_of(start.layout) if start.layout else [],
            start.seed,
            started=datetime.fromtimestamp(start.started_s, UTC).isoformat(timespec="seconds"),
            receivers=tuple(
                RunReceiver(own.name, own.role, own.frequencies_hz, own.observation)
                for own in start.receivers
            ),
        )
        latest = list(history.estimates(start.id, last=1))
        result = _statistics(header, latest[0][1]) if latest else None
        yield Run(header, list(islice(rows, _FIRST_ROWS)), result, history.warnings, path), rows


def _statistics(header: RunHeader, estimate: dict[str, Any]) -> dict[str, Any] | None:
    """A stored estimate's figures, in the form of a result. Release 0.1.0 stored none."""
    if not estimate.get("statistics"):
        return None
    each = zip(header.receivers, estimate.get("receivers") or (), strict=False)
    receivers = [{"name": receiver.name, "statistics": own} for receiver, own in each]
    return {"statistics": estimate["statistics"], "receivers": receivers}
