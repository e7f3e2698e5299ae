"""Commands for the OpenRIS socket server (github.com/jimrains/OpenRIS), without I/O."""

from typing import Literal

import numpy as np

from irsctl.core.arrays import States
from irsctl.devices import SurfaceInfo

Polarisation = Literal["both", "first", "second"]
CellOrder = Literal["reversed", "example"]

COMMAND_BYTES = 1025
ACCEPTED, REFUSED = b"a", b"b"
PING = b"01".ljust(COMMAND_BYTES)
"""Holds no bits, so the server refuses it and hangs up. Nothing else is answered harmlessly."""

# The two bias voltages are trimmed by hand for half a turn at the carrier.
TILE = SurfaceInfo(rows=16, columns=16, pitch_m=(0.030, 0.030), states=(1 + 0j, -1 + 0j))

_DRIVEN_BITS = {"both": (1, 1), "first": (1, 0), "second": (0, 1)}


def pattern_command(
    tile: int, states: States, polarisation: Polarisation, order: CellOrder = "reversed"
) -> bytes:
    """The design's own example mirrors, transposes and reverses: a quarter turn clockwise."""
    grid = states.reshape(TILE.rows, TILE.columns)
    cells = np.rot90(grid, -1 if order == "example" else 2)
    bits = np.outer(cells, _DRIVEN_BITS[polarisation]).reshape(TILE.rows, -1)
    return (f"{tile:02d}" + ";".join(" ".join(map(str, row)) for row in bits.tolist())).encode()
