"""Writes a pattern file in any of the formats that are read."""

import io
import json
from enum import StrEnum
from pathlib import Path

import numpy as np

from irsctl.errors import InputError
from irsctl.files.atomic import write_atomically
from irsctl.files.cells import csv_text
from irsctl.files.patterns.codebook import Codebook
from irsctl.files.patterns.grids import AXIS_NAME, grid_shape
from irsctl.files.patterns.hexadecimal import format_hex


class Format(StrEnum):
    JSON = "json"
    INDEXED = "indexed"
    COMMANDS = "commands"
    HEX = "hex"
    CSV = "csv"
    NPY = "npy"
    MAT = "mat"


_BY_ENDING = {
    ".json": Format.JSON,
    ".txt": Format.COMMANDS,
    ".hex": Format.HEX,
    ".csv": Format.CSV,
    ".npy": Format.NPY,
    ".mat": Format.MAT,
}


def format_of(path: Path) -> Format:
    if path.suffix.lower() not in _BY_ENDING:
        raise InputError(f"{path}: end the name in one of {', '.join(_BY_ENDING)}.")
    return _BY_ENDING[path.suffix.lower()]


def write_patterns(
    path: Path, codebook: Codebook, format: Format | None = None, *, overwrite: bool = False
) -> None:
    """Without `format`, the file's ending chooses it."""
    format = format or format_of(path)
    as_grids = format in (Format.CSV, Format.NPY, Format.MAT)
    content = _grids(codebook, format) if as_grids else _lines(codebook, format)
    write_atomically(path, content, overwrite=overwrite)


def _lines(codebook: Codebook, format: Format) -> str:
    hexes = [format_hex(states, codebook.tiles) for states in codebook.states]
    rows = list(zip(codebook.ids, hexes, codebook.notes, strict=True))
    if format == Format.JSON:
        entries = (json.dumps({"ID": name, "DESC": note, "HEX": hex}) for name, hex, note in rows)
        return '{"PATTERNS": [\n  ' + ",\n  ".join(entries) + "\n]}\n"
    if format == Format.INDEXED:
        return csv_text(((name, hex, note or "[[]]") for name, hex, note in rows), ";")
    if format == Format.COMMANDS:
        numbered = all(name.isdecimal() for name in codebook.ids)
        numbers = codebook.ids if numbered else range(1, len(hexes) + 1)
        return "".join(f"!{hex} [{n}]\n" for hex, n in zip(hexes, numbers, strict=True))
    return "".join(f"{hex}\n" for hex in hexes)


def _grids(codebook: Codebook, format: Format) -> str | bytes:
    grids = codebook.states.reshape(-1, *grid_shape(codebook.tiles))
    if format == Format.CSV:
        return "\n".join(csv_text(grid.tolist()) for grid in grids)
    out = io.BytesIO()
    if format == Format.NPY:
        np.save(out, grids[0] if len(grids) == 1 else grids)
    else:
        from scipy.io import savemat

        stack = {"pattern": np.moveaxis(grids, 0, 2), AXIS_NAME: 3}
        savemat(out, {"pattern": grids[0]} if len(grids) == 1 else stack)
    return out.getvalue()
