"""Prints and saves the result of a long run."""

import json
from pathlib import Path
from typing import Any

from irsctl.cli.output import print_json
from irsctl.files.atomic import write_atomically
from irsctl_sim.tables import print_table


def report(name: str, result: dict[str, Any], out: Path, as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        rows = [
            (k.replace("_", " "), _cell(v)) for k, v in result.items() if isinstance(v, int | float)
        ]
        print_table(name.capitalize(), ("figure", "value"), rows)
    write_atomically(out / f"{name}.json", json.dumps(result, indent=1), overwrite=True)


def _cell(value: float) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else f"{value:.2f}"
