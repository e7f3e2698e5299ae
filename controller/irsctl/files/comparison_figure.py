"""Methods side by side: power against readings, at the size of a paper's column."""

import re
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from irsctl.files.plotting import picture_format, pyplot, save_figure
from irsctl.files.text import printable

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's, which colour-blind readers tell apart. Markers and dashes do so in grey."""
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":")
_COLUMN_INCHES = 3.5
_DODGE = 0.007
"""Of the axis: how far the methods are shifted sideways, so that their error bars stay apart."""
_STYLE = {"font.size": 8, "legend.fontsize": 7, "pdf.fonttype": 42, "svg.fonttype": "none"}
"""Journals refuse the Type 3 fonts that matplotlib embeds by default."""


class Curve(NamedTuple):
    name: str
    readings: Sequence[int]
    """The first point is the uniform surface."""
    level_db: Sequence[float]
    error_db: Sequence[float]


def check_drawable(path: Path) -> None:
    """Refuse now what would be refused after the measurements."""
    picture_format(path)
    pyplot()


def save_comparison(
    curves: Sequence[Curve], quantity: str, note: str, path: Path, overwrite: bool
) -> None:
    with pyplot().rc_context(_STYLE):
        height = 2.6 + 0.14 * (len(curves) // 2 + 1)
        figure, axes = pyplot().subplots(figsize=(_COLUMN_INCHES, height), layout="constrained")
        styles = zip(cycle(_COLOURS), cycle(_MARKERS), cycle(_DASHES))
        handles = []
        for place, (curve, (colour, marker, dashes)) in enumerate(
            zip(curves, styles, strict=False)
        ):
            shift = (place - (len(curves) - 1) / 2) * _DODGE * curve.readings[-1]
            line, _, bars = axes.errorbar(
                [readings + shift for readings in curve.readings[1:]],
                curve.level_db[1:],
                curve.error_db[1:],
                color=colour,
                marker=marker,
                linestyle=dashes,
                markersize=3.5,
                linewidth=1.1,
                elinewidth=0.7,
            )
            bars[0].set_alpha(0.6)
            handles.append(line)
        handles.append(axes.axhline(curves[0].level_db[0], color="0.45", linewidth=0.8, zorder=0))
        axes.set(xlabel="Readings", ylabel=quantity, xlim=(0, None))
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set_title(note, fontsize=7, color="0.35", loc="right")
        axes.grid(alpha=0.25, linewidth=0.5)
        labels = [*(_label(curve.name) for curve in curves), "uniform surface"]
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        save_figure(figure, path, overwrite=overwrite, dpi=300)


def _label(method: str) -> str:
    """A plug-in goes by its file and class, without the folders."""
    return printable(re.split(r"[/\\]", method)[-1])[:32]
