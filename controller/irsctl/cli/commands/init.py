"""`irsctl init`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.errors import InputError

if TYPE_CHECKING:
    from irsctl.config.drivers import Role
    from irsctl.config.starter import Choice

_DEVICE = "DRIVER[=ADDRESS]"


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The file to write.")] = Path(
        "bench.toml"
    ),
    surface: Annotated[
        list[str] | None,
        typer.Option(
            metavar=_DEVICE,
            help="Once for each tile: opensourceris, openris, contris, framed, python or zmq, as "
            "in opensourceris=/dev/ttyUSB0. By default, the boards that `irsctl ports` recognises.",
        ),
    ] = None,
    receiver: Annotated[
        str | None,
        typer.Option(
            metavar=_DEVICE,
            help="scpi, tinysa, nanovna, gnuradio, contris, python or zmq. By default, an "
            "attached tinySA or NanoVNA, or else scpi.",
        ),
    ] = None,
    carrier_hz: Annotated[float | None, typer.Option(help="Such as 5.53e9.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the config.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a first config for your bench. No device is opened."""
    from irsctl.cli.output import print_json
    from irsctl.config.starter import starter
    from irsctl.files.atomic import check_writable, write_atomically

    check_writable(bench, overwrite=force)
    choices = _choices("surface", surface or []) + _choices("receiver", [receiver or ""])
    first = starter(choices, carrier_hz)
    # Even --force keeps these: by now they may hold the user's own code.
    fresh = {bench.parent / name: source for name, source in first.files.items()}
    fresh = {path: source for path, source in fresh.items() if not path.exists()}
    for path, source in fresh.items():
        try:
            path.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{path.parent}: {error.strerror}.") from None
        write_atomically(path, source.read_bytes())
    write_atomically(bench, first.text, overwrite=force)

    written = [str(path) for path in (bench, *fresh)]
    if as_json:
        print_json({"written": written, "to_edit": first.to_edit})
        return
    print(f"Wrote {', '.join(written)}.")
    for choice in choices:
        print(f"  {choice.role}: {choice.driver} {choice.address or ''}".rstrip())
    if first.to_edit:
        print(f"Set the lines marked EDIT: {', '.join(first.to_edit)}.")
    print(f"Next: irsctl check {shlex.quote(str(bench))}")


def _choices(role: "Role", given: list[str]) -> list["Choice"]:
    """What was asked for, or else what is attached, or else the commonest device."""
    from irsctl.config.attached import attached_ports
    from irsctl.config.starter import Choice

    if any(given):
        if not all(text.isprintable() for text in given):
            raise InputError(f"--{role} holds a control character.")
        pairs = (text.partition("=") for text in given)
        return [Choice(role, name.strip().lower(), at.strip() or None) for name, _, at in pairs]
    ports = attached_ports()
    # One kind only: an Arduino beside an OpenSourceRIS more likely turns the turntable.
    for driver in ("opensourceris", "framed") if role == "surface" else ("tinysa", "nanovna"):
        found = [Choice(role, driver, p.stable_port or p.port) for p in ports if p.driver == driver]
        if found:
            return found if role == "surface" else found[:1]
    return [Choice(role, "opensourceris" if role == "surface" else "scpi")]
