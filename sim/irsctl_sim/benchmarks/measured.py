"""`irsctl-sim benchmark measured`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json, progress
from irsctl_sim.tables import print_table


def command(
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA_DIR",
            help="Holds poznan and nec, and may hold poznan-sensing and contris.",
        ),
    ],
    seeds: Annotated[
        int, typer.Option(min=1, max=1000, help="For the codebook search and the fits' splits.")
    ] = 5,
    as_json: JsonOption = False,
) -> None:
    """irsctl and its simulator against other labs' published measurements."""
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
    result |= _fits(data, seeds)
    if as_json:
        print_json(result)
    else:
        _show_fits(result)
        _show(result)


def _fits(data: Path, draws: int) -> dict[str, Any]:
    """Of the logs whose folders are there."""
    from irsctl_sim.measured import logs

    result: dict[str, Any] = {"fits": {}}
    tables = {}
    if (folder := data / logs.SENSING).is_dir():
        columns, greedy = (logs.read_rows(folder / f"{name}.csv") for name in ("columns", "greedy"))
        tables["columns.csv"] = columns[: logs.CODEBOOK_ROWS], logs.COLUMN_SIZES
        result["greedy_optimum"] = logs.against_greedy_optimum(columns, logs.COLUMN_SIZES[0], draws)
        result["greedy_log"] = [logs.greedy_prefix(greedy, size) for size in logs.GREEDY_SIZES]
    if (folder := data / logs.CONTRIS).is_dir():
        for number in logs.CONTRIS_RECEIVERS:
            tables[f"ContRIS receiver {number}"] = (
                logs.read_contris(folder, number),
                logs.CONTRIS_SIZES,
            )
    for name, (rows, sizes) in tables.items():
        with progress(name, len(sizes)) as advance:
            result["fits"][name] = logs.learning_curves(rows, sizes, draws, partial(advance, ""))
    return result


def _show_fits(result: dict[str, Any]) -> None:
    for name, curves in result["fits"].items():
        print_table(
            f"{name}: R2 of the amplitudes on 100 unseen rows, against the rows fitted",
            ["fit", *map(str, curves["irsctl"])],
            ([fit, *(f"{r2:.3f}" for r2 in curve.values())] for fit, curve in curves.items()),
        )
    if optimum := result.get("greedy_optimum"):
        print_table(
            "columns.csv: the fit's pattern against the peak of the lab's greedy runs, by draw",
            ["rows fitted", "elements that agree", "error of the peak's predicted power, dB"],
            [
                [
                    optimum["rows"],
                    " ".join(f"{share:.0%}" for share in optimum["agreement"]),
                    " ".join(f"{db:.2f}" for db in optimum["power_error_db"]),
                ]
            ],
        )
    if prefixes := result.get("greedy_log"):
        print_table(
            "greedy.csv: R2 of the amplitudes on all later rows",
            ["first rows", *prefixes[0]["r2"], "heldout_r2", "warns"],
            (
                [
                    row["rows"],
                    *(f"{r2:.2f}" for r2 in row["r2"].values()),
                    "null" if row["heldout_r2"] is None else f"{row['heldout_r2']:.2f}",
                    "yes" if row["warns"] else "no",
                ]
                for row in prefixes
            ),
        )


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
