"""The patterns that a calibration asks for."""

import numpy as np

from irsctl.core.arrays import Complexes, Floats, Indices, States

MASKS_A_PAIR = 5
_MOST_PARTNERS = 7
_STEERED_SHARES = (0.25, 0.6)
"""Of a mixed pattern's entries. Enough to lift it well above the noise and to set its phase; the
rest are random, and it is they that tell the entries apart."""
_REFERENCE_SHARE = 0.75
"""Of the entries outside a code's sector. The reference must outweigh the sector."""
_SECTOR_SHARES = (0.12, 0.22)
"""Of the entries. The first is for a reference of two codes, which may reflect much alike."""
_READINGS_A_CODE = 3
"""At the least: two for a complex number, and one to tell which of two solutions holds."""


def partners_of_code_zero(codes: int) -> Indices:
    """Codes spread over the table, of which one at least should reflect unlike code 0."""
    if codes == 2:
        return np.zeros(0, dtype=np.intp)
    return np.unique(np.linspace(0, codes - 1, _MOST_PARTNERS + 1).round().astype(np.intp))[1:]


def mixed_patterns(
    cascade: Complexes, table: Complexes, usable: Indices, count: int, rng: np.random.Generator
) -> States:
    """Patterns of the `usable` codes, in each of which some entries steer toward one phase."""
    shares = rng.uniform(*_STEERED_SHARES, count)
    phases = _blurred(rng.uniform(0, 2 * np.pi, count), shares, len(cascade), rng)
    return _aligned(cascade, table, usable, phases)


def spread_over(codes: Indices, readings: int, rng: np.random.Generator) -> Indices:
    """All of `codes`, or else an even sample of as many as the readings can measure."""
    strata = np.array_split(codes, min(len(codes), max(1, readings // _READINGS_A_CODE)))
    return np.array([rng.choice(stratum) for stratum in strata])


def code_patterns(
    cascade: Complexes,
    table: Complexes,
    usable: Indices,
    codes: Indices,
    count: int,
    rng: np.random.Generator,
) -> States:
    """Patterns that each put one of `codes` on a sector: entries whose cascades are in phase.

    The rest hold `usable` codes as a reference, whose phase goes round the circle over a code's
    readings.
    """
    visit, which = np.divmod(np.arange(count), len(codes))
    visits = np.bincount(which, minlength=len(codes))[which]
    sectors = rng.uniform(0, 2 * np.pi, count)
    references = sectors + 2 * np.pi * (visit / visits + rng.random(len(codes))[which])
    phases = _blurred(references, np.full(count, _REFERENCE_SHARE), len(cascade), rng)
    patterns = _aligned(cascade, table, usable, phases)
    nearness = np.cos(np.angle(cascade) - sectors[:, None])
    size = max(1, round(len(cascade) * _SECTOR_SHARES[len(usable) > 2]))
    inside = (-nearness).argsort(1).argsort(1) < size
    shuffled = rng.permutation(count)  # so that a drift does not pass for a trend in the table
    return np.where(inside, codes[which, None], patterns).astype(np.uint8)[shuffled]


def _blurred(phases: Floats, shares: Floats, entries: int, rng: np.random.Generator) -> Floats:
    """(count, entries): each pattern's phase on its share of the entries, and random elsewhere."""
    steered = rng.random((len(phases), entries)) < shares[:, None]
    return np.where(steered, phases[:, None], rng.uniform(0, 2 * np.pi, steered.shape))


def _aligned(cascade: Complexes, table: Complexes, usable: Indices, phases: Floats) -> States:
    """The codes that put each entry's contribution furthest along its phase."""
    directions = 360
    turns = np.exp(-2j * np.pi * np.arange(directions) / directions)
    best = usable[(turns[:, None] * table[usable]).real.argmax(1)].astype(np.uint8)
    wanted = np.rint((phases - np.angle(cascade)) * directions / (2 * np.pi)).astype(np.intp)
    return np.asarray(best[wanted % directions])
