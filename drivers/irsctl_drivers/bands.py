"""The frequencies of a receiver that sees a band."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from irsctl.errors import InputError
from irsctl_drivers.limits import MOST_FREQUENCIES

Points = Annotated[int, Field(ge=2, le=MOST_FREQUENCIES)]

_LOWEST_HZ = 1e4
"""Anything lower is seconds, an index, or gigahertz."""


def evenly_spaced(centre_hz: float, span_hz: float, points: int) -> tuple[float, ...]:
    """Both ends are included."""
    require_span(centre_hz, span_hz)
    return tuple((centre_hz + span_hz * np.linspace(-0.5, 0.5, points)).tolist())


def require_span(centre_hz: float, span_hz: float) -> None:
    if centre_hz - span_hz / 2 < _LOWEST_HZ:
        raise InputError(f"a span of {span_hz:g} Hz does not fit about {centre_hz:g} Hz.")


def require_band(frequencies_hz: Sequence[float], what: str) -> None:
    """Raises `ValueError` unless these can be a band. `what` names them in its message."""
    hertz = np.asarray(frequencies_hz)
    if not 1 <= len(hertz) <= MOST_FREQUENCIES:
        raise ValueError(f"{what} must be 1 to {MOST_FREQUENCIES:,} points, not {len(hertz):,}.")
    if not (np.isfinite(hertz).all() and hertz.min() >= _LOWEST_HZ):
        raise ValueError(f"{what} must be in hertz, such as 5.53e9, not {hertz.min():g}.")
    if (np.diff(hertz) <= 0).any():
        raise ValueError(f"{what} must rise, with none repeated. A zero span is no band.")


def carrier_advice(frequencies_hz: Sequence[float], carrier_hz: float) -> list[str]:
    """For `irsctl check`. The model takes a band's frequencies for those at the surface."""
    if not frequencies_hz or min(frequencies_hz) <= carrier_hz <= max(frequencies_hz):
        return []
    low, high = min(frequencies_hz) / 1e9, max(frequencies_hz) / 1e9
    return [f"the band is {low:g} to {high:g} GHz, but carrier_hz is {carrier_hz / 1e9:g} GHz."]
