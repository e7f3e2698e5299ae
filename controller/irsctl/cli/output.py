"""What commands print: results on stdout, progress and warnings on stderr."""

import codecs
import io
import json
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

from irsctl.jsonable import jsonable

_LONG_JOB_S = 2.0
"""A shorter job prints no progress into a log."""
_SHADES = "·░▒▓█"
_PLAIN = {"×": "x", "°": " deg", "²": "^2", "−": "-", "±": "+/-", "…": "...", "·": "*", "π": "pi"}
_PLAIN |= {"√": "sqrt ", "→": "->", "–": "-", "µ": "u", "≥": ">=", "≤": "<="}


def use_plain_characters() -> None:
    """Where stdout or stderr has a code page that lacks a character, spell it in ASCII."""

    def spell(character: str) -> str:
        bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
        return _PLAIN.get(character) or bare or character.encode("unicode_escape").decode()

    def replace(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(map(spell, error.object[error.start : error.end])), error.end

    codecs.register_error("irsctl-plain", replace)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="irsctl-plain")


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(jsonable(dict(result))))


def warn(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone while a job still has a pattern to write
        print(f"warning: {message}", file=sys.stderr)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[str], None]]:
    """A progress bar. Call what it yields once a step, with a note to show beside the bar.

    Where stderr is no terminal, a line is printed for each tenth of a long job.
    """
    if not sys.stderr.isatty():
        yield _progress_lines(description, total)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    task = bar.add_task(description, total=total, note="")
    try:
        with suppress(OSError):  # a terminal that has closed must not cost the job its result
            bar.start()
        yield lambda note: bar.update(task, advance=1, note=note)
    finally:
        with suppress(OSError):
            bar.stop()


def _progress_lines(description: str, total: int | None) -> Callable[[str], None]:
    every, started, steps = max(total // 10, 1) if total else 100, time.monotonic(), count(1)

    def advance(note: str) -> None:
        if (done := next(steps)) % every == 0 and time.monotonic() - started > _LONG_JOB_S:
            with suppress(OSError):  # a reader that has gone is no reason to stop measuring
                print(f"{description}: {done}/{total or '?'} {note}".rstrip(), file=sys.stderr)

    return advance


def pattern_picture(states: Sequence[int], tiles: Sequence[tuple[int, int, int]]) -> str:
    """A pattern as text. `tiles` holds each tile's rows, columns and number of states."""
    plain = "utf" not in (sys.stdout.encoding or "").lower()
    shades = ".:+*#" if plain else _SHADES
    lines, first = [], 0
    for number, (rows, columns, levels) in enumerate(tiles, start=1):
        if len(tiles) > 1:
            lines.append(f"tile {number}")
        width = 2 if columns <= 40 else 1
        for _ in range(rows):
            row = states[first : first + columns]
            lines.append(
                "".join(shades[round(4 * int(s) / max(levels - 1, 1))] * width for s in row)
            )
            first += columns
    return "\n".join(lines)
