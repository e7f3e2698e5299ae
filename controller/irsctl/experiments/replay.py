"""`irsctl.optimize` on a `[replay]` config."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irsctl.config.bench import BenchConfig
from irsctl.config.control import ControlConfig
from irsctl.control.replay import search_sweep
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.methods import DEFAULT_METHOD, Method, method_name
from irsctl.experiments.job import Monitor, Result
from irsctl.files.powers import Unit
from irsctl.files.runs import RunHeader, RunWriter
from irsctl.files.sweeps import Sweep, read_sweep
from irsctl.files.text import read_text


@dataclass(frozen=True, eq=False)
class Replayed(Result):
    codeword: str
    probes: int
    power_dbm: float
    codewords: int
    seed: int | None


def load_replay(config: BenchConfig, monitor: Monitor) -> Sweep:
    """The sweep that a `[replay]` config names."""
    keys = config.replay
    assert keys is not None
    sweep = read_sweep(config.resolve(keys.file), keys.column, keys.unit and Unit(keys.unit))
    for warning in sweep.warnings:
        monitor.warn(warning)
    return sweep


def optimize_replay(
    config: BenchConfig,
    control: ControlConfig,
    method: Method,
    record: Path | None,
    force: bool,
    monitor: Monitor,
) -> Replayed:
    if method not in (DEFAULT_METHOD, "random"):
        raise InputError(
            f"method {method_name(method)!r} sets elements, and a replay has only codewords. "
            "Leave the method out, or use 'random'."
        )
    sweep, rng = load_replay(config, monitor), np.random.default_rng(control.seed)
    if method == "random":
        read = rng.permutation(len(sweep.labels))[: control.probes].tolist()
    else:
        if sweep.angles_deg is None:
            monitor.warn(
                "the labels hold no angles, such as `-30 ; 15`, so the search has little to go by."
            )
        read = search_sweep(sweep, rng, control.goal, control.probes)
    best = (max if control.goal == "maximize" else min)(read, key=sweep.power_dbm.__getitem__)
    power_dbm = float(sweep.power_dbm[best])
    result = Replayed(sweep.labels[best], len(read), power_dbm, len(sweep.labels), control.seed)
    if record is not None:
        options = control.model_dump(include={"probes", "method"}, exclude_none=True)
        header = RunHeader("optimize", read_text(config.path), [], control.seed, options)
        with RunWriter(record, header, overwrite=force) as run:
            for codeword in read:
                run.add(None, Reading(sweep.power_dbm[codeword]), label=sweep.labels[codeword])
            run.finish(result.to_json())
    return result
