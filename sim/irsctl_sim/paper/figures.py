"""Draws the figures, and writes their numbers beside them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from irsctl.files.atomic import write_atomically
from irsctl.files.cells import csv_text
from irsctl.files.plotting import pyplot, save_figure
from irsctl_sim.jobs import run_jobs
from irsctl_sim.paper import curves
from irsctl_sim.paper.curves import Effort, Job, Point

_ELEMENTS = ("elements", "Elements N")
_STYLES = (("-", "o"), ("--", "x"), (":", "s"), ("-.", "^"))


@dataclass(frozen=True)
class Figure:
    title: str
    x: tuple[str, str]
    """The column's name, and the axis's label."""
    jobs: Callable[[Effort], Iterator[Job]]
    y_label: str = "Ergodic capacity (bit/s/Hz)"
    needs_sdr: bool = False


FIGURES = {
    "tightness": Figure("The bound against Monte Carlo", _ELEMENTS, curves.tightness),
    "convergence": Figure(
        "Algorithm 1 from a random start",
        ("iteration", "Iteration (one phase step or one beam step)"),
        curves.convergence,
        y_label="Capacity bound (bit/s/Hz)",
    ),
    "rician": Figure(
        "Rician direct path",
        _ELEMENTS,
        partial(curves.against_peers, rayleigh=False),
        needs_sdr=True,
    ),
    "rayleigh": Figure(
        "Rayleigh direct path",
        _ELEMENTS,
        partial(curves.against_peers, rayleigh=True),
        needs_sdr=True,
    ),
    "fading": Figure("Rician against Rayleigh, K = 1", _ELEMENTS, curves.rician_against_rayleigh),
    "power": Figure(
        "Capacity against power", ("power_dbm", "Transmit power (dBm)"), curves.against_power
    ),
    "bits": Figure("Capacity against bits", ("bits", "Bits an element"), curves.against_bits),
    "probes": Figure(
        "Capacity against probes, 2 bits", ("probes", "Probes"), curves.against_probes
    ),
}


def make_figure(name: str, effort: Effort, folder: Path, kind: str) -> list[Path]:
    """Compute a figure, and write its table and its picture."""
    figure = FIGURES[name]
    points = list(chain.from_iterable(run_jobs(name, list(figure.jobs(effort)), workers=1)))
    lines: dict[tuple[str, str], list[Point]] = {}
    for point in points:
        lines.setdefault((point.group, point.series), []).append(point)
    rows = [
        (p.group, p.series, p.x, *(round(value, 5) for value in p.capacity), len(p.snr))
        for p in chain.from_iterable(lines.values())
    ]
    header = ("group", "series", figure.x[0], "capacity_bps_hz", "standard_error", "trials")
    table, picture = folder / f"{name}.csv", folder / f"{name}.{kind}"
    write_atomically(table, csv_text([header, *rows]), overwrite=True)
    _draw(figure, list(lines.values()), picture)
    return [picture, table]


def _draw(figure: Figure, lines: Sequence[Sequence[Point]], path: Path) -> None:
    canvas, axes = pyplot().subplots(figsize=(5.6, 4.2), layout="constrained")
    groups = list(dict.fromkeys(line[0].group for line in lines))
    series = list(dict.fromkeys(line[0].series for line in lines))
    series.sort(key=lambda name: name == "Proposition 2")  # so that the peers keep their styles
    for line in lines:
        dashes, marker = _STYLES[series.index(line[0].series) % len(_STYLES)]
        means, errors = np.array([point.capacity for point in line]).T
        axes.errorbar(
            [point.x for point in line],
            means,
            yerr=2 * errors if (errors > 0.02).any() else None,
            label=": ".join(filter(None, (line[0].group, line[0].series))),
            color=f"C{groups.index(line[0].group)}",
            linestyle=dashes,
            linewidth=1.2,
            marker=marker,
            markersize=4,
            capsize=2,
        )
    if figure.x[0] == "probes":
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:.0f}")
    else:
        axes.locator_params(axis="x", integer=True)
    axes.set(title=figure.title, xlabel=figure.x[1], ylabel=figure.y_label)
    axes.grid(alpha=0.3)
    # Below the axes, since the curves leave no corner free in every figure.
    canvas.legend(
        loc="outside lower center",
        ncols=3 if len(groups) == 3 else 2,
        fontsize=7.5,
        frameon=False,
    )
    save_figure(canvas, path, overwrite=True)
