"""A run: readings in the order they were taken, with what it takes to repeat them.

The file is JSON Lines, and is only ever appended to: a header, a line a reading, and at the end
a result. Whenever the writer is killed, all but the last line is whole.
"""

import json
import math
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter, ValidationError

from irsctl.core.arrays import Complexes, States
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.files.atomic import write_atomically
from irsctl.files.cells import MOST_LINES
from irsctl.files.patterns import format_hex, parse_hex
from irsctl.files.patterns.codebook import check_size
from irsctl.files.text import MIB, MOST_DATA_BYTES, read_text
from irsctl.jsonable import jsonable

FORMAT = "irsctl-run"
VERSION = 1
_SYNC_EVERY_S = 1.0
_MOST_LINE_CHARACTERS = 8 * MIB
_OTHER_FORMATS = (".csv", ".npz", ".npy", ".mat", ".toml")


@dataclass(frozen=True)
class RunHeader:
    command: str
    """`optimize`, `sweep` or `serve`."""
    config: str
    """The text of BENCH.toml."""
    tiles: list[tuple[int, int, int]]
    """Each tile's rows, columns and number of states. A replay has none."""
    seed: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """The other options that repeat the run: `{"probes": 64}` stands for `--probes 64`."""
    started: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    time_s: float
    """Since 1970."""
    power_dbm: float
    states: States | None = None
    """None in a replay."""
    purpose: str = "probe"
    label: str = ""
    """The codeword's id."""
    beam: Complexes | None = None
    channel: Complexes | None = None


@dataclass(frozen=True, eq=False)
class Run:
    header: RunHeader
    rows: list[Row]
    result: dict[str, Any] | None = None
    """What the command printed; None if it did not finish."""
    warnings: list[str] = field(default_factory=list)


class RunWriter:
    """Saves each reading as it comes. Use as a context manager."""

    def __init__(
        self, path: Path, header: RunHeader, *, overwrite: bool = False, resume: bool = False
    ) -> None:
        """With `resume`, append to a run that `read_run` has accepted."""
        self._path, self._tiles, self._synced_s = path, header.tiles, time.monotonic()
        if path.suffix.lower() in _OTHER_FORMATS and not resume:
            raise InputError(
                f"{path}: a run is saved as JSON Lines. Name it {path.with_suffix('.jsonl')}; "
                "`irsctl export` turns it into CSV, NPZ or MAT."
            )
        if not resume:
            first = {"format": FORMAT, "version": VERSION} | asdict(header)
            write_atomically(path, json.dumps(jsonable(first)) + "\n", overwrite=overwrite)
        try:
            self._file = path.open("r+b")
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        self._lock()
        if resume:
            self._mend_last_line()
        self._file.seek(0, os.SEEK_END)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(
        self,
        states: States | None,
        reading: Reading,
        beam: Complexes | None = None,
        *,
        purpose: str = "probe",
        label: str = "",
    ) -> None:
        line: dict[str, Any] = {"time_s": round(time.time(), 3), "purpose": purpose}
        if label:
            line["label"] = label
        if states is not None:
            line["pattern"] = format_hex(states, self._tiles)
        if beam is not None and len(beam) > 1:
            line["beam"] = beam
        line["power_dbm"] = reading.power_dbm
        if reading.channel is not None:
            amplitude = reading.channel.sum() if beam is None else reading.channel @ beam
            line |= {"power_dbm": to_db(float(abs(amplitude) ** 2)), "channel": reading.channel}
        self._append(line)

    def finish(self, result: Mapping[str, Any]) -> None:
        self._append({"result": dict(result)})

    def close(self) -> None:
        with suppress(OSError, ValueError), self._file:
            os.fsync(self._file.fileno())

    def _append(self, line: dict[str, Any]) -> None:
        try:
            self._file.write(json.dumps(jsonable(line)).encode() + b"\n")
            self._file.flush()
            if time.monotonic() - self._synced_s > _SYNC_EVERY_S:
                os.fsync(self._file.fileno())
                self._synced_s = time.monotonic()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None

    def _lock(self) -> None:
        try:
            import fcntl

            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(f"{self._path}: another command is writing to this run.") from None
        except (ImportError, OSError):
            pass  # Windows and some network disks have no such locks

    def _mend_last_line(self) -> None:
        """Drop a last line that was cut off, as `read_run` did, or else end it."""
        content = self._file.read(MOST_DATA_BYTES)
        if not content.lstrip(b"\xef\xbb\xbf \r\n").startswith(b'{"'):
            self._file.close()
            raise InputError(f"{self._path}: saved again in another encoding; it cannot go on.")
        content = content.rstrip(b"\0\r\n ")
        start = max(content.rfind(b"\n"), content.rfind(b"\r"), 0)
        try:
            json.loads(content[start:])
            start = len(content)
        except ValueError:
            pass
        self._file.truncate(start)
        self._file.seek(start)
        self._file.write(b"\n")


def is_run(text: str) -> bool:
    return text[:200].lstrip().startswith("{") and f'"{FORMAT}"' in text[:4096]


def read_run(path: Path) -> Run:
    return parse_run(read_text(path), path)


def parse_run(text: str, path: Path) -> Run:
    if not is_run(text):
        raise InputError(
            f"{path}: this is not a run. Runs come from `irsctl sweep`, "
            "`irsctl optimize --record` and the daemon's state folder."
        )
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{path}: too many lines; the limit is {MOST_LINES:,}.")
    lines = [(place, line) for place, line in enumerate(text.split("\n"), 1) if line.strip()]
    header = _header(lines[0][1], path)
    check_size(len(lines) * sum(rows * columns for rows, columns, _ in header.tiles), path)
    rows, result, warnings = [], None, []
    for place, line in lines[1:]:
        try:
            fields = _fields(line)
            if "result" in fields:
                result = dict(fields["result"])
            else:
                rows.append(_row(fields, header))
        except (ValueError, TypeError, KeyError, OverflowError, InputError) as error:
            if place != lines[-1][0] or not isinstance(error, json.JSONDecodeError):
                raise InputError(f"{path}: line {place} is damaged: {error}") from None
            warnings.append(f"{path}: line {place} was cut off, and is skipped.")
    return Run(header, rows, result, warnings)


def _fields(line: str) -> dict[str, Any]:
    if len(line) > _MOST_LINE_CHARACTERS:
        raise ValueError("it is too long")
    try:
        return dict(json.loads(line))
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _header(line: str, path: Path) -> RunHeader:
    try:
        fields = _fields(line)
        if fields["version"] > VERSION:
            raise InputError(
                f"{path}: this run has version {fields['version']}, and this irsctl reads up to "
                f"version {VERSION}. Upgrade irsctl."
            )
        header = TypeAdapter(RunHeader).validate_python(fields)
        if not all(min(tile) >= 1 and tile[2] <= 256 for tile in header.tiles):
            raise ValueError
    except (ValueError, TypeError, KeyError, ValidationError):
        raise InputError(f"{path}: the run's first line is damaged.") from None
    return header


def _row(fields: dict[str, Any], header: RunHeader) -> Row:
    def complexes(key: str) -> Complexes | None:
        return np.array([complex(*pair) for pair in fields[key]]) if key in fields else None

    time_s, power_dbm = float(fields["time_s"]), float(fields["power_dbm"])
    if not (math.isfinite(time_s) and abs(power_dbm) <= 300):
        raise ValueError("it holds no reading")
    return Row(
        time_s,
        power_dbm,
        parse_hex(str(fields["pattern"]), header.tiles) if header.tiles else None,
        str(fields.get("purpose", "probe")),
        str(fields.get("label", "")),
        complexes("beam"),
        complexes("channel"),
    )
