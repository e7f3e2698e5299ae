"""`irsctl.optimize`: find the best pattern once, and leave it on the devices."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.control.acquisition import Acquisition, Outcome
from irsctl.control.bench import Bench, ReceiverError
from irsctl.control.events import outcome_event
from irsctl.control.lookahead import looking_ahead
from irsctl.control.receivers import idle_keys
from irsctl.control.run_loop import run_loop
from irsctl.control.single_run import SingleRun
from irsctl.core.arrays import Complexes, Floats, States
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.methods import METHODS, Factory, Method, load_method, method_name
from irsctl.experiments.job import (
    Advance,
    BenchLike,
    Figures,
    Monitor,
    PathLike,
    Result,
    config_of,
    opened,
    outputs,
    overridden,
)
from irsctl.experiments.replay import Replayed, optimize_replay
from irsctl.experiments.statistics import figures
from irsctl.files.patterns import tiles_of
from irsctl.files.runs import RunHeader, RunWriter
from irsctl.files.statistics import SavedStatistics, write_statistics
from irsctl.files.text import read_text


@dataclass(frozen=True, eq=False)
class MeasuredReceiver(Result):
    name: str
    role: str
    power_dbm: float | None
    start_power_dbm: float | None
    statistics: Figures
    frequencies_hz: tuple[float, ...] | None
    spectrum_dbm: Floats | None
    start_spectrum_dbm: Floats | None
    """These three are None unless it sends a trace."""


@dataclass(frozen=True, eq=False)
class Optimized(Result):
    states: States
    probes: int
    power_dbm: float
    beam: Complexes
    start_power_dbm: float
    gain_db: float | None
    """Of the score. None where it is unverified."""
    uniform_power_dbm: float | None
    gain_over_uniform_db: float | None
    score_db: float
    start_score_db: float
    improved: bool
    verdict: str
    cause: str | None
    surface_matters: bool | None
    phase_step_rad: tuple[float, float] | None
    rician_k: float | None
    statistics: Figures
    receivers: list[MeasuredReceiver]
    failed_readings: int
    method: str
    seed: int | None
    interrupted: bool
    message: str
    tiles: list[tuple[int, int, int]] = field(repr=False)

    @property
    def probe(self) -> Probe:
        """The pattern with its beam, as `Bench.take` takes them."""
        return Probe(self.states, self.beam)


def optimize(
    bench: BenchLike,
    probes: int | None = None,
    seed: int | None = None,
    method: Method | None = None,
    *,
    record: PathLike | None = None,
    statistics: PathLike | None = None,
    force: bool = False,
    monitor: Monitor | None = None,
) -> Optimized | Replayed:
    """Search, verify, and leave the best known pattern on the devices, whatever ends the run.

    `bench` is a config's path or an open bench. `probes`, `seed` and `method` override `[control]`.
    `record` saves every reading, and `statistics` what was learned; `force` replaces such files.
    """
    config, monitor = config_of(bench), monitor or Monitor()
    named = method if isinstance(method, str) else None
    control = overridden(config.control, probes=probes, seed=seed, method=named)
    method = control.method if named or method is None else method
    record, statistics = outputs(monitor, force, record=record, statistics=statistics)
    if config.replay:
        if statistics:
            raise InputError("--statistics needs a surface, and a replay has only codewords.")
        return optimize_replay(config, control, method, record, force, monitor)

    with ExitStack() as stack:
        # A built-in method is imported while the devices open. A broken plug-in opens none.
        with ThreadPoolExecutor(1) as importer:
            loading = importer.submit(load_method, method) if method in list(METHODS) else None
            factory = None if loading else load_method(method)
            devices = stack.enter_context(opened(bench if isinstance(bench, Bench) else config))
            problem = devices.problem(probe_budget(devices, control.probes))
        factory = loading.result() if loading else factory
        assert factory is not None
        for warning in idle_keys(config, problem):
            monitor.warn(warning)
        rng = np.random.default_rng(control.seed)
        ahead = stack.enter_context(looking_ahead(factory, rng))
        search = _Search(SingleRun(devices, monitor.retrying), problem, rng, ahead, monitor)
        if record:
            given = {"probes": control.probes, "method": method_name(method)}
            options = {flag: value for flag, value in given.items() if value is not None}
            tiles = tiles_of(problem.layout)
            header = RunHeader("optimize", read_text(config.path), tiles, control.seed, options)
            writer = RunWriter(record, header, overwrite=force, problem=problem)
            search.writer = stack.enter_context(writer)
        outcome = search.run()
        result = _result(search, problem, outcome, method, control)
        if search.writer:
            search.writer.finish(result.to_json())
    if statistics and (saved := SavedStatistics.of(problem, outcome.estimate, outcome.probe)):
        write_statistics(statistics, saved, overwrite=force)
    elif statistics:
        monitor.warn(
            f"--statistics: {statistics} was not written, because method {result.method!r} made "
            "no model of the link."
        )
    return result


def probe_budget(bench: Bench, readings: int | None) -> int | None:
    """What `discard` drops counts as readings: the instrument was asked for them."""
    each = readings_a_probe(bench)
    if readings is not None and readings < each:
        raise InputError(
            f"with [receiver] discard, one probe takes {each} readings, "
            f"and only {readings} are allowed."
        )
    return readings and readings // each


def readings_a_probe(bench: Bench) -> int:
    return 1 + max(receiver.keys.discard for receiver in bench.config.receivers)


def take_for(acquisition: Acquisition, run: SingleRun, probe: Probe) -> Reading | None:
    """A reading that fails counts against the budget, and may so end the search or the run."""
    purpose = acquisition.purpose

    def lose() -> bool:
        acquisition.lose_reading()
        return acquisition.done or acquisition.purpose != purpose

    return run.take_or_give_up(probe, lose)


class _Search:
    def __init__(
        self,
        steps: SingleRun,
        problem: Problem,
        rng: np.random.Generator,
        method: Factory,
        monitor: Monitor,
    ) -> None:
        self.steps, self.monitor, self._problem = steps, monitor, problem
        self.writer: RunWriter | None = None
        self._acquisition = Acquisition(problem, rng.spawn(1)[0], method)
        self._outcome: Outcome | None = None

    def run(self) -> Outcome:
        acquisition, monitor = self._acquisition, self.monitor
        with (
            monitor.progress("Probing", self._problem.budget) as advance,
            self.steps.leaving(self._best_known, self.what_stays),
        ):
            run_loop(acquisition, lambda probe: self._take(probe, advance), self._must_stop)
            if not acquisition.done:
                acquisition.conclude()
                run_loop(acquisition, lambda probe: self._take(probe, advance))
            if acquisition.purpose == "baseline":
                assert self.steps.last_failure is not None
                raise self.steps.last_failure
        assert self._outcome is not None
        return self._outcome

    def what_stays(self) -> str:
        outcome = self._outcome
        if outcome is None or outcome.probe.same_as(self._problem.first_probe):
            return "The starting pattern is back on the surface."
        gain = "unverified" if outcome.gain_db is None else f"{outcome.gain_db:+.1f} dB"
        return f"The best pattern of {outcome.probes} readings ({gain}) is in place."

    def _must_stop(self) -> bool:
        return self.monitor.stop_requested and self._acquisition.purpose != "baseline"

    def _best_known(self) -> Probe:
        if self._acquisition.purpose == "baseline":
            return self._problem.first_probe
        outcome = self._acquisition.outcome()
        self._outcome = replace(outcome, probes=outcome.probes * readings_a_probe(self.steps.bench))
        return outcome.probe

    def _take(self, probe: Probe, advance: Advance) -> Reading | None:
        purpose = self._acquisition.purpose
        try:
            reading = take_for(self._acquisition, self.steps, probe)
        except ReceiverError as error:
            if self.writer and any(error.readings):
                with suppress(InputError):  # the receiver's failure is the one to report
                    partial = Reading(math.nan, receivers=error.readings)
                    self.writer.add(probe.states, partial, probe.beam, purpose=purpose)
            raise
        if self.writer and reading:
            self.writer.add(probe.states, reading, probe.beam, purpose=purpose)
        best_dbm = self._acquisition.best_reading_dbm
        unit = "dB" if len(self._problem.receivers) > 1 else "dBm"
        advance("" if best_dbm is None else f"best {best_dbm:.1f} {unit}")
        return reading


def _result(
    search: _Search, problem: Problem, outcome: Outcome, method: Method, control: ControlConfig
) -> Optimized:
    now, start = outcome.levels, outcome.start_levels
    assert now is not None and now.served_dbm is not None and now.score_db is not None
    assert start is not None and start.served_dbm is not None and start.score_db is not None
    statistics, own_statistics = figures(problem, outcome.estimate, outcome.probe)
    receivers = []
    for number, receiver in enumerate(search.steps.bench.config.receivers):
        band_hz = problem.receivers[number].frequencies_hz if problem.receivers else ()
        receivers.append(
            MeasuredReceiver(
                receiver.short_name,
                "avoid" if problem.scoring.receivers[number].avoid else "serve",
                now.receivers_dbm[number],
                start.receivers_dbm[number],
                own_statistics[number],
                band_hz or None,
                now.spectra_dbm[number] if band_hz else None,
                start.spectra_dbm[number] if band_hz else None,
            )
        )
    # Beside an avoided receiver, the uniform surface's figure is a score and no power.
    is_a_power = len(set(problem.scoring.avoided)) == 1
    return Optimized(
        states=outcome.probe.states,
        probes=outcome.probes,
        power_dbm=now.served_dbm,
        beam=outcome.probe.beam.astype(np.complex128),
        start_power_dbm=start.served_dbm,
        gain_db=outcome.gain_db,
        uniform_power_dbm=outcome.uniform_power_dbm if is_a_power else None,
        gain_over_uniform_db=outcome.gain_over_uniform_db,
        score_db=now.score_db,
        start_score_db=start.score_db,
        improved=outcome.improved,
        verdict=outcome.verdict,
        cause=outcome.cause,
        surface_matters=outcome.estimate.surface_matters,
        phase_step_rad=statistics.phase_step_rad,
        rician_k=statistics.rician_k,
        statistics=statistics,
        receivers=receivers,
        failed_readings=search.steps.failed_readings,
        method=method_name(method),
        seed=control.seed,
        interrupted=search.monitor.stop_requested,
        message=outcome_event(outcome).message,
        tiles=tiles_of(problem.layout),
    )
