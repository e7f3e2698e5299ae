"""The loss with coherent readings, with every reading counted, beside two peers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from irsctl_sim.paper.peers import fft_probe, random_readings, ridge_probe
from irsctl_sim.probing.acquiring import acquire, problem_of
from irsctl_sim.probing.summary import quantiles
from irsctl_sim.worlds.base import World
from irsctl_sim.worlds.kinds import KINDS, opensourceris_wall, random_bench
from irsctl_sim.worlds.paper import PaperWorld, random_paper_bench


def trial(
    kind: str, antennas: int | None, wall: int, budget: int | None, seed: int
) -> dict[str, float]:
    """One acquisition. The peers share one set of as many random probes."""
    world: World
    if kind == "paper":
        world = random_paper_bench(seed, antennas=antennas or 8)
    else:
        conditions = replace(KINDS[kind], antennas=antennas or 1)
        world = random_bench(conditions, seed, opensourceris_wall(wall, wall))
    run = acquire(world, problem_of(world, budget, "coherent"), seed)
    score = {"cpu_s": run.cpu_s, "probes": run.outcome.probes, "loss_db": run.loss_db}
    readings = random_readings(world, run.outcome.probes, np.random.default_rng(seed))
    if len(world.layout.tiles) == 1:
        score["fft_loss_db"] = world.loss_db(fft_probe(world.layout, readings))
    if isinstance(world, PaperWorld):
        score["ridge_loss_db"] = world.loss_db(ridge_probe(world, readings))
    return score


def summary(scores: Sequence[dict[str, float]]) -> dict[str, Any]:
    columns = {key: [score[key] for score in scores] for key in scores[0]}
    cpu_ms = 1e3 * sum(columns.pop("cpu_s")) / sum(columns["probes"])
    return {"cpu_ms_per_probe": cpu_ms} | {key: quantiles(v) for key, v in columns.items()}
