"""`irsctl-sim benchmark calibration`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from irsctl.cli.options import JsonOption

if TYPE_CHECKING:
    from irsctl_sim.calibrating import Trial

_DEFAULT_BUILDS = ("as-declared", "gray", "varactor", "serpentine", "blocks")


def command(
    build: Annotated[
        list[str] | None,
        typer.Option(
            help=f"A kind of board. Repeatable. By default, {', '.join(_DEFAULT_BUILDS)}."
        ),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(help="The kind of room in which it is calibrated. Repeatable; office."),
    ] = None,
    coherent: Annotated[
        bool, typer.Option("--coherent", help="Calibrate from complex gains, not from powers.")
    ] = False,
    probes: Annotated[int, typer.Option(min=128, help="Readings for the calibration.")] = 600,
    search: Annotated[int, typer.Option(min=2, help="Readings for the search.")] = 64,
    benches: Annotated[int, typer.Option(min=1, help="Boards of each kind.")] = 20,
    first_seed: Annotated[int, typer.Option(min=0, help="The first board's seed.")] = 0,
    jobs: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 1,
    out: Annotated[Path, typer.Option(help="Where calibration.json goes.")] = Path("results"),
    as_json: JsonOption = False,
) -> None:
    """Calibrate a home-made board in one room, then search with it in an office."""
    import itertools
    import json
    from functools import partial

    from irsctl.cli.output import print_json
    from irsctl.devices import Observation
    from irsctl.files.atomic import write_atomically
    from irsctl_sim.calibrating import trial
    from irsctl_sim.choices import chosen, writable_folder
    from irsctl_sim.jobs import run_jobs
    from irsctl_sim.worlds.homemade import BUILDS
    from irsctl_sim.worlds.kinds import KINDS

    builds = chosen("--build", build or _DEFAULT_BUILDS, BUILDS)
    kinds = chosen("--kind", kind or ["office"], KINDS)
    writable_folder(out)
    observation: Observation = "coherent" if coherent else "power"
    seeds, rows = range(first_seed, first_seed + benches), []
    for name, room in itertools.product(builds, kinds):
        work = [partial(trial, name, room, observation, probes, search, seed) for seed in seeds]
        rows.append({"build": name, "kind": room} | _row(run_jobs(f"{name}, {room}", work, jobs)))

    result = {"probes": probes, "search": search, "first_seed": first_seed, "rows": rows}
    if as_json:
        print_json(result)
    else:
        _print_rows(rows)
    write_atomically(out / "calibration.json", json.dumps(result, indent=1), overwrite=True)


def _row(trials: "list[Trial]") -> dict[str, Any]:
    from irsctl_sim.probing.summary import quantiles

    spreads = ("declared_db", "calibrated_db", "true_db", "cpu_s")
    counts = ("wiring_right", "wiring_sure", "dead", "dead_found", "dead_invented")
    advice = ("advised_as_declared", "advised_as_calibrated")
    return {
        "benches": len(trials),
        **{key: quantiles(getattr(trial, key) for trial in trials) for key in spreads},
        **{key: sum(getattr(trial, key) for trial in trials) for key in (*counts, *advice)},
        "wiring_wrong_but_sure": sum(t.wiring_sure and not t.wiring_right for t in trials),
    }


def _print_rows(rows: list[dict[str, Any]]) -> None:
    from irsctl_sim.probing.summary import spread
    from irsctl_sim.tables import print_table

    print_table(
        "Loss of the search in dB: median / 90th percentile / worst",
        ["board", "calibrated in", "as declared", "calibrated", "told the truth"],
        (
            [row["build"], row["kind"]]
            + [spread(row[key]) for key in ("declared_db", "calibrated_db", "true_db")]
            for row in rows
        ),
    )
    cells = {
        "board": "{build}",
        "calibrated in": "{kind}",
        "wiring right": "{wiring_right} of {benches}",
        "sure": "{wiring_sure}",
        "wrong but sure": "{wiring_wrong_but_sure}",
        "dead found": "{dead_found} of {dead}",
        "invented": "{dead_invented}",
        "advised before": "{advised_as_declared}",
        "after": "{advised_as_calibrated}",
        "CPU, s": "{cpu_s[median]:.1f}",
    }
    print_table(
        "What the calibration found",
        list(cells),
        ([cell.format(**row) for cell in cells.values()] for row in rows),
    )
