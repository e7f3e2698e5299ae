"""The work of `irsctl sweep`."""

import os
import secrets
import signal
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import typer

from irsctl.cli.file_options import numbers, place
from irsctl.cli.output import pattern_picture, print_json, progress, warn_of_retry
from irsctl.config.bench import BenchConfig, load_bench
from irsctl.config.toml import parse_toml
from irsctl.control.bench import Bench
from irsctl.control.retrying import retrying
from irsctl.core.layout import Layout
from irsctl.core.steering import steer, toward
from irsctl.core.units import to_db
from irsctl.errors import DeviceError, InputError, IrsctlError
from irsctl.estimate.base import Probe
from irsctl.files.patterns import Codebook, read_patterns, tiles_of
from irsctl.files.patterns.codebook import check_size
from irsctl.files.runs import Run, RunHeader, RunWriter, read_run
from irsctl.files.sweeps import MOST_CODEWORDS, mean_power_dbm
from irsctl.files.text import printable, read_text

# These may change between two parts of a sweep, as when a board comes back on another port.
_HARMLESS_KEYS = ("port", "resource", "endpoint", "host", "timeout_s", "control", "daemon")
_AFRESH = "Choose another name, or add --force to start again."


def sweep(
    path: Path,
    out: Path,
    options: dict[str, Any],
    seed: int | None,
    *,
    apply: bool,
    force: bool,
    as_json: bool,
) -> None:
    config, text = load_bench(path), read_text(path)
    saved = _saved(out, text) if os.path.exists(out) and not force else None
    if seed is None and "random" in options:
        seed = saved.header.seed if saved else config.control.seed
        seed = secrets.randbelow(2**32) if seed is None else seed

    with Bench(config) as bench:
        codebook = _codebook(bench.layout, options, seed)
        header = RunHeader("sweep", text, tiles_of(bench.layout), seed, options)
        plan = np.tile(np.arange(len(codebook)), options["repeats"])
        powers = _powers_so_far(saved, header, codebook, plan, out) if saved else []
        resumed, start = len(powers), bench.problem().first_probe
        with RunWriter(out, header, overwrite=force, resume=saved is not None) as run:
            _measure(bench, run, codebook, plan, powers, start, out)
            result = _result(config, codebook, mean_power_dbm(np.array(powers), plan), len(plan))
            if saved is None or saved.result is None or resumed < len(plan):
                run.finish(result)
        left = Probe(result["states"], start.beam) if apply else start
        retrying(bench, partial(bench.apply, left), warn_of_retry)

    if as_json:
        print_json(result | {"resumed": resumed, "seed": seed, "file": str(out)})
        return
    print(pattern_picture(result["states"].tolist(), header.tiles))
    print(
        f"Best of {len(codebook)}: {printable(result['codeword'])}, {result['power_dbm']:.2f} dBm."
    )
    print(
        f"{len(plan)} readings are in {out}"
        + f", {resumed} of them from before" * (resumed > 0)
        + "."
    )


def _measure(
    bench: Bench,
    run: RunWriter,
    codebook: Codebook,
    plan: np.ndarray,
    powers: list[float],
    start: Probe,
    out: Path,
) -> None:
    """Appends to `powers`. Whatever stops the sweep, the starting pattern goes back on."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress("Sweeping", len(plan) - len(powers)) as advance:
            for codeword in plan[len(powers) :]:
                probe = Probe(codebook.states[codeword], start.beam)
                reading = retrying(bench, partial(bench.take, probe), warn_of_retry)
                run.add(probe.states, reading, probe.beam, label=codebook.ids[codeword])
                powers.append(to_db(probe.power_mw(reading)))
                advance(f"{powers[-1]:.1f} dBm")
    except (IrsctlError, KeyboardInterrupt) as error:
        with suppress(DeviceError):
            bench.apply(start)
        saved = f"{len(powers)} of {len(plan)} readings are in {out}. The same command resumes."
        if isinstance(error, IrsctlError):
            raise error.noting(saved) from None
        print(f"irsctl: interrupted. {saved}", file=sys.stderr)
        raise typer.Exit(128 + signal.SIGINT) from None


def _result(
    config: BenchConfig, codebook: Codebook, power_dbm: np.ndarray, readings: int
) -> dict[str, Any]:
    best = int(power_dbm.argmax() if config.control.goal == "maximize" else power_dbm.argmin())
    return {
        "codeword": codebook.ids[best],
        "states": codebook.states[best],
        "power_dbm": float(power_dbm[best]),
        "probes": readings,
    }


def _codebook(layout: Layout, options: dict[str, Any], seed: int | None) -> Codebook:
    tiles = tiles_of(layout)

    def check(codewords: int) -> None:
        if codewords * options["repeats"] > MOST_CODEWORDS:
            raise InputError(f"too many readings for one sweep; the limit is {MOST_CODEWORDS:,}.")
        # The run must stay small enough to be read back.
        check_size(2 * codewords * options["repeats"] * layout.elements, "the sweep")

    if "patterns" in options:
        codebook = read_patterns(Path(options["patterns"]), tiles)
        check(len(codebook))
        return codebook
    if "random" in options:
        check(options["random"])
        shape = (options["random"], layout.elements)
        rng = np.random.default_rng(seed)
        return Codebook.of(rng.integers(layout.state_counts, size=shape, dtype=np.uint8), tiles)
    azimuths, elevations = (
        _angles(options.get(n, "0"), f"--{n}") for n in ("azimuth", "elevation")
    )
    check(len(azimuths) * len(elevations))
    source_m = place(options["from"], "--from")
    ways = [(azimuth, elevation) for azimuth in azimuths for elevation in elevations]
    with progress("Steering", len(ways)) as advance:
        states = []
        for way in ways:
            states.append(steer(layout, source_m, toward(*way)))
            advance("")
    labels = [f"{azimuth:g}° ; {elevation:g}°" for azimuth, elevation in ways]
    return Codebook(tiles, np.array(states), labels, [""] * len(ways))


def _angles(text: str, option: str) -> np.ndarray:
    values = numbers(text, option, ":")
    if len(values) not in (1, 3) or max(map(abs, values[:2])) > 90:
        raise InputError(f"{option} takes an angle or FIRST:LAST:STEP, from -90 to 90 degrees.")
    first, last, step = values if len(values) == 3 else (values[0], values[0], 1.0)
    if abs(step) < 0.01:
        raise InputError(f"{option}: the step must be at least 0.01 degrees.")
    steps = np.arange(int(abs((last - first) / step) + 1e-9) + 1)
    return np.asarray(np.round(first + np.copysign(step, last - first) * steps, 6) + 0.0)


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


def _powers_so_far(
    saved: Run, header: RunHeader, codebook: Codebook, plan: np.ndarray, out: Path
) -> list[float]:
    """Only if what is saved is the start of this plan."""
    fits = all(
        row.label == codebook.ids[codeword]
        and row.states is not None
        and np.array_equal(row.states, codebook.states[codeword])
        for row, codeword in zip(saved.rows, plan, strict=False)
    )
    # A pattern file may be named by another path; its content was compared above.
    then, now = ((h.tiles, h.seed, h.options | {"patterns": None}) for h in (saved.header, header))
    if not fits or len(saved.rows) > len(plan) or then != now:
        raise InputError(f"{out}: this sweep was begun with other patterns or options. {_AFRESH}")
    return [row.power_dbm for row in saved.rows]
