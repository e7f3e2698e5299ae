"""Loss of score with several receivers or a band, for irsctl and for what labs do without it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from irsctl.core.arrays import Indices
from irsctl.estimate.methods import DEFAULT_METHOD
from irsctl.estimate.peers.greedy import GreedyLines
from irsctl_sim.jobs import run_jobs
from irsctl_sim.probing.acquiring import acquire, problem_of
from irsctl_sim.probing.summary import Row, quantiles
from irsctl_sim.probing.wire import optimize_over_the_wire
from irsctl_sim.worlds.kinds import random_bench, wideband_bench
from irsctl_sim.worlds.room import Room
from irsctl_sim.worlds.scoring import Scoring
from irsctl_sim.worlds.traced import ROOMS, TracedWorld, read_rooms

WAYS = {
    "irsctl": "irsctl",
    "wire": "irsctl, over sockets",
    "score-only": "told only the score",
    "flips": "flips",
}
"""How a bench is searched, and the heading of its column."""


@dataclass(frozen=True)
class Case:
    title: str
    budget: int
    scoring: Scoring = field(default_factory=Scoring)
    trace: bool = False
    summed: bool = False
    traced: bool = True
    """Whether its rooms are the ray-traced ones, where those are at hand."""

    def world(self, data: Path | None, number: int, seed: int) -> Room:
        wide = self.trace or self.summed
        if self.traced and data:
            rooms = read_rooms(data / ROOMS)
            band = rooms.band(self.summed) if wide else None
            return TracedWorld(rooms, number, seed, scoring=self.scoring, band=band)
        if wide:
            return wideband_bench(seed + number, summed=self.summed, scoring=self.scoring)
        return random_bench("office", seed + number, scoring=self.scoring)


CASES = {
    "worst-of-three": Case("worst of 3 receivers", 128, Scoring(("serve",) * 3)),
    "contrast": Case("one receiver over another", 128, Scoring(("serve", "avoid"))),
    "band-mean": Case("mean of a trace", 64, trace=True),
    "band-worst": Case("worst frequency of a trace", 96, Scoring(across_band="worst"), trace=True),
    "channel-power": Case("one power over 100 MHz", 64, summed=True),
    "wideband-office": Case("one power over 100 MHz, offices", 64, summed=True, traced=False),
}


class LabPractice(GreedyLines):
    """Flip each column, then each row, then single elements, and keep what helps."""

    def _groups(self) -> list[Indices]:
        return [*super()._groups(), *self._rng.permutation(self._layout.elements)[:, None]]


def trial(
    case: Case, ways: Sequence[str], data: Path | None, number: int, seed: int
) -> dict[str, float]:
    """Each way's loss on one bench, and the reference's score. Every way meets the same noise."""
    judge = case.world(data, number, seed)
    found = {"reference": judge.score_db(judge.best())}
    for way in ways:
        world = case.world(data, number, seed)
        if way == "wire":
            left = optimize_over_the_wire(world, DEFAULT_METHOD, seed + number, case.budget, "zmq")[
                0
            ]
        else:
            method = LabPractice if way == "flips" else DEFAULT_METHOD
            problem = problem_of(world, case.budget)
            run = acquire(world, problem, seed + number, method, score_only=way != "irsctl")
            left = run.answer
        found[way] = judge.loss_db(left)
    return found


def row(
    name: str, ways: Sequence[str], data: Path | None, benches: int, seed: int, workers: int
) -> Row:
    case = CASES[name]
    if case.traced and data:
        benches = min(benches, len(read_rooms(data / ROOMS).kinds))
    if not case.trace and len(case.scoring.roles) == 1:  # the score is all that there is to tell
        ways = [way for way in ways if way != "score-only"]
    jobs = [partial(trial, case, ways, data, number, seed) for number in range(benches)]
    trials = run_jobs(case.title, jobs, workers)
    return {
        "score": name,
        "title": case.title,
        "benches": benches,
        "probes": case.budget,
        "reference_db": float(np.median([found["reference"] for found in trials])),
        "loss_db": {way: quantiles(found[way] for found in trials) for way in ways},
    }
