"""Arguments and options that the commands on pattern files and runs share."""

from pathlib import Path
from typing import Annotated

import typer

RunArgument = Annotated[
    Path,
    typer.Argument(
        metavar="RUN", help="What `sweep` or `optimize --record` saved, or a daemon's state folder."
    ),
]
RunOption = Annotated[
    int | None,
    typer.Option(min=1, help="Pick one of a log's runs, or one start of a daemon (the latest)."),
]
LastOption = Annotated[int | None, typer.Option(min=1, help="Use only the latest N readings.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace a file that exists.")]
FromOption = Annotated[
    str,
    typer.Option(
        "--from",
        metavar="PLACE",
        help="The transmitter: AZIMUTH[,ELEVATION] in degrees, or RIGHT,UP,FRONT in metres.",
    ),
]
