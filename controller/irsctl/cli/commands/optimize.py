"""`irsctl optimize`."""

import atexit
import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from irsctl.cli.options import METHOD_HELP, BenchArgument, JsonOption, SeedOption, StatisticsOption
from irsctl.cli.output import pattern_picture, print_json, warn

if TYPE_CHECKING:
    from irsctl.experiments.optimized import Optimized
    from irsctl.experiments.replay import Replayed

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
"""About as many as the imports make. Python's own threshold is 700."""


def command(
    bench: BenchArgument,
    probes: Annotated[
        int | None,
        typer.Option(
            min=1, help="Take at most this many readings. Without it, stop when more would not pay."
        ),
    ] = None,
    seed: SeedOption = None,
    method: Annotated[str | None, typer.Option(help=METHOD_HELP)] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="RUN.jsonl", help="Save every reading, as it is taken.")
    ] = None,
    statistics: StatisticsOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Find the best pattern, and leave it on the devices."""
    # Collecting what the imports make, now and again at exit, costs as much as three probes.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    from irsctl.cli.console import console
    from irsctl.experiments.optimize import optimize

    with console() as monitor:
        result = optimize(
            bench,
            probes,
            seed,
            method,
            record=record,
            statistics=statistics,
            force=force,
            monitor=monitor,
        )
    from irsctl.experiments.optimized import Optimized  # loaded while the devices worked

    if as_json:
        print_json(result.to_json())
    elif isinstance(result, Optimized):
        _show(result)
    else:
        _show_replay(result)
    if isinstance(result, Optimized):
        monitor.exit_if_stopped("cut the search short. The best known pattern is in place.")
        if as_json and (result.cause or not result.improved):
            warn(result.message)


def _show(result: "Optimized") -> None:
    import numpy as np

    from irsctl.cli.results import print_statistics

    print(pattern_picture(result.states.tolist(), result.tiles))
    print(result.message)
    if len(result.beam) > 1:
        weights = (f"{abs(w):.2f} at {np.angle(w, deg=True):.0f} deg" for w in result.beam)
        print(f"Beam: {', '.join(weights)}")
    print_statistics(result.statistics, result.receivers)
    print(f"Method {result.method}, seed {result.seed}.")


def _show_replay(result: "Replayed") -> None:
    from irsctl.files.text import printable

    print(f"Codeword {printable(result.codeword)} reads {result.power_dbm:.2f} dBm.")
    print(
        f"Found in {result.probes} readings, of {result.codewords} codewords. Seed {result.seed}."
    )
