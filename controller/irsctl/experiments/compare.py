"""`irsctl.compare`: methods side by side on one bench, with repeats and error bars."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from irsctl.control.bench import Bench
from irsctl.control.comparison import Comparison, Entrant, Turn
from irsctl.control.levels import mean_levels
from irsctl.control.receivers import idle_keys
from irsctl.control.run_loop import run_loop
from irsctl.control.single_run import SingleRun
from irsctl.devices import Reading
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.methods import METHODS, Method, load_method, method_name
from irsctl.experiments.job import (
    Advance,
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
from irsctl.experiments.optimize import probe_budget, readings_a_probe, take_for
from irsctl.files.comparison_figure import Curve, check_drawable, save_comparison
from irsctl.files.patterns import tiles_of
from irsctl.files.runs import RunHeader, RunWriter
from irsctl.files.text import read_text

DEFAULT_PROBES = 64
"""Where neither the flag nor `[control]` gives a budget: the one that our benchmarks use."""
CONFIDENCE = 0.95
"""Of every error bar, by Student's t over the repeats."""


@dataclass(frozen=True, eq=False)
class ComparedMethod(Result):
    """Means in dB over the repeats. An error is a half-width, and None with one repeat."""

    method: str
    power_dbm: float
    power_error_db: float | None
    gain_db: float
    """Of the score, over the uniform surface that every method starts from."""
    gain_error_db: float | None
    score_db: float
    behind_db: float
    """How far its score is below the best method's, taken repeat by repeat."""
    behind_error_db: float | None
    runs: list[Figures]
    """Each repeat's `power_dbm`, `score_db`, `gain_db`, `verdict` and `states`."""
    curve: list[Figures]
    """`probes`, `power_dbm`, `score_db` and `error_db` of its answer along the way."""


@dataclass(frozen=True, eq=False)
class Compared(Result):
    methods: list[ComparedMethod]
    uniform_power_dbm: float
    probes: int
    """Each method's budget in each repeat."""
    repeats: int
    """Those that were finished."""
    readings: int
    """All of them, those that score and those for the curve included."""
    failed_readings: int
    seed: int
    interrupted: bool
    is_contrast: bool = field(repr=False)


def compare(
    bench: BenchLike,
    methods: Sequence[Method] | Method = (),
    probes: int | None = None,
    repeats: int = 3,
    seed: int | None = None,
    *,
    plot: PathLike | None = None,
    record: PathLike | None = None,
    force: bool = False,
    monitor: Monitor | None = None,
) -> Compared:
    """Run each method from a uniform surface, and put back the pattern that was found.

    Without `methods`, all the built-in ones run. `plot` draws power against readings.
    """
    config, monitor = config_of(bench), monitor or Monitor()
    control = overridden(config.control, probes=probes, seed=seed)
    assert control.seed is not None
    repeats, budget = count(repeats, "--repeats"), control.probes or DEFAULT_PROBES
    given = [methods] if isinstance(methods, str) or callable(methods) else list(methods or METHODS)
    given = [overridden(control, method=m).method if isinstance(m, str) else m for m in given]
    names, factories = _distinct(list(map(method_name, given))), list(map(load_method, given))
    plot, record = outputs(monitor, force, plot=plot, record=record)
    if plot:
        check_drawable(plot)

    with ExitStack() as stack:
        devices = stack.enter_context(opened(bench if isinstance(bench, Bench) else config))
        problem = devices.problem(probe_budget(devices, budget))
        found, problem = problem.first_probe, replace(problem, start=None)
        problem = replace(problem, start=problem.first_probe)
        for warning in idle_keys(config, problem):
            monitor.warn(warning)
        steps, asked, writer = SingleRun(devices, monitor.retrying), devices.readings, None
        if record:
            options = {"probes": budget, "repeats": repeats, "method": names}
            tiles = tiles_of(problem.layout)
            header = RunHeader("compare", read_text(config.path), tiles, control.seed, options)
            writer = stack.enter_context(
                RunWriter(record, header, overwrite=force, problem=problem)
            )

        def take(turn: Turn, comparison: Comparison, advance: Advance) -> Reading | None:
            probe, acquisition, purpose = turn.probe, turn.entrant.acquisition, str(turn.kind)
            if turn.kind == "search" and acquisition is not None:
                purpose, reading = acquisition.purpose, take_for(acquisition, steps, probe)
                advance(f"repeat {len(finished) + 1}")
            else:
                reading = steps.take(probe)
            if writer and reading:
                label = names[comparison.entrants.index(turn.entrant)] if acquisition else "uniform"
                writer.add(probe.states, reading, probe.beam, purpose=purpose, label=label)
            return reading

        finished: list[Comparison] = []
        total = (problem.budget or 0) * len(names) * repeats
        with steps.leaving(lambda: found), monitor.progress("Comparing", total) as advance:
            while len(finished) < repeats and not monitor.stop_requested:
                comparison = Comparison(problem, factories, (control.seed, len(finished)))
                run_loop(
                    comparison,
                    partial(take, comparison=comparison, advance=advance),
                    lambda: monitor.stop_requested,
                )
                finished += [comparison] * comparison.done
            if not finished:
                raise KeyboardInterrupt
        each = readings_a_probe(devices)
        uniform = [_levels(problem, c.uniform.answer, c.uniform.scores) for c in finished]
        result = Compared(
            methods=_summaries(problem, names, finished, budget, each),
            uniform_power_dbm=float(np.mean(uniform, axis=0)[0]),
            probes=budget,
            repeats=len(finished),
            readings=(devices.readings - asked) * each,
            failed_readings=steps.failed_readings,
            seed=control.seed,
            interrupted=len(finished) < repeats,
            is_contrast=len(set(problem.scoring.avoided)) > 1,
        )
        if writer:
            writer.finish(result.to_json())
    if plot:
        _draw(result, plot, force)
    return result


def _summaries(
    problem: Problem, names: Sequence[str], repeats: Sequence[Comparison], budget: int, each: int
) -> list[ComparedMethod]:
    def scored(entrants: Sequence[Entrant]) -> np.ndarray:
        """(repeats, 2): the served level and the score."""
        return np.array([_levels(problem, e.answer, e.scores) for e in entrants])

    by_method = list(zip(*(repeat.entrants for repeat in repeats), strict=True))
    finals, uniform = list(map(scored, by_method)), scored([repeat.uniform for repeat in repeats])
    best = max(finals, key=lambda final: final[:, 1].mean())
    sign = 1 if problem.goal == "maximize" else -1
    summaries = []
    for name, entrants, final in zip(names, by_method, finals, strict=True):
        gains, behind = sign * (final - uniform)[:, 1] + 0.0, (best - final)[:, 1]
        points = {0: uniform, budget: final}
        for probes in set.intersection(*(set(entrant.checkpoints) for entrant in entrants)):
            taken = (entrant.checkpoints[probes] for entrant in entrants)
            points[probes * each] = np.array([_levels(problem, p, [read]) for p, read in taken])
        runs = [
            Figures(
                power_dbm=power_dbm,
                score_db=score_db,
                gain_db=float(gain_db),
                verdict=entrant.outcome and entrant.outcome.verdict,
                states=entrant.answer.states,
            )
            for entrant, (power_dbm, score_db), gain_db in zip(
                entrants, final.tolist(), gains, strict=True
            )
        ]
        curve = [
            Figures(
                probes=probes,
                power_dbm=float(levels[:, 0].mean()),
                score_db=float(levels[:, 1].mean()),
                error_db=_error(levels[:, 1]),
            )
            for probes, levels in sorted(points.items())
        ]
        summaries.append(
            ComparedMethod(
                name,
                power_dbm=float(final[:, 0].mean()),
                power_error_db=_error(final[:, 0]),
                gain_db=float(gains.mean()),
                gain_error_db=_error(gains),
                score_db=float(final[:, 1].mean()),
                behind_db=float(behind.mean()),
                behind_error_db=_error(behind),
                runs=runs,
                curve=curve,
            )
        )
    return summaries


def _levels(problem: Problem, probe: Probe, readings: Sequence[Reading]) -> tuple[float, float]:
    levels = mean_levels(problem, probe, readings)
    assert levels.served_dbm is not None and levels.score_db is not None
    return levels.served_dbm, levels.score_db


def _error(values_db: np.ndarray) -> float | None:
    """The half-width of the confidence interval of their mean."""
    if (repeats := len(values_db)) < 2:
        return None
    from scipy.special import stdtrit

    quantile = stdtrit(repeats - 1, (1 + CONFIDENCE) / 2)
    return float(quantile * values_db.std(ddof=1) / math.sqrt(repeats))


def _distinct(names: Sequence[str]) -> list[str]:
    """A method may run against itself, which shows how far noise alone sets two apart."""
    earlier = [names[:place].count(name) for place, name in enumerate(names)]
    return [f"{name} ({n + 1})" if n else name for name, n in zip(names, earlier, strict=True)]


def _draw(result: Compared, path: Path, force: bool) -> None:
    key = "score_db" if result.is_contrast else "power_dbm"
    curves = [
        Curve(
            own.method,
            [point.probes for point in own.curve],
            [point[key] for point in own.curve],
            [point.error_db or 0.0 for point in own.curve],
        )
        for own in result.methods
    ]
    quantity = "Served over avoided power (dB)" if result.is_contrast else "Received power (dBm)"
    note = f"mean of {result.repeats} runs, {CONFIDENCE:.0%} confidence intervals"
    save_comparison(curves, quantity, note if result.repeats > 1 else "one run", path, force)
