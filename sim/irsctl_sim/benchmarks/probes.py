"""`irsctl-sim benchmark probes`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption


def command(
    part: Annotated[
        list[str] | None,
        typer.Option(
            help="curves, targets, stopping, memory, wire (`irsctl optimize` against the "
            "emulators), traced (ray-traced rooms), paper (the paper's link), offsets (the same "
            "with unknown antenna phases) or statistics (against the truth). "
            "Repeat it for several. By default, the first four."
        ),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            help="A kind of bench, or standard (the default), harder or unmodelled. Repeatable."
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(help="Repeatable. By default, peers run in curves and targets only."),
    ] = None,
    budget: Annotated[
        list[int] | None,
        typer.Option(min=2, help="A point of the curves. Repeatable. By default, 16 to 256."),
    ] = None,
    benches: Annotated[int, typer.Option(min=1, help="Random benches of each kind.")] = 100,
    first_seed: Annotated[int, typer.Option(min=0, help="The first bench's seed.")] = 0,
    wall: Annotated[int, typer.Option(min=1, max=16, help="The largest wall's boards a side.")] = 4,
    jobs: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 1,
    out: Annotated[Path, typer.Option(help="Where probes.json and probes.png go.")] = Path(
        "results"
    ),
    data: Annotated[Path | None, typer.Option(help="For traced: holds traced/rooms.npz.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Loss against probes for every method, on random benches of each kind."""
    import json
    from importlib.util import find_spec

    from irsctl.cli.output import print_json, warn
    from irsctl.errors import InputError
    from irsctl.estimate.methods import METHODS
    from irsctl.files.atomic import write_atomically
    from irsctl_sim.choices import chosen, writable_folder
    from irsctl_sim.probing.parts import PARTS, USUAL_PARTS, Plan, run_parts
    from irsctl_sim.probing.report import plot_curves, print_report
    from irsctl_sim.worlds.kinds import GROUPS, KINDS
    from irsctl_sim.worlds.traced import ROOMS, read_rooms

    names = chosen("--kind", kind or ["standard"], [*KINDS, *GROUPS])
    plan = Plan(
        kinds=list(dict.fromkeys(k for name in names for k in GROUPS.get(name, [name]))),
        methods=chosen("--method", method or [], METHODS),
        seeds=range(first_seed, first_seed + benches),
        budgets=budget or (16, 32, 64, 128, 256),
        largest_wall=wall,
        workers=jobs,
        data=data,
    )
    parts = chosen("--part", part or USUAL_PARTS, PARTS)
    if "traced" in parts:
        if data is None:
            raise InputError(f"--part traced needs --data, a folder that holds {ROOMS}.")
        read_rooms(data / ROOMS)
    writable_folder(out)

    tables = run_parts(parts, plan)
    result = {"benches": benches, "first_seed": first_seed, **tables}
    if as_json:
        print_json(result)
    else:
        print_report(tables)
    write_atomically(out / "probes.json", json.dumps(result, indent=1), overwrite=True)
    if "curves" in tables and find_spec("matplotlib"):
        plot_curves(tables["curves"], out / "probes.png")
    elif "curves" in tables:
        warn("the curves were not plotted: that needs matplotlib, from the `figures` extra.")
