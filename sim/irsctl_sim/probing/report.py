"""The tables and the picture of `benchmark probes`."""

import math
from collections.abc import Mapping
from pathlib import Path

from irsctl.estimate.methods import DEFAULT_METHOD
from irsctl.files.plotting import pyplot, save_figure
from irsctl_sim.probing.summary import Row, spread
from irsctl_sim.tables import print_table

_LOSS = "loss in dB, median / 90th percentile"


def print_report(parts: Mapping[str, list[Row]]) -> None:
    for kind, rows in _by(parts.get("curves", []), "kind").items():
        budgets = sorted({row["budget"] for row in rows})
        print_table(
            f"{kind}, {rows[0]['benches']} benches: {_LOSS}, against probes",
            ["method", *map(str, budgets)],
            ([method, *map(_loss, line)] for method, line in _by(rows, "method").items()),
        )
    if any(row["checkpoint"] for row in parts.get("curves", [])):
        print("* a checkpoint of a longer run; the others are whole runs, verifying included.\n")
    for part, title in (
        ("targets", "At the target budget"),
        ("wire", "`irsctl optimize` through a pty and a SCPI socket"),
    ):
        if parts.get(part):
            print_table(
                f"{title}: {_LOSS}",
                ["kind", "method", "benches", "probes", "loss", "target", "met", "CPU ms a probe"],
                map(_against_target, parts[part]),
            )
    if parts.get("stopping"):
        print_table(
            f"Left to stop by itself: {_LOSS}",
            ["kind", "method", "within 1.5 dB", "loss", "worst", "probes, median / most", "CPU ms"],
            map(_stopping, parts["stopping"]),
        )
    if parts.get("memory"):
        print_table(
            "One office wall of each size, left to stop by itself, in a process of its own",
            ["elements", "probes", "loss, dB", "CPU ms a probe", "peak MiB"],
            map(_wall, parts["memory"]),
        )
    if parts.get("traced"):
        print_table(
            f"Ray-traced rooms, each receiver by itself: {_LOSS}",
            ["method", "benches", "probes", "loss", "worst", "CPU ms a probe"],
            map(_traced, parts["traced"]),
        )
    if parts.get("paper"):
        print_table(
            "The paper's link: loss in dB, median / 90th percentile / worst",
            [
                "readings",
                "antennas",
                "probes",
                "within 1.5 dB",
                "loss",
                "direct path only",
                "of those, called a success",
                "CPU ms a probe",
            ],
            map(_paper, parts["paper"]),
        )
    if parts.get("statistics"):
        print_table(
            "Reported statistics less the truth. Sizes are median / 90th percentile / worst",
            ["bench", "readings", "figure", "reported", "median error", "size of the error"],
            map(_reported, parts["statistics"]),
        )


def plot_curves(rows: list[Row], path: Path) -> None:
    kinds = _by(rows, "kind")
    across = min(len(kinds), 3)
    down = math.ceil(len(kinds) / across)
    figure = pyplot().figure(figsize=(max(3.6 * across, 6), 2.9 * down + 0.8), layout="constrained")
    for number, (kind, of_kind) in enumerate(kinds.items(), start=1):
        axes = figure.add_subplot(down, across, number)
        for method, line in _by(of_kind, "method").items():
            budgets = [row["budget"] for row in line]
            median, p90 = ([max(row[key], 0.01) for row in line] for key in ("median_db", "p90_db"))
            width = 2.5 if method == DEFAULT_METHOD else 1.0
            (drawn,) = axes.loglog(budgets, median, ".-", linewidth=width, label=method)
            if method == DEFAULT_METHOD:
                axes.fill_between(budgets, median, p90, color=drawn.get_color(), alpha=0.2, lw=0)
        axes.minorticks_off()
        axes.set_xticks(budgets, map(str, budgets))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(title=kind, xlabel="probes", ylabel="median loss, dB")
        axes.grid(alpha=0.3)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, path, overwrite=True, dpi=90)


def _by(rows: list[Row], key: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def _loss(row: Row) -> str:
    return f"{row['median_db']:.2f} / {row['p90_db']:.2f}{' *' * row['checkpoint']}"


def _cpu(row: Row) -> str:
    return "" if row["cpu_ms_a_probe"] is None else f"{row['cpu_ms_a_probe']:.2f}"


def _against_target(row: Row) -> list[object]:
    target, verdict = "", ""
    if row["target"] and row["method"] == DEFAULT_METHOD:
        target = f"{row['target']['median_db']} / {row['target']['p90_db']}"
        verdict = "yes" if row["met"] else "no"
    names = [row["kind"], row["method"], row["benches"], row["budget"]]
    return [*names, _loss(row), target, verdict, _cpu(row)]


def _stopping(row: Row) -> list[object]:
    share = f"{row['share_within_1_5_db']:.0%} of {row['benches']}"
    probes = f"{row['median_probes']:.0f} / {row['most_probes']}"
    worst = f"{row['worst_db']:.2f}"
    return [row["kind"], row["method"], share, _loss(row), worst, probes, _cpu(row)]


def _wall(row: Row) -> list[object]:
    loss, peak = f"{row['median_db']:.2f}", f"{row['peak_mib']:.0f}"
    return [row["elements"], row["most_probes"], loss, _cpu(row), peak]


def _traced(row: Row) -> list[object]:
    names = [row["method"], row["benches"], row["budget"]]
    return [*names, _loss(row), f"{row['worst_db']:.2f}", _cpu(row)]


def _paper(row: Row) -> list[object]:
    antennas = "unknown offsets" if row["antenna_offsets"] else "uniform line"
    share = f"{row['share_within_1_5_db']:.0%} of {row['benches']}"
    counts = [row["direct_only"], row["direct_only_called_success"]]
    case = [row["observation"], antennas, row["budget"]]
    return [*case, share, spread(row["loss_db"]), *counts, _cpu(row)]


def _reported(row: Row) -> list[object]:
    bias = "" if row["median_error"] is None else f"{row['median_error']:+.2f}"
    case = [row["kind"], f"{row['budget']} {row['observation']}", row["figure"]]
    return [*case, f"{row['reported']} of {row['benches']}", bias, spread(row["error"])]
