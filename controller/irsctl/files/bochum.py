"""The layout of Bochum's S21 set: Tewes, Heinrichs, Weinberger, Kronberger and Sezgin, 2023.

`patterns.NAME` and `results.NAME` are cell arrays, one pair for each set of patterns, and each
result has a trace in dB over `freqPoints`. On the rotating stage the cells have a row an angle.
"""

from pathlib import Path

import numpy as np

from irsctl.core.arrays import Array
from irsctl.errors import InputError
from irsctl.files.array_tables import table_of
from irsctl.files.arrays import Variables
from irsctl.files.patterns import Tiles
from irsctl.files.patterns.grids import variable_patterns
from irsctl.files.table import Table

_TRACE = "logmagDataPoints"


def pattern_sets(variables: Variables) -> list[str]:
    """Empty if the file has another layout."""
    names = [name.removeprefix("patterns.") for name in variables if name.startswith("patterns.")]
    return [name for name in names if f"results.{name}.{_TRACE}" in variables]


def bochum_table(variables: Variables, path: Path, tiles: Tiles | None) -> Table:
    if "freqPoints" not in variables:
        raise InputError(f"{path}: there is no `freqPoints` for the traces.")
    frequencies_hz = np.ravel(np.asarray(variables["freqPoints"]))
    stops = np.ravel(np.asarray(variables.get("geometry.rotStageAngles", [])))
    states, traces, sets, angles = [], [], [], []
    for name in pattern_sets(variables):
        grids = np.asarray(variables[f"patterns.{name}"])
        results = np.asarray(variables[f"results.{name}.{_TRACE}"])
        try:
            own = _traces(results, len(frequencies_hz))
            if grids.dtype.hasobject:
                grids = np.broadcast_to(grids, results.shape) if len(stops) else grids
            patterns = variable_patterns({name: grids}, name, tiles, path, matlab=True).states
            if len(patterns) != len(own):
                raise ValueError
            if len(stops):
                angles.append(np.broadcast_to(stops[:, None], results.shape).ravel(order="F"))
        except (ValueError, TypeError):
            raise InputError(
                f"{path}: {f'results.{name}'!r:.40} does not have a trace of "
                f"{len(frequencies_hz)} points for each of its patterns."
            ) from None
        states += list(patterns)
        traces.append(own)
        sets += [name] * len(own)
    columns = {"set": np.array(sets)} | ({"angle": np.concatenate(angles)} if angles else {})
    blocks = {"states": states, "traces": {"s21_db": np.concatenate(traces)}}
    return table_of(path, len(sets), columns, blocks, {"axes_hz": {"s21_db": frequencies_hz}})


def _traces(results: Array, points: int) -> Array:
    """(patterns, points), in the order in which MATLAB counts cells."""
    cells = results.ravel(order="F") if results.dtype.hasobject else [results]
    return np.array([np.reshape(cell, points) for cell in cells], dtype=np.float64)
