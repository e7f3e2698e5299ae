"""`irsctl solve LINK.toml`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import pattern_picture, print_json

if TYPE_CHECKING:
    from irsctl.core import Design, Link

_PICTURE_COLUMNS = 64
_PICTURE_ELEMENTS = 4_096


class Method(StrEnum):
    exact = "exact"
    alternating = "alternating"


def command(
    path: Annotated[Path, typer.Argument(metavar="LINK.toml", help="The link's statistics.")],
    bits: Annotated[
        int | None,
        typer.Option(min=1, max=8, help="Bits an element: state k has phase 2πk/2^bits."),
    ] = None,
    method: Annotated[
        Method, typer.Option(help="The optimum, or the paper's Algorithm 1 with rounding.")
    ] = Method.exact,
    as_json: JsonOption = False,
) -> None:
    """Design the pattern and the beam for a link whose statistics are known."""
    import numpy as np

    from irsctl.config.link import load_link
    from irsctl.core import solve, solve_alternating, uniform_states
    from irsctl.core.units import to_db

    config = load_link(path)
    link, table = config.link, uniform_states(bits) if bits else config.states
    design = solve(link, table) if method is Method.exact else solve_alternating(link, table)
    plain = np.full(link.elements, 1 if table is None else table[0], dtype=np.complex128)
    plain_snr = link.statistics().best_beam(plain)[1] / link.noise_mw
    result: dict[str, Any] = {
        "phases_rad": design.phases_rad,
        "beam": design.beam,
        "capacity_bound_bps_hz": design.capacity_bound_bps_hz,
        "mean_snr_db": to_db(design.mean_snr),
        "gain_db": to_db(design.mean_snr) - to_db(plain_snr),
    }
    if design.states is not None:
        result["states"] = design.states
    if design.trace:
        result["iterations"] = len(design.trace) // 2
    if as_json:
        print_json(result)
        return

    print(_picture(link, design, 0 if table is None else len(table)))
    print(f"capacity bound  {design.capacity_bound_bps_hz:.4f} bit/s/Hz")
    print(f"mean SNR        {result['mean_snr_db']:.2f} dB")
    print(f"gain            {result['gain_db']:+.2f} dB over a surface with all elements alike")
    if table is not None or design.trace:
        loss_db = to_db(solve(link).mean_snr) - result["mean_snr_db"]
        print(f"loss            {round(loss_db, 2) + 0:.2f} dB against the best continuous phases")
    if design.trace:
        print(f"iterations      {result['iterations']}")
    if 1 < link.antennas <= 16:
        degrees = np.rint(np.angle(design.beam * design.beam[0].conjugate(), deg=True)) + 0
        print("beam sizes     ", " ".join(f"{size:5.2f}" for size in abs(design.beam)))
        print("beam degrees   ", " ".join(f"{angle:5.0f}" for angle in degrees))


def _picture(link: "Link", design: "Design", levels: int) -> str:
    import math

    if link.elements > _PICTURE_ELEMENTS:
        return f"{link.elements:,} elements are too many to draw; --json lists them."
    if design.states is None:
        levels, states = 5, (design.phases_rad * (5 / math.tau)).astype(int).tolist()
    else:
        states = design.states.tolist()
    columns = link.elements // link.rows if link.rows > 1 else _PICTURE_COLUMNS
    return pattern_picture(states, [(math.ceil(link.elements / columns), columns, levels)])
