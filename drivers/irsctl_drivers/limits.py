"""Bounds that the drivers share."""

from irsctl.config.reading import Timeout
from irsctl.plausibility import POWER_RANGE_DBM

__all__ = ["MOST_ANTENNAS", "MOST_FREQUENCIES", "POWER_RANGE_DBM", "Timeout"]

MOST_ANTENNAS = 4096
MOST_FREQUENCIES = 10_001
"""In a band. Each is a link to estimate and to store, and a room's response needs far fewer."""
