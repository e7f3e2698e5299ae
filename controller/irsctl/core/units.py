"""Conversions between decibels and linear power."""

import math


def to_db(ratio: float) -> float:
    """10·log10, floored at −300 dB so that a perfect null stays a number."""
    return 10 * math.log10(max(ratio, 1e-30))


def from_db(decibels: float) -> float:
    return math.pow(10.0, decibels / 10)
