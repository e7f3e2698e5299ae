"""`irsctl-sim benchmark loop`."""

import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from statistics import median
from typing import Annotated, Any

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json, progress

_ROUNDS = 10
"""The two loops take turns this often, so that a change in load meets both."""
_MOST_OVERHEAD = 0.10
"""For `target_met`, a key that scripts read."""


def command(
    probes: Annotated[
        int, typer.Option(min=_ROUNDS, max=100_000, help="For each loop on each link.")
    ] = 200,
    as_json: JsonOption = False,
) -> None:
    """Probes a second over serial and ZMQ, beside bare loops that make the same exchanges."""
    from irsctl_sim.bare_loops import LINKS
    from irsctl_sim.tables import print_table

    with progress("Timing", 2 * len(LINKS) * _ROUNDS) as advance:
        rows = [
            _compare(link, paced, probes // _ROUNDS, advance)
            for paced, link in product((True, False), LINKS)
        ]
    worst = max(row["overhead"] for row in rows if row["paced"])
    if as_json:
        print_json({"links": rows, "paced_overhead": worst, "target_met": worst < _MOST_OVERHEAD})
        return
    print_table(
        "Probes a second, from the median time of a probe",
        ["link", "board", "bare loop", "irsctl", "added, ms", "added"],
        (
            [
                row["link"],
                "paced" if row["paced"] else "instant",
                f"{row['bare_probes_s']:.1f}",
                f"{row['irsctl_probes_s']:.1f}",
                f"{1000 * row['added_s']:.2f}",
                f"{row['overhead']:.1%}",
            ]
            for row in rows
        ),
    )
    print(f"On a board-paced link irsctl adds {worst:.1%}.")


def _compare(link: str, paced: bool, count: int, advance: Callable[[str], None]) -> dict[str, Any]:
    import numpy as np

    from irsctl.config.bench import load_bench
    from irsctl.control.bench import Bench
    from irsctl.estimate.base import Probe
    from irsctl_sim.bare_loops import LINKS, bare_loop
    from irsctl_sim.children import running

    patterns = list(np.random.default_rng(0).integers(2, size=(count, 256), dtype=np.uint8))
    # A reading is instant, so that an instrument's time does not dilute the overhead.
    options = [*LINKS[link], *["--paced"] * paced, "--reading-s", 0]
    bare_s: list[float] = []
    irsctl_s: list[float] = []
    with (
        tempfile.TemporaryDirectory(prefix="irsctl-loop-") as folder,
        running("irsctl-sim", "bench", "--out", Path(folder, "bench.toml"), *options) as emulator,
    ):
        config = load_bench(emulator["bench"])
        for _ in range(_ROUNDS):
            with bare_loop(link, config, patterns) as take:
                bare_s += _timed(take, count)
            with Bench(config) as bench:
                irsctl_s += _timed(lambda index: bench.take(Probe(patterns[index])), count)
            advance(link)
    bare, irsctl = median(bare_s), median(irsctl_s)
    return {
        "link": link,
        "paced": paced,
        "bare_probes_s": 1 / bare,
        "irsctl_probes_s": 1 / irsctl,
        "added_s": irsctl - bare,
        "overhead": irsctl / bare - 1,
    }


def _timed(take: Callable[[int], object], count: int) -> list[float]:
    take(0)  # connections are made on first use
    durations = []
    for index in range(count):
        started = time.perf_counter()
        take(index)
        durations.append(time.perf_counter() - started)
    return durations
