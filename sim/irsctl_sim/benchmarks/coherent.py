"""`irsctl-sim benchmark coherent`."""

from typing import Annotated

import typer

from irsctl.cli.options import JsonOption


def command(
    kind: Annotated[
        list[str] | None,
        typer.Option(help="paper (the default), a kind of bench, or all. Repeatable."),
    ] = None,
    budget: Annotated[
        list[int] | None,
        typer.Option(
            min=0, help="Probes; 0 lets it stop by itself. Repeatable. By default, 64 and 0."
        ),
    ] = None,
    benches: Annotated[int, typer.Option(min=1, help="Random benches of each kind.")] = 200,
    antennas: Annotated[
        int | None, typer.Option(min=1, max=64, help="By default, 8 for paper and 1 for the rest.")
    ] = None,
    wall: Annotated[int, typer.Option(min=1, max=8, help="Boards a side, except for paper.")] = 1,
    first_seed: Annotated[int, typer.Option(min=0, help="The first bench's seed.")] = 0,
    jobs: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Loss against the true statistics, for a network analyser or a channel sounder."""
    from functools import partial
    from itertools import product

    from irsctl.cli.output import print_json
    from irsctl_sim.choices import chosen
    from irsctl_sim.jobs import run_jobs
    from irsctl_sim.paper.probing import summary, trial
    from irsctl_sim.probing.summary import spread
    from irsctl_sim.tables import print_table
    from irsctl_sim.worlds.kinds import KINDS

    kinds = chosen("--kind", kind or ["paper"], ["paper", "all", *KINDS])
    rows = []
    for name, cap in product(["paper", *KINDS] if "all" in kinds else kinds, budget or (64, 0)):
        seeds = range(first_seed, first_seed + benches)
        trials = [partial(trial, name, antennas, wall, cap or None, seed) for seed in seeds]
        scores = run_jobs(f"{name}, {cap or 'any number of'} probes", trials, jobs)
        rows.append({"kind": name, "budget": cap or None, **summary(scores)})
    if as_json:
        print_json({"benches": benches, "first_seed": first_seed, "rows": rows})
        return
    print_table(
        f"Over {benches} benches: median / 90th percentile / worst",
        ("kind", "budget", "probes", "loss, dB", "FFT peak's, dB", "ridge's, dB", "ms a probe"),
        (
            (
                row["kind"],
                row["budget"] or "none",
                spread(row["probes"], 0),
                spread(row["loss_db"], 2),
                spread(row.get("fft_loss_db", {}), 2),
                spread(row.get("ridge_loss_db", {}), 1),
                f"{row['cpu_ms_per_probe']:.1f}",
            )
            for row in rows
        ),
    )
