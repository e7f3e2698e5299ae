"""The work of `irsctl optimize`: run once, and say what came of it."""

import secrets
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import typer

from irsctl.cli.output import pattern_picture, print_json, progress, warn, warn_of_retry
from irsctl.config.bench import load_bench
from irsctl.config.control import ControlConfig
from irsctl.config.reading import validate
from irsctl.control.acquisition import Outcome
from irsctl.control.bench import Bench
from irsctl.control.events import outcome_event
from irsctl.control.single_run import SingleRun
from irsctl.devices import Reading
from irsctl.errors import DeviceError, IrsctlError
from irsctl.estimate.base import Probe, Problem
from irsctl.files.atomic import check_writable
from irsctl.files.patterns import tiles_of
from irsctl.files.runs import RunHeader, RunWriter
from irsctl.files.text import read_text


def optimize(
    path: Path, options: dict[str, Any], record: Path | None, force: bool, as_json: bool
) -> None:
    """`options` override the keys of `[control]`."""
    config = load_bench(path)
    keys = {"seed": secrets.randbelow(2**32)} | config.control.model_dump(exclude_none=True)
    control = validate(ControlConfig, keys | options, "the command line")
    if config.replay:
        from irsctl.cli.replaying import optimize_replay

        optimize_replay(config, control, record, force, as_json)
        return
    if record:
        check_writable(record, overwrite=force)

    with ExitStack() as stack:
        bench = stack.enter_context(Bench(config))
        problem, writer = bench.problem(control.probes), None
        if record:
            flags = {"probes": control.probes, "method": control.method}
            given = {flag: value for flag, value in flags.items() if value is not None}
            tiles = tiles_of(bench.layout)
            header = RunHeader("optimize", read_text(path), tiles, control.seed, given)
            writer = stack.enter_context(RunWriter(record, header, overwrite=force))
        run, outcome, caught = _run(bench, problem, control, writer)
        summary = _summary(run, outcome, control) | {"interrupted": bool(caught)}
        if writer:
            writer.finish(summary)

    if as_json:
        print_json(summary)
    else:
        _show(outcome, problem, control)
    if caught:
        name = signal.Signals(caught[0]).name
        print(f"irsctl: {name} cut the search short. {_left(outcome)}", file=sys.stderr)
        raise typer.Exit(128 + caught[0])
    if as_json and not outcome.improved:
        warn(outcome_event(outcome).message)


def _run(
    bench: Bench, problem: Problem, control: ControlConfig, writer: RunWriter | None
) -> tuple[SingleRun, Outcome, list[int]]:
    """Whatever ends the search, the best that it found goes on the devices."""
    with progress("Probing", control.probes) as advance:

        def on_reading(probe: Probe, reading: Reading, purpose: str) -> None:
            if writer:
                writer.add(probe.states, reading, probe.beam, purpose=purpose)
            advance(f"best {run.top_dbm:.1f} dBm")

        rng = np.random.default_rng(control.seed)
        run = SingleRun(bench, problem, rng, control.method, on_reading, warn_of_retry)
        with _stopping_on_signals(run) as caught:
            failure = None
            try:
                run.search()
            except IrsctlError as error:
                failure = error
            outcome = run.outcome()
            try:
                run.leave(outcome.probe if outcome else problem.first_probe)
            except DeviceError as error:
                raise DeviceError(
                    f"{failure or error}\nNo result could be written after {run.readings} "
                    "readings, so the surface may still hold a probe."
                ) from error
    if failure is not None:
        raise failure.noting(_left(outcome))
    if outcome is None:
        raise typer.Exit(128 + caught[0])
    return run, outcome, caught


@contextmanager
def _stopping_on_signals(run: SingleRun) -> Iterator[list[int]]:
    """A first signal ends the search between two readings; a second acts as it always does."""
    caught: list[int] = []
    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def stop(number: int, _frame: object) -> None:
        caught.append(number)
        run.stop_requested = True
        restore()

    for number in previous:
        signal.signal(number, stop)
    try:
        yield caught
    finally:
        restore()


def _left(outcome: Outcome | None) -> str:
    if outcome is None or not outcome.improved:
        return "The starting pattern is back on the surface."
    return f"The best pattern of {outcome.probes} readings ({outcome.gain_db:+.1f} dB) is in place."


def _summary(run: SingleRun, outcome: Outcome, control: ControlConfig) -> dict[str, Any]:
    return {
        "states": outcome.probe.states,
        "probes": outcome.probes,
        "power_dbm": outcome.power_dbm,
        "beam": outcome.probe.beam.astype(np.complex128),
        "start_power_dbm": outcome.start_power_dbm,
        "gain_db": outcome.gain_db,
        "improved": outcome.improved,
        "surface_matters": outcome.estimate.surface_matters,
        "phase_step_rad": outcome.estimate.phase_step_rad,
        "rician_k": outcome.estimate.rician_k,
        "failed_readings": run.failed_readings,
        "method": control.method,
        "seed": control.seed,
    }


def _show(outcome: Outcome, problem: Problem, control: ControlConfig) -> None:
    print(pattern_picture(outcome.probe.states.tolist(), tiles_of(problem.layout)))
    print(outcome_event(outcome).message)
    if problem.antennas > 1:
        weights = (f"{abs(w):.2f} at {np.angle(w, deg=True):.0f} deg" for w in outcome.probe.beam)
        print(f"Beam: {', '.join(weights)}")
    print(f"Method {control.method}, seed {control.seed}.")
