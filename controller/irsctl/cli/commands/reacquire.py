"""`irsctl reacquire`."""

import time
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import progress
from irsctl.cli.remote import with_client
from irsctl.cli.status_report import report
from irsctl.client import Client


@with_client
def command(
    client: Client,
    wait: Annotated[bool, typer.Option("--wait", help="Return when the search ends.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Have the daemon search for the best pattern again."""
    status = client.reacquire()
    if wait:
        with progress("readings") as advance:
            while status.state in ("acquiring", "degraded"):
                time.sleep(0.1)
                before, status = status.probes, client.status()
                for _ in range(status.probes - before or status.reason is not None):
                    advance(status.reason or "")
    report(status, as_json, brief=not wait)
