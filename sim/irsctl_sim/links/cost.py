"""The controller's time and memory with several receivers or a long trace, against one link."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from irsctl_sim.jobs import run_jobs
from irsctl_sim.probing.acquiring import acquire, problem_of
from irsctl_sim.probing.summary import Row
from irsctl_sim.worlds.kinds import random_bench, wideband_bench
from irsctl_sim.worlds.room import Room
from irsctl_sim.worlds.scoring import Scoring

BUDGET = 128
BENCHES: dict[str, Callable[[int], Room]] = {
    "1 receiver": partial(random_bench, "office"),
    "3 receivers": partial(random_bench, "office", scoring=Scoring(("serve",) * 3)),
    "8 receivers": partial(random_bench, "office", scoring=Scoring(("serve",) * 8)),
    "a trace of 201 points": partial(wideband_bench, points=201),
}


def rows(seeds: range) -> list[Row]:
    """The benches take turns, so that other load falls on all alike."""
    _cpu_ms("1 receiver", seeds[0])  # imports and caches are no part of a probe
    jobs = [partial(_cpu_ms, name, seed) for seed in seeds for name in BENCHES]
    times = np.median(
        np.reshape(run_jobs("Timing", jobs, 1), (len(seeds), len(BENCHES), 2)), axis=0
    )
    peaks = run_jobs("Memory", [partial(_peak_mib, name, seeds[0]) for name in BENCHES], 1)
    return [
        {
            "bench": name,
            "cpu_ms_a_probe": float(mean_ms),
            "slowest_probe_ms": float(slowest_ms),
            "times_one": float(mean_ms / times[0, 0]),
            "peak_mib": peak,
            "memory_times_one": peak / peaks[0],
        }
        for name, (mean_ms, slowest_ms), peak in zip(BENCHES, times, peaks, strict=True)
    ]


def _cpu_ms(name: str, seed: int) -> tuple[float, float]:
    """A probe's mean, and the slowest one's; the latter includes the simulator's reading."""
    world, marks = _ready(name, seed), [time.process_time()]
    problem = problem_of(world, BUDGET)
    run = acquire(world, problem, seed, on_reading=lambda _: marks.append(time.process_time()))
    return 1e3 * run.cpu_s / BUDGET, 1e3 * max(end - start for start, end in pairwise(marks))


def _peak_mib(name: str, seed: int) -> float:
    world = _ready(name, seed)
    tracemalloc.start()
    try:
        acquire(world, problem_of(world, BUDGET), seed)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def _ready(name: str, seed: int) -> Room:
    """A world that has traced its paths already, so that they are not counted."""
    world = BENCHES[name](seed)
    world.score_db(problem_of(world).first_probe)
    return world
