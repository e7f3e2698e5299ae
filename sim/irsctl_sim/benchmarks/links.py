"""`irsctl-sim benchmark links`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from irsctl.cli.options import JsonOption

_PARTS = ("quality", "cost", "wire")
# A probe's time varies little between benches.
_MOST_TIMED = 5


def command(
    data: Annotated[
        Path | None,
        typer.Option(help="Holds traced/rooms.npz. Without it, the rooms are random offices."),
    ] = None,
    part: Annotated[
        list[str] | None,
        typer.Option(
            help="quality, cost or wire (`irsctl optimize` against the emulators). Repeat it for "
            "several. By default, all but wire."
        ),
    ] = None,
    score: Annotated[
        list[str] | None,
        typer.Option(
            help="worst-of-three, contrast, band-mean, band-worst, channel-power or "
            "wideband-office. Repeatable. By default, all."
        ),
    ] = None,
    benches: Annotated[int, typer.Option(min=1, help="The most benches for each score.")] = 22,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other readings.")] = 0,
    jobs: Annotated[int, typer.Option(min=1, help="Processes to use, except for cost.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Several receivers and whole bands, beside flips of columns, rows and elements."""
    from irsctl.cli.output import print_json
    from irsctl_sim.choices import chosen
    from irsctl_sim.links import cost, quality

    parts = chosen("--part", part or _PARTS[:2], _PARTS)
    scores = chosen("--score", score or quality.CASES, quality.CASES)
    ways = [way for way in quality.WAYS if ("wire" if way == "wire" else "quality") in parts]
    result: dict[str, Any] = {"seed": seed, "rooms": "traced" if data else "offices"}
    if ways:
        result["quality"] = [quality.row(s, ways, data, benches, seed, jobs) for s in scores]
    if "cost" in parts:
        result["cost"] = cost.rows(range(seed, seed + min(benches, _MOST_TIMED)))
    if as_json:
        print_json(result)
    else:
        _show(result, {way: quality.WAYS[way] for way in ways})


def _show(result: dict[str, Any], ways: dict[str, str]) -> None:
    from irsctl_sim.probing.summary import spread
    from irsctl_sim.tables import print_table

    if ways:
        print_table(
            f"Rooms: {result['rooms']}. Loss of score in dB, median / 90th percentile / worst",
            ["score", "benches", "probes", *ways.values()],
            (
                [row["title"], row["benches"], row["probes"]]
                + [spread(row["loss_db"].get(way, {})) for way in ways]
                for row in result["quality"]
            ),
        )
    if "cost" in result:
        keys = ("cpu_ms_a_probe", "times_one", "slowest_probe_ms", "peak_mib", "memory_times_one")
        print_table(
            "The controller's computing, over a search of 128 probes",
            ["bench", "CPU ms a probe", "× one", "slowest probe, ms", "peak MiB", "× one"],
            ([row["bench"], *(f"{row[key]:.1f}" for key in keys)] for row in result["cost"]),
        )
