"""`irsctl export`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.file_options import ForceOption, LastOption, RunOption
from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json, warn
from irsctl.errors import InputError


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="RUN",
            help="What `sweep`, `--record` or `--statistics` saved, or a daemon's state folder.",
        ),
    ],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="Ends in .csv, .npz or .mat.")],
    run: RunOption = None,
    last: LastOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a run, or saved statistics, as CSV, NPZ or MAT."""
    from irsctl.cli.run_files import is_statistics, open_run
    from irsctl.files.export import export_format, export_run

    export_format(out)
    if is_statistics(source):
        from irsctl.files.statistics import read_statistics
        from irsctl.files.statistics_export import export_statistics

        if run is not None or last is not None:
            raise InputError(f"{source}: statistics have no readings for --run or --last to pick.")
        done, seed = export_statistics(read_statistics(source), out, overwrite=force), None
        what = "the cascade of every link"
    else:
        with open_run(source, run, last) as (opened, later):
            done = export_run(opened, out, overwrite=force, later=later)
        what, seed = f"{done.rows} readings", opened.header.seed
    if not done.is_readable:
        warn(f"{out} is larger than `irsctl fit` reads. Fit {source} itself, or use --last.")
    if as_json:
        print_json({"files": list(map(str, done.files)), "rows": done.rows, "seed": seed})
        return
    beside = (
        f", and the {'config' if path.suffix == '.toml' else 'statistics'} to {path}"
        for path in done.files[1:]
    )
    print(f"Wrote {what} to {out}{''.join(beside)}.")
