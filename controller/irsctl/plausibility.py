"""The one check that every receiver's readings pass, whoever wrote the driver.

It refuses only what cannot be meant. A weak link, a deep null and a scale with an unknown offset,
such as an SDR's, all pass.
"""

from typing import Any

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.units import from_db
from irsctl.devices import Reading, ReceiverInfo
from irsctl.errors import DeviceError

POWER_RANGE_DBM = (-300.0, 100.0)
"""A number outside this range is an error code or another unit, not a received power."""
LARGEST_GAIN = from_db(POWER_RANGE_DBM[1] / 2)
"""The amplitude of the highest power, in √mW."""

# Watts, milliwatts and volts are small positive numbers, and a level in dB seldom is.
_SURELY_LINEAR = 0.01
"""Below this a first reading is refused. In milliwatts it is −20 dBm."""
_PROBABLY_LINEAR = 1.0
"""Below this it takes a run of readings that differ by a factor, as linear powers do."""
_LINEAR_RUN, _LINEAR_FACTOR = 12, 3.0
_HIGHEST_TRUE_DBM = 30.0
"""One watt, the most that an analyser's input takes. As dBµV it is −77 dBm."""

_SHOWN_BYTES = 60
_CONVERT = "The driver must give dBm: 10·log10 of the milliwatts."


class Implausible(DeviceError):
    """The receiver answered, but not with a measurement."""


def shown(came: bytes | bytearray) -> str:
    """The start of a reply, as messages quote it."""
    more = f" (the first of {len(came):,} bytes)" if len(came) > _SHOWN_BYTES else ""
    return f"{bytes(came[:_SHOWN_BYTES])!r}{more}"


class ReadingCheck:
    """Checks one receiver's readings in turn. Checking a reading twice does no harm.

    `unit_advice` names the key to set when the numbers are not dBm. With `unit_known` the driver
    has worked out the dBm itself, or the user has named the unit. A `calibrated` instrument gives
    true levels, so that a very high one is another unit too.
    """

    def __init__(
        self, unit_advice: str = _CONVERT, *, unit_known: bool = False, calibrated: bool = False
    ) -> None:
        self._advice, self._calibrated = unit_advice, calibrated
        self._in_decibels = unit_known
        """Once a reading could only be decibels, a later one near 0 dBm is taken at its word."""
        self._small: set[float] = set()

    def __call__(self, reading: Reading, info: ReceiverInfo) -> Reading:
        """`reading`, or raises `Implausible`."""
        self._check(reading, info)
        return reading

    def trust_unit(self) -> None:
        """For a driver whose instrument has named its unit."""
        self._in_decibels = True

    def powers(self, levels_dbm: Floats) -> None:
        """Raises unless these can be one reading's levels in dBm."""
        low, high = POWER_RANGE_DBM
        for level in levels_dbm[~((low <= levels_dbm) & (levels_dbm <= high))]:
            advice = f" {self._advice}" if np.isfinite(level) and not self._in_decibels else ""
            raise Implausible(f"the reading was {level:g}, which cannot be a power in dBm.{advice}")
        if self._in_decibels or not levels_dbm.any():
            return
        if self._calibrated and levels_dbm.max() > _HIGHEST_TRUE_DBM:
            raise Implausible(
                f"the reading was {levels_dbm.max():g}, which as dBm would harm the instrument. "
                f"Is it dBµV? {self._advice}"
            )
        largest = float(abs(levels_dbm).max())
        # A sensor with no signal reads a little under zero watts.
        if levels_dbm.min() <= -_SURELY_LINEAR or largest >= _PROBABLY_LINEAR:
            self._in_decibels = True
            return
        if len(self._small) < _LINEAR_RUN:
            self._small.add(largest)
        is_a_run = len(self._small) == _LINEAR_RUN
        if largest < _SURELY_LINEAR or (
            is_a_run and max(self._small) > _LINEAR_FACTOR * min(self._small)
        ):
            raise Implausible(
                f"the reading was {levels_dbm.max():g}, which looks like watts or milliwatts, not "
                f"dBm. {self._advice}"
            )

    def _check(self, reading: Reading, info: ReceiverInfo) -> None:
        if not isinstance(reading, Reading):
            raise Implausible(f"the driver gave {reading!r:.60}, which is not a Reading.")
        band = (len(info.frequencies_hz),) if info.frequencies_hz else ()
        power_key, gain_key = reading_keys(info)
        if info.observation == "power" and getattr(reading, gain_key) is None:
            self.powers(np.atleast_1d(_numbers(reading, power_key, "iuf", band)))
        else:
            check_gains(_numbers(reading, gain_key, "iufc", (*band, info.antennas)))


def reading_keys(info: ReceiverInfo) -> tuple[str, str]:
    """The fields of a `Reading` that hold such a receiver's powers, and its gains."""
    return ("spectrum_dbm", "channels") if info.frequencies_hz else ("power_dbm", "channel")


def check_gains(gains: Complexes) -> None:
    """Raises unless these can be complex gains in √mW."""
    with np.errstate(over="ignore"):
        wild = gains[~(abs(gains) <= LARGEST_GAIN)]
    if wild.size:
        raise Implausible(f"the reading held {wild[0]:.4g}, which cannot be a channel.")


def reading_check(receiver: object) -> ReadingCheck:
    """The check for one receiver: its attribute `reading_check`, or else a new one."""
    own = getattr(receiver, "reading_check", None)
    return own if isinstance(own, ReadingCheck) else ReadingCheck()


def _numbers(reading: Reading, key: str, kinds: str, shape: tuple[int, ...]) -> Any:
    if (value := getattr(reading, key)) is None:
        raise Implausible(f"the reading has no {key!r}, which a receiver of its kind must give.")
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in kinds:
        raise Implausible(f"the reading's {key!r} was {value!r:.60}, which is not numbers.")
    if array.shape == shape:
        return array
    if key in ("spectrum_dbm", "channels") and array.ndim and len(array) != shape[0]:
        raise Implausible(
            f"the trace changed its length: {len(array)} points came for {shape[0]} frequencies. "
            "Were the instrument's settings changed?"
        )
    if key == "channel" and array.ndim == 1:
        raise Implausible(f"the channel has {len(array)} gains for {shape[0]} antennas.")
    raise Implausible(f"the reading's {key!r} has the shape {array.shape}, not {shape}.")
