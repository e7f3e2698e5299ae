"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

BenchArgument = Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench's config.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
SeedOption = Annotated[int | None, typer.Option(min=0, help="Makes the random choices repeatable.")]
StatisticsOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.json", help="Save the board and the statistics, for `irsctl solve`."
    ),
]
METHOD_HELP = (
    "wavefront, or a peer: greedy, greedy-lines, sample-mean, sample-mean-grouped, codebook or "
    "random. Your own: FILE.py:Name or module:Name."
)
