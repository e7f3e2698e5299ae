"""Numbers, directions and points, as a flag gives them."""

import math
import re

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.core.steering import toward
from irsctl.errors import InputError


def numbers(text: str, option: str, separator: str = ",") -> list[float]:
    try:
        values = [float(part) for part in re.split(separator, text.replace("°", ""))]
    except ValueError:
        values = [math.nan]
    if not all(abs(value) < 1e6 for value in values):
        raise InputError(f"{option} takes numbers between {separator!r} signs, not {text!r}.")
    return values


def place(text: str, option: str) -> Floats:
    """One or two numbers are a direction, and three are a point."""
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
