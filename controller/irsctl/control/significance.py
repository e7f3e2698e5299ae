"""Could these few readings be a chance pick from all that were taken?

If patterns do nothing, every reading of a run is the same noise, whatever its distribution, and
any few of them are as likely to have fallen to the answer and the start as any others. So the
search's own readings calibrate the test, and three fresh ones can be enough.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irsctl.core.arrays import Floats, States

_DRAWS = 8192
"""Random picks. They resolve a p-value of 0.0003, in about 2 ms."""
_MOST_OTHERS = 64
"""Only the latest readings are picked from: noise that drifts is most alike close in time."""
_SPREAD_FLOOR = 0.03
"""Of all the readings' spread. Without it, two chance ties would outweigh any lead."""
_RANK_SPREAD_FLOOR = 0.3
"""Larger, so that one statistic rewards extreme readings rather than readings that agree."""
_JUMP_SHARE = 0.8
"""A step between two readings of the search that is this share of the lead could have faked it."""
_MOST_JUMPS = (0.04, 0.1)
"""The share of such steps that is let pass: with one reading of the start, and with more."""


class _Counts(NamedTuple):
    """A pool of readings begins with the answer's, then the start's: fresh, then earlier."""

    answer: int
    start: int
    tested: int


def lead_p_value(
    answer_db: Sequence[float],
    start_db: Sequence[float],
    others_db: Sequence[float],
    earlier_db: Sequence[float] = (),
    sign: int = 1,
) -> float:
    """The chance that noise alone puts the answer so clearly above the start (below, for −1).

    The two were read in turn, and `others_db` are the run's other readings, in order. An earlier
    reading of the start may belong to another state of the link, so it adds to the spread and
    never to the lead.
    """
    pool_db = np.array([*answer_db, *start_db, *earlier_db, *others_db[-_MOST_OTHERS:]])
    amplitudes = sign * 10 ** ((pool_db - pool_db.max()) / 20)
    counts = _Counts(
        len(answer_db), len(start_db), len(answer_db) + len(start_db) + len(earlier_db)
    )
    by_permutation = _permutation_p_value(amplitudes, sign * pool_db, counts)
    return min(by_permutation, _student_p_value(amplitudes, counts))


def _permutation_p_value(amplitudes: Floats, pool_db: Floats, counts: _Counts) -> float:
    """The chance that readings picked at random would stand as clearly apart as the first do.

    Clarity is lead / spread, as in Student's t: in amplitude (for additive noise), in dB (for
    noise in proportion), in ranks, and without the worst reading (for outliers). The best of these
    counts, for the random picks too (Westfall and Young's min-p).
    """
    picks = _picks(len(pool_db))[: counts.tested]
    ranks = np.searchsorted(np.sort(pool_db), pool_db).astype(float)
    statistics = []
    for pool, floor in (
        (amplitudes, _SPREAD_FLOOR),
        (pool_db, _SPREAD_FLOOR),
        (ranks, _RANK_SPREAD_FLOOR),
    ):
        least = floor * pool.std() + 1e-12
        answer, start = np.split(pool[picks], [counts.answer])
        lead = answer.mean(0) - start[: counts.start].mean(0)
        statistics.append(lead / (pooled_deviation(answer, start) + least))
        if pool is amplitudes and counts.start > 1:
            statistics.append(_clarity_without_one(answer, start, counts.start, least))
    chances = np.min([_share_at_least(statistic) for statistic in statistics], axis=0)
    return float(np.mean(chances <= chances[0]))


def _student_p_value(amplitudes: Floats, counts: _Counts) -> float:
    """Student's t, or 1 where the search's own readings often jumped by as much as the lead.

    A search that climbs leaves as many high readings as low ones, and a random pick from those
    often looks like a lead. But noise that seldom jumps does not alternate on request.
    """
    answer, start, others = np.split(amplitudes, [counts.answer, counts.tested])
    lead, freedom = answer.mean() - start[: counts.start].mean(), counts.tested - 2
    jumps = np.sum(np.abs(np.diff(others)) >= _JUMP_SHARE * lead)
    if freedom < 2 or jumps + 1 > _MOST_JUMPS[counts.start > 1] * len(others):
        return 1.0
    error = float(pooled_deviation(answer, start)) * math.sqrt(1 / counts.answer + 1 / counts.start)
    return student_tail(lead, error, freedom)


def student_tail(lead: float, error: float, freedom: int) -> float:
    """P(T > lead / error). With T = √freedom·tan(angle), Student's density is cos^(freedom − 1).

    Importing SciPy for this would take longer than several probes.
    """
    angle = math.atan2(lead, error * math.sqrt(freedom))
    angles = np.pi * (np.arange(_DRAWS) + 0.5) / _DRAWS - np.pi / 2
    density = np.cos(angles) ** (freedom - 1)
    return float(density[angles > angle].sum() / density.sum())


def agreement_p_value(groups_db: Sequence[Sequence[float]], others_db: Sequence[float]) -> float:
    """The chance that readings picked at random would agree as well as each group's do."""
    grouped = [value for group in groups_db for value in group]
    pool_db = np.array([*grouped, *others_db[-_MOST_OTHERS:]])
    values = 10 ** ((pool_db - pool_db.max()) / 20)[_picks(len(pool_db))[: len(grouped)]]
    spread = pooled_deviation(
        *np.split(values, np.cumsum([len(group) for group in groups_db])[:-1])
    )
    return float(np.mean(spread <= spread[0] * (1 + 1e-9)))


@lru_cache(maxsize=4)
def _picks(size: int) -> States:
    """(size, draws): each column an order of the pool. The first is the order that was read."""
    rng = np.random.default_rng(size)  # the same verdict every time, and no draw from the method's
    orders = rng.permuted(np.tile(np.arange(size, dtype=np.uint8), (_DRAWS, 1)), axis=1)
    orders[0] = np.arange(size)
    return np.ascontiguousarray(orders.T)


def pooled_deviation(*groups: Floats) -> Floats:
    """The standard deviation within groups, each of shape (readings, ...)."""
    freedom = sum(len(group) - 1 for group in groups)
    squares = sum(((group - group.mean(0)) ** 2).sum(0) for group in groups)
    return np.asarray(np.sqrt(squares / max(freedom, 1)))


def _clarity_without_one(high: Floats, low: Floats, fresh: int, least: float) -> Floats:
    """(draws,): lead / spread, leaving out the reading that adds most to the spread."""
    residuals = np.concatenate([high - high.mean(0), low - low.mean(0)])
    sizes = np.repeat([len(high), len(low)], [len(high), len(low)])[:, None]
    shares = residuals**2 * sizes / np.maximum(sizes - 1, 1)
    kept = np.arange(len(residuals))[:, None] != shares.argmax(0)
    squares = np.maximum((residuals**2).sum(0) - shares.max(0), 0)
    lead = _kept_mean(high, kept[: len(high)]) - _kept_mean(low[:fresh], kept[len(high) :][:fresh])
    return np.asarray(lead / (np.sqrt(squares / (len(residuals) - 3)) + least))


def _kept_mean(values: Floats, kept: np.ndarray) -> Floats:
    return np.asarray((values * kept).sum(0) / np.maximum(kept.sum(0), 1))


def _share_at_least(statistic: Floats) -> Floats:
    """For each draw, the share of draws that reach its statistic. Rounding breaks no tie."""
    order = statistic.argsort()
    ordered = statistic[order]
    shares = np.empty(len(order))
    shares[order] = 1 - np.searchsorted(ordered, ordered - 1e-9 * np.abs(ordered)) / len(order)
    return shares
