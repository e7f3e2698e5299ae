"""`irsctl export`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.file_options import ForceOption, LastOption, RunArgument, RunOption
from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json


def command(
    source: RunArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="Ends in .csv, .npz or .mat.")],
    run: RunOption = None,
    last: LastOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a run as CSV, NPZ or MAT, with the config and the seed that repeat it."""
    from irsctl.cli.run_files import load_run
    from irsctl.files.export import export_run

    loaded = load_run(source, run, last)
    files = [str(path) for path in export_run(loaded, out, overwrite=force)]
    if as_json:
        print_json({"files": files, "rows": len(loaded.rows), "seed": loaded.header.seed})
    else:
        print(f"Wrote {len(loaded.rows)} readings to {', and the config to '.join(files)}.")
