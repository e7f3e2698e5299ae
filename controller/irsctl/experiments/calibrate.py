"""Measures a bench's boards themselves, and writes what it found to a file."""

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from irsctl.calibration.findings import TileFindings
from irsctl.calibration.procedure import LEAST_PROBES, Calibration, default_probes
from irsctl.config.bench import BenchConfig
from irsctl.config.board import WiringConfig
from irsctl.config.calibration import CalibratedTile, Part, calibration_text
from irsctl.control.bench import Bench
from irsctl.control.single_run import SingleRun
from irsctl.control.tiles import build_layout, calibrated_tile, uncalibrated
from irsctl.core.layout import Layout, Tile
from irsctl.errors import InputError
from irsctl.experiments.job import (
    BenchLike,
    Figures,
    Monitor,
    PathLike,
    Result,
    config_of,
    count,
    opened,
    outputs,
    overridden,
)
from irsctl.experiments.optimize import readings_a_probe
from irsctl.files.atomic import write_atomically

_DECIMALS = 4
"""Of measured states and couplings: well inside their errors, and short enough to read."""
_MOST_ELEMENTS = 4096
"""On one tile. The fit holds a matrix of readings by elements, and one wave has to span them."""


@dataclass(frozen=True, eq=False)
class Calibrated(Result):
    out: str | None
    """The file that was written, if any."""
    probes: int
    seed: int
    changed: bool
    """Whether any tile's states, wiring or working elements are not as declared."""
    tiles: list[Figures]
    """Empty if the job was stopped. Each has `states`, `wiring`, `coupling` and `dead`, with
    their `value`, `confidence`, `changed` and `note`."""
    layout: Layout = field(repr=False)
    """As calibrated."""


def calibrate(
    bench: BenchLike,
    out: PathLike | None = None,
    *,
    probes: int | None = None,
    seed: int | None = None,
    force: bool = False,
    monitor: Monitor | None = None,
) -> Calibrated:
    """Measure each tile's states, wiring, coupling and dead elements, and put the pattern back.

    The board is compared with what the config declares; a calibration that it names is not read.
    """
    monitor = monitor or Monitor()
    config = uncalibrated(config_of(bench))
    (path,) = outputs(monitor, force, out=out)
    if path is not None and path.resolve() == config.path.resolve():
        raise InputError(f"{path}: this is the bench's config. Name another file.")
    seed = overridden(config.control, seed=seed).seed or 0
    asked = None if probes is None else count(probes, "--probes")
    with opened(bench if isinstance(bench, Bench) and bench.is_open else config) as own:
        run = SingleRun(own, monitor.retrying)
        infos = run.retrying(lambda: [surface.describe() for surface in own.surfaces.values()])
        layout = build_layout(config, infos)
        each = readings_a_probe(own)
        budget = _budget(config, layout, asked, each)
        problem = run.retrying(own.problem)
        calibration = Calibration(
            replace(problem, layout=layout, budget=budget),
            np.random.default_rng(seed),
            [keys.wiring.ordinary for keys in config.tiles],
        )
        with run.leaving(lambda: problem.first_probe):
            taken = _measure(run, calibration, budget, monitor)
    if calibration.findings is None:
        return Calibrated(None, taken * each, seed, False, [], layout)

    found = calibration.findings
    records = list(map(record_of, found, layout.tiles, (keys.wiring for keys in config.tiles)))
    for number, findings in enumerate(found, start=1):
        if all(verdict.confidence == "unknown" for verdict in findings.verdicts.values()):
            monitor.warn(
                f"the readings showed nothing of surface {number}, so it stays as declared. "
                "Bring the antennas closer, with a line of sight to it, and try `irsctl check`."
            )
    if path is not None:
        notes = [{cast(Part, p): v.note for p, v in one.verdicts.items()} for one in found]
        text = calibration_text(path.name, layout.carrier_hz, records, notes)
        write_atomically(path, text, overwrite=force)
    changed = any(verdict.changed for one in found for verdict in one.verdicts.values())
    layout = replace(layout, tiles=tuple(map(calibrated_tile, layout.tiles, records)))
    return Calibrated(
        None if path is None else str(path),
        taken * each,
        seed,
        changed,
        list(map(_figures, found, records)),
        layout,
    )


def record_of(findings: TileFindings, tile: Tile, declared: WiringConfig) -> CalibratedTile:
    """What the file holds of a tile. A part that the readings could not show is left out."""
    verdicts = findings.verdicts
    states = [
        _rounded(state) if verdicts["states"].changed else (state.real, state.imag)
        for state in findings.states
    ]
    wiring = declared
    if findings.wiring is not None:
        wiring = declared.rewired(findings.wiring, tile.rows, tile.columns)
    return CalibratedTile(
        rows=tile.rows,
        columns=tile.columns,
        codes=len(tile.states),
        states=None if verdicts["states"].confidence == "unknown" else states,
        wiring=None if verdicts["wiring"].confidence == "unknown" else wiring,
        coupling=None if findings.coupling is None else _rounded(findings.coupling),
        dead=[divmod(element, tile.columns) for element in findings.dead],
        confidence={cast(Part, part): verdict.confidence for part, verdict in verdicts.items()},
    )


def _budget(config: BenchConfig, layout: Layout, asked: int | None, each: int) -> int:
    """In probes. As in a search, the readings that `discard` drops count among those `asked`."""
    for surface, tile in zip(config.surfaces, layout.tiles, strict=True):
        if tile.elements > _MOST_ELEMENTS:
            raise InputError(
                f"{surface.label} has {tile.elements:,} elements, and a calibration takes up to "
                f"{_MOST_ELEMENTS:,} a tile. Declare its wiring and states in the config."
            )
    if asked is None:
        return sum(map(default_probes, layout.tiles))
    if asked < (least := LEAST_PROBES * len(layout.tiles) * each):
        raise InputError(f"--probes {asked} is too few: this bench needs at least {least}.")
    return asked // each


def _measure(run: SingleRun, calibration: Calibration, budget: int, monitor: Monitor) -> int:
    """Returns how many probes it took."""
    taken = 0
    with monitor.progress("Calibrating", budget) as advance:
        while not (calibration.finished or monitor.stop_requested):
            probe, stage = calibration.next_probe(), calibration.stage
            reading = run.take(probe)
            taken += 1
            advance(stage)
            calibration.observe(probe, reading)
    return taken


def _rounded(value: complex) -> tuple[float, float]:
    return round(value.real, _DECIMALS) + 0.0, round(value.imag, _DECIMALS) + 0.0


def _figures(findings: TileFindings, record: CalibratedTile) -> Figures:
    values = {
        "states": list(findings.states),
        "wiring": record.wiring and record.wiring.keys(),
        "coupling": findings.coupling,
        "dead": record.dead,
    }
    parts = {
        part: Figures(value=values[part], **vars(verdict))
        for part, verdict in findings.verdicts.items()
    }
    parts["states"]["errors"] = list(findings.state_errors)
    parts["wiring"]["entries"] = np.reshape(findings.entries, (record.rows, -1)).tolist()
    return Figures(
        rows=record.rows, columns=record.columns, heldout_r2=findings.heldout_r2, **parts
    )
