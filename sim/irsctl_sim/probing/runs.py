"""One method on one random bench, scored against the best possible pattern."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from irsctl.control.acquisition import Acquisition
from irsctl.control.verification import readings_to_reserve
from irsctl.estimate.methods import DEFAULT_METHOD
from irsctl_sim.probing.acquiring import acquire, problem_of
from irsctl_sim.worlds.kinds import opensourceris_wall, random_bench
from irsctl_sim.worlds.traced import ROOMS, TracedWorld, read_rooms


@dataclass(frozen=True)
class Target:
    probes: int
    median_db: float
    p90_db: float


TARGETS = {
    "chamber": Target(32, 0.1, 0.3),
    "office": Target(64, 0.6, 0.9),
    "direct": Target(64, 0.35, 0.6),
    "dominant": Target(64, 0.12, 0.2),
    "fading": Target(64, 0.3, 1.0),
    "rich": Target(256, 2.2, 2.8),
}
TRACED_BUDGET = 64


@dataclass(frozen=True)
class Score:
    kind: str
    method: str
    seed: int
    budget: int | None
    probes: int
    loss_db: float
    cpu_s: float | None = None
    """The method's own computing. None where it was not timed apart from the rest."""
    checkpoint: bool = False
    """Taken on the way through a longer run, and so never verified."""
    elements: int = 256
    peak_mib: float | None = None


def target_budget(kind: str) -> int:
    return TARGETS.get(kind, TARGETS["office"]).probes


def run(
    kind: str,
    method: str,
    seed: int,
    budget: int | None,
    checkpoints: Sequence[int] = (),
    boards_a_side: int = 1,
) -> list[Score]:
    """An acquisition, in which every reading counts. Its own score comes last."""
    world = random_bench(kind, seed, opensourceris_wall(boards_a_side, boards_a_side))
    scores = []

    def checkpoint(acquisition: Acquisition) -> None:
        # A run with that budget would end its search here, and spend the rest on verifying.
        for probes in [n for n in checkpoints if n - readings_to_reserve(n) == acquisition.probes]:
            loss = world.loss_db(acquisition.estimator.best())
            scores.append(Score(kind, method, seed, probes, probes, loss, checkpoint=True))

    done = acquire(world, problem_of(world, budget), seed, method, on_reading=checkpoint)
    final = Score(kind, method, seed, budget, done.outcome.probes, done.loss_db, done.cpu_s)
    return [*scores, replace(final, elements=world.layout.elements)]


def traced(data: Path, room: int, receiver: int, method: str, seed: int) -> list[Score]:
    """One receiver of a ray-traced room, at the carrier."""
    world = TracedWorld(read_rooms(data / ROOMS), room, seed, first_receiver=receiver)
    done = acquire(world, problem_of(world, TRACED_BUDGET), seed + room, method)
    probes = done.outcome.probes
    return [Score("traced", method, room, TRACED_BUDGET, probes, done.loss_db, done.cpu_s)]


def curve(kind: str, method: str, seed: int, budgets: Sequence[int]) -> list[Score]:
    """A score at each budget, and at the kind's target budget.

    Peers are cheap and plan for their budget, so each budget is a run of its own. The default
    method has its own run at the target and at the largest budget, and checkpoints for the rest.
    """
    wanted = {*budgets, target_budget(kind)}
    whole = {target_budget(kind), max(wanted)} if method == DEFAULT_METHOD else wanted
    scores = []
    for budget in sorted(whole):
        checkpoints = sorted(wanted - whole) if budget == max(wanted) else []
        scores += run(kind, method, seed, budget, checkpoints)
    return scores


def wall(boards_a_side: int, seed: int) -> list[Score]:
    """An office wall, left to stop by itself. The peak is the process's, so use a fresh one."""
    (score,) = run("office", DEFAULT_METHOD, seed, None, boards_a_side=boards_a_side)
    return [replace(score, peak_mib=_peak_mib())]


def _peak_mib() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    import resource  # not on Windows

    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
