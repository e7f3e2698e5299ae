"""Why a search found nothing, as far as its own readings tell. `irsctl check` looks closer."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from irsctl.control.significance import agreement_p_value, pooled_deviation
from irsctl.control.verification import Sample
from irsctl.estimate.base import Problem

Cause = Literal["frozen", "max-hold", "stale", "random-phase"]

_FEWEST_READINGS = 12
"""Fewer rise all the way by chance too often."""
_SAME_DB = 0.005
"""Readings closer than this are one number, printed again."""
_MOST_LATE = 3
"""Readings by which the instrument may be behind. The few that verify cannot show more."""
_STALE_SPREAD, _STALE_CHANCE = 0.35, 0.03
"""Late readings of a repeated pattern have under this share of the spread once they are moved
back, and readings picked at random seldom agree as well."""
_FEWEST_REPEATS = 3
"""Fewer agree by chance too often."""
_MOST_GROUPS = 8
"""The latest repeated patterns, and readings of each. More would add nothing."""
_PHASE_EXCESS = 30.0
"""Repeated channels differ this much more, in power, than they do once turned into phase."""
_LEAST_TURN_RAD = 0.5
"""A smaller change of phase is a coherent receiver's ordinary drift."""


def likely_cause(problem: Problem, samples: Sequence[Sample]) -> Cause | None:
    """For a run's readings, in order."""
    powers_dbm = np.array([sample.power_dbm for sample in samples])
    steps_db = np.diff(powers_dbm)
    if len(samples) >= _FEWEST_READINGS and steps_db.min() > -_SAME_DB:
        if np.ptp(powers_dbm) < _SAME_DB:
            return "frozen"
        if np.median(steps_db) < _SAME_DB:
            return "max-hold"
    if has_random_phase(problem, samples):
        return "random-phase"
    return "stale" if is_late(samples) else None


def has_random_phase(problem: Problem, samples: Sequence[Sample]) -> bool:
    """Whether a receiver declared coherent reads one pattern at one size and many phases."""
    if problem.observation != "coherent":
        return False
    changed = aligned = total = 0.0
    for numbers in _repeats(samples):
        for one, other in pairwise(samples[number].reading.channel for number in numbers):
            if one is not None and other is not None:
                power, overlap = (
                    np.vdot(one, one).real + np.vdot(other, other).real,
                    np.vdot(one, other),
                )
                changed += power - 2 * overlap.real
                aligned += power - 2 * abs(overlap)
                total += power
    return bool(changed > max(_PHASE_EXCESS * aligned, (1 - np.cos(_LEAST_TURN_RAD)) * total))


def is_late(samples: Sequence[Sample]) -> bool:
    """Whether repeats of a pattern agree only when each reading is moved to an earlier pattern."""
    powers_dbm, repeats = np.array([sample.power_dbm for sample in samples]), _repeats(samples)
    own = pooled_deviation(*(powers_dbm[group] for group in repeats))
    for lag in range(1, _MOST_LATE + 1):
        moved = ([n + lag for n in group if n + lag < len(samples)] for group in repeats)
        numbers = [group for group in moved if len(group) > 1]
        groups = [powers_dbm[group] for group in numbers]
        if sum(len(group) - 1 for group in groups) < _FEWEST_REPEATS:
            break
        if pooled_deviation(*groups) < _STALE_SPREAD * own:
            others = np.delete(powers_dbm, np.concatenate(numbers))
            if agreement_p_value([g.tolist() for g in groups], others.tolist()) < _STALE_CHANCE:
                return True
    return False


def _repeats(samples: Sequence[Sample]) -> list[list[int]]:
    """The numbers of the readings of each probe that was read more than once."""
    numbers = defaultdict(list)
    for number, sample in enumerate(samples):
        numbers[sample.probe.states.tobytes(), sample.probe.beam.tobytes()].append(number)
    repeats = [group[-_MOST_GROUPS:] for group in numbers.values() if len(group) > 1]
    return sorted(repeats, key=max)[-_MOST_GROUPS:]
