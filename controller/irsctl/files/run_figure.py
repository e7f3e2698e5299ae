"""A run as a picture."""

from typing import Any

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.files.angles import label_angles
from irsctl.files.patterns.codebook import state_counts
from irsctl.files.plotting import pyplot
from irsctl.files.runs import Run
from irsctl.files.text import printable

_POWER = "received power (dBm)"


def draw_run(run: Run) -> Any:
    """Power by reading; power by direction, where codewords have one; and the final pattern."""
    power_dbm = np.array([row.power_dbm for row in run.rows])
    angles = label_angles([row.label for row in run.rows])
    widths = [3] + [3] * (angles is not None) + [2] * bool(run.header.tiles)
    figure, panels = pyplot().subplots(
        ncols=len(widths),
        figsize=(1.6 * sum(widths) + 1, 3.8),
        width_ratios=widths,
        squeeze=False,
        layout="constrained",
    )
    title = f"irsctl {run.header.command}, {run.header.started}: {len(run.rows)} readings"
    figure.suptitle(printable(title), parse_math=False)
    _draw_readings(panels[0, 0], run, power_dbm)
    if angles is not None:
        _draw_directions(panels[0, 1], angles, power_dbm)
    if run.header.tiles:
        _draw_pattern(panels[0, -1], run)
    return figure


def _draw_readings(panel: Any, run: Run, power_dbm: Floats) -> None:
    along, name = np.arange(1.0, len(power_dbm) + 1), "reading"
    if run.header.command == "serve":
        along = np.array([row.time_s for row in run.rows]) - run.rows[0].time_s
        along, name = (along / 3600, "hours") if along[-1] > 7200 else (along, "seconds")
    purposes = [row.purpose for row in run.rows]
    for purpose in list(dict.fromkeys(purposes))[:10]:
        own = np.array([kind == purpose for kind in purposes])
        many = len(purposes) > 5000
        style = {"markersize": 1.5 if many else 6, "rasterized": many}
        panel.plot(along[own], power_dbm[own], ".", label=printable(purpose), **style)
    for text in panel.legend(loc="lower right").get_texts():
        text.set_parse_math(False)
    panel.set(xlabel=name, ylabel=_POWER)
    panel.grid(alpha=0.3)


def _draw_directions(panel: Any, angles: Floats, power_dbm: Floats) -> None:
    names = ("azimuth (°)", "elevation (°)")
    varying = np.flatnonzero(np.ptp(angles, axis=0))
    if len(varying) == 2:
        size = float(np.clip(30_000 / len(angles), 4, 60))
        dots = panel.scatter(*angles.T, c=power_dbm, s=size, marker="s", linewidths=0)
        panel.figure.colorbar(dots, label=_POWER)
        panel.set(xlabel=names[0], ylabel=names[1])
        return
    axis = int(varying.sum())
    order = np.argsort(angles[:, axis], kind="stable")
    panel.plot(angles[order, axis], power_dbm[order], ".-")
    panel.set(xlabel=names[axis], ylabel=_POWER)
    panel.grid(alpha=0.3)


def _draw_pattern(panel: Any, run: Run) -> None:
    tiles = run.header.tiles
    chosen = (run.result or {}).get("states")
    finished = isinstance(chosen, list) and len(chosen) == len(state_counts(tiles))
    watched = (row for row in reversed(run.rows) if row.purpose == "watch")
    rest = np.asarray(chosen if finished else next(watched, run.rows[-1]).states, dtype=float)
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
