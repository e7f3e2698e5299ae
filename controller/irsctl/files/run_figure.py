"""A run as a picture."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from irsctl.core.arrays import Array, Floats
from irsctl.files.patterns.codebook import state_counts
from irsctl.files.plotting import POWER_LABEL, add_legend, plain_text, pyplot
from irsctl.files.radiation_figure import draw_radiation, swept_axes
from irsctl.files.runs import Row, Run
from irsctl.files.runs.columns import ANGLE_COLUMNS, RunColumns, beamed_dbm

_MOST_POINTS = 100_000
"""Of a daemon's readings: far more than a picture has pixels across."""
_MOST_COLOURS = 10


def draw_run(run: Run, later: Iterable[Row] = ()) -> tuple[Any, int]:
    """The figure, and how many readings there are. `later` rows follow the run's own."""
    rows, count, step = _thinned(run.rows, later)
    run = replace(run, rows=rows)
    axes = swept_axes(run)
    figure = draw_radiation(run, axes) if axes else _draw_panels(run)
    title = f"irsctl {run.header.command}, {run.header.started}: {count} readings"
    figure.suptitle(plain_text(title) + f", of which one in {step} is drawn" * (step > 1))
    return figure, count


def _thinned(first: list[Row], later: Iterable[Row]) -> tuple[list[Row], int, int]:
    """Evenly spaced rows and the last one, how many there were, and the spacing."""
    rows, count, step = [], 0, 1
    for row in chain(first, later):
        if count % step == 0:
            rows.append(row)
        count += 1
        if len(rows) > max(_MOST_POINTS, len(first)):
            rows, step = rows[::2], 2 * step
    return rows + [row] * (rows[-1] is not row), count, step


def _draw_panels(run: Run) -> Any:
    """Power by reading, by a codeword's direction and by frequency; and the final pattern."""
    columns = RunColumns.of(run)
    arrays = columns.arrays(run.rows, traces=False)
    angles = [arrays[name] for name in ANGLE_COLUMNS if name in arrays]
    steered = bool(angles) and not np.isnan(angles).any()
    widths = [3] * (1 + steered + columns.has_traces) + [2] * bool(run.header.tiles)
    figure, panels = pyplot().subplots(
        ncols=len(widths),
        figsize=(1.6 * sum(widths) + 1, 3.8),
        width_ratios=widths,
        squeeze=False,
        layout="constrained",
    )
    panel = iter(panels[0])
    _draw_readings(next(panel), run, arrays)
    if steered:
        _draw_directions(next(panel), np.column_stack(angles), arrays["power_dbm"])
    if columns.has_traces:
        _draw_spectra(next(panel), run)
    if run.header.tiles:
        _draw_pattern(next(panel), run)
    return figure


def _draw_readings(panel: Any, run: Run, arrays: dict[str, Array]) -> None:
    along, name = np.arange(1.0, len(run.rows) + 1), "reading"
    if run.header.command == "serve":
        along = arrays["time_s"] - arrays["time_s"][0]
        along, name = (along / 3600, "hours") if along[-1] > 7200 else (along, "seconds")
    many = len(along) > 5000
    style = {"markersize": 1.5 if many else 6, "rasterized": many}
    if len(run.header.receivers) > 1:
        for own, power_dbm in zip(
            run.header.receivers, arrays["receiver_power_dbm"].T, strict=True
        ):
            avoided = own.role == "avoid"
            label = plain_text(own.name) + " (avoided)" * avoided
            panel.plot(along, power_dbm, ".:" if avoided else ".-", lw=0.6, label=label, **style)
    else:
        for purpose in list(dict.fromkeys(arrays["purpose"].tolist()))[:_MOST_COLOURS]:
            its = arrays["purpose"] == purpose
            panel.plot(
                along[its], arrays["power_dbm"][its], ".", label=plain_text(purpose), **style
            )
    add_legend(panel, panel, loc="lower right" if many else "best")
    panel.set(xlabel=name, ylabel=POWER_LABEL)
    panel.grid(alpha=0.3)


def _draw_spectra(panel: Any, run: Run) -> None:
    """Each receiver's first trace, and its latest under the final pattern."""
    final: Any = _final_pattern(run)[0] if run.header.tiles else None
    for number, receiver in enumerate(run.header.receivers):
        traces = [
            (row, own)
            for row in run.rows
            if (own := row.receivers[number] if row.receivers else None)
            if own.spectrum_dbm is not None or own.channels is not None
        ]
        under_final = [pair for pair in traces if np.array_equal(np.asarray(pair[0].states), final)]
        ends = {"first": traces[:1], "final pattern": under_final[-1:]}
        ends |= {} if under_final else {"last": traces[1:][-1:]}
        name = f"{plain_text(receiver.name)}, " * (len(run.header.receivers) > 1)
        for when, found in ends.items():
            for row, own in found:
                panel.plot(
                    np.array(receiver.frequencies_hz) / 1e9,
                    own.spectrum_dbm
                    if own.channels is None
                    else beamed_dbm(own.channels, row.beam),
                    "--" if when == "first" else "-",
                    color=f"C{number % _MOST_COLOURS}",
                    label=name + when,
                )
    add_legend(panel, panel)
    panel.set(xlabel="frequency (GHz)", ylabel=POWER_LABEL)
    panel.locator_params(axis="x", nbins=5)
    panel.grid(alpha=0.3)


def _draw_directions(panel: Any, angles: Floats, power_dbm: Floats) -> None:
    names = ("azimuth (°)", "elevation (°)")
    varying = np.flatnonzero(np.ptp(angles, axis=0))
    if len(varying) == 2:
        size = float(np.clip(30_000 / len(angles), 4, 60))
        dots = panel.scatter(*angles.T, c=power_dbm, s=size, marker="s", linewidths=0)
        panel.figure.colorbar(dots, label=POWER_LABEL)
        panel.set(xlabel=names[0], ylabel=names[1])
        return
    axis = int(varying.sum())
    order = np.argsort(angles[:, axis], kind="stable")
    panel.plot(angles[order, axis], power_dbm[order], ".-")
    panel.set(xlabel=names[axis], ylabel=POWER_LABEL)
    panel.grid(alpha=0.3)


def _final_pattern(run: Run) -> tuple[Any, bool]:
    """The result's pattern, or else the latest that was not a probe; and whether it is a result."""
    chosen = (run.result or {}).get("states")
    whole = isinstance(chosen, list) and len(chosen) == len(state_counts(run.header.tiles))
    if whole and all(state in range(256) for state in chosen or ()):
        return np.array(chosen, dtype=float), True
    watched = (row for row in reversed(run.rows) if row.purpose == "watch")
    return np.asarray(next(watched, run.rows[-1]).states, dtype=float), False


def _draw_pattern(panel: Any, run: Run) -> None:
    tiles = run.header.tiles
    rest, finished = _final_pattern(run)
    # Tiles go in config order, in a block, with a blank line between them.
    across = int(np.ceil(np.sqrt(len(tiles))))
    height, width = (max(tile[axis] for tile in tiles) + 1 for axis in (0, 1))
    picture = np.full((-(-len(tiles) // across) * height - 1, across * width - 1), np.nan)
    for number, (rows, columns, _) in enumerate(tiles):
        own, rest = np.split(rest, [rows * columns])
        top, left = number // across * height, number % across * width
        picture[top : top + rows, left : left + columns] = own.reshape(rows, columns)
    last = max(tile[2] for tile in tiles) - 1
    image = panel.imshow(picture, cmap="cividis", vmin=0, vmax=last, interpolation="nearest")
    panel.figure.colorbar(image, label="state", ticks=[0, last], shrink=0.7)
    panel.set(title="chosen pattern" if finished else "latest pattern", xticks=[], yticks=[])
