"""`irsctl fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from irsctl.cli.file_options import ForceOption, LastOption, RunOption
from irsctl.cli.options import JsonOption, StatisticsOption
from irsctl.cli.output import pattern_picture, print_json

if TYPE_CHECKING:
    from irsctl.experiments.fit import Fitted


def command(
    log: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...",
            help="A table of patterns and powers, or a run. Several are several receivers.",
        ),
    ],
    bench: Annotated[
        Path, typer.Option(metavar="BENCH.toml", help="Gives the carrier and the surface.")
    ],
    test: Annotated[
        list[Path] | None,
        typer.Option(metavar="OTHER_LOG", help="Score the fit on this log; one for each LOG."),
    ] = None,
    patterns: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The patterns, if the log has their ids.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Name every column: azimuth,pattern,hz,power_dbm."),
    ] = None,
    pattern_column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The column of patterns or their ids; or one a board."),
    ] = None,
    power_column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The column of powers; one for each receiver."),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Use only these rows: azimuth=72. Can repeat."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="dbm|mw|w", help="The powers' unit, if it is not plain.")
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="FIRST:LAST", help="Use this part of a trace, in hertz.")
    ] = None,
    run: RunOption = None,
    last: LastOption = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Has no effect on a fit.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the pattern.")] = None,
    statistics: StatisticsOption = None,
    force: ForceOption = False,
    apply: Annotated[
        bool, typer.Option("--apply", help="Write the pattern to the surface.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Find the best pattern from a recorded log."""
    from irsctl.cli.console import console
    from irsctl.fitting import fit

    with console(stoppable=False) as monitor:
        result = fit(
            log,
            bench,
            test=test or (),
            patterns=patterns,
            columns=columns or (),
            pattern_column=pattern_column,
            power_column=power_column,
            where=where or (),
            unit=unit,
            band=band,
            run=run,
            last=last,
            seed=seed,
            out=out,
            statistics=statistics,
            force=force,
            apply=apply,
            monitor=monitor,
        )
    if as_json:
        print_json(result.to_json())
    else:
        _show(result)


def _show(result: "Fitted") -> None:
    from irsctl.cli.results import print_statistics

    print(pattern_picture(result.states.tolist(), result.tiles))
    print(result.pattern)
    print(f"{result.rows} rows, {result.patterns} different patterns.")
    if not result.structured:
        print("No single wave stands out.")
    worst = ", for the worst receiver" * (len(result.receivers) > 1)
    if result.heldout_r2 is not None:
        print(f"R2 on patterns held out of the fit{worst}: {result.heldout_r2:.2f} (1 is perfect).")
    if result.test_r2 is not None:
        print(f"R2 on the other log{worst}: {result.test_r2:.2f}.")
    print(
        f"Predicted, not measured: {result.predicted_power_dbm:.1f} dBm, "
        f"against {result.best_row_dbm:.1f} dBm for the log's best row."
    )
    print_statistics(result.statistics, result.receivers)
    if result.applied:
        print("The pattern is on the surface.")
