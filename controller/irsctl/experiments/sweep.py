"""`irsctl.sweep`: measure a codebook over positions and frequencies, and save as it goes."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.config.toml import parse_toml
from irsctl.control.bench import Bench, blaming, positioner_of
from irsctl.control.run_loop import run_loop
from irsctl.control.single_run import SingleRun
from irsctl.core.arrays import Floats, States
from irsctl.core.units import from_db
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Probe, Problem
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
    overridden,
)
from irsctl.experiments.sweep_plan import Point, SweepPlan, frequencies_of, make_plan, positions_of
from irsctl.files.patterns import tiles_of
from irsctl.files.runs import Row, Run, RunHeader, RunWriter, read_run
from irsctl.files.text import read_text
from irsctl.positioning import LimitedPositioner

_HARMLESS_KEYS = ("port", "resource", "endpoint", "host", "timeout_s", "control", "daemon")
"""These may change between two parts of a sweep, as when a board comes back on another port."""
_AFRESH = "Choose another name, or add --force to start again."


@dataclass(frozen=True, eq=False)
class Swept(Result):
    """The point with the best score, by its mean over the repeats."""

    codeword: str
    states: States
    power_dbm: float
    score_db: float
    position: dict[str, float] | None
    frequency_hz: float | None
    receivers: list[Figures]
    probes: int
    """The readings in the file."""
    planned: int
    resumed: int
    """The readings that were there before."""
    seed: int | None
    file: str
    interrupted: bool
    points: int = field(repr=False)
    tiles: list[tuple[int, int, int]] = field(repr=False)


def sweep(
    bench: BenchLike,
    out: PathLike,
    *,
    patterns: PathLike | None = None,
    azimuth: str | float | None = None,
    elevation: str | float | None = None,
    source: str | None = None,
    random: int | None = None,
    position: str | Sequence[str] = (),
    frequency: str | None = None,
    seed: int | None = None,
    repeats: int = 1,
    apply: bool = False,
    force: bool = False,
    monitor: Monitor | None = None,
) -> Swept:
    """The arguments are the flags of `irsctl sweep`, with `source` for --from.

    A sweep found at `out` resumes. Unless `apply` leaves the best pattern on the surface, the one
    found there is put back, whatever ends the sweep.
    """
    config, monitor, out = config_of(bench), monitor or Monitor(), Path(out)
    options = _options(patterns, azimuth, elevation, source, random, position, frequency, repeats)
    # A mistyped range is refused before any device is opened.
    positions, _ = positions_of(options), frequencies_of(options)
    if any(positions) and config.positioner is None:
        raise InputError(f"--position needs a [positioner] table, and {config.path} has none.")
    text = read_text(config.path)
    saved = _saved(out, text) if os.path.exists(out) and not force else None
    if random is not None:
        seed = saved.header.seed if saved and seed is None else seed
        seed = overridden(config.control, seed=seed).seed
    elif seed is not None:
        monitor.warn("--seed does nothing without --random.")

    with ExitStack() as stack:
        devices = stack.enter_context(opened(bench if isinstance(bench, Bench) else config))
        problem = devices.problem()
        start = problem.first_probe
        if not options.keys() & {"patterns", "random", "from"}:
            _check_known(devices, monitor)
        plan = make_plan(devices.layout, options, seed, start.states, monitor)
        header = RunHeader("sweep", text, tiles_of(devices.layout), seed, options)
        tally = _Tally(plan, problem)
        rows = _rows_so_far(saved, header, plan, out) if saved else []
        resumed, steps = len(rows), SingleRun(devices, monitor.retrying)
        setup = _Setup(devices, stack, plan) if resumed < len(plan) else None
        writer = RunWriter(out, header, overwrite=force, resume=saved is not None, problem=problem)
        stack.enter_context(writer)
        for row in rows:
            tally.add(_powers_mw(row, start))

        def take(point: Point, advance: Advance) -> Reading:
            assert setup is not None
            codebook = plan.codebook
            probe = replace(start, states=codebook.states[point.codeword])
            reading = steps.take(probe, lambda: setup.go_to(point))
            writer.add(
                probe.states,
                reading,
                probe.beam,
                label=codebook.ids[point.codeword],
                position=point.position,
                frequency_hz=point.frequency_hz,
                angles_deg=codebook.angles(point.codeword),
            )
            advance(f"{reading.power_dbm:.1f} dB{'m' * (len(problem.receivers) < 2)}")
            return reading

        def to_leave() -> Probe:
            best = plan.codebook.states[tally.best().codeword] if apply and tally.done else None
            return start if best is None else replace(start, states=best)

        def so_far() -> str:
            return resuming_note(tally.readings, len(plan), out)

        with (
            steps.leaving(to_leave, so_far),
            monitor.progress("Sweeping", len(plan) - resumed) as advance,
        ):
            run_loop(
                tally,
                lambda point: take(point, advance),
                lambda: monitor.stop_requested and tally.readings > 0,
            )
            result = _result(tally, devices, resumed, seed, out)
            if tally.done and (saved is None or saved.result is None or resumed < len(plan)):
                of_the_file = ("resumed", "seed", "file", "interrupted", "planned")
                writer.finish({k: v for k, v in result.to_json().items() if k not in of_the_file})
    if resumed == len(plan):
        monitor.warn(f"nothing was measured: the sweep in {out} is already finished. {_AFRESH}")
    return result


def resuming_note(readings: int, planned: int, out: PathLike) -> str:
    return f"{readings} of {planned} readings are in {out}. The same command resumes."


class _Tally:
    """The plan as a policy, with each point's sum of powers."""

    def __init__(self, plan: SweepPlan, problem: Problem) -> None:
        self.plan, self.problem = plan, problem
        self._sums_mw: list[Floats] = []
        self.readings = 0

    @property
    def done(self) -> bool:
        return self.readings >= len(self.plan)

    def next_probe(self) -> Point:
        return self.plan[self.readings]

    def observe(self, _: Point, reading: Reading) -> None:
        probe, own = self.problem.first_probe, reading.receivers or (reading,)
        self.add(np.concatenate([probe.spectrum_mw(each) for each in own if each is not None]))

    def add(self, powers_mw: Floats) -> None:
        if self.readings < self.plan.points:
            self._sums_mw.append(powers_mw)
        else:
            self._sums_mw[self.readings % self.plan.points] += powers_mw
        self.readings += 1

    def best(self) -> Point:
        return self.plan[self._best_index()]

    def best_powers_mw(self) -> Floats:
        return np.asarray(self._means_mw()[self._best_index()])

    def _best_index(self) -> int:
        return int(self.problem.scoring.score_db(self._means_mw()).argmax())

    def _means_mw(self) -> Floats:
        rounds, rest = divmod(self.readings, self.plan.points)
        counts = rounds + (np.arange(len(self._sums_mw)) < rest)
        return np.asarray(np.array(self._sums_mw) / counts[:, None])


class _Setup:
    """Moves and tunes. What it cannot do is refused before the first reading."""

    def __init__(self, bench: Bench, stack: ExitStack, plan: SweepPlan) -> None:
        self._bench = bench
        self._positioner: LimitedPositioner | None = None
        self._position: dict[str, float] | None = None
        self._tuning: tuple[float, int] | None = None
        if any(plan.positions) and (positioner := positioner_of(bench)):
            self._positioner = stack.enter_context(positioner)
            for position in plan.positions:
                positioner.check(position)
        self._tuned = [n for n, device in bench.devices.items() if hasattr(device, "tune")]
        if (first_hz := plan.frequencies_hz[0]) is not None:
            for name, info in bench.receiver_infos.items():
                label = bench.configs[name].label
                if info.frequencies_hz:
                    raise InputError(f"--frequency: {label} sends a trace, which is saved whole.")
                if name not in self._tuned:
                    raise InputError(f"--frequency: the driver of {label} cannot be tuned.")
            for name in self._tuned:  # closing puts an instrument back as it was found
                stack.callback(bench.devices[name].disconnect)
            self._tune(first_hz)

    def go_to(self, point: Point) -> None:
        if self._positioner is not None and point.position != self._position:
            self._position = None
            self._positioner.move(point.position)
            self._position = point.position
        if point.frequency_hz is not None:
            self._tune(point.frequency_hz)

    def _tune(self, frequency_hz: float) -> None:
        """A device that has failed since was opened afresh, and so is back at the carrier."""
        bench = self._bench
        tuning = (frequency_hz, sum(bench.devices[name].faults for name in self._tuned))
        if tuning != self._tuning:
            for name in self._tuned:
                with blaming(bench.configs[name]):
                    bench.devices[name].tune(frequency_hz)
            self._tuning = tuning


def _check_known(bench: Bench, monitor: Monitor) -> None:
    """A sweep of what the devices hold must not replace that in silence."""
    if bench.written is not None:
        return
    if bench.read() is None:
        raise InputError(
            "the surface has no read-back, so the pattern that it holds is unknown. "
            "Name one with --patterns."
        )
    if bench.transmitter is not None:
        monitor.warn("a transmitter cannot tell its beam, so this sweep sets an even one.")


def _options(
    patterns: PathLike | None,
    azimuth: str | float | None,
    elevation: str | float | None,
    source: str | None,
    random: int | None,
    position: str | Sequence[str],
    frequency: str | None,
    repeats: int,
) -> dict[str, Any]:
    """The flags, as the run's header keeps them."""
    steering = azimuth is not None or elevation is not None
    codebooks = [patterns is not None, steering, random is not None].count(True)
    if codebooks > 1 or not (codebooks or position or frequency):
        raise InputError(
            "say what to sweep with one of --patterns, --azimuth and --random. "
            "Without them, --position or --frequency sweeps the pattern that the surface holds."
        )
    if source is not None and not steering:
        raise InputError("--from goes with --azimuth or --elevation.")
    texts = {"patterns": patterns, "azimuth": azimuth, "elevation": elevation}
    texts |= {"from": (source or "0") if steering else None, "frequency": frequency}
    options: dict[str, Any] = {flag: str(text) for flag, text in texts.items() if text is not None}
    if random is not None:
        options["random"] = count(random, "--random")
    if position:
        options["position"] = [position] if isinstance(position, str) else list(map(str, position))
    return options | {"repeats": count(repeats, "--repeats")}


def _result(tally: _Tally, bench: Bench, resumed: int, seed: int | None, out: Path) -> Swept:
    plan, objective = tally.plan, tally.problem.scoring
    best, powers_mw = tally.best(), tally.best_powers_mw()
    levels_dbm = (10 * np.log10(objective.levels_mw(powers_mw))).tolist()
    return Swept(
        codeword=plan.codebook.ids[best.codeword],
        states=plan.codebook.states[best.codeword],
        power_dbm=float(objective.served_db(powers_mw)),
        score_db=float(objective.score_db(powers_mw)),
        position=best.position or None,
        frequency_hz=best.frequency_hz,
        receivers=[
            Figures(name=receiver.short_name, power_dbm=level_dbm)
            for receiver, level_dbm in zip(bench.config.receivers, levels_dbm, strict=True)
        ],
        probes=tally.readings,
        planned=len(plan),
        resumed=resumed,
        seed=seed,
        file=str(out),
        interrupted=not tally.done,
        points=plan.points,
        tiles=tiles_of(bench.layout),
    )


def _powers_mw(row: Row, start: Probe) -> Floats:
    if not row.receivers:
        return np.array([from_db(row.power_dbm)])
    probe = start if row.beam is None else replace(start, beam=row.beam)
    return np.concatenate([probe.spectrum_mw(own) for own in row.receivers if own is not None])


def _saved(out: Path, config: str) -> Run:
    try:
        run = read_run(out)
    except InputError as error:
        raise InputError(f"{error} {_AFRESH}") from None
    if run.header.command != "sweep":
        raise InputError(f"{out}: this run is no sweep. {_AFRESH}")
    if _essentials(parse_toml(run.header.config, out)) != _essentials(parse_toml(config, out)):
        raise InputError(f"{out}: this sweep was begun with another config. {_AFRESH}")
    return run


def _essentials(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _essentials(item) for key, item in value.items() if key not in _HARMLESS_KEYS}
    return [_essentials(item) for item in value] if isinstance(value, list) else value


def _rows_so_far(saved: Run, header: RunHeader, plan: SweepPlan, out: Path) -> list[Row]:
    """Only if what is saved is the start of this plan."""

    def is_planned(row: Row, point: Point) -> bool:
        return (
            (row.label, row.frequency_hz) == (plan.codebook.ids[point.codeword], point.frequency_hz)
            and dict(row.position) == point.position
            and row.states is not None
            and np.array_equal(row.states, plan.codebook.states[point.codeword])
            and None not in row.receivers
        )

    fits = all(is_planned(row, plan[number]) for number, row in enumerate(saved.rows))
    # A pattern file may be named by another path; its content was compared above.
    then, now = ((h.tiles, h.seed, h.options | {"patterns": None}) for h in (saved.header, header))
    if not fits or len(saved.rows) > len(plan) or then != now:
        raise InputError(f"{out}: this sweep was begun with other patterns or options. {_AFRESH}")
    return saved.rows
