"""Writes a run as CSV, NPZ or MAT, with the config and the seed that repeat it."""

import json
import shlex
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.errors import InputError
from irsctl.files.atomic import atomic_file, check_writable, write_atomically
from irsctl.files.cells import csv_text
from irsctl.files.patterns import format_hex
from irsctl.files.patterns.codebook import MOST_STATES
from irsctl.files.runs import Run, RunHeader
from irsctl.files.text import printable

VERSION = 1


def export_run(run: Run, path: Path, *, overwrite: bool = False) -> list[Path]:
    """The file's ending chooses the format. Returns the files written."""
    ending = path.suffix.lower()
    if ending == ".csv":
        return _export_csv(run, path, overwrite)
    if ending not in (".npz", ".mat"):
        raise InputError(f"{path}: end the name in .csv, .npz or .mat.")
    arrays = _arrays(run, path)
    with atomic_file(path, overwrite=overwrite) as file:
        if ending == ".npz":
            np.savez_compressed(file, **arrays)
        else:
            from scipy.io import savemat

            # As cells, so that MATLAB does not pad the texts to one length.
            cells = {name: arrays[name].astype(object) for name in ("purpose", "label")}
            savemat(file, arrays | cells, do_compression=True, oned_as="column")
    return [path]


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


def _export_csv(run: Run, path: Path, overwrite: bool) -> list[Path]:
    """A plain table, which any reader takes; the config goes beside it, ready to run."""
    beside = path.with_suffix(".bench.toml")
    check_writable(beside, overwrite=overwrite)
    with atomic_file(path, overwrite=overwrite) as file:
        rows = _table(run)
        while chunk := csv_text(islice(rows, 10_000)):
            # Without the mark, Excel shows a degree sign as two other characters.
            needs_mark = file.tell() == 0 and not all(row.label.isascii() for row in run.rows)
            file.write(chunk.encode("utf-8-sig" if needs_mark else "utf-8", errors="replace"))
        notes = (
            f"The config of {path.name} (export version {VERSION}), started {run.header.started}.",
            f"Repeat it with: {repeat_command(run.header, beside.name)}",
        )
        heading = "".join(f"# {printable(note)}\n" for note in notes)
        write_atomically(beside, f"{heading}\n{run.header.config}", overwrite=overwrite)
    return [path, beside]


def _table(run: Run) -> Iterator[list[object]]:
    header, first = run.header, run.rows[0]
    labelled = any(row.label for row in run.rows)
    vectors = [name for name in ("beam", "channel") if getattr(first, name) is not None]
    yield [
        *["label"] * labelled,
        *["pattern"] * bool(header.tiles),
        *("power_dbm", "time_s", "purpose", "seed"),
        *(
            f"{name}_{antenna + 1}_{part}"
            for name in vectors
            for antenna in range(len(getattr(first, name)))
            for part in ("re", "im")
        ),
    ]
    held, text = None, []
    for row in run.rows:
        if row.states is not held and row.states is not None:
            held, text = row.states, [format_hex(row.states, header.tiles)]
        parts = (part for name in vectors for part in getattr(row, name).view(np.float64).tolist())
        yield [
            *[row.label] * labelled,
            *text,
            row.power_dbm,
            row.time_s,
            row.purpose,
            header.seed,
            *parts,
        ]


def _arrays(run: Run, path: Path) -> dict[str, Any]:
    header, rows = run.header, run.rows
    elements = sum(tile[0] * tile[1] for tile in header.tiles)
    if len(rows) * elements > 8 * MOST_STATES:
        most = 8 * MOST_STATES // elements
        raise InputError(f"{path}: too many readings for one array. Use CSV, or --last {most}.")
    arrays: dict[str, Any] = {
        name: np.array([getattr(row, name) for row in rows])
        for name in ("power_dbm", "time_s", "purpose", "label", "states", "beam", "channel")
        if getattr(rows[0], name) is not None
    }
    if header.seed is not None:
        arrays["seed"] = header.seed if header.seed < 2**63 else str(header.seed)
    return arrays | {
        "tiles": np.array(header.tiles, dtype=np.int64).reshape(-1, 3),
        "config": header.config,
        "command": repeat_command(header),
        "started": header.started,
        "result": json.dumps(run.result),
        "version": VERSION,
    }
