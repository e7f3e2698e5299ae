"""`irsctl share`."""

import os
import socket
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from irsctl.cli.options import BenchArgument, JsonOption
from irsctl.cli.output import print_json, warn
from irsctl.errors import InputError

if TYPE_CHECKING:
    from irsctl.config.bench import BenchConfig
    from irsctl.config.drivers import DeviceConfig

_ADVICE = "Give --secret-key and --allow (see `irsctl keys`), or accept that with --insecure."


def command(
    bench: BenchArgument,
    device: Annotated[
        list[str] | None,
        typer.Option(
            help="Share only this: surface, 'surface 2', receiver, 'receiver NAME' or transmitter."
        ),
    ] = None,
    endpoint: Annotated[
        str, typer.Option(help="Where the first device listens. The others take the next ports.")
    ] = "tcp://127.0.0.1:5580",
    secret_key: Annotated[Path | None, typer.Option(help="This end's .key_secret file.")] = None,
    allow: Annotated[
        list[Path] | None, typer.Option(help="A client's .key file, or a folder of them.")
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Let anyone on the network use the devices.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Put this computer's devices on the ZMQ messages, for an irsctl elsewhere to use."""
    from irsctl.config.bench import load_bench
    from irsctl.config.writing import toml_table
    from irsctl.security import Listener, is_local
    from irsctl.share.server import sharing
    from irsctl.stopping import stop_on_signals

    config = load_bench(bench, needs_surface=False)
    devices = _chosen(config, device or [])
    for chosen in devices:
        chosen.require_address(config.path)
    with (
        stop_on_signals() as wait_for_signal,
        Listener(secret_key, allow or [], insecure=insecure, advice=_ADVICE) as listener,
        sharing(devices, config.context, listener, endpoint) as endpoints,
    ):
        shared = dict(zip((d.name for d in devices), endpoints, strict=True))
        if secret_key is None and not is_local(endpoint):
            warn("anyone who can reach this computer can use these devices.")
        if as_json:
            print_json({"endpoints": shared, "pid": os.getpid()})
        else:
            print("# Sharing until Ctrl-C. For the other computer's BENCH.toml:\n")
            for d in devices:
                table = _remote_table(config, d, shared[d.name], secret_key)
                is_one_of_several = d.role == "receiver" and d.name != "receiver"
                print(toml_table("[receiver]" if is_one_of_several else d.role, table))
        sys.stdout.flush()
        wait_for_signal()


def _chosen(config: "BenchConfig", names: list[str]) -> list["DeviceConfig"]:
    from irsctl.config.reading import suggestion

    devices = config.devices
    if not devices:
        raise InputError(f"{config.path}: there is no device to share.")
    known = {name for d in devices for name in (d.name, d.role)}
    for name in set(names) - known:
        raise InputError(f"{config.path} has no device {name!r}. {suggestion(name, known)}")
    return [d for d in devices if not names or {d.name, d.role} & set(names)]


def _remote_table(
    config: "BenchConfig", device: "DeviceConfig", endpoint: str, secret_key: Path | None
) -> dict[str, Any]:
    """Keys that belong to the controller, not to the driver, move to the controller's side."""
    for wildcard in ("0.0.0.0", "[::]"):
        endpoint = endpoint.replace(f"//{wildcard}:", f"//{socket.gethostname()}:")
    table: dict[str, Any] = {"driver": "zmq", "endpoint": endpoint}
    # The far end must outwait the driver here, or it hears silence instead of the reason.
    table["timeout_s"] = 2 + 4 * getattr(device.settings, "timeout_s", 0.25)
    if secret_key is not None:
        table |= {"server_key": f"{secret_key.stem}.key", "secret_key": "YOURS.key_secret"}
    for receiver in config.receivers:
        if receiver is device:
            table |= receiver.keys.model_dump(exclude_unset=True)
    for surface, tile in zip(config.surfaces, config.tiles, strict=True):
        if surface is device:
            table |= tile.model_dump(exclude_unset=True)
    return table
