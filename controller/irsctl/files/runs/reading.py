"""Reads a run's file, a line at a time."""

import io
import json
import math
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from irsctl.core.arrays import Array, Complexes
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.files.cells import MOST_LINES
from irsctl.files.patterns.codebook import check_size
from irsctl.files.patterns.hexadecimal import parse_hex
from irsctl.files.runs.records import FORMAT, VERSION, Row, Run, RunHeader, RunReceiver
from irsctl.files.text import (
    MIB,
    REMARK_LINE,
    check_file_size,
    opened,
    parse_json,
    start_of,
    text_lines,
)

MOST_RUN_BYTES = 2048 * MIB
"""Room for a sweep of traces. A run is never in memory as text."""
_MOST_LINE_CHARACTERS = 8 * MIB
_MOST_DBM = 300
"""The level of a perfect null, as `to_db` gives it."""
_LATEST_S = 1e11
"""The year 5138; or, in milliseconds, 1973."""
_DAMAGE = (ValueError, TypeError, KeyError, OverflowError, AttributeError, InputError)


def is_run(text: str) -> bool:
    """By the start of a file's text."""
    return (
        REMARK_LINE.sub("", text[:4096]).lstrip().startswith("{") and f'"{FORMAT}"' in text[:4096]
    )


def read_run(path: Path, last: int | None = None) -> Run:
    """With `last`, only so many of the latest readings are parsed and kept."""
    with opened(path) as file:
        return run_of_file(file, path, last)


def run_of_file(file: io.BufferedReader, path: Path, last: int | None = None) -> Run:
    check_file_size(file, path, MOST_RUN_BYTES)
    if not is_run(start_of(file)):
        raise _not_a_run(path)
    return _run(text_lines(file, path, _MOST_LINE_CHARACTERS), path, last)


def _run(text: Iterable[str], path: Path, last: int | None = None) -> Run:
    lines: Iterable[tuple[int, str]] = _filled(text, path)
    first = next(iter(lines), (0, ""))[1]
    if not is_run(first):
        raise _not_a_run(path)
    header = _header(first, path)
    elements = sum(rows * columns for rows, columns, _ in header.tiles)
    if last:  # the result and a line that was cut off are no readings
        lines = deque(lines, maxlen=min(last, MOST_LINES) + 2)
    rows: list[Row] = []
    result, cut = None, None
    for place, line in lines:
        if cut:
            raise InputError(f"{path}: line {cut[0]} is damaged: {cut[1]}")
        check_size((len(rows) + 1) * elements, path)
        try:
            fields = dict(parse_json(line, path))
            if "result" in fields:
                result = dict(fields["result"])
            else:
                rows.append(_row(fields, header))
        except json.JSONDecodeError as error:
            cut = place, error
        except _DAMAGE as error:
            raise InputError(f"{path}: line {place} is damaged: {error}") from None
    warnings = [f"{path}: line {cut[0]} was cut off, and is skipped."] if cut else []
    return Run(header, rows[-(last or 0) :], result, warnings, path)


def _not_a_run(path: Path) -> InputError:
    return InputError(
        f"{path}: this is not a run. Runs come from `irsctl sweep`, "
        "`irsctl optimize --record` and the daemon's state folder."
    )


def _filled(lines: Iterable[str], path: Path) -> Iterator[tuple[int, str]]:
    for place, line in enumerate(lines, start=1):
        if place > MOST_LINES:
            raise InputError(f"{path}: too many lines; the limit is {MOST_LINES:,}.")
        if line.strip() and not REMARK_LINE.match(line):
            yield place, line


def _header(line: str, path: Path) -> RunHeader:
    try:
        fields = dict(parse_json(line, path))
        if fields["version"] > VERSION:
            raise InputError(
                f"{path}: this run has version {fields['version']}, and this irsctl reads up to "
                f"version {VERSION}. Upgrade irsctl."
            )
        header = TypeAdapter(RunHeader).validate_python(fields)
        if not all(min(tile) >= 1 and tile[2] <= 256 for tile in header.tiles):
            raise ValueError
        if not all(0 < hz < math.inf for own in header.receivers for hz in own.frequencies_hz):
            raise ValueError
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path}: the run's first line is damaged.") from None
    return header


def _row(fields: dict[str, Any], header: RunHeader) -> Row:
    if (time_s := _finite(fields["time_s"])) > _LATEST_S:
        raise ValueError("its time_s is not in seconds")
    failed = header.receivers and fields["power_dbm"] is None
    beam = _complexes(fields, "beam", (-1,))
    antennas = 1 if beam is None else len(beam)
    more: dict[str, Any] = {}
    if header.receivers:
        own = zip(fields["receivers"], header.receivers, strict=True)
        more["receivers"] = tuple(_reading(keys, receiver, antennas) for keys, receiver in own)
        more["score_db"] = _finite(fields["score_db"])
    if "position" in fields:
        more["position"] = {axis: _finite(value) for axis, value in fields["position"].items()}
    if "frequency_hz" in fields:
        more["frequency_hz"] = _finite(fields["frequency_hz"])
    if "angles_deg" in fields:
        more["angles_deg"] = tuple(map(_finite, fields["angles_deg"]))[:2]
    return Row(
        time_s,
        math.nan if failed else _finite(fields["power_dbm"], _MOST_DBM),
        parse_hex(str(fields["pattern"]), header.tiles) if header.tiles else None,
        str(fields.get("purpose", "probe")),
        str(fields.get("label", "")),
        beam,
        _complexes(fields, "channel", (-1 if beam is None else antennas,)),
        **more,
    )


def _reading(fields: dict[str, Any] | None, receiver: RunReceiver, antennas: int) -> Reading | None:
    if fields is None:
        return None
    points = len(receiver.frequencies_hz)
    spectrum_dbm = fields.get("spectrum_dbm")
    return Reading(
        _finite(fields["power_dbm"], _MOST_DBM),
        _complexes(fields, "channel", (antennas,)),
        None if spectrum_dbm is None else _numbers(spectrum_dbm, _MOST_DBM).reshape(points),
        _complexes(fields, "channels", (points, antennas)),
    )


def _complexes(fields: dict[str, Any], key: str, shape: tuple[int, ...]) -> Complexes | None:
    if key not in fields:
        return None
    pairs = _numbers(fields[key], 10 ** (_MOST_DBM / 20))
    if pairs.shape[-1:] != (2,):
        raise ValueError(f"its {key} is not made of [re, im] pairs")
    return np.asarray(pairs.view(np.complex128).reshape(shape))


def _numbers(values: Any, most: float) -> Array:
    array = np.array(values, dtype=np.float64)
    if not (np.abs(array) <= most).all():
        raise ValueError("it holds no reading")
    return array


def _finite(value: Any, most: float = 1e300) -> float:
    if not abs(float(value)) <= most:
        raise ValueError("it holds no reading")
    return float(value)
