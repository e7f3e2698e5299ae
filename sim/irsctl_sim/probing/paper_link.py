"""The paper's own link (8 antennas, 128 elements of 2 bits) without coherent readings."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from irsctl.devices import Observation
from irsctl_sim.jobs import run_jobs
from irsctl_sim.probing.acquiring import acquire, problem_of
from irsctl_sim.probing.summary import GOOD_ENOUGH_DB, Row, quantiles
from irsctl_sim.worlds.paper import random_paper_bench

# A beam on the direct path alone is about 20 dB short of the best. An answer that is further short
# than this has not found the surface.
_DIRECT_ONLY_DB = 15.0


@dataclass(frozen=True)
class Case:
    observation: Observation
    budget: int
    antenna_offsets: bool = False


CASES = {
    "paper": (Case("power", 128), Case("power", 256), Case("phase_free", 96)),
    "offsets": (Case("power", 256, True), Case("phase_free", 96, True)),
}
"""By the benchmark's part."""


def trial(case: Case, seed: int) -> tuple[float, bool, float]:
    """The loss, whether the controller says that the surface helped, and its computing time."""
    world = random_paper_bench(seed, antenna_offsets=case.antenna_offsets)
    run = acquire(world, problem_of(world, case.budget, case.observation), seed)
    return run.loss_db, run.outcome.verdict == "gain", run.cpu_s


def row(case: Case, seeds: range, workers: int) -> Row:
    title = f"The paper's link, {case.budget} {case.observation} readings"
    trials = run_jobs(title, [partial(trial, case, seed) for seed in seeds], workers)
    losses_db, successes, cpu_s = map(np.array, zip(*trials, strict=True))
    direct_only = losses_db > _DIRECT_ONLY_DB
    return asdict(case) | {
        "benches": len(seeds),
        "share_within_1_5_db": float(np.mean(losses_db <= GOOD_ENOUGH_DB)),
        "loss_db": quantiles(losses_db),
        "direct_only": int(direct_only.sum()),
        "direct_only_called_success": int((direct_only & successes).sum()),
        "cpu_ms_a_probe": 1e3 * float(cpu_s.mean()) / case.budget,
    }
