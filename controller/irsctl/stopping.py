"""Lets a server that runs until it is told to stop end in good order."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


class Stop:
    """A flag that a signal handler may set: unlike `threading.Event`, it takes no lock."""

    def __init__(self) -> None:
        self.requested = False

    def request(self, *_: object) -> None:
        self.requested = True

    def wait(self) -> None:
        while not self.requested:
            time.sleep(0.05)


@contextmanager
def stop_on_signals(or_end_of: TextIO | None = None) -> Iterator[Stop]:
    """A pipe in `or_end_of` ends when the process at its far end does, however that dies."""
    stop = Stop()
    before = {n: signal.signal(n, stop.request) for n in (signal.SIGINT, signal.SIGTERM)}
    if or_end_of is not None:
        threading.Thread(target=_await_end, args=(or_end_of.fileno(), stop), daemon=True).start()
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _await_end(descriptor: int, stop: Stop) -> None:
    while os.read(descriptor, 4096):
        pass
    stop.request()
