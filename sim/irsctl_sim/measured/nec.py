"""A 1,891-codeword sweep of a 100-element board, by Rossanese et al. (arXiv 2207.07121).

The file is from github.com/marcantonio14/RIS-Power-Measurements-Dataset.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.control.replay import search_sweep
from irsctl.files.sweeps import Sweep, table_sweep
from irsctl.files.table import parse_table
from irsctl.files.text import read_text

SWEEP = "RIS_RXpower_dataset20.csv"
RECEIVER_ANGLES_DEG = range(-60, 61, 3)
BUDGET = 96


def read_sweeps(path: Path) -> list[Sweep]:
    table = parse_table(read_text(path), path)
    return [table_sweep(table, f"θᵣ={angle}") for angle in RECEIVER_ANGLES_DEG]


def _random(sweep: Sweep, rng: np.random.Generator) -> list[int]:
    return list(rng.permutation(len(sweep.labels))[:BUDGET])


METHODS: dict[str, Callable[[Sweep, np.random.Generator], list[int]]] = {
    "structured": lambda sweep, rng: list(search_sweep(sweep, rng, budget=BUDGET)),
    "structured, self-stopped": lambda sweep, rng: list(search_sweep(sweep, rng)),
    "random": _random,
}


def search_losses(
    sweeps: list[Sweep], method: str, seeds: int, on_step: Callable[[], None] = lambda: None
) -> dict[str, Any]:
    """How far the best codeword that a method read falls short of the full sweep's."""
    losses_db, readings = np.zeros((2, seeds, len(sweeps)))
    for seed in range(seeds):
        for place, sweep in enumerate(sweeps):
            read = METHODS[method](sweep, np.random.default_rng([seed, place]))
            losses_db[seed, place] = sweep.power_dbm.max() - sweep.power_dbm[read].max()
            readings[seed, place] = len(read)
        on_step()
    within = losses_db <= 1
    return {
        "median_readings": float(np.median(readings)),
        "within_1_db": float(within.mean()),
        "within_1_db_worst_seed": float(within.mean(axis=1).min()),
        "found_best": float((losses_db == 0).mean()),
        "median_loss_db": float(np.median(losses_db)),
        "worst_loss_db": float(losses_db.max()),
    }
