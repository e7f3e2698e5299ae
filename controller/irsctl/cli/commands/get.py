"""`irsctl get`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json, warn
from irsctl.cli.remote import with_client
from irsctl.client import Client, DaemonError
from irsctl.errors import InputError


@with_client
def command(
    client: Client,
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[BENCH.toml] [FILE]",
            help="The config that the daemon serves; and where to save the pattern, as .json, "
            ".txt, .hex, .csv, .npy or .mat.",
        ),
    ] = None,
    statistics: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="Save the board and the statistics, for `solve`."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Print the daemon's standing pattern in hex, or save it."""
    import numpy as np

    from irsctl.files.atomic import check_writable
    from irsctl.files.patterns import Codebook, format_hex, write_patterns
    from irsctl.files.patterns.writing import format_of

    file, status = Path(words[0]) if words else None, client.status()
    if force and file is None and statistics is None:
        warn("--force has no effect without a file to save.")
    if status.states is None:
        raise DaemonError(f"there is no pattern yet: {status.reason}")
    states = np.array(status.states, dtype=np.uint8)
    if statistics is not None:
        from irsctl.files.statistics import SavedStatistics, write_statistics

        saved = SavedStatistics.from_json(client.statistics(), client.endpoint)
        if file is not None:  # Neither is written unless both can be.
            if file.resolve() == statistics.resolve():
                raise InputError(f"{file} cannot hold both the pattern and the statistics.")
            format_of(file)
            check_writable(file, overwrite=force)
        write_statistics(statistics, saved, overwrite=force)
    if file is not None:
        write_patterns(file, Codebook.of(states, status.tiles), overwrite=force)
    digits = format_hex(states, status.tiles)
    if as_json:
        print_json({"states": states, "hex": digits, "beam": status.beam, "tiles": status.tiles})
    elif file is None:
        print(digits)
