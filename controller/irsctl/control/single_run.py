"""The checked step for a job that runs once: it rides out passing faults, and ends well."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from irsctl.control.bench import Bench, Readings, ReceiverError
from irsctl.devices import Reading
from irsctl.errors import DeviceError, IrsctlError
from irsctl.estimate.base import Probe

Result = TypeVar("Result")

_PAUSES_S = (0.0, 0.2, 1.0)
"""Before each further attempt. A second is long enough for a board that lost power to come back."""


class SingleRun:
    def __init__(self, bench: Bench, on_retry: Callable[[DeviceError], None]) -> None:
        self.bench, self._on_retry = bench, on_retry
        self.failed_readings = 0
        self.last_failure: DeviceError | None = None

    def retrying(self, action: Callable[[], Result]) -> Result:
        """Try `action` up to four times, each time with the failed devices opened afresh."""
        for pause_s in _PAUSES_S:
            try:
                return action()
            except DeviceError as error:
                self._on_retry(error)
                self._disconnect(error)
                time.sleep(pause_s)
        return action()

    def take(self, probe: Probe, prepare: Callable[[], None] = lambda: None) -> Reading:
        """`prepare` runs before each attempt."""
        reading = self.take_or_give_up(probe, bool, prepare)
        assert reading is not None
        return reading

    def take_or_give_up(
        self, probe: Probe, on_lost: Callable[[], bool], prepare: Callable[[], None] = lambda: None
    ) -> Reading | None:
        """`on_lost` is told of each reading that failed, and may return True to give the probe up.

        Where only some receivers failed, the others' readings are kept, and those are not repeated.
        """
        kept: Readings | None = None

        def attempt() -> Reading | None:
            nonlocal kept
            asked = self.bench.readings
            try:
                prepare()
                return self.bench.take(probe, kept)
            except DeviceError as error:
                self.last_failure = error
                kept = error.readings if isinstance(error, ReceiverError) else kept
                if self.bench.readings == asked:
                    raise
                self.failed_readings += 1
                if not on_lost():
                    raise
                self._disconnect(error)
                return None

        return self.retrying(attempt)

    def leave(self, probe: Probe) -> None:
        """Put a probe on the devices for good."""
        self.retrying(lambda: self.bench.confirm(self.bench.put(probe)))

    @contextmanager
    def leaving(
        self, probe: Callable[[], Probe], what_stays: Callable[[], str] | None = None
    ) -> Iterator[None]:
        """Whatever ends the block, `probe()` goes on the devices. An error gains `what_stays()`."""
        try:
            yield
        except BaseException as error:
            try:
                self.leave(probe())
                note = (
                    what_stays() if what_stays else "The starting pattern is back on the surface."
                )
            except DeviceError:
                note = self._stranded()
            if isinstance(error, IrsctlError):
                error.noting(note)
            else:
                error.add_note(note)
            raise
        try:
            self.leave(probe())
        except DeviceError as error:
            raise error.noting(self._stranded()) from None

    def _stranded(self) -> str:
        return "No pattern could be written at the end, so the surface may still hold a probe."

    def _disconnect(self, error: DeviceError) -> None:
        """A late reply would be taken for the next one's, so the connection starts afresh."""
        for name in error.failures if isinstance(error, ReceiverError) else [error.device]:
            if name in self.bench.devices:
                self.bench.devices[name].disconnect()
