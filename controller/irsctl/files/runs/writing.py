"""Saves a run as it is measured."""

import json
import math
import os
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Probe, Problem
from irsctl.files.atomic import write_atomically
from irsctl.files.patterns.hexadecimal import format_hex
from irsctl.files.runs.records import FORMAT, VERSION, RunHeader, RunReceiver
from irsctl.files.text import MIB, parse_json
from irsctl.jsonable import jsonable

_SYNC_EVERY_S = 1.0
"""What a power cut may lose, against the time that each sync takes from the probes."""
_OTHER_FORMATS = (".csv", ".npz", ".npy", ".mat", ".toml")
_TAIL_BYTES = 16 * MIB
"""More than the longest line that is read."""
_LOCKED_BYTE = 2**31 - 2
"""A lock on Windows also stops readers, so it lies past the end of any run."""
_TRACE_DECIMALS = 4
"""Of a trace in dB: finer than any instrument, and half the file of every digit."""


class RunWriter:
    """Saves each reading as it comes. Use as a context manager."""

    def __init__(
        self,
        path: Path,
        header: RunHeader,
        *,
        overwrite: bool = False,
        resume: bool = False,
        problem: Problem | None = None,
    ) -> None:
        """With `resume`, append to a run that `read_run` has accepted.

        Several receivers, or a trace, need the `problem` whose `combine` makes the readings.
        """
        self._path, self._tiles, self._synced_s = path, header.tiles, time.monotonic()
        self._problem = problem if problem and problem.receivers else None
        if self._problem:
            header = replace(header, receivers=run_receivers(self._problem))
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
        try:
            self._lock()
            if resume:
                self._check_receivers(header)
                self._mend_last_line()
        except InputError:
            self._file.close()
            raise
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
        position: Mapping[str, float] | None = None,
        frequency_hz: float | None = None,
        angles_deg: Sequence[float] | None = None,
    ) -> None:
        line: dict[str, Any] = {"time_s": round(time.time(), 3), "purpose": purpose}
        if label:
            line["label"] = label
        if angles_deg is not None:
            line["angles_deg"] = angles_deg
        if position:
            line["position"] = dict(position)
        if frequency_hz is not None:
            line["frequency_hz"] = frequency_hz
        if states is not None:
            line["pattern"] = format_hex(states, self._tiles)
        if beam is not None and len(beam) > 1:
            line["beam"] = beam
        if beam is None:
            beam = np.ones(1 if reading.channel is None else len(reading.channel), dtype=complex)
        probe = Probe(np.zeros(0, dtype=np.uint8), beam)
        several = reading.receivers is not None
        self._append(line | (self._several(probe, reading) if several else _own(probe, reading)))

    def finish(self, result: Mapping[str, Any]) -> None:
        self._append({"result": dict(result)})

    def close(self) -> None:
        with suppress(OSError, ValueError), self._file:
            os.fsync(self._file.fileno())

    def _several(self, probe: Probe, reading: Reading) -> dict[str, Any]:
        if self._problem is None or reading.receivers is None or reading.power_dbm is None:
            raise ValueError("a run of several receivers needs its problem")
        objective = self._problem.scoring
        powers_mw = [
            probe.spectrum_mw(own) if own else np.full(role.frequencies, math.nan)
            for own, role in zip(reading.receivers, objective.receivers, strict=True)
        ]
        return {
            "power_dbm": float(objective.served_db(np.concatenate(powers_mw))),
            "score_db": reading.power_dbm * (1 if self._problem.goal == "maximize" else -1),
            "receivers": [own and _own(probe, own) for own in reading.receivers],
        }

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
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(_LOCKED_BYTE)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"{self._path}: another command is writing to this run.") from None
        except OSError:
            pass  # some network disks have no locks

    def _check_receivers(self, header: RunHeader) -> None:
        """An analyser's span is set on its front panel, so the same config does not prove it."""
        self._file.seek(0)
        first = self._file.read(_TAIL_BYTES).lstrip(b"\xef\xbb\xbf \r\n")
        if not first.startswith(b'{"'):
            raise InputError(
                f"{self._path}: edited, or saved in another encoding; it cannot go on."
            )
        saved = parse_json(first.splitlines()[0].decode(errors="replace"), self._path).get(
            "receivers", []
        )
        if saved != jsonable(asdict(header)["receivers"]):
            raise InputError(
                f"{self._path}: this run was begun with other receivers or frequencies. "
                "Choose another name, or add --force to start again."
            )

    def _mend_last_line(self) -> None:
        """Drop a last line that was cut off, as `read_run` did, or else end it."""
        offset = self._file.seek(max(self._file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        tail = self._file.read().rstrip(b"\0\x1a\r\n ")
        end = max(tail.rfind(b"\n"), tail.rfind(b"\r"), 0)
        with suppress(ValueError):
            parse_json(tail[end:].decode("utf-8-sig", errors="replace"), self._path)
            end = len(tail)
        self._file.truncate(offset + end)
        self._file.seek(offset + end)
        self._file.write(b"\n")


def run_receivers(problem: Problem) -> tuple[RunReceiver, ...]:
    return tuple(
        RunReceiver(
            spec.name, "avoid" if role.avoid else "serve", spec.frequencies_hz, spec.observation
        )
        for spec, role in zip(problem.receivers, problem.scoring.receivers, strict=True)
    )


def _own(probe: Probe, reading: Reading) -> dict[str, Any]:
    """One receiver's reading, always with its power under the beam."""
    plain = reading.power_dbm is not None and reading.channel is None
    fields: dict[str, Any] = {
        "power_dbm": reading.power_dbm if plain else to_db(probe.power_mw(reading))
    }
    if reading.channel is not None:
        fields["channel"] = reading.channel
    if reading.channels is not None:
        fields["channels"] = reading.channels
    elif reading.spectrum_dbm is not None:
        fields["spectrum_dbm"] = np.round(reading.spectrum_dbm, _TRACE_DECIMALS)
    return fields
