"""The statistics that users see, as a table with a row a receiver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from irsctl.core.arrays import Array
from irsctl.estimate.figures import KEYS
from irsctl.files.cells import csv_text

FigureRows = dict[str, dict[str, float | None]]
"""By receiver, and then by figure. None stands for what the readings cannot show."""

_STEP = "phase_step_rad"


def figure_rows(result: Mapping[str, Any] | None) -> FigureRows:
    """From a result or a status. Empty if it has no statistics."""
    result = result or {}
    several = result.get("receivers")
    owners = [own for own in several if isinstance(own, dict)] if isinstance(several, list) else []
    return {
        str(own.get("name", "receiver")): _figures(own["statistics"])
        for own in owners or [dict(result)]
        if isinstance(own.get("statistics"), dict)
    }


def figures_csv(rows: FigureRows) -> str:
    header = ["receiver", *next(iter(rows.values()))]
    return csv_text([header, *([name, *figures.values()] for name, figures in rows.items())])


def figure_arrays(rows: FigureRows) -> dict[str, Array]:
    """(receivers,) each, with NaN for None."""
    return {
        f"statistics_{key}": np.array([figures[key] for figures in rows.values()], dtype=float)
        for key in next(iter(rows.values()), ())
    } | ({"statistics_receiver": np.array(list(rows))} if rows else {})


def _figures(statistics: dict[str, Any]) -> dict[str, float | None]:
    step = statistics.get(_STEP)
    right, down = step if isinstance(step, list) and len(step) == 2 else (None, None)
    figures = {key: statistics.get(key) for key in KEYS if key != _STEP}
    figures |= {"phase_step_right_rad": right, "phase_step_down_rad": down}
    return {key: value if _is_number(value) else None for key, value in figures.items()}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300
