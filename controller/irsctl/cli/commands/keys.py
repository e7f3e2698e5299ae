"""`irsctl keys`."""

import secrets
from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json

command = typer.Typer(help="Make the keys that control over a network needs.", no_args_is_help=True)


@command.command()
def new(
    name: Annotated[Path, typer.Argument(help="Writes NAME.key and NAME.key_secret.")],
    as_json: JsonOption = False,
) -> None:
    """Make a CURVE key pair, for a daemon, a shared device or a client."""
    from irsctl.security import create_keys

    public, secret = create_keys(name)
    if as_json:
        print_json({"public_key": str(public), "secret_key": str(secret)})
    else:
        print(f"{public}: give this to the other side.\n{secret}: keep this to yourself.")


@command.command()
def token(
    file: Annotated[Path, typer.Argument(help="Where to write it.")], as_json: JsonOption = False
) -> None:
    """Make a token for the web page."""
    from irsctl.security import write_secret

    write_secret(file, secrets.token_urlsafe(32) + "\n")
    if as_json:
        print_json({"token_file": str(file)})
    else:
        print(f"{file}: name this as the daemon's http_token_file.")
