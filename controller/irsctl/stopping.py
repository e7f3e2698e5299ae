"""Lets a server that runs until it is told to stop end in good order."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stop_on_signals() -> Iterator[Callable[[], None]]:
    """Yields a function that returns once SIGINT or SIGTERM has come."""
    caught: list[int] = []  # not an Event, whose lock a signal handler must not take

    def wait() -> None:
        while not caught:
            time.sleep(0.05)

    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda sent, _: caught.append(sent)) for number in numbers]
    try:
        yield wait
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
