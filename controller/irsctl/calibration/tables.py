"""Gaussian priors over a state table, and the form in which a measured one is given."""

from dataclasses import dataclass

import numpy as np

from irsctl.calibration.model import PINNED_STATES
from irsctl.core.arrays import Array, Complexes, Floats, Indices

_FREE_SPREAD = 1.0
"""Of each part of a state, against the larger states' distance from the pins' middle."""
_AS_DECLARED_SPREAD = 0.03
"""About 2°. A table this close to the declared one costs under 0.01 dB, and is left alone."""
_SMOOTH_FROM_CODES = 17
"""Smaller tables get enough readings for each code alone."""
_SMOOTH_LENGTHS = (1 / 2, 1 / 6, 1 / 18)
"""As shares of the codes: from an even ramp of phase to a sharp resonance."""
_ROUGHNESS = 0.02
"""What each code of a smooth table has of its own, as from a converter's uneven steps."""


@dataclass(frozen=True, eq=False)
class TablePrior:
    """table = mean + factor·z, where each part of z is standard normal."""

    mean: Complexes
    factor: Array


def free_priors(table: Complexes, pins: tuple[int, int]) -> list[TablePrior]:
    """Tables whose codes are unrelated; for a large table, also those that change smoothly with
    the code, read as plain binary, as Gray code or with its bits reversed.

    `table` is the estimate so far. It gives the scale, since the pins may be close together.
    """
    codes, size = len(table), max(1.0, float(np.percentile(np.abs(table), 90)))
    covariances = [_FREE_SPREAD**2 * np.eye(codes)]
    for levels in _readings_of_codes(codes) if codes >= _SMOOTH_FROM_CODES else ():
        for length in _SMOOTH_LENGTHS:
            apart = np.abs(levels[:, None] - levels) * 3**0.5 / (length * codes)
            matern = (1 + apart) * np.exp(-apart)
            covariances.append(_FREE_SPREAD**2 * matern + _ROUGHNESS**2 * np.eye(codes))
    return [_pinned(size**2 * covariance, pins) for covariance in covariances]


def near(table: Complexes, pins: tuple[int, int]) -> TablePrior | None:
    """Tables that are `table` but for a factor and an offset; None if the pins are alike in it."""
    low, high = table[list(pins)]
    if abs(high - low) < 1e-6 * np.abs(table - low).max():
        return None
    mean = (2 * table - low - high) / (high - low)
    spread = _AS_DECLARED_SPREAD * np.abs(mean - mean.mean()).max()
    # Errors of the pinned states themselves move all the others.
    moved = np.column_stack([np.eye(len(table)), np.abs(mean - 1) / 2, np.abs(mean + 1) / 2])
    moved[list(pins)] = 0
    return TablePrior(mean, spread * moved)


def centre_and_radius(table: Complexes, known: Indices) -> tuple[complex, float]:
    """The point from which the `known` states are most nearly the same size, and the largest size.

    Where they lie close to a line, that point is far away, and their mean serves.
    """
    points = table[known] - (middle := table[known].mean())
    design = np.column_stack([points.real, points.imag, np.ones(len(points))])
    x, y, _ = np.linalg.lstsq(design, np.abs(points) ** 2 / 2, rcond=None)[0]
    centre = middle + complex(x, y) * (np.hypot(x, y) < 2 * np.abs(points).max())
    return complex(centre), float(np.abs(table[known] - centre).max())


def _readings_of_codes(codes: int) -> list[Indices]:
    plain, bits = np.arange(codes), (codes - 1).bit_length()
    gray = np.bitwise_xor.reduce([plain >> shift for shift in range(bits)])
    backwards = sum(((plain >> bit) & 1) << (bits - 1 - bit) for bit in range(bits))
    return [plain, gray, np.asarray(backwards)]


def _pinned(covariance: Floats, pins: tuple[int, int]) -> TablePrior:
    at = list(pins)
    gain = np.linalg.solve(covariance[np.ix_(at, at)], covariance[at]).T
    free = np.setdiff1d(np.arange(len(covariance)), at)
    factor = np.zeros((len(covariance), len(free)))
    factor[free] = np.linalg.cholesky((covariance - gain @ covariance[at])[np.ix_(free, free)])
    return TablePrior(gain @ np.array(PINNED_STATES), factor)
