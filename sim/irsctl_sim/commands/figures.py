"""`irsctl-sim figures`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption


class Format(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FIGURE]...",
            help="tightness, convergence, rician, rayleigh, fading, power, bits or probes. "
            "By default, all.",
        ),
    ] = None,
    trials: Annotated[int, typer.Option(min=2, max=10**7, help="Trials for each point.")] = 10_000,
    sdr_trials: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="Trials of SDR on the largest surface; smaller ones get more. 0 leaves SDR out. "
            "By default, --trials/1000, and at least 2.",
        ),
    ] = None,
    probe_trials: Annotated[
        int | None,
        typer.Option(
            min=2,
            help="Geometries in the probes figure. By default, --trials/200, and at least 2.",
        ),
    ] = None,
    elements: Annotated[int, typer.Option(min=8, max=128, help="The largest surface.")] = 128,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other trials.")] = 0,
    out: Annotated[
        Path, typer.Option(help="The folder for pictures and tables. Earlier ones are replaced.")
    ] = Path("figures"),
    kind: Annotated[Format, typer.Option("--format", help="Of the pictures.")] = Format.png,
    as_json: JsonOption = False,
) -> None:
    """Redraw the figures of Hu, Wang and Zhong (2020), and two more, as pictures and CSV."""
    from irsctl.cli.output import print_json
    from irsctl.files.plotting import pyplot
    from irsctl_sim.choices import chosen, writable_folder
    from irsctl_sim.paper.curves import Effort
    from irsctl_sim.paper.figures import FIGURES, make_figure
    from irsctl_sim.paper.peers import require

    wanted = chosen("a figure", names or FIGURES, FIGURES)
    effort = Effort(
        trials=trials,
        sdr_trials=max(trials // 1000, 2) if sdr_trials is None else sdr_trials,
        probe_trials=probe_trials or max(trials // 200, 2),
        seed=seed,
        most_elements=elements,
    )
    pyplot()
    if effort.sdr_trials and any(FIGURES[name].needs_sdr for name in wanted):
        require("cvxpy", or_else="add --sdr-trials 0")
    writable_folder(out)

    files = {}
    for name in wanted:
        files[name] = [str(path) for path in make_figure(name, effort, out, kind.value)]
        if not as_json:
            print(*files[name], flush=True)
    if as_json:
        print_json({"trials": trials, "seed": seed, "files": files})
