"""`irsctl compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from irsctl.cli.options import METHOD_HELP, BenchArgument, JsonOption, SeedOption
from irsctl.cli.output import print_json

if TYPE_CHECKING:
    from irsctl.experiments.compare import Compared


def command(
    bench: BenchArgument,
    method: Annotated[
        list[str] | None,
        typer.Option(help=f"{METHOD_HELP} Give it once for each; without it, all built-in ones."),
    ] = None,
    probes: Annotated[
        int | None, typer.Option(min=1, help="The readings that each run may take (64).")
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="Runs of each method.")] = 3,
    seed: SeedOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw power against readings: .pdf, .svg or .png."),
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="RUN.jsonl", help="Save every reading, as it is taken.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Compare methods on this bench, and put back the pattern that it holds."""
    from irsctl.cli.console import console
    from irsctl.experiments.compare import compare

    with console() as monitor:
        result = compare(
            bench,
            method or (),
            probes,
            repeats,
            seed,
            plot=plot,
            record=record,
            force=force,
            monitor=monitor,
        )
    if as_json:
        print_json(result.to_json())
    else:
        _show(result)
    if result.interrupted:
        monitor.exit(f"ended the comparison after {result.repeats} of {repeats} repeats.")


def _show(result: "Compared") -> None:
    from irsctl.files.text import printable

    def figure(value: float, error: float | None, sign: str = "") -> str:
        return f"{value:{sign}.2f}" + ("" if error is None else f" ± {error:.2f}")

    rows = [("method", "power, dBm", "gain, dB", "behind the best, dB")]
    for own in result.methods:
        power = figure(own.power_dbm, own.power_error_db)
        behind = figure(own.behind_db, own.behind_error_db) if own.behind_db else ""
        gain = figure(own.gain_db, own.gain_error_db, "+")
        rows.append((printable(own.method), power, gain, behind))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *figures in rows:
        cells = (cell.rjust(width) for cell, width in zip(figures, widths[1:], strict=True))
        print("   ".join([name.ljust(widths[0]), *cells]).rstrip())
    of_what = "in the score " * result.is_contrast
    print(f"Gains are {of_what}over a uniform surface ({result.uniform_power_dbm:.2f} dBm).")
    runs = f"Means of {result.repeats} runs, with 95% confidence intervals"
    print(f"{runs if result.repeats > 1 else 'One run, so no error bars'}.", end=" ")
    print(f"{result.probes} readings a run, seed {result.seed}.")
