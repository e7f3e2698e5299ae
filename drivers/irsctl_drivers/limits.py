"""Bounds that the drivers share."""

from typing import Annotated

from pydantic import Field

Timeout = Annotated[float, Field(gt=0, le=3600)]

POWER_RANGE_DBM = (-300.0, 100.0)
"""A number outside this range is an error code or another unit, not a received power."""
