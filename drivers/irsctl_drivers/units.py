"""The units that instruments give a power in, as dBm."""

import math
from typing import Literal

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.plausibility import Implausible

Unit = Literal["dbm", "dbuv", "w", "mw"]
"""What the key `unit` can be. A reply may name any of `NAMES`."""

UNIT_ADVICE = 'Set `unit` to what the numbers are: "w", "mw", "dbuv" or "dbm".'

_ONE_VOLT_DBM = 30 - 10 * math.log10(50)
"""Voltages are taken as RMS across 50 Ω."""
_PREFIX_DB = {"": 0, "m": -30, "u": -60, "n": -90, "p": -120, "f": -150}

# For each unit: the decibels in a factor of ten (0 if it is decibels), and its reference in dBm.
_SCALES: dict[str, tuple[int, float]] = {
    "dbm": (0, 0.0),
    "db": (0, 0.0),
    **{f"db{prefix}w": (0, 30.0 + db) for prefix, db in _PREFIX_DB.items()},
    **{f"db{prefix}v": (0, _ONE_VOLT_DBM + 2 * db) for prefix, db in _PREFIX_DB.items()},
    **{f"{prefix}w": (10, 30.0 + db) for prefix, db in _PREFIX_DB.items()},
    **{f"{prefix}v": (20, _ONE_VOLT_DBM + 2 * db) for prefix, db in _PREFIX_DB.items()},
    "watt": (10, 30.0),
    "watts": (10, 30.0),
}
NAMES = frozenset(_SCALES)


def to_dbm(values: Floats, unit: str) -> Floats:
    per_decade, reference_dbm = _SCALES[unit]
    if not per_decade:
        return values + reference_dbm
    for value in values[values <= 0]:
        raise Implausible(
            f"the reading was {value:g}, which cannot be a power in {unit!r}. Is `unit` right? "
            "A sensor with no signal, or one that needs zeroing, also reads so."
        )
    levels_dbm: Floats = per_decade * np.log10(values) + reference_dbm
    return levels_dbm
