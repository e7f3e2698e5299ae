"""`irsctl-sim benchmark soak`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption


def command(
    readings: Annotated[int, typer.Option(min=1000, help="How long to run.")] = 1_000_000,
    faults: Annotated[int, typer.Option(min=0, help="How many faults to inject.")] = 1000,
    history_mb: Annotated[int, typer.Option(min=1, max=10_000, help="The store's limit.")] = 8,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the bench and the faults.")] = 0,
    out: Annotated[Path, typer.Option(help="Where soak.json goes.")] = Path("results"),
    as_json: JsonOption = False,
) -> None:
    """The daemon's loop, controller and store, through faults on a virtual clock."""
    from tempfile import TemporaryDirectory

    from irsctl.cli.output import progress
    from irsctl_sim.choices import writable_folder
    from irsctl_sim.endurance.report import report
    from irsctl_sim.endurance.soak import Soak

    writable_folder(out)
    with TemporaryDirectory(prefix="soak-", dir=out) as folder, progress("soak", 100) as advance:
        result = Soak(Path(folder), history_mb, seed).run(readings, faults, advance)
    report("soak", result, out, as_json)
