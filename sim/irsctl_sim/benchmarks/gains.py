"""`irsctl-sim benchmark gains`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption

_DEFAULT_METHODS = ["wavefront", "greedy", "codebook", "random", "credulous"]
_DEFAULT_BUDGETS = [8, 24, 48, 128]


def command(
    kind: Annotated[
        list[str] | None, typer.Option(help="A kind of noise. Repeatable. By default, all.")
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(help=f"Repeatable. By default, {', '.join(_DEFAULT_METHODS)}."),
    ] = None,
    budget: Annotated[
        list[int] | None,
        typer.Option(min=0, help="Readings, or 0 for no cap. Repeatable. By default, 8 to 128."),
    ] = None,
    runs: Annotated[int, typer.Option(min=1, help="For each kind, method and budget.")] = 50,
    first_seed: Annotated[int, typer.Option(min=0, help="The first run's seed.")] = 0,
    jobs: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 1,
    out: Annotated[Path, typer.Option(help="Where gains.json goes.")] = Path("results"),
    as_json: JsonOption = False,
) -> None:
    """How often a search reports a gain where there is none."""
    import json
    from functools import partial
    from itertools import product
    from typing import Any

    from irsctl.cli.output import print_json
    from irsctl.files.atomic import write_atomically
    from irsctl_sim.choices import chosen, writable_folder
    from irsctl_sim.false_gains import BENCHMARKED, KINDS, tally
    from irsctl_sim.jobs import run_jobs
    from irsctl_sim.tables import print_table

    kinds = chosen("--kind", kind or KINDS, KINDS)
    methods = chosen("--method", method or _DEFAULT_METHODS, BENCHMARKED)
    budgets = [readings or None for readings in dict.fromkeys(budget or _DEFAULT_BUDGETS)]
    writable_folder(out)

    cases = list(product(kinds, methods, budgets))
    # Cases that shared their seeds would share their noise, and count one lucky run many times.
    starts = range(first_seed, first_seed + runs * len(cases), runs)
    work = [partial(tally, *c, range(s, s + runs)) for c, s in zip(cases, starts, strict=True)]
    rows: list[dict[str, Any]] = [
        {"kind": case[0], "method": case[1], "budget": case[2], "runs": runs, "verdicts": verdicts}
        for case, verdicts in zip(cases, run_jobs("searching", work, jobs), strict=True)
    ]
    gains = sum(row["verdicts"]["gain"] for row in rows)
    result = {"first_seed": first_seed, "false_gain_share": gains / runs / len(rows), "rows": rows}
    write_atomically(out / "gains.json", json.dumps(result, indent=1), overwrite=True)
    if as_json:
        print_json(result)
        return
    for key in ("kind", "method", "budget"):
        lines = []
        for value in dict.fromkeys(row[key] for row in rows):
            own = [row["verdicts"] for row in rows if row[key] == value]
            total = runs * len(own)
            shares = (
                f"{sum(verdicts[verdict] for verdicts in own) / total:.2%}"
                for verdict in ("gain", "unverified", "kept", "no_effect")
            )
            lines.append([value or "none", total, *shares])
        header = [key, "runs", "false gain", "unverified", "start kept", "no effect"]
        print_table(f"Verdicts by {key}", header, lines)
    print(f"A gain was reported in {gains} of {runs * len(rows)} runs.")
