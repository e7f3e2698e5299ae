"""Fits of other labs' logs, scored on rows that no fit has seen.

The files are from github.com/Rycyl/Python_RIS_Sensing and github.com/lukasz-kulacz/ContRIS.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.core.arrays import Floats, Indices, States
from irsctl.core.layout import Layout
from irsctl.experiments.log_fit import Readings
from irsctl.files.logs import LogOptions, read_log
from irsctl.files.patterns import Codebook, write_patterns
from irsctl_sim.measured.poznan import LAYOUT
from irsctl_sim.measured.regression import gaussian_process, ridge

SENSING, CONTRIS = "poznan-sensing", "contris"
UNSEEN = 100
CODEBOOK_ROWS = 380
"""Of columns.csv. Two greedy runs by column follow them."""
COLUMN_SIZES = (16, 32, 64, 128, 256)
CONTRIS_SIZES = (32, 64, 128, 256, 512)
CONTRIS_RECEIVERS = (2, 3)
GREEDY_SIZES = (32, 64, 128, 257)
"""The first of greedy.csv's two runs has 257 rows."""


@dataclass(frozen=True, eq=False)
class Rows:
    layout: Layout
    patterns: States
    pattern_of: Indices
    power_dbm: Floats

    def __getitem__(self, rows: Indices | slice) -> "Rows":
        return replace(self, pattern_of=self.pattern_of[rows], power_dbm=self.power_dbm[rows])

    @property
    def states(self) -> States:
        return self.patterns[self.pattern_of]

    @property
    def amplitudes(self) -> Floats:
        return np.asarray(10 ** (self.power_dbm / 20))

    @property
    def readings(self) -> Readings:
        return Readings(self.layout, self.patterns, self.pattern_of, self.power_dbm)


FITS: dict[str, Callable[[Rows, States], Floats]] = {
    "irsctl": lambda rows, others: rows.readings.fit().amplitudes(others)[:, 0],
    "ridge regression": lambda rows, others: ridge(rows.states, rows.amplitudes, others),
    "Gaussian process": lambda rows, others: gaussian_process(rows.states, rows.amplitudes, others),
}


def read_rows(path: Path, layout: Layout = LAYOUT, patterns: Path | None = None) -> Rows:
    log = read_log(path, layout, LogOptions(patterns=patterns))
    return Rows(layout, log.patterns, log.pattern_of, log.power_dbm)[log.chosen]


def read_contris(folder: Path, receiver: int) -> Rows:
    """Two boards, taken to stand side by side. An id is one stripe of 1 to 4 columns."""
    (tile,), columns = LAYOUT.tiles, np.arange(16)
    beside = replace(tile, origin_m=(tile.columns * tile.pitch_m[0], 0.0))
    stripes = [
        np.tile((columns >= first) & (columns < first + width), tile.rows)
        for width in (1, 2, 3, 4)
        for first in range(tile.columns + 1 - width)
    ]
    ids = [str(number) for number in range(len(stripes))]
    codebook = Codebook([(16, 16, 2)], np.array(stripes, dtype=np.uint8), ids, [""] * len(ids))
    with tempfile.TemporaryDirectory() as scratch:
        write_patterns(patterns := Path(scratch) / "stripes.json", codebook)
        path = folder / f"live_algorithm_rx_{receiver}_20250513.csv"
        return read_rows(path, Layout((tile, beside), LAYOUT.carrier_hz), patterns)


def unseen_r2(fit: str, seen: Rows, unseen: Rows) -> float:
    errors = FITS[fit](seen, unseen.states) - unseen.amplitudes
    return float(1 - np.mean(errors**2) / unseen.amplitudes.var())


def drawn_r2(fit: str, rows: Rows, size: int, draws: int) -> float:
    """The median over random splits. No unseen row has the pattern of a fitted one."""
    scores = []
    for draw in range(draws):
        order = np.random.default_rng(draw).permutation(len(rows.power_dbm))
        unseen = order[:UNSEEN]
        others = order[~np.isin(rows.pattern_of[order], rows.pattern_of[unseen])]
        scores.append(unseen_r2(fit, rows[np.sort(others[:size])], rows[unseen]))
    return float(np.median(scores))


def learning_curves(
    rows: Rows, sizes: tuple[int, ...], draws: int, on_step: Callable[[], None] = lambda: None
) -> dict[str, dict[int, float]]:
    curves: dict[str, dict[int, float]] = {fit: {} for fit in FITS}
    for size in sizes:
        for fit, curve in curves.items():
            curve[size] = drawn_r2(fit, rows, size, draws)
        on_step()
    return curves


def greedy_prefix(rows: Rows, size: int) -> dict[str, Any]:
    """Fit a greedy log's first rows, and predict all the later ones."""
    readings = rows[:size].readings
    heldout_r2 = readings.heldout_r2()
    return {
        "rows": size,
        "r2": {fit: unseen_r2(fit, rows[:size], rows[size:]) for fit in FITS},
        "heldout_r2": heldout_r2,
        "warns": bool(readings.doubts(heldout_r2) + readings.limits()),
    }


def against_greedy_optimum(rows: Rows, size: int, draws: int) -> dict[str, Any]:
    """The pattern fitted to a few codebook rows, beside the peak of the lab's own greedy runs."""
    runs = rows[CODEBOOK_ROWS:]
    peak = int(runs.power_dbm.argmax())
    agreements, errors_db = [], []
    for draw in range(draws):
        drawn = np.random.default_rng(draw).permutation(CODEBOOK_ROWS)[:size]
        found = rows[np.sort(drawn)].readings.fit()
        agreements.append(float(np.mean(found.states == runs.states[peak])))
        predicted_dbm = 20 * np.log10(found.amplitudes(runs.states[[peak]])[0, 0])
        errors_db.append(float(abs(predicted_dbm - runs.power_dbm[peak])))
    return {"rows": size, "agreement": sorted(agreements), "power_error_db": sorted(errors_db)}
