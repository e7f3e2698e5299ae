"""`irsctl-sim bench`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json
from irsctl.errors import InputError


def command(
    scenario: Annotated[str, typer.Argument(help="Which bench; see --list.")] = "office",
    out: Annotated[Path, typer.Option(help="The BENCH.toml to write.")] = Path("bench.toml"),
    seed: Annotated[int, typer.Option(min=0, help="Which random bench of that kind.")] = 0,
    surface: Annotated[str | None, typer.Option(help="Emulate this board instead.")] = None,
    receiver: Annotated[
        str | None,
        typer.Option(help="Emulate this receiver instead. For several kinds: scpi,tinysa."),
    ] = None,
    transmitter: Annotated[
        str, typer.Option(help="Emulate this transmitter, where there are several antennas.")
    ] = "zmq",
    positioner: Annotated[
        str | None, typer.Option(help="Put the receiver on this emulated positioner.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(help="Use a ray-traced room from DATA/traced/rooms.npz. --seed says which."),
    ] = None,
    paced: Annotated[bool, typer.Option("--paced", help="Be as slow as real devices.")] = False,
    reading_s: Annotated[
        float, typer.Option(min=0, max=60, help="How long a reading takes, with --paced.")
    ] = 0.025,
    show: Annotated[bool, typer.Option("--list", help="List the choices, and stop.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run emulated devices until stopped, and write a BENCH.toml that points at them."""
    from irsctl.files.atomic import write_atomically
    from irsctl.stopping import stop_on_signals
    from irsctl_sim.emulators.bench import EmulatedBench
    from irsctl_sim.emulators.rep import RepEmulator
    from irsctl_sim.emulators.side_channel import FaultServer, endpoint_in, header

    if show:
        _list_choices(as_json)
        return
    if out.exists() and not (out.is_file() and endpoint_in(out)):
        raise InputError(f"{out} exists, and is not an emulated bench. Name another with --out.")
    bench = EmulatedBench(
        scenario,
        seed=seed,
        surface=surface,
        receiver=receiver,
        paced=paced,
        transmitter=transmitter,
        positioner=positioner,
        data=data,
    )
    bench.rig.reading_s = reading_s
    with stop_on_signals() as wait_for_signal, bench:
        server = RepEmulator(FaultServer(bench), {})
        try:
            # The file appears whole, so a script may wait for it.
            write_atomically(out, header(server.endpoint) + bench.config_text(), overwrite=True)
            if as_json:
                print_json({"bench": str(out.resolve()), "pid": os.getpid()})
            else:
                print(f"The {scenario} bench is running. In another terminal, try:")
                print(f"  irsctl optimize {out}\n  irsctl-sim fault {out} truth\nCtrl-C stops it.")
            sys.stdout.flush()
            wait_for_signal()
        finally:
            server.stop()


def _list_choices(as_json: bool) -> None:
    from irsctl_sim.emulators.catalog import RECEIVERS, SURFACES, TRANSMITTERS
    from irsctl_sim.emulators.positioners import POSITIONERS
    from irsctl_sim.scenarios import SCENARIOS

    choices = {
        "scenarios": [*SCENARIOS],
        "surfaces": [*SURFACES],
        "receivers": [*RECEIVERS],
        "transmitters": [*TRANSMITTERS],
        "positioners": [*POSITIONERS],
    }
    if as_json:
        print_json(choices)
        return
    for title, names in choices.items():
        print(f"{title}: {', '.join(names)}")
