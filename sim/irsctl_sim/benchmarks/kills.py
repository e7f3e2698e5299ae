"""`irsctl-sim benchmark kills`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption


def command(
    kills: Annotated[int, typer.Option(min=1, help="How many times to send SIGKILL.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the bench and the commands.")] = 0,
    out: Annotated[Path, typer.Option(help="Where kills.json goes.")] = Path("results"),
    as_json: JsonOption = False,
) -> None:
    """Kill `irsctl serve` at random moments, and check what each restart remembers."""
    from tempfile import TemporaryDirectory

    from irsctl.cli.output import progress
    from irsctl_sim.choices import writable_folder
    from irsctl_sim.emulators.bench import EmulatedBench
    from irsctl_sim.endurance.kills import Kills
    from irsctl_sim.endurance.report import report

    writable_folder(out)
    with (
        TemporaryDirectory(prefix="kills-", dir=out) as folder,
        EmulatedBench("office", seed=seed) as sim,
        progress("kills", kills) as advance,
    ):
        result = Kills(sim, Path(folder), seed).run(kills, advance)
    report("kills", result, out, as_json)
