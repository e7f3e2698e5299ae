"""Scores of single benches, gathered into the benchmark's rows."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from irsctl_sim.probing.runs import TARGETS, Score

Row = dict[str, Any]

GOOD_ENOUGH_DB = 1.5


def quantiles(values: Iterable[float]) -> dict[str, float]:
    """Empty where there are no values."""
    listed = list(values)
    found = np.percentile(listed, (50, 90, 100)).tolist() if listed else ()
    return dict(zip(("median", "p90", "worst"), found, strict=False))


def spread(values: dict[str, float], decimals: int = 2) -> str:
    """`quantiles`, for a table."""
    return " / ".join(f"{value:.{decimals}f}" for value in values.values())


def summarize(scores: Iterable[Score]) -> list[Row]:
    """One row for each kind, method, budget and size, in the order that they first come."""
    groups: dict[tuple[object, ...], list[Score]] = defaultdict(list)
    for score in scores:
        groups[score.kind, score.method, score.budget, score.elements].append(score)
    return [_row(group) for group in groups.values()]


def with_target(row: Row) -> Row:
    target = TARGETS.get(row["kind"])
    if target is None:
        return row | {"target": None, "met": None}
    met = row["median_db"] <= target.median_db and row["p90_db"] <= target.p90_db
    return row | {"target": asdict(target), "met": met}


def _row(group: list[Score]) -> Row:
    first = group[0]
    losses = np.array([score.loss_db for score in group])
    probes = np.array([score.probes for score in group])
    cpu_s = [score.cpu_s for score in group if score.cpu_s is not None]
    return {
        "kind": first.kind,
        "method": first.method,
        "budget": first.budget,
        "elements": first.elements,
        "benches": len(group),
        "checkpoint": first.checkpoint,
        "median_db": float(np.median(losses)),
        "p90_db": float(np.percentile(losses, 90)),
        "worst_db": float(losses.max()),
        "worst_seed": group[int(losses.argmax())].seed,
        "share_within_1_5_db": float(np.mean(losses <= GOOD_ENOUGH_DB)),
        "median_probes": float(np.median(probes)),
        "most_probes": int(probes.max()),
        "cpu_ms_a_probe": 1e3 * sum(cpu_s) / int(probes.sum()) if cpu_s else None,
        "peak_mib": first.peak_mib,
    }
