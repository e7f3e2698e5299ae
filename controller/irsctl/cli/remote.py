"""What the commands that talk to a daemon share."""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from irsctl.cli.output import warn
from irsctl.errors import InputError
from irsctl.messages import DEFAULT_ENDPOINT, DaemonError

if TYPE_CHECKING:
    from irsctl.client import Client

_PANEL = "Which daemon"
_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}

_ConfigArgument = Annotated[
    str | None, typer.Argument(metavar="[BENCH.toml]", help="The config that the daemon serves.")
]
OwnerOption = Annotated[
    str | None,
    typer.Option(envvar="IRSCTL_OWNER", help="The name on a hold. By default user@host."),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Override someone else's hold.")]
DurationOption = Annotated[
    str | None,
    typer.Option("--for", metavar="TIME", help="End the hold by itself after 90s, 15m, 2h or 1d."),
]


def seconds(text: str | None) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(s|min|m|h|d|)", text.strip().lower(), re.ASCII)
    if match is None or float(match[1]) == 0:
        raise InputError(f"--for {text!r} is no length of time. Write 90s, 15m, 2h or 1d.")
    return float(match[1]) * _UNITS_S[match[2]]


def _option(variable: str | None, text: str, metavar: str) -> Any:
    return typer.Option(envvar=variable, help=text, metavar=metavar, rich_help_panel=_PANEL)


def _connect(
    endpoint: Annotated[
        str | None,
        _option(
            None, f"Wins over a config. By default $IRSCTL_ENDPOINT or {DEFAULT_ENDPOINT}.", "E"
        ),
    ] = None,
    bench: Annotated[Path | None, _option(None, "The same as the argument.", "BENCH.toml")] = None,
    server_key: Annotated[
        Path | None, _option("IRSCTL_SERVER_KEY", "The daemon's public CURVE key.", "FILE")
    ] = None,
    secret_key: Annotated[
        Path | None, _option("IRSCTL_SECRET_KEY", "Your secret CURVE key.", "FILE")
    ] = None,
    timeout: Annotated[float, _option(None, "How long to wait for the daemon.", "SECONDS")] = 3.0,
) -> "Client":
    from irsctl.client import Client

    if not 0 < timeout <= 86_400:
        raise InputError("--timeout is a number of seconds, above 0 and up to a day.")
    if bench and endpoint:
        warn(f"--endpoint is given, so {bench} is not read.")
    endpoint = endpoint or (_endpoint_of(bench) if bench else None)
    return Client(endpoint, server_key=server_key, secret_key=secret_key, timeout_s=timeout)


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the config argument and the options that find a daemon, and a client.

    A command's own argument, if it has one, is a list named `words` that follows the client.
    It gets the one word that is not the config, or none.
    """
    shared = inspect.signature(_connect).parameters
    own = list(inspect.signature(command).parameters.values())[1:]
    has_argument = own[0].name == "words"
    if not has_argument:
        config = inspect.Parameter("words", own[0].kind, default=None, annotation=_ConfigArgument)
        own.insert(0, config)

    @functools.wraps(command)
    def connected(words: list[str] | str | None, **options: Any) -> None:
        config, rest = _split_off_config(words or []) if has_argument else (words, [])
        if config is not None:
            if options["bench"] is not None and options["bench"] != Path(str(config)):
                raise InputError(f"give one config, not {config} and --bench {options['bench']}.")
            options["bench"] = Path(str(config))
        with _connect(**{name: options.pop(name) for name in shared}) as client:
            if options.get("owner") is not None:
                client.owner = options["owner"]
            command(client, *[rest] * has_argument, **options)

    parameters = [*own, *shared.values()]
    connected.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    connected.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return connected


def _split_off_config(words: Sequence[str]) -> tuple[str | None, list[str]]:
    """The config is the word that ends in .toml, or else the first of two."""
    if len(words) > 2:
        raise InputError(f"there are too many arguments: {' '.join(words)}.")
    rest = list(words)
    for word in words:
        if word.lower().endswith(".toml"):
            rest.remove(word)
            return word, rest
    return (rest[0], rest[1:]) if len(rest) == 2 else (None, rest)


def _endpoint_of(bench: Path) -> str:
    """Reads only [daemon], so that no driver has to be imported."""
    from irsctl.config.daemon import DaemonConfig
    from irsctl.config.reading import read_toml, validate
    from irsctl.daemon.state_folder import read_addresses

    tables = {key.lower(): table for key, table in read_toml(bench).items()}
    keys = validate(DaemonConfig, tables.get("daemon", {}), f"{bench}: [daemon]")
    folder = bench.resolve().parent / keys.state_dir.expanduser()
    endpoint = str(read_addresses(folder).get("endpoint", keys.endpoint))
    if endpoint.endswith((":0", ":*")):
        raise DaemonError(f"no daemon is running on {bench}. Start one with `irsctl serve`.")
    return re.sub(r"//(0\.0\.0\.0|\*):", "//127.0.0.1:", endpoint).replace("//[::]:", "//[::1]:")
