"""`irsctl fit`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.file_options import ForceOption, LastOption, RunOption
from irsctl.cli.options import JsonOption
from irsctl.errors import InputError


def command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table of patterns and powers, or a run.")
    ],
    bench: Annotated[
        Path, typer.Option(metavar="BENCH.toml", help="Gives the carrier and the surface.")
    ],
    patterns: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The patterns, if the log has their ids.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Name every column: azimuth,pattern,hz,power_dbm."),
    ] = None,
    pattern_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of patterns or their ids.")
    ] = None,
    power_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of powers.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Use only these rows: azimuth=72. Can repeat."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="dbm|mw|w", help="The powers' unit, if it is not plain.")
    ] = None,
    run: RunOption = None,
    last: LastOption = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the rows to hold out.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the pattern.")] = None,
    force: ForceOption = False,
    apply: Annotated[
        bool, typer.Option("--apply", help="Write the pattern to the surface.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Find the best pattern from a recorded log."""
    from irsctl.cli.fitting import Destination, fit
    from irsctl.files.logs import LogOptions
    from irsctl.files.powers import Unit

    if unit is not None and unit.lower() not in tuple(Unit):
        raise InputError(f"--unit cannot be {unit!r}. It is dbm, mw or w.")
    options = LogOptions(
        columns=[name.strip() for name in columns.replace(";", ",").split(",")] if columns else (),
        pattern_column=pattern_column,
        power_column=power_column,
        patterns=patterns,
        unit=None if unit is None else Unit(unit.lower()),
        where=tuple(map(_condition, where or ())),
        run=run,
    )
    fit(log, bench, options, last, seed, Destination(out, force, apply, as_json))


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (name and equals):
        raise InputError(f"--where takes NAME=VALUE, such as azimuth=72, not {text!r}.")
    return name.strip(), value.strip()
