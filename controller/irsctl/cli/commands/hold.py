"""`irsctl hold`."""

from irsctl.cli.options import JsonOption
from irsctl.cli.remote import DurationOption, ForceOption, OwnerOption, seconds, with_client
from irsctl.cli.status_report import report
from irsctl.client import Client


@with_client
def command(
    client: Client,
    duration: DurationOption = None,
    owner: OwnerOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Have the daemon stop probing and keep its pattern."""
    report(client.hold(seconds(duration), force=force), as_json, brief=True)
