"""`irsctl release`."""

from irsctl.cli.options import JsonOption
from irsctl.cli.remote import ForceOption, OwnerOption, with_client
from irsctl.cli.status_report import report
from irsctl.client import Client


@with_client
def command(
    client: Client,
    owner: OwnerOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """End a hold. The daemon goes back to its own pattern."""
    report(client.release(force=force), as_json, brief=True)
