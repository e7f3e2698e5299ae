"""`irsctl sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.file_options import FromOption
from irsctl.cli.options import BenchArgument, JsonOption, SeedOption
from irsctl.errors import InputError


def command(
    bench: BenchArgument,
    out: Annotated[
        Path, typer.Option(metavar="RUN.jsonl", help="Where to save. A sweep found here resumes.")
    ],
    patterns: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measure the patterns of this file.")
    ] = None,
    azimuth: Annotated[
        str | None, typer.Option(metavar="FIRST:LAST:STEP", help="Or steer over these degrees.")
    ] = None,
    elevation: Annotated[
        str | None, typer.Option(metavar="FIRST:LAST:STEP", help="At each of these elevations.")
    ] = None,
    source: FromOption = "0",
    random: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Or measure N random patterns.")
    ] = None,
    seed: SeedOption = None,
    repeats: Annotated[int, typer.Option(min=1, help="Go through them this many times.")] = 1,
    apply: Annotated[
        bool, typer.Option("--apply", help="Leave the best pattern on, not the starting one.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Start again, over what is saved.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Measure every pattern of a codebook, and save as it goes."""
    from irsctl.cli.sweeping import sweep

    steering = azimuth is not None or elevation is not None
    if [patterns is not None, steering, random is not None].count(True) != 1:
        raise InputError("say what to sweep with one of --patterns, --azimuth and --random.")
    if source != "0" and not steering:
        raise InputError("--from goes with --azimuth or --elevation.")
    given = {
        "patterns": patterns and str(patterns),
        "azimuth": azimuth,
        "elevation": elevation,
        "from": source if steering else None,
        "random": random,
        "repeats": repeats,
    }
    options = {name: value for name, value in given.items() if value is not None}
    sweep(bench, out, options, seed, apply=apply, force=force, as_json=as_json)
