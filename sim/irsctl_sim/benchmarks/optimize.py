"""`irsctl-sim benchmark optimize`."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Annotated, Any

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json, progress
from irsctl.errors import IrsctlError

_READING_S = 0.0225
"""As long as the emulated board takes for an update."""


def command(
    probes: Annotated[int, typer.Option(min=4, max=4096, help="Readings a run.")] = 64,
    rounds: Annotated[int, typer.Option(min=1, max=100, help="Runs on each link.")] = 5,
    as_json: JsonOption = False,
) -> None:
    """Time a whole `irsctl optimize` process, beside its devices' own time."""
    from irsctl_sim.bare_loops import LINKS
    from irsctl_sim.tables import print_table

    with progress("Timing", len(LINKS) * rounds) as advance:
        rows = [_compare(link, probes, rounds, advance) for link in LINKS]
    if as_json:
        print_json({"links": rows, "ratio": max(row["ratio"] for row in rows)})
        return
    print_table(
        f"Seconds for {probes} readings: medians of {rounds} runs",
        ["link", "devices alone", "irsctl optimize", "ratio", "slowest run"],
        (
            [row["link"], *(f"{row[k]:.2f}" for k in ("devices_s", "irsctl_s", "ratio", "worst"))]
            for row in rows
        ),
    )


def _compare(link: str, probes: int, rounds: int, advance: Callable[[str], None]) -> dict[str, Any]:
    """The two take turns on one emulator, so that a change in load meets both."""
    import numpy as np

    from irsctl.config.bench import load_bench
    from irsctl_sim.bare_loops import LINKS, bare_loop
    from irsctl_sim.children import running

    # The last pattern is uniform, so that every search starts as on a board just switched on.
    patterns = list(np.random.default_rng(0).integers(2, size=(probes, 256), dtype=np.uint8))
    patterns[-1][:] = 0
    devices_s, irsctl_s = [], []
    with (
        tempfile.TemporaryDirectory(prefix="irsctl-optimize-") as folder,
        running(
            "irsctl-sim",
            *("bench", "--out", Path(folder, "bench.toml"), *LINKS[link]),
            *("--paced", "--reading-s", _READING_S),
        ) as emulator,
    ):
        config = load_bench(emulator["bench"])
        for seed in range(rounds):
            with bare_loop(link, config, patterns) as take:
                take(0)  # connections are made on first use
                started = time.perf_counter()
                for index in range(probes):
                    take(index)
                probe_s = (time.perf_counter() - started) / probes
            took_s, readings = _optimize(config.path, probes, seed)
            devices_s.append(probe_s * readings)
            irsctl_s.append(took_s)
            advance(link)
    ratios = [ours / theirs for ours, theirs in zip(irsctl_s, devices_s, strict=True)]
    return {
        "link": link,
        "devices_s": median(devices_s),
        "irsctl_s": median(irsctl_s),
        "ratio": median(ratios),
        "worst": max(ratios),
    }


def _optimize(bench: Path, probes: int, seed: int) -> tuple[float, int]:
    """The seconds from the start of the process to its end, and the readings that it took."""
    program = [sys.executable, "-c", "from irsctl.cli import main; main()"]
    words = ["optimize", str(bench), "--probes", str(probes), "--seed", str(seed), "--json"]
    started = time.perf_counter()
    done = subprocess.run([*program, *words], capture_output=True, text=True, errors="replace")
    took_s = time.perf_counter() - started
    if done.returncode:
        raise IrsctlError(f"`irsctl optimize` failed. {done.stderr.strip()}")
    return took_s, json.loads(done.stdout)["probes"]
