"""Arguments and options that the commands on pattern files and runs share."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from irsctl.errors import InputError

if TYPE_CHECKING:
    from irsctl.core.arrays import Floats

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


def numbers(text: str, option: str, separator: str = ",") -> list[float]:
    try:
        values = [float(part) for part in re.split(separator, text.replace("°", ""))]
    except ValueError:
        values = [math.nan]
    if not all(abs(value) < 1e6 for value in values):
        raise InputError(f"{option} takes numbers between {separator!r} signs, not {text!r}.")
    return values


def place(text: str, option: str) -> "Floats":
    """One or two numbers are a direction, and three are a point."""
    import numpy as np

    from irsctl.core.steering import toward

    values = numbers(text, option)
    if len(values) > 3:
        raise InputError(f"{option} takes AZIMUTH[,ELEVATION] or RIGHT,UP,FRONT, not {text!r}.")
    if len(values) == 3 and values[2] > 0:
        return np.array(values)
    if len(values) < 3 and max(map(abs, values)) <= 90:
        return toward(*values)
    raise InputError(
        f"{option} {text} is not in front of the surface. Angles run from -90 to 90, "
        "and a point's third number is above 0."
    )
