"""Trials of single benches, gathered into the benchmark's rows and tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from irsctl_sim.following.interruptions import WITHIN_DB
from irsctl_sim.following.trials import GOOD_ENOUGH_DB, MOST_RECOVERY_READINGS, Trial
from irsctl_sim.tables import print_table

Row = dict[str, Any]


def summarize(part: str, kind: str, trials: Sequence[Trial]) -> Row:
    columns = {key: np.array([trial[key] for trial in trials], dtype=float) for key in trials[0]}
    row: Row = {"kind": kind, "benches": len(trials)}
    for key in ("cost_db", "loss_db", "untracked_db", "away_readings", "back_readings"):
        if key in columns:
            median, p90, worst = np.percentile(columns[key], [50, 90, 100]).tolist()
            row[key] = {"median": median, "p90": p90, "worst": worst}
    if part == "interruption":
        median, worst = np.percentile(columns["clear_share"], [50, 0]).tolist()
        means = {key: float(columns[key].mean()) for key in ("no_signal_share", "searches")}
        mean = float(columns["clear_share"].mean())
        return row | means | {"clear_share": {"mean": mean, "median": median, "worst": worst}}
    if part == "jump":
        recovered = columns["away_readings"] < MOST_RECOVERY_READINGS
        return row | {"recovered": int(recovered.sum()), "recalled": int(columns["recalled"].sum())}
    readings = int(columns["readings"].sum())
    return row | {
        "readings": readings,
        "reacquisitions": int(columns["reacquisitions"].sum()),
        "changes": int(columns["changes"].sum()),
        "probe_share": float(columns["probes"].sum() / readings),
        "cpu_us_a_reading": float(1e6 * columns["cpu_s"].sum() / readings),
    }


def print_report(parts: Mapping[str, list[Row]]) -> None:
    for part, rows in parts.items():
        title, columns = _TABLES[part]
        print_table(
            title,
            ["kind", "benches", *columns],
            (
                [row["kind"], row["benches"], *(show(row) for show in columns.values())]
                for row in rows
            ),
        )


def _spread(key: str, digits: int) -> Callable[[Row], str]:
    return lambda row: " / ".join(f"{value:z.{digits}f}" for value in row[key].values())


def _probes(row: Row) -> str:
    return f"{row['probe_share']:.2%}"


def _cpu(row: Row) -> str:
    return f"{row['cpu_us_a_reading']:.0f}"


_TRIPLE = "Three figures are the median / 90th percentile / worst."
_TABLES: dict[str, tuple[str, dict[str, Callable[[Row], object]]]] = {
    "static": (
        f"Nothing changes. {_TRIPLE}",
        {
            "readings": lambda row: f"{row['readings']:,}",
            "false changes": lambda row: row["changes"],
            "reacquisitions": lambda row: row["reacquisitions"],
            "probes": _probes,
            "cost, dB": _spread("cost_db", 2),
            "CPU us a reading": _cpu,
        },
    ),
    "jump": (
        f"The receiver jumps, and is put back: readings until within {GOOD_ENOUGH_DB} dB of the "
        f"best. {_TRIPLE}",
        {
            "recovered": lambda row: row["recovered"],
            "to a new place": _spread("away_readings", 0),
            "loss there, dB": _spread("loss_db", 2),
            "put back": _spread("back_readings", 0),
            "recalled": lambda row: row["recalled"],
        },
    ),
    "interruption": (
        f"The link goes down and comes back: the share of the clear time within {WITHIN_DB} dB of "
        f"the best, as mean / median / worst. The loss is the median / 90th percentile / worst.",
        {
            "interruption": lambda row: row["interruption"],
            "clear time": lambda row: " / ".join(f"{v:.1%}" for v in row["clear_share"].values()),
            "loss at the end, dB": _spread("loss_db", 2),
            "searches": lambda row: f"{row['searches']:.1f}",
            "no signal, of the time down": lambda row: f"{row['no_signal_share']:.0%}",
        },
    ),
    "drift": (
        "The receiver drifts: time-averaged power under an all-knowing controller's, probes "
        f"included. {_TRIPLE}",
        {
            "loss, dB": _spread("loss_db", 2),
            "untracked, dB": _spread("untracked_db", 1),
            "probes": _probes,
            "reacquisitions": lambda row: row["reacquisitions"],
            "CPU us a reading": _cpu,
        },
    ),
}
