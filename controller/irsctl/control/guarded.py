"""Stands between the bench and a driver, which may be anyone's and may do anything."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from irsctl.config.drivers import DeviceConfig
from irsctl.errors import DeviceError, IrsctlError

_log = logging.getLogger(__name__)
_CALLS = {"describe", "apply", "read", "measure", "move", "tune", "may_have_reset", "advice"}
_LONGEST_TURN_S = 2.0
"""Only a shutdown that has given up on a stuck thread ever waits for its turn."""


@contextmanager
def blaming(device: DeviceConfig) -> Iterator[None]:
    """Puts the device's name and address in front of its driver's error."""
    try:
        yield
    except DeviceError as error:
        named = DeviceError(f"{device.label}: {error}")
        named.device = device.name
        raise named from error


class GuardedDevice:
    """Turns any failure into a DeviceError, and closes the device so that it starts afresh: a
    late reply would be taken for the next one's. With `reopens`, the next call opens it again."""

    def __init__(
        self, driver: Any, clock: Callable[[], float] = time.monotonic, *, reopens: bool = True
    ) -> None:
        self.driver, self._clock, self._reopens = driver, clock, reopens
        self._turn = threading.RLock()
        self._last_surprise = ""
        self._must_reopen = False
        self.is_open = False
        self.fault: str | None = None
        self.faults = 0
        self.busy_since: float | None = None

    def __getattr__(self, name: str) -> Any:
        own = getattr(self.driver, name)
        return partial(self._call, name) if name in _CALLS else own

    def open(self) -> None:
        self._call("open")
        self.is_open, self._must_reopen = True, False

    def close(self) -> None:
        self.is_open = self._must_reopen = False
        if self._turn.acquire(blocking=False):
            try:
                with suppress(Exception):
                    self.driver.close()
            finally:
                self._turn.release()

    def disconnect(self) -> None:
        """Close it as after a failure."""
        again = self._reopens and (self.is_open or self._must_reopen)
        self.close()
        self._must_reopen = again

    def blame(self, reason: str) -> DeviceError:
        """Count a failure, and make its error."""
        self.fault = reason
        self.faults += 1
        return DeviceError(reason)

    def _call(self, method: str, *arguments: Any) -> Any:
        if self._must_reopen and method not in ("open", "advice"):
            self.open()
        if not self._turn.acquire(timeout=_LONGEST_TURN_S):
            raise DeviceError("it has not returned from an earlier call.")
        self.busy_since = self._clock()
        try:
            return getattr(self.driver, method)(*arguments)
        except KeyboardInterrupt:
            self.disconnect()
            raise
        except (Exception, SystemExit) as error:
            self.disconnect()
            failure = self.blame(self._explain(method, error))
            if isinstance(error, IrsctlError) and not isinstance(error, DeviceError):
                raise
            raise failure from error
        finally:
            self.busy_since = None
            self._turn.release()

    def _explain(self, method: str, error: BaseException) -> str:
        if isinstance(error, IrsctlError):
            return str(error)
        reason = f"the driver's {method}() raised {type(error).__name__}: {error}"
        if reason != self._last_surprise:
            self._last_surprise = reason
            _log.debug("a driver raised an unexpected exception", exc_info=error)
        return reason
