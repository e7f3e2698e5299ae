"""The parts of `benchmark probes`, each of which gives one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, product
from pathlib import Path

from irsctl.estimate.methods import DEFAULT_METHOD, METHODS
from irsctl_sim.jobs import run_jobs
from irsctl_sim.probing import paper_link, reported, runs
from irsctl_sim.probing.runs import Score, target_budget
from irsctl_sim.probing.summary import Row, summarize, with_target
from irsctl_sim.probing.wire import run_over_the_wire
from irsctl_sim.worlds.traced import ROOMS, read_rooms

PARTS = (
    "curves",
    "targets",
    "stopping",
    "memory",
    "wire",
    "traced",
    "paper",
    "offsets",
    "statistics",
)
USUAL_PARTS = PARTS[:4]


@dataclass(frozen=True)
class Plan:
    kinds: Sequence[str]
    methods: Sequence[str]
    """Where empty: every method for curves and targets, and the default for the other parts."""
    seeds: range
    budgets: Sequence[int]
    largest_wall: int
    """Boards a side."""
    workers: int
    data: Path | None = None
    """The folder that holds the ray-traced rooms."""


def run_parts(parts: Sequence[str], plan: Plan) -> dict[str, list[Row]]:
    everyone = list(product(plan.kinds, plan.methods or METHODS, plan.seeds))
    chosen = list(product(plan.kinds, plan.methods or [DEFAULT_METHOD], plan.seeds))
    results: dict[str, list[Row]] = {}

    def rows(
        title: str, jobs: Sequence[Callable[[], list[Score]]], fresh: bool = False
    ) -> list[Row]:
        return summarize(chain.from_iterable(run_jobs(title, jobs, plan.workers, fresh=fresh)))

    if "curves" in parts:
        curves = rows("Curves", [partial(runs.curve, *case, plan.budgets) for case in everyone])
        results["curves"] = sorted(curves, key=lambda row: row["budget"])
        results["curves"].sort(key=lambda row: plan.kinds.index(row["kind"]))
    if "targets" in parts:
        found = (
            curves
            if "curves" in parts
            else rows("Targets", [partial(runs.run, *c, target_budget(c[0])) for c in everyone])
        )
        results["targets"] = [
            with_target(row) for row in found if row["budget"] == target_budget(row["kind"])
        ]
    if "stopping" in parts:
        results["stopping"] = rows("Stopping", [partial(runs.run, *case, None) for case in chosen])
    if "memory" in parts:
        sides = sorted({1, min(2, plan.largest_wall), plan.largest_wall})
        walls = [partial(runs.wall, side, plan.seeds[0]) for side in sides]
        results["memory"] = rows("Walls", walls, fresh=True)
    if "wire" in parts:
        wired = [partial(run_over_the_wire, *case, target_budget(case[0])) for case in chosen]
        results["wire"] = [with_target(row) for row in rows("Over the wire", wired)]
    if "traced" in parts and plan.data:
        rooms, receivers = read_rooms(plan.data / ROOMS).direct.shape[:2]
        cases = product(range(rooms)[: len(plan.seeds)], range(receivers), plan.methods or METHODS)
        traced = [partial(runs.traced, plan.data, *case, plan.seeds[0]) for case in cases]
        results["traced"] = rows("Ray-traced rooms", traced)
    if links := [case for part in parts for case in paper_link.CASES.get(part, ())]:
        results["paper"] = [paper_link.row(case, plan.seeds, plan.workers) for case in links]
    if "statistics" in parts:
        results["statistics"] = reported.rows(plan.seeds, plan.workers)
    return results
