"""`irsctl-sim benchmark tracking`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption

_DEFAULT_KINDS = {
    "static": ["fading", "slow-fading"],
    "jump": ["office", "three-users"],
    "drift": ["office"],
    "interruption": ["office"],
}


def command(
    part: Annotated[
        list[str] | None, typer.Option(help="static, jump, drift or interruption. Repeatable.")
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            help="A kind of link. Repeatable. By default, fading and slow-fading stand still, "
            "office moves and is interrupted, and one of three-users jumps."
        ),
    ] = None,
    interruption: Annotated[
        list[str] | None, typer.Option(help="A blockage or outage. Repeatable. By default, all.")
    ] = None,
    benches: Annotated[int, typer.Option(min=1, help="Random benches of each kind.")] = 40,
    first_seed: Annotated[int, typer.Option(min=0, help="The first bench's seed.")] = 0,
    static_readings: Annotated[int, typer.Option(min=1, help="On each bench.")] = 25_000,
    drift_readings: Annotated[int, typer.Option(min=1, help="On each bench.")] = 6000,
    beamwidth_readings: Annotated[
        int, typer.Option(min=10, help="The receiver drifts by a beamwidth in this many readings.")
    ] = 2000,
    method: Annotated[str, typer.Option(help="The method that acquires.")] = "wavefront",
    probes: Annotated[int | None, typer.Option(min=1, help="A cap on each acquisition.")] = None,
    max_probe_share: Annotated[
        float | None, typer.Option(min=0, max=1, help="As in a bench's control table.")
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 1,
    out: Annotated[Path, typer.Option(help="Where tracking.json goes.")] = Path("results"),
    as_json: JsonOption = False,
) -> None:
    """False alarms, and the cost of jumps, drift, blockages and outages, on a virtual clock."""
    import json
    from functools import partial

    from irsctl.cli.output import print_json
    from irsctl.config.control import ControlConfig
    from irsctl.config.reading import validate
    from irsctl.errors import InputError
    from irsctl.files.atomic import write_atomically
    from irsctl_sim.choices import chosen, writable_folder
    from irsctl_sim.following import trials
    from irsctl_sim.following.interruptions import INTERRUPTIONS, interrupted
    from irsctl_sim.following.report import Row, print_report, summarize
    from irsctl_sim.jobs import run_jobs

    parts = chosen("--part", part or _DEFAULT_KINDS, _DEFAULT_KINDS)
    kinds = chosen("--kind", kind or [], trials.LINKS)
    if "null" in kinds and parts != ["static"]:
        raise InputError("--kind null has no best pattern to be scored against: add --part static.")
    if "three-users" in kinds and not set(parts) <= {"jump", "interruption"}:
        raise InputError("--kind three-users is scored in --part jump and interruption only.")
    interruptions = chosen("--interruption", interruption or INTERRUPTIONS, INTERRUPTIONS)
    keys = {"method": method, "probes": probes, "max_probe_share": max_probe_share}
    given = {key: value for key, value in keys.items() if value is not None}
    config = validate(ControlConfig, given, "the command line")
    writable_folder(out)

    runs = {
        "static": partial(trials.static, readings=static_readings),
        "jump": partial(trials.jump),
        "drift": partial(
            trials.drift, readings=drift_readings, readings_a_beamwidth=beamwidth_readings
        ),
    }
    seeds = range(first_seed, first_seed + benches)
    tables: dict[str, list[Row]] = {name: [] for name in parts}
    for name in parts:
        for link in kinds or _DEFAULT_KINDS[name]:
            for how in interruptions if name == "interruption" else [name]:
                run = runs.get(name) or partial(interrupted, name=how)
                work = [partial(run, link, seed, config) for seed in seeds]
                row = summarize(name, link, run_jobs(f"{how}, {link}", work, jobs))
                tables[name].append(row if name in runs else row | {"interruption": how})

    result = {"first_seed": first_seed, "control": config.model_dump(), **tables}
    if as_json:
        print_json(result)
    else:
        print_report(tables)
    write_atomically(out / "tracking.json", json.dumps(result, indent=1), overwrite=True)
