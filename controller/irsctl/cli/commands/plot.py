"""`irsctl plot`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.file_options import ForceOption, LastOption, RunArgument, RunOption
from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json


def command(
    source: RunArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="Ends in .png, .svg or .pdf.")],
    run: RunOption = None,
    last: LastOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Draw a run: the power of every reading, and the pattern it ended on."""
    from irsctl.cli.run_files import load_run
    from irsctl.files.plotting import save_figure
    from irsctl.files.run_figure import draw_run

    loaded = load_run(source, run, last)
    save_figure(draw_run(loaded), out, overwrite=force)
    if as_json:
        print_json({"file": str(out), "rows": len(loaded.rows)})
    else:
        print(f"Drew {len(loaded.rows)} readings in {out}.")
