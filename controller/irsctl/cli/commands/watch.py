"""`irsctl watch`."""

import json
import sys
import time
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from typing import Annotated

import typer

from irsctl.cli.remote import with_client
from irsctl.client import Client, Event
from irsctl.files.text import printable


@with_client
def command(
    client: Client,
    readings: Annotated[bool, typer.Option("--readings", help="Show every reading too.")] = False,
    count: Annotated[int | None, typer.Option(min=1, help="End after this many lines.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
) -> None:
    """Print the daemon's events as they happen."""
    events = client.events(readings=readings)
    print(f"The daemon is {client.status().state}. Ctrl-C ends the watch.", file=sys.stderr)
    with suppress(KeyboardInterrupt):
        for event in islice(events, count):
            text = event.message or f"{_powers(event)} dBm ({event.purpose})"
            stamp = time.strftime("%H:%M:%S", time.localtime(event.time_s))
            line = json.dumps(asdict(event)) if as_json else f"{stamp} {event.kind:<10} {text}"
            print(printable(line), flush=True)


def _powers(reading: Event) -> str:
    powers = reading.receivers_dbm or [reading.power_dbm]
    return ", ".join("-" if power is None else f"{power:.2f}" for power in powers)
