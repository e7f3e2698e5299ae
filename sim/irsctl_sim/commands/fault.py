"""`irsctl-sim fault`."""

from typing import Annotated

import typer

from irsctl.cli.options import BenchArgument, JsonOption
from irsctl.cli.output import print_json

_KINDS = (
    "Of a device: unplug, replug, power-cycle, restart. Of its exchanges: damaged, late, partial, "
    "timeout, garbled, invalid (9.91E37). Of the readings: stale, max-hold. Of the room: move, "
    "block. `clear` ends them all, and `truth` tells the distance from the best possible."
)


def command(
    bench: BenchArgument,
    kind: Annotated[str, typer.Argument(help=_KINDS)],
    device: Annotated[
        str | None,
        typer.Option(help="surface, 'surface 2', receiver, 'receiver 2' or transmitter."),
    ] = None,
    count: Annotated[
        int | None, typer.Option(help="Exchanges to spoil (0: until cleared), or readings of lag.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="How late, or how stale.")] = None,
    rename: Annotated[bool, typer.Option("--rename", help="Replug under another name.")] = False,
    degrees: Annotated[
        float | None, typer.Option(help="Move round the surface by this much, not at random.")
    ] = None,
    path: Annotated[str | None, typer.Option(help="The path to block: surface or direct.")] = None,
    db: Annotated[float | None, typer.Option(help="How much to block it by.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Do something to a running `irsctl-sim bench`."""
    from irsctl_sim.emulators.side_channel import send_fault

    options = {
        "count": count,
        "seconds": seconds,
        "rename": rename or None,
        "degrees": degrees,
        "path": path,
        "db": db,
    }
    result = send_fault(bench, kind, device, **{k: v for k, v in options.items() if v is not None})
    if as_json:
        print_json(result)
    elif result:
        print(
            f"{result['power_dbm']:.2f} dBm, {result['loss_db']:.2f} dB from the best possible, "
            f"after {result['readings']} readings"
        )
