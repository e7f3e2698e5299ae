"""`irsctl calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.file_options import ForceOption
from irsctl.cli.options import BenchArgument, JsonOption, SeedOption


def command(
    bench: BenchArgument,
    out: Annotated[Path, typer.Option(metavar="BOARD.toml", help="Where the calibration goes.")],
    probes: Annotated[
        int | None,
        typer.Option(min=1, help="Readings to take in all. By default, 600 for each 16×16 tile."),
    ] = None,
    seed: SeedOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Measure the board itself: its states, wiring, coupling and dead elements."""
    from irsctl.cli.board_report import board_report
    from irsctl.cli.console import console
    from irsctl.cli.output import print_json
    from irsctl.experiments.calibrate import calibrate

    with console() as monitor:
        result = calibrate(bench, out, probes=probes, seed=seed, force=force, monitor=monitor)
    if result.out is None:
        monitor.exit("ended the calibration. The pattern is back, and no file was written.")
    if as_json:
        print_json(result.to_json())
    else:
        print(board_report(result, bench))
