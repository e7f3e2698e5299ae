"""The work of `irsctl fit`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.cli.output import pattern_picture, print_json, progress, warn
from irsctl.cli.run_files import is_store, read_store
from irsctl.config.bench import BenchConfig, load_bench
from irsctl.control.bench import Bench
from irsctl.control.tiles import offline_layout
from irsctl.core.layout import Layout
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl.estimate.log_fit import FEWEST_PATTERNS, MOST_PATTERNS, Readings
from irsctl.estimate.staleness import rebounds
from irsctl.files.atomic import check_writable
from irsctl.files.logs import Log, LogOptions, parse_log, run_log
from irsctl.files.patterns import Codebook, format_hex, tiles_of, write_patterns
from irsctl.files.patterns.writing import format_of
from irsctl.files.runs import is_run, parse_run
from irsctl.files.text import read_text

_POOR_R2 = 0.5
_FEWEST_TO_SHIFT = 40


@dataclass(frozen=True)
class Destination:
    out: Path | None
    force: bool
    apply: bool
    as_json: bool


def fit(
    path: Path, bench: Path, options: LogOptions, last: int | None, seed: int, to: Destination
) -> None:
    config = load_bench(bench)
    if to.out is not None:  # refused now, not after the fit
        format_of(to.out)
        check_writable(to.out, overwrite=to.force)
    layout = _layout(config, may_open=to.apply)
    log = _read(path, layout, options)
    log = replace(log, chosen=log.chosen[-(last or 0) :])
    readings = _readings(layout, log, seed)
    if len(readings) < FEWEST_PATTERNS:
        raise InputError(
            f"{path}: a fit needs at least {FEWEST_PATTERNS} different patterns, "
            f"and these rows have {len(readings)}."
        )
    with progress("Fitting", len(readings.folds) + 1) as advance:
        found = readings.fit(config.control.goal)
        advance("")
        r2 = readings.heldout_r2(lambda: advance(""))
    stale = _staleness(layout, log, r2, seed) if log.in_time_order else []
    warnings = [*log.warnings, *(f"{path}: {text}" for text in stale + _doubts(log, r2))]
    for warning in warnings:
        warn(warning)

    tiles = tiles_of(layout)
    if to.out is not None:
        write_patterns(to.out, Codebook.of(found.states, tiles), overwrite=to.force)
    if to.apply:
        with Bench(config, surfaces_only=True) as surfaces:
            surfaces.apply_pattern(found.states)
            surfaces.confirm(Probe(found.states))
    result = {
        "rows": len(log.chosen),
        "states": found.states,
        "phase_step_rad": found.phase_step_rad,
        "heldout_r2": r2,
        "patterns": len(readings),
        "pattern": format_hex(found.states, tiles),
        "structured": bool(found.estimate.structured),
        "predicted_power_dbm": found.predicted_power_dbm,
        "applied": to.apply,
        "warnings": warnings,
    }
    if to.as_json:
        print_json(result)
    else:
        print(pattern_picture(found.states.tolist(), tiles))
        _show(result, log.power_dbm[log.chosen], config)


def _layout(config: BenchConfig, may_open: bool) -> Layout:
    try:
        return offline_layout(config)
    except InputError:
        if not may_open:
            raise
    with Bench(config, surfaces_only=True) as surfaces:
        return surfaces.layout


def _read(path: Path, layout: Layout, options: LogOptions) -> Log:
    if is_store(path):
        return run_log(read_store(path, options.run), path, layout, replace(options, run=None))
    text = read_text(path)
    if is_run(text):
        return run_log(parse_run(text, path), path, layout, options)
    return parse_log(text, path, layout, options)


def _readings(layout: Layout, log: Log, seed: int, late_by: int = 0) -> Readings:
    rows = log.chosen
    pattern_of = log.pattern_of[rows[: len(rows) - late_by]]
    return Readings(layout, log.patterns, pattern_of, log.power_dbm[rows[late_by:]], seed)


def _staleness(layout: Layout, log: Log, r2: float | None, seed: int) -> list[str]:
    """The instrument's habits show in the whole file, so rows that were not chosen count too."""
    cure = "Turn max-hold off, and trigger a fresh sweep after each pattern."
    seen = rebounds(log.patterns, log.pattern_of, log.power_dbm)
    if seen.never_falls:
        return [f"the readings look stale: they never fall, as under max-hold. {cure}"]
    if seen.stale:
        return [
            f"the readings look stale: after a rise of {seen.rise_db:.2g} dB the next reading fell "
            f"{seen.falls} times in {seen.rises}, where fresh readings mostly do. {cure}"
        ]
    if r2 is not None and r2 < 0.2 and log.distinct >= _FEWEST_TO_SHIFT:
        shifted = _readings(layout, log, seed, late_by=1).heldout_r2() or 0.0
        if shifted > max(r2, 0) + 0.3:
            return [
                "the readings look stale: each fits the pattern of the row above "
                f"(held-out R² {shifted:.2f}) better than its own ({r2:.2f}). {cure}"
            ]
    return []


def _doubts(log: Log, r2: float | None) -> list[str]:
    doubts = []
    if log.distinct > MOST_PATTERNS:
        doubts.append(
            f"the fit uses {MOST_PATTERNS} of the {log.distinct} patterns, drawn at random."
        )
    if r2 is None:
        doubts.append("every reading is the same, so the surface has no measurable effect.")
    elif r2 < _POOR_R2:
        doubts.append(
            f"the fit predicts unseen patterns poorly (held-out R² {r2:.2f}), so "
            "measure its pattern before you trust it. More patterns help, and random ones most."
        )
    return doubts


def _show(result: dict[str, Any], logged_dbm: np.ndarray, config: BenchConfig) -> None:
    across, down = result["phase_step_rad"]
    best_dbm = logged_dbm.max() if config.control.goal == "maximize" else logged_dbm.min()
    print(result["pattern"])
    print(f"{result['rows']} rows, {result['patterns']} different patterns.")
    if result["structured"]:
        print(f"Strongest wave: {across:.2f} rad an element across, {down:.2f} rad down.")
    else:
        print("No single wave stands out.")
    if result["heldout_r2"] is not None:
        print(f"R2 on patterns held out of the fit: {result['heldout_r2']:.2f} (1 is perfect).")
    print(
        f"Predicted, not measured: {result['predicted_power_dbm']:.1f} dBm, "
        f"against {best_dbm:.1f} dBm for the log's best row."
    )
    if result["applied"]:
        print("The pattern is on the surface.")
