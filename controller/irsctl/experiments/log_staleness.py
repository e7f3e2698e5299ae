"""Tells from a log whether readings linger from one pattern into the next."""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Floats, Indices, States

_RISE_DB, _LEAST_RISE_DB, _RISE_DEVIATIONS = 4.0, 0.2, 1.5
"""A sharp rise. Beside a strong direct path the whole range can be less than 4 dB, so it is then
this many of the log's standard deviations, but more than a meter's jitter."""
_FEWEST_RISES = 10
"""With fewer, fresh readings fail to fall by chance too often."""
_MOST_FALLING = 0.15
"""Fresh readings fall after about seven in ten rises."""
_FEWEST_STEPS = 16
"""Between unrelated patterns. Fewer may all rise by chance."""
_LARGEST_FALL_DB, _SAME_DB = 0.02, 0.005
"""Under a max-hold that is never cleared, no reading falls by more than its rounding, and most
equal the one before."""
_MOST_LIKENESS = 0.6
"""Patterns whose phasors overlap by more than this should read alike, fresh or not."""


@dataclass(frozen=True)
class Rebounds:
    """What followed the sharp rises, where the next pattern had no reason to be as strong."""

    rise_db: float
    rises: int
    falls: int
    """By a quarter of `rise_db` or more."""
    never_falls: bool

    @property
    def stale(self) -> bool:
        lingering = self.rises >= _FEWEST_RISES and self.falls <= _MOST_FALLING * self.rises
        return lingering or self.never_falls


def rebounds(patterns: States, pattern_of: Indices, power_dbm: Floats) -> Rebounds:
    """For rows in the order they were read. A strong reading is luck, so the next should fall."""
    # Of readings repeated under one pattern, the last before a change and the first after count.
    starts = np.flatnonzero(np.diff(pattern_of, prepend=-1))
    steps_db = power_dbm[starts[1:]] - power_dbm[starts[1:] - 1]
    unrelated = _unrelated(patterns, pattern_of[starts])
    if not unrelated.any():
        return Rebounds(_RISE_DB, 0, 0, False)
    rise_db = float(np.clip(_RISE_DEVIATIONS * power_dbm.std(), _LEAST_RISE_DB, _RISE_DB))
    after = steps_db[1:][(steps_db[:-1] >= rise_db) & unrelated[1:]]
    climbs = unrelated.sum() >= _FEWEST_STEPS and power_dbm[-1] > power_dbm[0]
    never_falls = climbs and steps_db.min() > -_LARGEST_FALL_DB and np.median(steps_db) < _SAME_DB
    return Rebounds(rise_db, len(after), int((after <= -rise_db / 4).sum()), bool(never_falls))


def state_phasors(states: np.ndarray, counts: np.ndarray | int) -> np.ndarray:
    """States spread round a circle, so that patterns a common turn apart are parallel."""
    return np.asarray(np.exp(2j * np.pi * states / counts), dtype=np.complex64)


def _unrelated(patterns: States, sequence: Indices) -> np.ndarray:
    """For each change of pattern, whether it is more than a few flips or a common phase turn."""
    pairs, pair_of = np.unique(sequence[:-1] * len(patterns) + sequence[1:], return_inverse=True)
    levels = max(int(patterns.max()) + 1, 2)
    phasors = state_phasors(np.arange(levels), levels)
    likeness = [
        abs(np.vdot(phasors[patterns[one]], phasors[patterns[other]])) / patterns.shape[1]
        for one, other in zip(*np.divmod(pairs, len(patterns)), strict=True)
    ]
    return np.asarray(np.array(likeness)[pair_of] < _MOST_LIKENESS)
