"""`irsctl.optimize`: find the best pattern once, and leave it on the devices."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.control.acquisition import Acquisition, Outcome
from irsctl.control.bench import Bench, ReceiverError
from irsctl.control.lookahead import looking_ahead, switching_often
from irsctl.control.receivers import idle_keys
from irsctl.control.run_loop import run_loop
from irsctl.control.single_run import SingleRun
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.methods import METHODS, Factory, Method, load_method, method_name
from irsctl.experiments.job import (
    Advance,
    BenchLike,
    Monitor,
    PathLike,
    config_of,
    opened,
    outputs,
    overridden,
)
from irsctl.files.text import read_text

if TYPE_CHECKING:
    from irsctl.experiments.optimized import Optimized
    from irsctl.experiments.replay import Replayed
    from irsctl.files.runs import RunWriter

_NEEDED_LATER = (
    "scipy.linalg",
    "scipy.fft",
    "irsctl.experiments.optimized",
    "irsctl.calibration.advice",
)
"""These take as long to import as a dozen probes, so they load while the first ones are read."""
_KEPT_FOR_ADVICE = 256
"""The latest readings: more than `calibration_advice` looks at."""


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
) -> "Optimized | Replayed":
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
        from irsctl.experiments.replay import optimize_replay

        if statistics:
            raise InputError("--statistics needs a surface, and a replay has only codewords.")
        return optimize_replay(config, control, method, record, force, monitor)

    with ExitStack() as stack:
        importer = stack.enter_context(_importer())
        # A built-in method is imported while the devices open. A broken plug-in opens none.
        factory = None if method in list(METHODS) else load_method(method)
        loading = importer.submit(lambda: factory or load_method(method))
        devices = stack.enter_context(opened(bench if isinstance(bench, Bench) else config))
        problem = devices.problem(probe_budget(devices, control.probes))
        for warning in idle_keys(config, problem):
            monitor.warn(warning)
        rng, steps = np.random.default_rng(control.seed), SingleRun(devices, monitor.retrying)
        ahead = stack.enter_context(looking_ahead(loading.result(), rng))
        search = _Search(steps, problem, rng, ahead, monitor)
        if record:
            writer = _recorder(record, force, devices, problem, control, method_name(method))
            search.writer = stack.enter_context(writer)
        imports = [importer.submit(import_module, name) for name in _NEEDED_LATER]
        outcome = search.run()
        wait(imports)
        from irsctl.experiments.optimized import optimized

        advice = None if monitor.stop_requested else search.advice(outcome)
        result = optimized(
            steps,
            problem,
            outcome,
            method=method_name(method),
            seed=control.seed,
            interrupted=monitor.stop_requested,
            advice=advice,
        )
        if search.writer:
            search.writer.finish(result.to_json())
    if advice:
        monitor.warn(advice)
    if statistics:
        _save_statistics(statistics, force, problem, outcome, monitor)
    return result


@contextmanager
def _importer() -> Iterator[ThreadPoolExecutor]:
    importer = ThreadPoolExecutor(1, thread_name_prefix="irsctl-import")
    try:
        with switching_often():
            yield importer
    finally:
        importer.shutdown(cancel_futures=True)


def _recorder(
    path: Path, force: bool, bench: Bench, problem: Problem, control: ControlConfig, method: str
) -> "RunWriter":
    from irsctl.files.patterns import tiles_of
    from irsctl.files.runs import RunHeader, RunWriter

    options = control.model_dump(include={"probes"}, exclude_none=True) | {"method": method}
    config, tiles = read_text(bench.config.path), tiles_of(bench.layout)
    header = RunHeader("optimize", config, tiles, control.seed, options)
    return RunWriter(path, header, overwrite=force, problem=problem)


def _save_statistics(
    path: Path, force: bool, problem: Problem, outcome: Outcome, monitor: Monitor
) -> None:
    from irsctl.files.statistics import SavedStatistics, write_statistics

    if saved := SavedStatistics.of(problem, outcome.estimate, outcome.probe):
        write_statistics(path, saved, overwrite=force)
    else:
        monitor.warn(f"--statistics: {path} was not written: the method made no model of the link.")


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
        self.acquisition = Acquisition(problem, rng.spawn(1)[0], method)
        self._outcome: Outcome | None = None
        self._latest: deque[tuple[Probe, Reading]] = deque(maxlen=_KEPT_FOR_ADVICE)

    def run(self) -> Outcome:
        acquisition, monitor = self.acquisition, self.monitor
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

    def advice(self, outcome: Outcome) -> str | None:
        from irsctl.calibration.advice import calibration_advice

        return calibration_advice(self._problem, self._latest, outcome.estimate)

    def what_stays(self) -> str:
        outcome = self._outcome
        if outcome is None or outcome.probe.same_as(self._problem.first_probe):
            return "The starting pattern is back on the surface."
        gain = "unverified" if outcome.gain_db is None else f"{outcome.gain_db:+.1f} dB"
        return f"The best pattern of {outcome.probes} readings ({gain}) is in place."

    def _must_stop(self) -> bool:
        return self.monitor.stop_requested and self.acquisition.purpose != "baseline"

    def _best_known(self) -> Probe:
        if self.acquisition.purpose == "baseline":
            return self._problem.first_probe
        outcome = self.acquisition.outcome()
        self._outcome = replace(outcome, probes=outcome.probes * readings_a_probe(self.steps.bench))
        return outcome.probe

    def _take(self, probe: Probe, advance: Advance) -> Reading | None:
        purpose = self.acquisition.purpose
        try:
            reading = take_for(self.acquisition, self.steps, probe)
        except ReceiverError as error:
            if self.writer and self._latest and any(error.readings):
                with suppress(InputError):  # the receiver's failure is the one to report
                    last = self._latest[-1][1].receivers
                    partial = self._problem.combine(probe, error.readings, last)
                    self.writer.add(probe.states, partial, probe.beam, purpose=purpose)
            raise
        if reading:
            self._latest.append((probe, reading))
        if self.writer and reading:
            self.writer.add(probe.states, reading, probe.beam, purpose=purpose)
        best_dbm = self.acquisition.best_reading_dbm
        unit = "dB" if len(self._problem.receivers) > 1 else "dBm"
        advance("" if best_dbm is None else f"best {best_dbm:.1f} {unit}")
        return reading
