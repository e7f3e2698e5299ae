"""The coherent estimator's loss, with every reading counted."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from irsctl.control.acquisition import Outcome, acquire
from irsctl.estimate.base import Problem
from irsctl_sim.paper.peers import ridge_probe
from irsctl_sim.worlds.base import World
from irsctl_sim.worlds.kinds import KINDS, opensourceris_wall, random_bench
from irsctl_sim.worlds.paper import random_paper_bench


def acquire_coherent(world: World, budget: int | None, seed: int) -> Outcome:
    problem = Problem(world.layout, "coherent", world.antennas, budget=budget)
    return acquire(problem, lambda p: world.measure(p, "coherent"), np.random.default_rng(seed))


def trial(
    kind: str, antennas: int | None, wall: int, budget: int | None, seed: int
) -> dict[str, float]:
    """One acquisition. In the paper's setting, also ridge least squares on as many probes."""
    world: World
    if kind == "paper":
        world = paper_world = random_paper_bench(seed, antennas=antennas or 8)
    else:
        conditions = replace(KINDS[kind], antennas=antennas or 1)
        world = random_bench(conditions, seed, opensourceris_wall(wall, wall))
    best_dbm = world.mean_power_dbm(world.best())
    began = time.process_time()
    outcome = acquire_coherent(world, budget, seed)
    score = {
        "cpu_s": time.process_time() - began,
        "probes": outcome.probes,
        "loss_db": best_dbm - world.mean_power_dbm(outcome.probe),
    }
    if kind == "paper":
        probe = ridge_probe(paper_world, outcome.probes, np.random.default_rng(seed))
        score["ridge_loss_db"] = best_dbm - world.mean_power_dbm(probe)
    return score


def summary(scores: Sequence[dict[str, float]]) -> dict[str, Any]:
    columns = {key: np.array([score[key] for score in scores]) for key in scores[0]}
    row: dict[str, Any] = {
        "cpu_ms_per_probe": 1e3 * columns.pop("cpu_s").sum() / columns["probes"].sum()
    }
    for key, values in columns.items():
        row[key] = dict(
            zip(("median", "p90", "worst"), np.percentile(values, (50, 90, 100)), strict=True)
        )
    return row
