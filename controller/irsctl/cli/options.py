"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

BenchArgument = Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench's config.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
SeedOption = Annotated[int | None, typer.Option(min=0, help="Makes the random choices repeatable.")]
