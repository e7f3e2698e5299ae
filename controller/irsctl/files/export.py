"""Writes a run as CSV, NPZ or MAT, with the config and the seed that repeat it."""

import json
import shlex
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.core.arrays import Array
from irsctl.errors import InputError
from irsctl.files.arrays.writing import LongArray, write_mat, write_npz
from irsctl.files.atomic import atomic_file, check_writable, write_atomically
from irsctl.files.cells import MOST_CELLS, MOST_LINES, csv_columns, csv_text
from irsctl.files.figure_rows import figure_arrays, figure_rows, figures_csv
from irsctl.files.patterns import format_hex
from irsctl.files.runs import Row, Run, RunHeader
from irsctl.files.runs.columns import EXPORT_VERSION, RunColumns
from irsctl.files.runs.flat_columns import flat_columns
from irsctl.files.text import MOST_DATA_BYTES, printable

_BATCH_VALUES = 500_000
"""Numbers and states in memory at once."""
_CELL_BYTES = 112
"""What a reading's two cells of text add in a MAT file."""


@dataclass(frozen=True)
class Exported:
    files: list[Path]
    rows: int
    is_readable: bool = True
    """False if it is past the limits on what irsctl reads."""


def export_run(
    run: Run, path: Path, *, overwrite: bool = False, later: Iterable[Row] = ()
) -> Exported:
    """The file's ending chooses the format. `later` rows follow the run's own, and stream."""
    columns, rows = RunColumns.of(run), chain(run.rows, later)
    elements = sum(tile[0] * tile[1] for tile in run.header.tiles)
    values = elements + 2 * columns.links * max(columns.antennas.values(), default=1) + 50
    batches = iter(lambda: list(islice(rows, _BATCH_VALUES // values + 1)), [])
    write = _export_csv if export_format(path) == "csv" else _export_arrays
    return write(run, columns, batches, path, overwrite)


def export_format(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in ("csv", "npz", "mat"):
        raise InputError(f"{path}: end the name in .csv, .npz or .mat.")
    return kind


def write_arrays(
    path: Path, long: Mapping[str, LongArray], short: Mapping[str, Any], overwrite: bool
) -> None:
    with atomic_file(path, overwrite=overwrite) as file:
        try:
            (write_npz if export_format(path) == "npz" else write_mat)(file, long, short)
        except OverflowError as error:
            raise InputError(
                f"{path}: `{error}` is too large for a MAT file. Use NPZ, CSV or --last."
            ) from None


def repeat_command(header: RunHeader, config_name: str = "BENCH.toml") -> str:
    """The command line that repeats a run."""
    options = dict(header.options)
    if header.command == "sweep":
        options["out"] = "again.jsonl"
    if header.seed is not None and header.command != "serve":
        options["seed"] = header.seed
    words = [word for name, value in options.items() for word in (f"--{name}", str(value))]
    line = shlex.join(["irsctl", header.command, config_name, *words])
    # The daemon takes its seed from the config alone.
    return printable(
        line + f"  # with [control] seed = {header.seed}" * (header.command == "serve")
    )


def _export_csv(
    run: Run, columns: RunColumns, batches: Iterator[list[Row]], path: Path, overwrite: bool
) -> Exported:
    """A plain table, which any reader takes; the config goes beside it, ready to run."""
    notes = (
        f"The config of {path.name} (export version {EXPORT_VERSION}), "
        f"started {run.header.started}.",
        f"Repeat it with: {repeat_command(run.header, path.with_suffix('.bench.toml').name)}",
    )
    heading = "".join(f"# {printable(note)}\n" for note in notes)
    beside = {path.with_suffix(".bench.toml"): f"{heading}\n{run.header.config}"}
    if figures := figure_rows(run.result):
        beside[path.with_suffix(".statistics.csv")] = figures_csv(figures)
    for other in beside:
        check_writable(other, overwrite=overwrite)
    count = cells = 0
    with atomic_file(path, overwrite=overwrite) as file:
        for batch in batches:
            table = _table(columns, batch)
            if not count:
                # Without the mark, Excel shows a degree sign as two other characters.
                plain = all(text.isascii() for text in chain(table, (r.label for r in run.rows)))
                file.write(csv_text([table]).encode("utf-8" if plain else "utf-8-sig", "replace"))
            file.write(csv_columns(table.values()).encode(errors="replace"))
            count, cells = count + len(batch), cells + len(batch) * len(table)
        is_readable = file.tell() <= MOST_DATA_BYTES and count < MOST_LINES and cells < MOST_CELLS
        for other, text in beside.items():
            write_atomically(other, text, overwrite=overwrite)
    return Exported([path, *beside], count, is_readable)


def _table(columns: RunColumns, rows: list[Row]) -> dict[str, Array]:
    header, arrays = columns.header, columns.arrays(rows)
    table = {"label": arrays.pop("label")}
    if not columns.labelled:
        del table["label"]
    if header.tiles:
        distinct = {id(row.states): row.states for row in rows if row.states is not None}
        texts = {key: format_hex(states, header.tiles) for key, states in distinct.items()}
        table["pattern"] = np.array([texts[id(row.states)] for row in rows], dtype=object)
    table |= {name: arrays.pop(name) for name in ("power_dbm", "time_s", "purpose")}
    table["seed"] = np.full(len(rows), "" if header.seed is None else str(header.seed))
    vectors = {name: arrays.pop(name) for name in ("beam", "channel") if name in arrays}
    return table | flat_columns(vectors | arrays, header.receivers)


def _export_arrays(
    run: Run, columns: RunColumns, batches: Iterator[list[Row]], path: Path, overwrite: bool
) -> Exported:
    header = run.header
    short: dict[str, Any] = {
        "tiles": np.array(header.tiles, dtype=np.int64).reshape(-1, 3),
        "config": header.config,
        "command": repeat_command(header),
        "started": header.started,
        "result": json.dumps(run.result),
        "version": EXPORT_VERSION,
    }
    if header.seed is not None:
        short["seed"] = header.seed if abs(header.seed) < 2**63 else str(header.seed)
    short |= columns.constants() | figure_arrays(figure_rows(run.result))
    check_writable(path, overwrite=overwrite)
    long: dict[str, LongArray] = {}
    try:
        # Beside the export, since the system's own scratch folder may be in memory.
        with tempfile.TemporaryFile(dir=path.parent) as scratch:
            for batch in batches:
                arrays = columns.arrays(batch)
                if header.tiles:
                    arrays["states"] = np.array([row.states for row in batch], dtype=np.uint8)
                for name, array in arrays.items():
                    long.setdefault(name, LongArray(scratch)).append(array)
            write_arrays(path, long, short, overwrite)
            count, size = long["time_s"].shape[0], scratch.seek(0, 2)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    size += count * _CELL_BYTES * (export_format(path) == "mat")
    return Exported([path], count, size < MOST_DATA_BYTES and count <= MOST_LINES)
