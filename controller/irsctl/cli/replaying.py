"""The work of `irsctl optimize` on a `[replay]` config."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from irsctl.cli.output import print_json, progress, warn
from irsctl.config.bench import BenchConfig
from irsctl.config.control import ControlConfig
from irsctl.control.replay import search_sweep
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.methods import DEFAULT_METHOD
from irsctl.files.powers import Unit
from irsctl.files.runs import RunHeader, RunWriter
from irsctl.files.sweeps import Sweep, read_sweep
from irsctl.files.text import printable, read_text


def load_replay(config: BenchConfig) -> Sweep:
    """The sweep that a `[replay]` config names. Its warnings are printed."""
    keys = config.replay
    assert keys is not None
    sweep = read_sweep(config.resolve(keys.file), keys.column, keys.unit and Unit(keys.unit))
    for warning in sweep.warnings:
        warn(warning)
    return sweep


def optimize_replay(
    config: BenchConfig, control: ControlConfig, record: Path | None, force: bool, as_json: bool
) -> None:
    if control.method not in (DEFAULT_METHOD, "random"):
        raise InputError(
            f"method {control.method!r} sets elements, and a replay has only codewords. "
            "Leave the method out, or use 'random'."
        )
    sweep, rng = load_replay(config), np.random.default_rng(control.seed)
    order = search_sweep(sweep, rng, control.goal, control.probes)
    if control.method == "random":
        order = iter(rng.permutation(len(sweep.labels))[: control.probes].tolist())
    elif sweep.angles_deg is None:
        warn("the labels hold no angles, such as `-30 ; 15`, so the search has little to go by.")

    with ExitStack() as stack:
        run = None
        if record is not None:
            options = control.model_dump(include={"probes", "method"}, exclude_none=True)
            header = RunHeader("optimize", read_text(config.path), [], control.seed, options)
            run = stack.enter_context(RunWriter(record, header, overwrite=force))
        read = []
        with progress("Probing", control.probes) as advance:
            for codeword in order:
                read.append(codeword)
                if run is not None:
                    run.add(None, Reading(sweep.power_dbm[codeword]), label=sweep.labels[codeword])
                advance("")
        best = (max if control.goal == "maximize" else min)(read, key=sweep.power_dbm.__getitem__)
        result = {
            "codeword": sweep.labels[best],
            "probes": len(read),
            "power_dbm": float(sweep.power_dbm[best]),
            "codewords": len(sweep.labels),
            "seed": control.seed,
        }
        if run is not None:
            run.finish(result)
    if as_json:
        print_json(result)
        return
    print(f"Codeword {printable(sweep.labels[best])} reads {result['power_dbm']:.2f} dBm.")
    print(f"Found in {len(read)} readings, of {len(sweep.labels)} codewords. Seed {control.seed}.")
