"""`irsctl set`."""

from typing import Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.remote import DurationOption, ForceOption, OwnerOption, seconds, with_client
from irsctl.cli.status_report import report
from irsctl.client import Client, DaemonError
from irsctl.errors import InputError


@with_client
def command(
    client: Client,
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="[BENCH.toml] PATTERN",
            help="The config that the daemon serves; and hex digits, or a pattern file.",
        ),
    ],
    pattern_id: Annotated[
        str | None, typer.Option("--id", help="Which pattern, in a file of several.")
    ] = None,
    duration: DurationOption = None,
    owner: OwnerOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Put a pattern on the daemon's surface, and hold it there."""
    from irsctl.files.patterns import load_pattern

    if not words:
        raise InputError("name a pattern too: hex digits, or a pattern file.")
    duration_s, status = seconds(duration), client.status()
    if not status.tiles:
        raise DaemonError(f"the surface has not answered yet: {status.reason}")
    states = load_pattern(words[0], status.tiles, pattern_id)
    report(client.set(states.tolist(), duration_s=duration_s, force=force), as_json, brief=True)
