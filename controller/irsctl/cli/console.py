"""Runs a job at a terminal: progress and warnings on stderr, and signals that end it well."""

import signal
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout, suppress
from typing import NoReturn

import typer

from irsctl.cli.output import progress, warn
from irsctl.experiments.job import Advance, Monitor
from irsctl.stopping import handling_signals


class Console(Monitor):
    def __init__(self) -> None:
        self.signal: int | None = None

    def warn(self, message: str) -> None:
        warn(message)

    def progress(  # type: ignore[override]
        self, description: str, total: int | None = None
    ) -> AbstractContextManager[Advance]:
        return progress(description, total)

    def exit_if_stopped(self, message: str) -> None:
        """After a signal, say what became of the job, and exit as that signal would have."""
        if self.signal is not None:
            self.exit(message)

    def exit(self, message: str) -> NoReturn:
        number = self.signal or signal.SIGINT
        with suppress(OSError):  # the terminal may be gone
            print(f"irsctl: {signal.Signals(number).name} {message}", file=sys.stderr)
        raise typer.Exit(128 + number)


@contextmanager
def console(*, stoppable: bool = True) -> Iterator[Console]:
    """A first signal asks a `stoppable` job to end between two readings. Any other unwinds the job
    at once, as Ctrl-C does in a script, so that it still puts its pattern on the surface.

    What a plug-in or a driver prints goes to stderr, and so keeps out of `--json`.
    """
    monitor = Console()

    def stop(number: int) -> None:
        is_first, monitor.signal = monitor.signal is None, number
        if not (stoppable and is_first):
            raise KeyboardInterrupt
        monitor.stop_requested = True

    try:
        with handling_signals(stop), redirect_stdout(sys.stderr):
            yield monitor
    except KeyboardInterrupt as interruption:
        monitor.exit(" ".join(["ended the command.", *getattr(interruption, "__notes__", ())]))
