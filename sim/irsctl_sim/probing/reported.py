"""The statistics that users see, against the simulator's truth."""

import math
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from irsctl.core.solver import solve_links
from irsctl.core.units import from_db, to_db
from irsctl.devices import Observation
from irsctl.estimate.base import Estimate, Probe
from irsctl.estimate.figures import link_figures
from irsctl_sim.jobs import run_jobs
from irsctl_sim.probing.acquiring import acquire, problem_of
from irsctl_sim.probing.summary import Row, quantiles
from irsctl_sim.worlds.base import World
from irsctl_sim.worlds.geometric import GeometricWorld
from irsctl_sim.worlds.kinds import random_bench
from irsctl_sim.worlds.paper import random_paper_bench

SOLVED = "solve_less_loop_db"
"""The true power under the pattern that is solved from the statistics, less the loop's own."""


@dataclass(frozen=True)
class Case:
    kind: str
    observation: Observation
    budget: int
    figures: tuple[str, ...]


_ROOM_FIGURES = ("direct_dbm", "surface_dbm", "mean_snr_db")
CASES = (
    Case("paper", "coherent", 128, ("capacity_bound_bps_hz", "mean_snr_db", SOLVED)),
    Case("office", "power", 64, (*_ROOM_FIGURES, "expected_loss_db", SOLVED)),
    Case("fading", "power", 128, ("scatter_dbm", "rician_k", SOLVED)),
    Case("fading", "coherent", 128, (*_ROOM_FIGURES, "scatter_dbm", "rician_k")),
)


def true_figures(world: World, probe: Probe) -> dict[str, float]:
    """What a controller that knew everything would report under `probe`."""
    snr_db = world.mean_power_dbm(probe) - world.noise_dbm
    figures = {
        "mean_snr_db": snr_db,
        "capacity_bound_bps_hz": math.log2(1 + from_db(snr_db)),
        "expected_loss_db": world.loss_db(probe),
    }
    if isinstance(world, GeometricWorld):
        surface = world.board.reflections(probe.states) @ world.cascade
        figures["direct_dbm"] = to_db(float(abs(world.direct @ probe.beam) ** 2))
        figures["surface_dbm"] = to_db(float(abs(surface @ probe.beam) ** 2))
        if world.conditions.rician_k is not None:
            figures["scatter_dbm"] = to_db(float(world.scatter_mw(probe).mean()))
            figures["rician_k"] = world.conditions.rician_k
    return figures


def errors(case: Case, seed: int) -> dict[str, float | None]:
    """Each reported figure less the true one; None where it was reported as unknown."""
    world = random_paper_bench(seed) if case.kind == "paper" else random_bench(case.kind, seed)
    problem = problem_of(world, case.budget, case.observation, noise_given=True)
    outcome = acquire(world, problem, seed).outcome
    estimate = outcome.estimate.with_links(world.layout, outcome.probe.beam)
    reported = link_figures(estimate, outcome.probe, world.noise_dbm)
    truth = true_figures(world, outcome.probe) | {SOLVED: world.mean_power_dbm(outcome.probe)}
    solved = _solved_from(estimate)
    reported[SOLVED] = solved and world.mean_power_dbm(solved)
    return {
        key: None if reported[key] is None else reported[key] - truth[key] for key in case.figures
    }


def rows(seeds: range, workers: int) -> list[Row]:
    found = []
    for case in CASES:
        title = f"Statistics: {case.kind}, {case.observation}"
        trials = run_jobs(title, [partial(errors, case, seed) for seed in seeds], workers)
        for figure in case.figures:
            known = [error for trial in trials if (error := trial[figure]) is not None]
            row = {key: value for key, value in asdict(case).items() if key != "figures"}
            row |= {"figure": figure, "benches": len(seeds), "reported": len(known)}
            row["median_error"] = float(np.median(known)) if known else None
            found.append(row | {"error": quantiles(map(abs, known))})
    return found


def _solved_from(estimate: Estimate) -> Probe | None:
    if estimate.board is None or not estimate.links:
        return None
    design = solve_links(estimate.board, estimate.links)
    return Probe(design.pattern, design.beam)
