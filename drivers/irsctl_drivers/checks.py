"""What a driver checks before it sends a pattern or passes on a reading."""

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.units import from_db, to_db
from irsctl.devices import Reading, SurfaceInfo
from irsctl.errors import DeviceError
from irsctl_drivers.limits import POWER_RANGE_DBM


def require_pattern(states: States, board: SurfaceInfo) -> None:
    elements, highest = board.rows * board.columns, len(board.states) - 1
    if np.shape(states) != (elements,) or np.min(states) < 0 or np.max(states) > highest:
        raise DeviceError(f"a pattern for this board is {elements} states from 0 to {highest}.")


def power_reading(powers_dbm: float | Floats) -> Reading:
    """The mean of one or more powers, taken in linear units."""
    low, high = POWER_RANGE_DBM
    values = np.atleast_1d(powers_dbm)
    for value in values[~((low <= values) & (values <= high))]:
        raise DeviceError(f"the reading was {value:g}, which cannot be a power in dBm.")
    return Reading(power_dbm=to_db(float(np.mean(10 ** (values / 10)))))


def channel_reading(gains: Complexes) -> Reading:
    if not (abs(gains) <= from_db(POWER_RANGE_DBM[1] / 2)).all() or not gains.any():
        raise DeviceError(f"the reading was {gains.tolist()!r:.80}, which cannot be a channel.")
    return Reading(channel=gains)
