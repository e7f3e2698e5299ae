"""Searches in which there is nothing to gain, behind `irsctl-sim benchmark gains`."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count

import numpy as np

from irsctl.control.acquisition import Outcome, acquire
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.methods import METHODS, Method
from irsctl.estimate.peers.best_of_random import BestOfRandom
from irsctl_sim.worlds.geometric import GeometricWorld
from irsctl_sim.worlds.kinds import opensourceris_wall, random_bench

Noise = Callable[[np.random.Generator], Iterator[float]]
"""Readings in dBm, one after another, whatever the pattern."""

_LEVEL_DBM = -60.0
_BLOCKED_DB = 15.0
_ROOMS = 16


def _independent(draw: Callable[[np.random.Generator], float]) -> Noise:
    return lambda rng: (float(draw(rng)) for _ in count())


def _drifting(rng: np.random.Generator) -> Iterator[float]:
    level_dbm, slope_db = _LEVEL_DBM, rng.normal(0, 0.1)
    while True:
        level_dbm += slope_db + rng.normal(0, 0.3)
        yield level_dbm + rng.normal(0, 0.1)


def _stepping(rng: np.random.Generator) -> Iterator[float]:
    blocked = rng.random() < 0.5
    while True:
        blocked ^= rng.random() < 0.08
        yield _LEVEL_DBM - _BLOCKED_DB * blocked + rng.normal(0, 0.1)


def _fading(rng: np.random.Generator) -> Iterator[float]:
    channel = complex(*rng.normal(size=2))
    while True:
        channel = 0.9 * channel + 0.44 * complex(*rng.normal(size=2))
        yield _LEVEL_DBM + 20 * float(np.log10(abs(channel)))


def _periodic(rng: np.random.Generator) -> Iterator[float]:
    period, phase = rng.uniform(2, 8), rng.random()
    for number in count():
        swing_db = 3 * float(np.sin(2 * np.pi * (number / period + phase)))
        yield _LEVEL_DBM + swing_db + rng.normal(0, 0.1)


NOISES: dict[str, Noise] = {
    "uniform": _independent(lambda rng: rng.uniform(-80, -50)),
    "gaussian": _independent(lambda rng: rng.normal(_LEVEL_DBM, 1)),
    "heavy-tailed": _independent(lambda rng: _LEVEL_DBM + np.clip(rng.standard_t(1.5), -60, 60)),
    "whole-db": _independent(lambda rng: round(rng.normal(_LEVEL_DBM, 0.5))),
    "dropouts": _independent(
        lambda rng: rng.normal(_LEVEL_DBM, 0.1) - _BLOCKED_DB * (rng.random() < 0.3)
    ),
    "drifting": _drifting,
    "stepping": _stepping,
    "fading": _fading,
    "periodic": _periodic,
}
BLOCKED_START = "blocked-start"
"""An office that starts on its best pattern, with the link blocked for the first readings."""
KINDS = (*NOISES, BLOCKED_START)


class Credulous(BestOfRandom):
    """A plug-in at its worst: it takes the luckiest reading, and is sure of it."""

    def estimate(self) -> Estimate:
        return Estimate(surface_matters=True)


BENCHMARKED: dict[str, Method] = {name: name for name in METHODS} | {"credulous": Credulous}


def search(kind: str, method: Method, budget: int | None, seed: int) -> Outcome:
    rng = np.random.default_rng([seed, budget or 0, 3])
    if kind in NOISES:
        readings = NOISES[kind](rng)
        problem = Problem(opensourceris_wall(), budget=budget)
        return acquire(problem, lambda _: Reading(next(readings)), rng.spawn(1)[0], method)
    world, numbers = _office(seed % _ROOMS), count()
    clears_at = rng.integers(1, budget or 64)

    def take(probe: Probe) -> Reading:
        power_dbm = world.mean_power_dbm(probe) + rng.normal(0, world.conditions.jitter_db)
        return Reading(power_dbm - _BLOCKED_DB * (next(numbers) < clears_at))

    problem = Problem(world.layout, start=world.best(), budget=budget)
    return acquire(problem, take, rng.spawn(1)[0], method)


def tally(kind: str, method: str, budget: int | None, seeds: range) -> Counter[str]:
    """How many searches ended with each verdict."""
    return Counter(search(kind, BENCHMARKED[method], budget, seed).verdict for seed in seeds)


@cache
def _office(seed: int) -> GeometricWorld:
    return random_bench("office", seed)
