"""A sweep over positions or frequencies as a picture: radiation patterns, curves or maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.files.plotting import POWER_LABEL, add_legend, plain_text, pyplot
from irsctl.files.runs import Run
from irsctl.files.runs.columns import ANGLE_COLUMNS, POSITION, RunColumns

_MOST_CURVES = 8
"""More are hard to tell apart, and become the rows of a map."""
_MOST_MAPS = 6
_MOST_RECEIVERS = 4
"""Each has a row of panels."""
_RANGE_DB = 40
"""Of a polar plot or a colour scale, as antenna patterns are usually drawn. Nulls go deeper."""
_FREQUENCY = "frequency_hz"
_MESH = {"shading": "nearest", "rasterized": True}
_UNITS = {"deg": "°", "hz": "GHz"}


def swept_axes(run: Run) -> list[str]:
    """The position's axes, and the frequency, where they change within the run."""
    arrays = RunColumns.of(run).arrays(run.rows, traces=False)
    names = [name for name in arrays if name.startswith(POSITION) or name == _FREQUENCY]
    return [name for name in names if len(np.unique(arrays[name][~np.isnan(arrays[name])])) > 1]


def draw_radiation(run: Run, axes: Sequence[str]) -> Any:
    """A curve for each codeword along one axis, or a map for each over two."""
    arrays = RunColumns.of(run).arrays(run.rows, traces=False)
    placed = np.all([~np.isnan(arrays[name]) for name in axes], axis=0)
    arrays = {name: array[placed] for name, array in arrays.items()}
    positions = [name for name in axes if name != _FREQUENCY]
    along = positions[:2] or [_FREQUENCY]
    names = arrays["label"].tolist()
    for other in (name for name in axes if name not in along):
        values = _values(other, arrays[other])
        names = [
            f"{n}, {v:g} {_unit(other)}".lstrip(", ") for n, v in zip(names, values, strict=True)
        ]
    curves = list(dict.fromkeys(names))
    curve_of = np.array(list(map({name: n for n, name in enumerate(curves)}.get, names)))
    stops, stop_of = np.unique(
        np.column_stack([_values(name, arrays[name]) for name in along]),
        axis=0,
        return_inverse=True,
    )
    receivers = run.header.receivers[:_MOST_RECEIVERS]
    powers = arrays["receiver_power_dbm"].T if receivers else [arrays["power_dbm"]]
    figure = pyplot().figure(figsize=(11, 0.4 + 4 * max(len(receivers), 1)), layout="constrained")
    parts = figure.subfigures(nrows=max(len(receivers), 1), squeeze=False)[:, 0]
    for number, part in enumerate(parts):
        if len(run.header.receivers) > 1:
            of = f" ({number + 1} of {len(run.header.receivers)} receivers)"
            part.suptitle(plain_text(receivers[number].name) + of)
        table = _mean_dbm(powers[number], curve_of, stop_of.ravel(), (len(curves), len(stops)))
        if len(along) == 2:
            _draw_maps(part, along, stops, table, curves)
        else:
            firsts = np.unique(curve_of, return_index=True)[1]
            steered = arrays[ANGLE_COLUMNS[0]][firsts] if ANGLE_COLUMNS[0] in arrays else None
            _draw_curves(part, along[0], stops[:, 0], table, curves, steered)
    return figure


def _mean_dbm(power_dbm: Floats, curves: Any, stops: Any, shape: tuple[int, int]) -> Floats:
    """(curves, stops): repeats are averaged as power, and NaN stands where nothing was read."""
    read = ~np.isnan(power_dbm)
    total, count = np.zeros(shape), np.zeros(shape)
    np.add.at(total, (curves[read], stops[read]), 10 ** (power_dbm[read] / 10))
    np.add.at(count, (curves[read], stops[read]), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(total / count))


def _draw_curves(
    part: Any, axis: str, stops: Floats, table: Floats, curves: list[str], steered: Floats | None
) -> None:
    is_angle, many = axis.endswith("_deg"), len(curves) > _MOST_CURVES
    count = 1 + is_angle
    flat = part.add_subplot(1, count, 1)
    shown = dict(zip(curves, table, strict=True))
    if many:
        by_angle = steered is not None and len(np.unique(steered[np.isfinite(steered)])) == len(
            curves
        )
        rows = steered if by_angle and steered is not None else np.arange(1.0, len(curves) + 1)
        order = np.argsort(rows)
        mesh = flat.pcolormesh(stops, rows[order], table[order], **_MESH, **_colour_scale(table))
        part.colorbar(mesh, label=POWER_LABEL, extend="min")
        flat.set(xlabel=_label(axis), ylabel="codeword's azimuth (°)" if by_angle else "codeword")
        strongest = int(np.fmax.reduce(np.nan_to_num(table, nan=-np.inf), axis=1).argmax())
        shown = {
            "the best codeword": np.fmax.reduce(table),
            curves[strongest]: table[strongest],
        }
    else:
        for name, power_dbm in shown.items():
            flat.plot(stops, power_dbm, ".-", markersize=4, label=plain_text(name or "reading"))
        flat.set(xlabel=_label(axis), ylabel=POWER_LABEL)
        flat.grid(alpha=0.3)
    if is_angle:
        _draw_polar(part.add_subplot(1, count, 2, projection="polar"), stops, shown)
    add_legend(part, part.axes[-1 if is_angle else 0], loc="outside right center")


def _draw_polar(panel: Any, angles_deg: Floats, curves: dict[str, Floats]) -> None:
    levels = np.concatenate([own[np.isfinite(own)] for own in curves.values()])
    rim = 5 * np.floor(levels.max(initial=-300) / 5) + 5
    centre = max(5 * np.floor(levels.min(initial=rim - 5) / 5) - 5, rim - _RANGE_DB)
    for name, power_dbm in curves.items():
        # What lies below the centre would come out on the far side.
        radii = np.maximum(power_dbm, centre)
        panel.plot(np.deg2rad(angles_deg), radii, label=plain_text(name or "reading"))
    panel.set(theta_direction="clockwise", rlim=(centre, rim), title=POWER_LABEL)
    panel.set_rticks(np.arange(rim, centre, -10)[::-1])
    first, last = 30 * np.floor(angles_deg[0] / 30), 30 * np.ceil(angles_deg[-1] / 30)
    # The middle of a sector points up, wherever the turntable has its zero.
    whole = last - first > 270
    panel.set_theta_offset(np.deg2rad(90 + (0 if whole else (first + last) / 2)))
    if not whole:
        panel.set_thetalim(*np.deg2rad([first, last]))
    elif first < 0:
        ticks = np.arange(0, 360, 45)
        panel.set_thetagrids(ticks, [f"{(tick + 179) % 360 - 179}°" for tick in ticks])


def _draw_maps(
    part: Any, axes: Sequence[str], stops: Floats, table: Floats, curves: list[str]
) -> None:
    maps = dict(zip(curves, table, strict=True))
    if len(maps) > _MOST_MAPS:
        maps = {f"the best of {len(maps)} codewords at each position": np.fmax.reduce(table)}
    (xs, x_of), (ys, y_of) = (np.unique(own, return_inverse=True) for own in stops.T)
    scale = _colour_scale(np.array(list(maps.values())))
    rows = 1 + (len(maps) > 3)
    panels = part.subplots(rows, -(-len(maps) // rows), squeeze=False, sharey=True).ravel()
    for panel, (name, power_dbm) in zip(panels, maps.items(), strict=False):
        if len(xs) * len(ys) <= 4 * len(stops):
            grid = np.full((len(ys), len(xs)), np.nan)
            grid[y_of, x_of] = power_dbm
            drawn = panel.pcolormesh(xs, ys, grid, **_MESH, **scale)
        else:
            drawn = panel.scatter(*stops.T, c=power_dbm, **scale)
        panel.set(title=plain_text(name), xlabel=_label(axes[0]), ylabel=_label(axes[1]))
        panel.label_outer()
    for panel in panels[len(maps) :]:
        panel.set_visible(False)
    part.colorbar(drawn, ax=panels, label=POWER_LABEL, extend="min")


def _colour_scale(power_dbm: Floats) -> dict[str, float]:
    levels = power_dbm[np.isfinite(power_dbm)]
    if not levels.size:
        return {}
    return {"vmin": max(levels.min(), levels.max() - _RANGE_DB), "vmax": levels.max()}


def _values(axis: str, values: Floats) -> Floats:
    return values / 1e9 if axis == _FREQUENCY else values


def _unit(axis: str) -> str:
    unit = axis.rpartition("_")[2]
    return _UNITS.get(unit, unit)


def _label(axis: str) -> str:
    name, _, unit = axis.removeprefix(POSITION).rpartition("_")
    return f"{name.replace('_', ' ')} ({_unit(axis)})" if name else unit
