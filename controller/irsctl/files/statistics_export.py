"""Writes a statistics file as CSV, NPZ or MAT."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.core.arrays import Array
from irsctl.estimate.figures import link_figures
from irsctl.files.atomic import atomic_file, check_writable, write_atomically
from irsctl.files.cells import csv_columns, csv_text
from irsctl.files.export import Exported, export_format, write_arrays
from irsctl.files.figure_rows import FigureRows, figure_arrays, figure_rows, figures_csv
from irsctl.files.patterns import tiles_of
from irsctl.files.runs.columns import EXPORT_VERSION
from irsctl.files.runs.flat_columns import flat_columns
from irsctl.files.statistics import SavedStatistics


def export_statistics(saved: SavedStatistics, path: Path, *, overwrite: bool = False) -> Exported:
    """A link is one receiver at one frequency. `rows` counts an element of a link each."""
    layout, figures = saved.board.layout, _figures(saved)
    bands = [spec.frequencies_hz or (layout.carrier_hz,) for spec in saved.receivers]
    count = len(saved.links) * layout.elements
    if export_format(path) != "csv":
        write_arrays(path, {}, _arrays(saved, bands) | figure_arrays(figures), overwrite)
        return Exported([path], count)
    beside = [path.with_suffix(".statistics.csv")] * bool(figures)
    for other in beside:
        check_writable(other, overwrite=overwrite)
    owners = [(s.name, hz) for s, band in zip(saved.receivers, bands, strict=True) for hz in band]
    with atomic_file(path, overwrite=overwrite) as file:
        for (name, hz), link in zip(owners, saved.links, strict=True):
            arrays: dict[str, Array] = {
                "receiver": np.full(layout.elements, name),
                "frequency_hz": np.full(layout.elements, hz),
                "element": np.arange(1, layout.elements + 1),
                "right_m": layout.positions_m[:, 0],
                "up_m": layout.positions_m[:, 1],
                "cascade": link.cascade,
                "direct": np.broadcast_to(link.direct, link.cascade.shape),
            }
            table = flat_columns(arrays, ())
            text = csv_text([table]) * (not file.tell()) + csv_columns(table.values())
            file.write(text.encode(errors="replace"))
        for other in beside:
            write_atomically(other, figures_csv(figures), overwrite=overwrite)
    return Exported([path, *beside], count)


def _figures(saved: SavedStatistics) -> FigureRows:
    """They hold under the answer, so a file without one has none."""
    if (answer := saved.answer) is None:
        return {}
    estimates = (replace(own, expected_loss_db=saved.expected_loss_db) for own in saved.estimates)
    receivers = [
        {"name": spec.name, "statistics": link_figures(estimate, answer, spec.noise_dbm)}
        for spec, estimate in zip(saved.receivers, estimates, strict=True)
    ]
    return figure_rows({"receivers": receivers})


def _arrays(saved: SavedStatistics, bands: list[tuple[float, ...]]) -> dict[str, Any]:
    layout, roles = saved.board.layout, saved.objective.receivers
    arrays: dict[str, Any] = {
        name: np.stack([getattr(link, name) for link in saved.links])
        for name in ("cascade", "direct", "scatter", "surface_scatter")
    }
    if saved.answer is not None:
        states, beam = saved.answer.states, saved.answer.beam
        arrays |= {"states": states, "reflections": saved.board.reflections(states), "beam": beam}
    return arrays | {
        "receiver_names": np.array([spec.name for spec in saved.receivers]),
        "receiver_roles": np.array(["avoid" if role.avoid else "serve" for role in roles]),
        "receiver_links": np.array(list(map(len, bands))),
        "frequencies_hz": np.concatenate(bands),
        "carrier_hz": layout.carrier_hz,
        "tiles": np.array(tiles_of(layout)),
        "positions_m": layout.positions_m,
        "state_table": layout.state_table,
        "coupling": complex(saved.board.coupling),
        "column_coupling": np.array(saved.board.column_coupling, dtype=complex),
        "version": EXPORT_VERSION,
    }
