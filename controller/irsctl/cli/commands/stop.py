"""`irsctl stop`."""

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json
from irsctl.cli.remote import ForceOption, OwnerOption, with_client
from irsctl.client import Client


@with_client
def command(
    client: Client,
    owner: OwnerOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Stop the daemon. Its pattern stays on the surface."""
    client.stop(force=force)
    if as_json:
        print_json({"stopped": True})
    else:
        print("stopped")
