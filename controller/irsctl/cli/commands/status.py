"""`irsctl status`."""

from irsctl.cli.options import JsonOption
from irsctl.cli.remote import with_client
from irsctl.cli.status_report import report
from irsctl.client import Client


@with_client
def command(client: Client, as_json: JsonOption = False) -> None:
    """Show what the daemon is doing."""
    report(client.status(), as_json)
