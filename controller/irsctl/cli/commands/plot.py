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
    """Draw a run: its readings and final pattern, or a sweep's radiation patterns."""
    from irsctl.cli.run_files import open_run
    from irsctl.files.atomic import check_writable
    from irsctl.files.plotting import picture_format, save_figure
    from irsctl.files.run_figure import draw_run

    picture_format(out)
    check_writable(out, overwrite=force)
    with open_run(source, run, last) as (opened, later):
        figure, rows = draw_run(opened, later)
    save_figure(figure, out, overwrite=force)
    if as_json:
        print_json({"file": str(out), "rows": rows})
    else:
        print(f"Drew {rows} readings in {out}.")
