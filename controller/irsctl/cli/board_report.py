"""A calibration as text: what it found, how sure it is, and pictures of the states and wiring."""

import json
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from irsctl.experiments.calibrate import Calibrated
from irsctl.experiments.job import Figures

_WIDTH = 96
_RADIUS_LINES = 6
"""Of the states' picture. A character is about twice as high as it is wide."""
_MOST_LISTED_STATES = 16
_MOST_DRAWN_SIDE = 16
"""A larger tile's wiring is drawn for its top left corner, which shows the order."""
_PARTS = {"states": "states", "wiring": "wiring", "coupling": "coupling", "dead": "dead, stuck"}


def board_report(result: Calibrated, bench: Path) -> str:
    lines = []
    for number, tile in enumerate(result.tiles, start=1):
        lines += [f"surface {number}"] * (len(result.tiles) > 1)
        lines += [*states_picture(tile.states.value), ""]
        lines += [*wiring_picture(tile.wiring.entries, tile.dead.value), "", *_verdicts(tile), ""]
    tiles = result.tiles
    if result.changed:
        outcome = "The board is not as declared."
    elif all(tile.wiring.confidence != "unknown" for tile in tiles):
        outcome = "Nothing contradicts the declared board."
    else:
        outcome = "What the readings could not show stays as declared."
    lines.append(f"{outcome} That took {result.probes} readings.")
    if result.out is not None:
        lines.append(f"To use {result.out}, add this to each [[surface]] of {bench}:")
        lines.append(f"    calibration = {json.dumps(_seen_from(result.out, bench.parent))}")
    return "\n".join(lines)


def states_picture(states: Sequence[complex]) -> list[str]:
    """The complex plane with each code at its reflection, and a list of them beside it."""
    table, half = np.array(states), _RADIUS_LINES
    canvas = np.full((2 * half + 1, 4 * half + 1), " ")
    canvas[half, ::2], canvas[::2, 2 * half] = ".", "."
    scaled = table / np.abs(table).max() * half
    few = len(table) <= _MOST_LISTED_STATES
    for code, point in enumerate(scaled):
        at = half - round(point.imag), 2 * half + round(2 * point.real)
        canvas[at] = f"{code:x}" if few and canvas[at] in " ." else "*"
    listed = range(0, len(table), -(-len(table) // _MOST_LISTED_STATES))
    levels_db = 20 * np.log10(np.maximum(np.abs(table), 1e-5))
    beside = [
        f"{f'{code:x}' if few else code:>4} {levels_db[code]:5.1f} dB "
        f"{round(np.angle(table[code], deg=True)):4}°"
        for code in listed
    ]
    per_column = min(len(beside), _MOST_LISTED_STATES // 2)
    rows = ["   ".join(beside[row::per_column]) for row in range(per_column)]
    rows += [""] * (len(canvas) - len(rows))
    drawn = [f"  {''.join(line)}   {row}".rstrip() for line, row in zip(canvas, rows, strict=True)]
    return ["What each code reflects, in the complex plane:", *drawn]


def wiring_picture(entries: list[list[int]], dead: Sequence[tuple[int, int]]) -> list[str]:
    cells = [["-" if entry < 0 else str(entry) for entry in row] for row in entries]
    for row, column in dead:
        cells[row][column] = "x"
    shown = [row[:_MOST_DRAWN_SIDE] for row in cells[:_MOST_DRAWN_SIDE]]
    width = max(len(cell) for row in shown for cell in row)
    where = "from the front" if shown == cells else "at the top left"
    title = f"The entry that controls each element, {where} (x is dead or stuck, - is absent):"
    return [title, *("  " + " ".join(cell.rjust(width) for cell in row) for row in shown)]


def _verdicts(tile: Figures) -> list[str]:
    lines = []
    for part, name in _PARTS.items():
        start = f"{name:13}{tile[part].confidence:9}"
        lines += textwrap.wrap(
            tile[part].note, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
        )
    return lines


def _seen_from(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another Windows drive
        return Path(path).resolve().as_posix()
