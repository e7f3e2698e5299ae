"""`irsctl-sim benchmark solver`."""

from typing import Annotated, Any

import typer

from irsctl.cli.options import JsonOption


def command(
    elements: Annotated[
        list[int] | None,
        typer.Option(
            min=1, max=2**20, help="Repeatable. By default, five sizes from 16 to 65,536."
        ),
    ] = None,
    peer: Annotated[
        list[str] | None,
        typer.Option(help="alternating, pymanopt or sdr. Repeatable. By default, all."),
    ] = None,
    problems: Annotated[int, typer.Option(min=1, help="Random links of each size.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other links.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """The exact solver's time and objective, beside Algorithm 1, pymanopt and SDR."""
    from functools import partial
    from importlib import import_module

    from irsctl.cli.output import print_json
    from irsctl_sim.choices import chosen
    from irsctl_sim.jobs import run_jobs
    from irsctl_sim.paper.peers import require
    from irsctl_sim.paper.speed import GROWTH_SIZES, PEERS, compare, growth

    peers = chosen("--peer", peer or PEERS, PEERS)
    for name, package in (("pymanopt", "pymanopt"), ("sdr", "cvxpy")):
        if name in peers:
            require(package, or_else="add --peer alternating")
            import_module(package)  # now, so that it is not timed
    sizes = elements or [16, 128, 1_024, 8_192, 65_536]
    jobs = [partial(compare, size, problems, peers, seed) for size in sizes]
    jobs.append(partial(growth, [size for size in GROWTH_SIZES if size <= max(sizes)], seed))
    *compared, grown = run_jobs("Solving", jobs, workers=1)
    rows = [row for size in compared for row in size]
    if as_json:
        print_json({"seed": seed, "methods": rows, "growth": grown})
    else:
        _print_tables(rows, grown)


def _print_tables(rows: list[dict[str, Any]], grown: list[dict[str, Any]]) -> None:
    from irsctl_sim.tables import print_table

    print_table(
        "Median time with set-up, and mean SNR lost against the exact design: least / mean / most",
        ("elements", "method", "time", "× exact", "loss, dB"),
        (
            (
                f"{row['elements']:,}",
                row["method"],
                _duration(row["time_s"]),
                f"{row['times_exact']:,.1f}",
                " / ".join(f"{round(db, 3) + 0:.3f}" for db in row.get("loss_db", {}).values()),
            )
            for row in rows
        ),
    )
    if grown:
        print_table(
            "Ten times the elements",
            ("elements", "method", "time", "× the last", "memory, KiB", "× the last"),
            (
                (
                    f"{row['elements']:,}",
                    row["method"],
                    _duration(row["time_s"]),
                    f"{row['time_growth']:.1f}" if "time_growth" in row else "",
                    f"{row['memory_bytes'] / 1024:,.0f}",
                    f"{row['memory_growth']:.1f}" if "memory_growth" in row else "",
                )
                for row in grown
            ),
        )


def _duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"
