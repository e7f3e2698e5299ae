"""`irsctl optimize`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import BenchArgument, JsonOption, SeedOption


def command(
    bench: BenchArgument,
    probes: Annotated[
        int | None,
        typer.Option(
            min=1, help="Take at most this many readings. Without it, stop when more would not pay."
        ),
    ] = None,
    seed: SeedOption = None,
    method: Annotated[
        str | None,
        typer.Option(
            help="wavefront (the default), or a peer: greedy, greedy-lines, sample-mean, "
            "sample-mean-grouped, codebook or random."
        ),
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="RUN.jsonl", help="Save every reading, as it is taken.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing record.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Find the best pattern, and leave it on the devices."""
    from irsctl.cli.optimizing import optimize

    given = {"probes": probes, "seed": seed, "method": method}
    optimize(bench, {k: v for k, v in given.items() if v is not None}, record, force, as_json)
