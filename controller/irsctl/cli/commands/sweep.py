"""`irsctl sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import BenchArgument, JsonOption, SeedOption
from irsctl.cli.output import pattern_picture, print_json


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
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="PLACE",
            help="The transmitter, for steering: AZIMUTH[,ELEVATION] in degrees (0 by default), "
            "or RIGHT,UP,FRONT in metres.",
        ),
    ] = None,
    random: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Or measure N random patterns.")
    ] = None,
    position: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIS=FIRST:LAST:STEP",
            help="At each of these positions: azimuth_deg=-60:60:5. Repeat it for another axis.",
        ),
    ] = None,
    frequency: Annotated[
        str | None,
        typer.Option(metavar="FIRST:LAST:STEP", help="Tuned to each of these, in hertz."),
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
    """Measure a codebook, over positions and frequencies, and save as it goes."""
    from irsctl.cli.console import console
    from irsctl.experiments.sweep import resuming_note, sweep
    from irsctl.files.text import printable

    with console() as monitor:
        best = sweep(
            bench,
            out,
            patterns=patterns,
            azimuth=azimuth,
            elevation=elevation,
            source=source,
            random=random,
            position=position or (),
            frequency=frequency,
            seed=seed,
            repeats=repeats,
            apply=apply,
            force=force,
            monitor=monitor,
        )
    if best.interrupted:
        monitor.exit(f"interrupted the sweep. {resuming_note(best.probes, best.planned, out)}")
    if as_json:
        print_json(best.to_json())
        return
    where = [f"{axis} = {value:g}" for axis, value in (best.position or {}).items()]
    where += [f"{best.frequency_hz / 1e9:g} GHz"] if best.frequency_hz else []
    at = f" at {' and '.join(where)}" if where else ""
    print(pattern_picture(best.states.tolist(), best.tiles))
    print(f"Best of {best.points}: {printable(best.codeword)}{at}, {best.power_dbm:.2f} dBm.")
    if len(best.receivers) > 1:
        levels = ", ".join(f"{printable(r.name)} {r.power_dbm:.2f} dBm" for r in best.receivers)
        print(f"Score {best.score_db:.2f} dB: {levels}.")
    before = f", {best.resumed} of them from before" if best.resumed else ""
    idle = " Nothing was measured now." if best.resumed == best.probes else ""
    print(f"{best.probes} readings are in {out}{before}.{idle}")
