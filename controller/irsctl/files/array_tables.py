"""The variables of a MAT, NPZ or NPY file, or a run's, as a table with a row a reading."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.core.arrays import Array
from irsctl.errors import InputError
from irsctl.files.arrays import LargeTrace, Variables
from irsctl.files.cells import MOST_CELLS, MOST_COLUMNS, MOST_LINES
from irsctl.files.patterns import Tiles
from irsctl.files.patterns.codebook import state_counts
from irsctl.files.patterns.grids import holds_states, states_name, variable_patterns
from irsctl.files.table import POWER_NAME, RESULT_NAME, Row, Table, check_width, listing

_TRACE_NAME = re.compile(r"csi|spectr|trace|s21|channel|logmag", re.I)
_FREQUENCY_NAME = re.compile(r"freq|hz$|(?:^|\.)f$", re.I)
_BY_COLUMN = (
    "each column is taken as a pattern, with its elements row by row. "
    "MATLAB's grid(:) goes column by column: if that made them, transpose the grids first."
)
_EXPORTED_BLOCKS = ("states", "beam", "channel", "receiver_power_dbm", "spectrum_dbm", "channels")
_EXPORTED_COLUMNS = re.compile(
    r"power_dbm|time_s|purpose|label|score_db|frequency_hz|(?:position|codeword)_\w+"
)


def table_of(
    path: Path,
    count: int,
    columns: Mapping[str, Array],
    blocks: dict[str, Any],
    constants: dict[str, Any],
) -> Table:
    """`columns` have one text or number a row."""
    if count > MOST_LINES:
        raise InputError(f"{path}: too many rows; the limit is {MOST_LINES:,}.")
    if count * len(columns) > MOST_CELLS:
        raise InputError(f"{path}: too many cells; the limit is {MOST_CELLS:,}.")
    if not count:
        raise InputError(f"{path}: it has no rows.")
    lines = zip(range(1, count + 1), *map(_cells, columns.values()), strict=True)
    rows = [Row(line, cells, 1) for line, *cells in lines]
    return Table(path, list(columns), True, rows, len(columns), True, [], blocks, constants, "row")


def is_export(variables: Variables) -> bool:
    return {"version", "tiles", "config", "power_dbm", "time_s"} <= variables.keys()


def export_table(variables: Variables, path: Path, newest: int) -> Table:
    """What `irsctl export` wrote: the readings are along the first axis of every array."""
    arrays = {name: value for name, value in variables.items() if isinstance(value, np.ndarray)}
    try:
        if (version := int(arrays["version"].flat[0])) > newest:
            raise InputError(
                f"{path}: this export has version {version}, and this irsctl reads up to "
                f"version {newest}. Upgrade irsctl."
            )
        count = arrays["power_dbm"].size
        columns = {n: a.reshape(count) for n, a in arrays.items() if _EXPORTED_COLUMNS.fullmatch(n)}
        blocks = {n: arrays[n].reshape(count, -1) for n in _EXPORTED_BLOCKS if n in arrays}
        constants: dict[str, Any] = {
            "tiles": [tuple(tile) for tile in arrays["tiles"].reshape(-1, 3).tolist()],
            "random": "--random" in str(arrays["command"]),
        }
        if "receiver_names" in arrays:
            constants["receiver_names"] = arrays["receiver_names"].ravel().astype(str)
            for name, kind in (("receiver_links", int), ("frequencies_hz", float)):
                constants[name] = arrays[name].ravel().astype(kind)
            _check_receivers(blocks, constants)
        if any(block.dtype.kind not in "biufc" for block in blocks.values()):
            raise ValueError
        if len({blocks[name].shape[-1] for name in ("beam", "channel") if name in blocks}) > 1:
            raise ValueError
    except (ValueError, TypeError, KeyError, IndexError, OverflowError):
        raise InputError(f"{path}: this export's arrays do not fit one another.") from None
    return table_of(path, count, columns, blocks, constants)


def variables_table(
    variables: Variables,
    path: Path,
    tiles: Tiles | None,
    matlab: bool,
    names: Sequence[str] = (),
    patterns_elsewhere: Callable[[], int] | None = None,
) -> Table:
    """A lab's own variables. `patterns_elsewhere` counts the rows where nothing here does."""
    arrays = {name: value for name, value in variables.items() if np.prod(value.shape) > 1}
    only = next(iter(arrays.values())) if len(arrays) == 1 else None
    is_matrix = isinstance(only, np.ndarray) and only.dtype.kind in "biuf" and only.ndim == 2
    if is_matrix and not _is_vector(only) and not _TRACE_NAME.search(next(iter(arrays))):
        return _matrix_table(np.asarray(only), path, tiles, names)
    if names:
        raise InputError(f"{path}: its variables have names already. Leave --columns out.")
    blocks: dict[str, Any] = {}
    notes: list[str] = []
    found = states_name(variables, tiles) if tiles else []
    found = [name for name in found if not _is_vector(variables[name])]
    if len(found) > 1:
        raise InputError(f"{path}: this holds {listing(found)}. Name the patterns `states`.")
    if found:
        blocks["states"] = variable_patterns(variables, found[0], tiles, path, matlab).states
        shape = arrays.pop(found[0]).shape
        if len(shape) == 2 and shape[0] == blocks["states"].shape[1] != shape[1]:
            notes.append(f"{path}: {_BY_COLUMN}")
    vectors = {
        name: np.asarray(value).ravel() for name, value in arrays.items() if _is_vector(value)
    }
    powers = [v for n, v in vectors.items() if POWER_NAME.search(n) or RESULT_NAME.search(n)]
    if blocks or powers:
        count = len(blocks["states"] if blocks else powers[0])
    elif patterns_elsewhere is not None and any(_is_trace(*item) for item in arrays.items()):
        count = patterns_elsewhere()
    else:
        count = max(map(len, vectors.values()), default=0)
    columns: dict[str, Array] = {}
    constants: dict[str, Any] = {}
    axes = [v for n, v in vectors.items() if _FREQUENCY_NAME.search(n) and v.dtype.kind in "iuf"]
    for name, value in arrays.items():
        if count not in value.shape or (len(value.shape) > 2 and name not in vectors):
            continue
        if isinstance(value, LargeTrace):
            mean = value.by_row if value.shape[0] == count else value.by_column
            blocks.setdefault("traces", {})[name] = np.sqrt(mean)[:, None].astype(complex)
            constants["averaged"] = sum(value.shape) - count
        elif value.dtype.kind not in "biufcU":
            continue
        elif name in vectors and value.dtype.kind != "c":
            columns[name] = vectors[name]
        else:
            matrix = value.reshape(count, 1) if name in vectors else value
            # Where both axes would do, readings are rows; but CSI tools make each a column.
            by_column = len(matrix) != count or (matrix.shape[1] == count and "csi" in name.lower())
            matrix = matrix.T if by_column else matrix
            axis = next((own for own in axes if len(own) == matrix.shape[1]), None)
            if value.dtype.kind != "U" and (axis is not None or _is_trace(name, value)):
                blocks.setdefault("traces", {})[name] = matrix
                constants.setdefault("axes_hz", {})[name] = axis
            elif matrix.size <= MOST_CELLS and matrix.shape[1] <= MOST_COLUMNS:
                columns |= {f"{name}_{n + 1}": own for n, own in enumerate(matrix.T)}
    if not columns and "traces" not in blocks:
        shapes = [f"{name} ({'×'.join(map(str, value.shape))})" for name, value in arrays.items()]
        wanted = f"a reading for each of the {count} patterns" if count else "rows of readings"
        raise InputError(f"{path}: no variable has {wanted}. It holds {listing(shapes) or 'none'}.")
    return replace(table_of(path, count, columns, blocks, constants), warnings=notes)


def _matrix_table(matrix: Array, path: Path, tiles: Tiles | None, names: Sequence[str]) -> Table:
    """A bare matrix is a table without a header, or such a table on its side."""
    if matrix.size > MOST_CELLS:
        raise InputError(f"{path}: too many cells; the limit is {MOST_CELLS:,}.")
    notes = []
    if tiles and matrix.shape[0] > (elements := len(state_counts(tiles))):
        upright, sideways = (
            sum(map(holds_states, own[: 2 * elements])) for own in (matrix.T, matrix)
        )
        if upright < elements <= sideways < len(matrix):
            matrix, notes = matrix.T, [f"{path}: {_BY_COLUMN}"]
    check_width(matrix.shape[1], path)
    if names and len(names) != matrix.shape[1]:
        raise InputError(
            f"{path}: the rows have {matrix.shape[1]} columns, and --columns names {len(names)}."
        )
    own = names or [str(column + 1) for column in range(matrix.shape[1])]
    if len(set(own)) < len(own):
        raise InputError("--columns gives two columns one name.")
    columns = dict(zip(own, matrix.T, strict=True))
    return replace(table_of(path, len(matrix), columns, {}, {}), headed=bool(names), warnings=notes)


def _check_receivers(blocks: dict[str, Array], constants: dict[str, Any]) -> None:
    """Also gives `channels` back its three axes: MATLAB drops a last axis of length 1."""
    names, links = constants["receiver_names"], constants["receiver_links"]
    total = len(constants["frequencies_hz"])
    powers = blocks.get("spectrum_dbm", blocks["receiver_power_dbm"])
    if (len(links), links.sum(), powers.shape[1]) != (len(names), total, total) or links.min() < 1:
        raise ValueError
    if "channels" in blocks:
        antennas = blocks["beam"].shape[1] if "beam" in blocks else 1
        blocks["channels"] = blocks["channels"].reshape(len(powers), total, antennas)


def _is_vector(value: Any) -> bool:
    plain = isinstance(value, np.ndarray) and not value.dtype.hasobject
    return plain and value.size == max(value.shape, default=0)


def _is_trace(name: str, value: Array | LargeTrace) -> bool:
    if isinstance(value, LargeTrace) or value.dtype.kind == "c":
        return True
    return not _is_vector(value) and _TRACE_NAME.search(name) is not None


def _cells(column: Array) -> list[str]:
    """Cells that are alike share their text, which matters in a state matrix."""
    values, places = np.unique(
        column.astype(str) if column.dtype.hasobject else column, False, True
    )
    texts = [
        value.strip() if isinstance(value, str) else repr(value + 0).removesuffix(".0")
        for value in (values.astype(str) if values.dtype.kind not in "biuf" else values).tolist()
    ]
    return [texts[place] for place in places.ravel().tolist()]
