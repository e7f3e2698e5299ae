"""`irsctl measure`."""

from dataclasses import asdict
from statistics import fmean
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json, progress
from irsctl.cli.remote import with_client
from irsctl.client import Client
from irsctl.core.units import from_db, to_db


@with_client
def command(
    client: Client,
    count: Annotated[int, typer.Option(min=1, help="Average this many, as linear power.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Have the daemon take a fresh reading under its standing pattern."""
    readings_dbm = []
    with progress("readings", count) as advance:
        for _ in range(count):
            last = client.measure()
            readings_dbm.append(last.power_dbm)
            advance(f"{last.power_dbm:.2f} dBm")
    power_dbm = to_db(fmean(map(from_db, readings_dbm)))
    if as_json:
        print_json({**asdict(last), "power_dbm": power_dbm, "readings_dbm": readings_dbm})
    else:
        spread = f" (from {min(readings_dbm):.2f} to {max(readings_dbm):.2f})" if count > 1 else ""
        print(f"{power_dbm:.2f} dBm{spread}")
