"""`irsctl serve`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import BenchArgument, SeedOption


def command(
    bench: BenchArgument,
    endpoint: Annotated[
        str | None, typer.Option(metavar="E", help="The control socket. Port 0 takes a free one.")
    ] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help='The web page; "" for none.')
    ] = None,
    state_dir: Annotated[Path | None, typer.Option(help="Where the store is kept.")] = None,
    seed: SeedOption = None,
    method: Annotated[
        str | None, typer.Option(help="As for `optimize`: a name, FILE.py:Name or module:Name.")
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log retries and tracebacks.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the addresses as JSON, once listening.")
    ] = False,
) -> None:
    """Run the daemon: find the best pattern, and keep it the best. Options override the config."""
    from irsctl.cli.serving import serve

    given = {"endpoint": endpoint, "http": http, "state_dir": state_dir and state_dir.absolute()}
    serve(bench, given, {"seed": seed, "method": method}, verbose, as_json)
