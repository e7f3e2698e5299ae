"""The one way from a file to a table: delimited text, MAT, NPZ, NPY, or a run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from irsctl.errors import InputError
from irsctl.files.array_tables import export_table, is_export, table_of, variables_table
from irsctl.files.arrays import is_matlab, read_variables
from irsctl.files.bochum import bochum_table, pattern_sets
from irsctl.files.patterns import Tiles
from irsctl.files.runs import Run, is_run
from irsctl.files.runs.columns import EXPORT_VERSION, RunColumns
from irsctl.files.runs.flat_columns import with_blocks
from irsctl.files.runs.reading import run_of_file
from irsctl.files.table import Table, parse_table
from irsctl.files.text import content_of, decode, opened, start_of


def read_table(
    source: Path | Run,
    names: Sequence[str] = (),
    tiles: Tiles | None = None,
    patterns_elsewhere: Callable[[], int] | None = None,
) -> Table:
    """`names` are the user's for the columns. `tiles` tell which array holds the patterns."""
    if isinstance(source, Run):
        return _unnamed(run_table(source), names)
    with opened(source) as file:
        matlab = is_matlab(file, source)
        variables = read_variables(file, source)
        if variables is None and is_run(start_of(file)):
            return _unnamed(run_table(run_of_file(file, source)), names)
        if variables is None:
            return text_table(decode(content_of(file, source), source), source, names)
    if is_export(variables):
        return _unnamed(export_table(variables, source, EXPORT_VERSION), names)
    if pattern_sets(variables):
        return _unnamed(bochum_table(variables, source, tiles), names)
    return variables_table(variables, source, tiles, matlab, names, patterns_elsewhere)


def text_table(text: str, path: Path, names: Sequence[str] = ()) -> Table:
    return with_blocks(parse_table(text, path, names))


def run_table(run: Run) -> Table:
    if not run.rows:
        raise InputError(f"{run.path}: this run holds no readings.")
    own = RunColumns.of(run)
    arrays = own.arrays(run.rows)
    blocks: dict[str, Any] = {name: array for name, array in arrays.items() if array.ndim > 1}
    columns = {name: array for name, array in arrays.items() if name not in blocks}
    if run.header.tiles:
        blocks["states"] = [row.states for row in run.rows]
    constants = {"tiles": run.header.tiles, "random": "random" in run.header.options}
    table = table_of(run.path, len(run.rows), columns, blocks, own.constants() | constants)
    return replace(table, warnings=run.warnings)


def _unnamed(table: Table, names: Sequence[str]) -> Table:
    if names:
        raise InputError(f"{table.path}: its columns have names already. Leave --columns out.")
    return table
