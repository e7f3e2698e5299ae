"""`irsctl.fit`: the statistics and the best pattern, from a recorded log."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from irsctl.config.bench import BenchConfig
from irsctl.control.bench import Bench
from irsctl.control.single_run import SingleRun
from irsctl.control.tiles import offline_layout
from irsctl.core.arrays import States
from irsctl.core.layout import Layout
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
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
)
from irsctl.experiments.log_model import LogModel, fit_log, log_problem
from irsctl.experiments.statistics import figures
from irsctl.files.logs import Log, LogOptions, read_log
from irsctl.files.patterns import Codebook, format_hex, tiles_of, write_patterns
from irsctl.files.patterns.writing import format_of
from irsctl.files.powers import Unit
from irsctl.files.runs import Run
from irsctl.files.statistics import SavedStatistics, write_statistics

Source = PathLike | Run
StoreReader = Callable[[Path, int | None, int | None], Run | None]
"""Given a path, `run` and `last`. It gives None unless the path is a daemon's store."""

_POOR_TEST_R2 = 0.5
"""Below this, a fit misses more of the other log than it explains."""


@dataclass(frozen=True, eq=False)
class FittedReceiver(Result):
    name: str
    role: str
    predicted_power_dbm: float
    heldout_r2: float | None
    test_r2: float | None
    statistics: Figures


@dataclass(frozen=True, eq=False)
class Fitted(Result):
    """With several receivers, an R² is the lowest of theirs."""

    rows: int
    states: States
    phase_step_rad: tuple[float | None, float | None] | None
    heldout_r2: float | None
    test_r2: float | None
    patterns: int
    pattern: str
    structured: bool
    predicted_power_dbm: float
    score_db: float
    best_row_dbm: float
    """The served level of the log's row with the best score."""
    statistics: Figures
    receivers: list[FittedReceiver]
    applied: bool
    warnings: list[str]
    tiles: list[tuple[int, int, int]] = field(repr=False)


def fit(
    log: Source | Sequence[Source],
    bench: BenchLike,
    *,
    test: Source | Sequence[Source] = (),
    patterns: PathLike | None = None,
    columns: str | Sequence[str] = (),
    pattern_column: str | Sequence[str] | None = None,
    power_column: str | Sequence[str] | None = None,
    where: str | Sequence[str] | Mapping[str, object] = (),
    unit: str | None = None,
    band: str | None = None,
    run: int | None = None,
    last: int | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    statistics: PathLike | None = None,
    force: bool = False,
    apply: bool = False,
    monitor: Monitor | None = None,
    read_store: StoreReader = lambda path, run, last: None,
) -> Fitted:
    """The arguments are the flags of `irsctl fit`. Several logs are several receivers.

    `test` is read like `log`, but whole: `run` and `last` choose only the rows to fit.
    """
    config, monitor = config_of(bench), monitor or Monitor()
    out, statistics = outputs(monitor, force, out=out, statistics=statistics)
    if seed is not None:
        monitor.warn("--seed does nothing: a fit makes no random choice.")
    if out is not None:
        format_of(out)
    run, last = (n if n is None else count(n, f) for n, f in ((run, "--run"), (last, "--last")))
    if unit is not None and unit.lower() not in tuple(Unit):
        raise InputError(f"--unit cannot be {unit!r}. It is one of {', '.join(Unit)}.")
    options = LogOptions(
        columns=_column_names(columns),
        pattern_column=pattern_column,
        power_column=power_column,
        patterns=None if patterns is None else Path(patterns),
        unit=None if unit is None else Unit(unit.lower()),
        where=_conditions(where),
        band=band,
    )
    layout = _layout(bench, config, may_open=apply)
    name, rows = _read(log, layout, replace(options, run=run), last, read_store)
    test_name, test_rows = _read(test, layout, options, None, read_store) if test else ("", None)
    problem, doubts = log_problem(layout, config, rows)
    if test_rows and _links(test_rows) != _links(rows):
        raise InputError(
            f"--test {test_name}: its receivers or frequencies are not those of {name}."
        )

    model = fit_log(problem, rows, name, monitor)
    warnings = [*rows.warnings, *(f"{name}: {doubt}" for doubt in doubts + model.doubts)]
    test_r2s: Sequence[float | None] = [None] * len(rows.receivers)
    if test_rows:
        test_r2s = model.r2(test_rows)
        warnings += test_rows.warnings
        warnings += [f"{test_name}: {d}" for d in _test_doubts(rows, test_rows, _least(test_r2s))]
    probe, tiles = Probe(model.states), tiles_of(layout)
    saved = SavedStatistics.of(problem, model.estimate, probe)
    if statistics and saved is None:
        warnings.append(f"--statistics: {statistics} was not written: the rows gave no model.")
    for warning in warnings:
        monitor.warn(warning)

    if out is not None:
        write_patterns(out, Codebook.of(model.states, tiles), overwrite=force)
    if statistics and saved:
        write_statistics(statistics, saved, overwrite=force)
    if apply:
        with opened(bench if isinstance(bench, Bench) else config, surfaces_only=True) as devices:
            steps = SingleRun(devices, monitor.retrying)
            steps.retrying(lambda: devices.confirm(devices.put(model.states)))
    return _result(model, rows, test_r2s, apply, warnings)


def _result(
    model: LogModel, log: Log, test_r2s: Sequence[float | None], applied: bool, warnings: list[str]
) -> Fitted:
    problem, objective = model.problem, model.problem.scoring
    shared, own = figures(problem, model.estimate, Probe(model.states))
    if model.phase_step_rad is not None and model.estimate.structured:
        shared["phase_step_rad"] = own[0]["phase_step_rad"] = list(model.phase_step_rad)
    levels_dbm = (10 * np.log10(objective.levels_mw(model.predicted_mw))).tolist()
    logged_mw = np.hstack([10 ** (each.power_dbm[log.chosen] / 10) for each in log.receivers])
    tiles = tiles_of(problem.layout)
    return Fitted(
        rows=len(log.chosen),
        states=model.states,
        phase_step_rad=model.phase_step_rad,
        heldout_r2=_least(model.heldout_r2s),
        test_r2=_least(test_r2s),
        patterns=model.patterns,
        pattern=format_hex(model.states, tiles),
        structured=bool(model.estimate.structured),
        predicted_power_dbm=float(objective.served_db(model.predicted_mw)),
        score_db=float(objective.score_db(model.predicted_mw)),
        best_row_dbm=float(objective.served_db(logged_mw[objective.score_db(logged_mw).argmax()])),
        statistics=shared,
        receivers=[
            FittedReceiver(
                problem.receivers[n].name if problem.receivers else "receiver",
                "avoid" if role.avoid else "serve",
                levels_dbm[n],
                model.heldout_r2s[n],
                test_r2s[n],
                own[n],
            )
            for n, role in enumerate(objective.receivers)
        ],
        applied=applied,
        warnings=warnings,
        tiles=tiles,
    )


def _layout(bench: BenchLike, config: BenchConfig, may_open: bool) -> Layout:
    if isinstance(bench, Bench) and bench.is_open:
        return bench.layout
    try:
        return offline_layout(config)
    except InputError:
        if not may_open:
            raise
    with Bench(config, surfaces_only=True) as surfaces:
        return surfaces.layout


def _read(
    given: Source | Sequence[Source],
    layout: Layout,
    options: LogOptions,
    last: int | None,
    read_store: StoreReader,
) -> tuple[str, Log]:
    """The files' names for messages, and their rows."""
    sources: list[Path | Run] = []
    for source in [given] if isinstance(given, str | os.PathLike | Run) else given:
        if not isinstance(source, Run):
            # With --where, the last rows that match may lie further back.
            stored = read_store(Path(source), options.run, None if options.where else last)
            source = stored or Path(source)
        sources.append(source)
    if not sources:
        raise InputError("name a log to fit.")
    if any(isinstance(source, Run) and source.header.command == "serve" for source in sources):
        options = replace(options, run=None)
    log = read_log(sources, layout, options)
    name = ", ".join(str(source.path if isinstance(source, Run) else source) for source in sources)
    return name, replace(log, chosen=log.chosen[-(last or 0) :])


def _test_doubts(fitted: Log, test: Log, r2: float | None) -> list[str]:
    seen, asked = (
        {p.tobytes() for p in log.patterns[log.pattern_of[log.chosen]]} for log in (fitted, test)
    )
    doubts = []
    if shared := len(seen & asked):
        doubts.append(
            f"{shared} of its {len(asked)} patterns are in the fitted log too, "
            "and those test nothing new."
        )
    if r2 is None:
        doubts.append("its readings are all the same, so they cannot test the fit.")
    elif r2 < _POOR_TEST_R2:
        doubts.append(
            f"the fit predicts this log poorly (R² {r2:.2f}). Was it taken at the same place and "
            "power, and are its patterns of the same kind?"
        )
    return doubts


def _links(log: Log) -> list[int]:
    return [receiver.power_dbm.shape[1] for receiver in log.receivers]


def _least(r2s: Sequence[float | None]) -> float | None:
    return min((r2 for r2 in r2s if r2 is not None), default=None)


def _column_names(columns: str | Sequence[str]) -> Sequence[str]:
    if not (columns and isinstance(columns, str)):
        return columns or ()
    return [name.strip() for name in columns.replace(";", ",").split(",")]


def _conditions(where: str | Sequence[str] | Mapping[str, object]) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        return [(name, str(value)) for name, value in where.items()]
    conditions = []
    for text in [where] if isinstance(where, str) else where:
        name, equals, value = text.rpartition("=")
        if not (name and equals):
            raise InputError(f"--where takes NAME=VALUE, such as azimuth=72, not {text!r}.")
        conditions.append((name.strip(), value.strip()))
    return conditions
