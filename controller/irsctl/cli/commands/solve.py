"""`irsctl solve`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from irsctl.cli.file_options import ForceOption
from irsctl.cli.options import JsonOption
from irsctl.cli.output import pattern_picture, print_json

if TYPE_CHECKING:
    from irsctl.experiments.solve import LinkSolution, Solution

_PICTURE_COLUMNS = 64
_PICTURE_ELEMENTS = 4_096
_MOST_SHOWN_ANTENNAS = 16


class Method(StrEnum):
    exact = "exact"
    alternating = "alternating"


def command(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="LINK.toml|FILE.json", help="A link's statistics, or what --statistics saved."
        ),
    ],
    bits: Annotated[
        int | None,
        typer.Option(min=1, max=8, help="Bits an element: state k has phase 2πk/2^bits."),
    ] = None,
    method: Annotated[
        Method, typer.Option(help="The optimum, or the paper's Algorithm 1 with rounding.")
    ] = Method.exact,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the pattern.")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Design the pattern and the beam for a link whose statistics are known."""
    import numpy as np

    from irsctl.cli.console import console
    from irsctl.experiments.solve import LinkSolution, solve

    with console(stoppable=False) as monitor:
        found = solve(path, bits=bits, method=method.value, out=out, force=force, monitor=monitor)
    if as_json:
        print_json(found.to_json())
        return
    print(_picture(found))
    if isinstance(found, LinkSolution):
        _show_link(found)
    else:
        _show_saved(found)
    if 1 < len(found.beam) <= _MOST_SHOWN_ANTENNAS:
        degrees = np.rint(np.angle(found.beam * found.beam[0].conjugate(), deg=True)) + 0
        print("beam sizes     ", " ".join(f"{size:5.2f}" for size in abs(found.beam)))
        print("beam degrees   ", " ".join(f"{angle:5.0f}" for angle in degrees))


def _show_link(found: "LinkSolution") -> None:
    print(f"capacity bound  {found.capacity_bound_bps_hz:.4f} bit/s/Hz")
    print(f"mean SNR        {found.mean_snr_db:.2f} dB")
    print(f"gain            {found.gain_db:+.2f} dB over a surface with all elements alike")
    if found.loss_db is not None:
        loss_db = round(found.loss_db, 2) + 0
        print(f"loss            {loss_db:.2f} dB against the best continuous phases")
    if found.iterations is not None:
        print(f"iterations      {found.iterations}")


def _show_saved(found: "Solution") -> None:
    from irsctl.cli.results import print_statistics

    print(found.pattern)
    print(
        f"Predicted, not measured: {found.predicted_power_dbm:.1f} dBm, "
        f"and {found.gain_db:+.1f} dB over a uniform surface."
    )
    print_statistics(found.statistics, found.receivers)


def _picture(found: "LinkSolution | Solution") -> str:
    import math

    elements, tiles = len(found.phases_rad), found.tiles
    if elements > _PICTURE_ELEMENTS:
        return f"{elements:,} elements are too many to draw; --json lists them."
    rows, _, levels = tiles[0]
    if found.states is None:
        levels, states = 5, (found.phases_rad * (5 / math.tau)).astype(int).tolist()
    else:
        states = found.states.tolist()
    if len(tiles) == 1:
        columns = elements // rows if rows > 1 else _PICTURE_COLUMNS
        tiles = [(math.ceil(elements / columns), columns, levels)]
    return pattern_picture(states, tiles)
