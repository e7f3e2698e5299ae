"""What a driver checks before it sends a pattern or passes on a reading."""

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.units import to_db
from irsctl.devices import Reading, SurfaceInfo
from irsctl.errors import DeviceError
from irsctl.plausibility import Implausible, ReadingCheck, check_gains


def require_pattern(states: States, board: SurfaceInfo) -> None:
    elements, highest = board.rows * board.columns, len(board.states) - 1
    if np.shape(states) != (elements,) or np.min(states) < 0 or np.max(states) > highest:
        raise DeviceError(f"a pattern for this board is {elements} states from 0 to {highest}.")


def require_beam(beam: Complexes, antennas: int) -> None:
    if np.shape(beam) != (antennas,):
        raise DeviceError(f"a beam is {antennas} weights.")


def power_reading(powers_dbm: float | Floats, check: ReadingCheck | None = None) -> Reading:
    """The mean of one or more powers, taken in linear units. Without `check`, they are dBm."""
    values = np.atleast_1d(powers_dbm)
    (check or ReadingCheck(unit_known=True)).powers(values)
    if len(values) == 1:
        return Reading(power_dbm=float(values[0]))
    return Reading(power_dbm=to_db(float(np.mean(10 ** (values / 10)))))


def channel_reading(gains: Complexes) -> Reading:
    """From (antennas,) gains, or from (frequencies, antennas) over a band."""
    check_gains(gains)
    if not gains.any():
        raise Implausible("the reading was all zeros, which cannot be a channel.")
    return Reading(channel=gains) if gains.ndim == 1 else Reading(channels=gains)
