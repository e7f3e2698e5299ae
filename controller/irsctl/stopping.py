"""Lets a job or a server that is told to stop end in good order."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_POLL_S = 0.05
"""How soon a server notices a signal."""


def ending_signals() -> list[signal.Signals]:
    """Ctrl-C, `kill`, a terminal that closes and Windows' Ctrl-Break. Under nohup, no hang-up."""
    endings = [signal.SIGINT, signal.SIGTERM]
    for name in ("SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            endings.append(number)
    return endings


@contextmanager
def handling_signals(handler: Callable[[int], None]) -> Iterator[None]:
    before = {
        number: signal.signal(number, lambda sent, _: handler(sent)) for number in ending_signals()
    }
    try:
        yield
    finally:
        for number, usual in before.items():
            signal.signal(number, usual)


@contextmanager
def stop_on_signals() -> Iterator[Callable[[], None]]:
    """Yields a function that returns once a signal has come."""
    caught: list[int] = []  # not an Event, whose lock a signal handler must not take

    def wait() -> None:
        while not caught:
            time.sleep(_POLL_S)

    with handling_signals(caught.append):
        yield wait
