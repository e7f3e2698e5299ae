"""`irsctl-sim benchmark measured`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json, progress
from irsctl_sim.tables import print_table


def command(
    data: Annotated[
        Path, typer.Argument(metavar="DATA_DIR", help="Holds the folders poznan and nec.")
    ],
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="For the codebook search.")] = 5,
    as_json: JsonOption = False,
) -> None:
    """irsctl and its simulator against two labs' published measurements."""
    from irsctl_sim.measured import board_model, nec, poznan

    turntable = poznan.read_turntable(data / "poznan")
    stale = poznan.stale_readings(data / "poznan")
    sweeps = nec.read_sweeps(data / "nec" / nec.SWEEP)
    with progress("Turntable", len(poznan.AZIMUTHS_DEG)) as advance:
        angles = poznan.turntable_angles(turntable, on_step=lambda: advance(""))
    boards = {}
    with progress("Board model", len(board_model.FORMS)) as advance:
        for name, coupling in board_model.FORMS.items():
            boards[name] = board_model.board_agreement(turntable, coupling)
            advance(name)
    with progress("Codebook search", seeds * len(nec.METHODS)) as advance:
        searches = {
            m: nec.search_losses(sweeps, m, seeds, lambda: advance("")) for m in nec.METHODS
        }
    targets = {
        "turntable": angles["within_0_15_rad"] >= 0.9 * angles["azimuths"],
        "board_model": boards["simulated"]["explained"] >= 0.93,
        "stale_readings": stale["room"]["warns"] and not stale["chamber"]["warns"],
        "codebook_search": searches["structured"]["within_1_db"] >= 0.9,
    }
    result = {
        "turntable": angles,
        "board_model": boards,
        "stale_readings": stale,
        "codebook_search": searches,
        "targets_met": targets,
    }
    if as_json:
        print_json(result)
    else:
        _show(result)


def _show(result: dict[str, Any]) -> None:
    angles = result["turntable"]
    print_table(
        "The turntable's angle, from 27 readings",
        ["within 0.15 rad", "median error, rad", "worst, rad", "held-out R2, quartiles"],
        [
            [
                f"{angles['within_0_15_rad']} of {angles['azimuths']}",
                f"{angles['median_error_rad']:.3f}",
                f"{angles['worst_error_rad']:.2f}",
                " / ".join(f"{r2:.2f}" for r2 in angles["heldout_r2_quartiles"]),
            ]
        ],
    )
    print_table(
        "The board model: variance of the amplitudes explained",
        ["model", "coupling", "in sample", "held out", "fitted distance, m"],
        (
            [
                name,
                f"{row['coupling']:.2f}",
                f"{row['explained']:.1%}",
                f"{row['explained_held_out']:.1%}",
                f"{row['distance_m']:.1f}" if abs(row["distance_m"]) < 100 else "far field",
            ]
            for name, row in result["board_model"].items()
        ),
    )
    print_table(
        "Stale readings",
        ["file", "rises of 4 dB", "then fell by 1 dB", "warns"],
        (
            [name, row["rises"], row["falls"], "yes" if row["warns"] else "no"]
            for name, row in result["stale_readings"].items()
        ),
    )
    shares = ("within_1_db", "within_1_db_worst_seed", "found_best")
    print_table(
        "Codebook search, against the full sweep",
        [
            "method",
            "readings",
            "within 1 dB",
            "worst seed",
            "the very best",
            "median / worst loss, dB",
        ],
        (
            [
                name,
                f"{row['median_readings']:.0f}",
                *(f"{row[share]:.0%}" for share in shares),
                f"{row['median_loss_db']:.1f} / {row['worst_loss_db']:.1f}",
            ]
            for name, row in result["codebook_search"].items()
        ),
    )
    missed = [name for name, met in result["targets_met"].items() if not met]
    print(f"Targets missed: {', '.join(missed)}." if missed else "All four targets are met.")
