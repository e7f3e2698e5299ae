"""Stands between the bench and a driver, which may be anyone's and may do anything."""

import logging
import threading
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from irsctl.config.bench import BenchConfig
from irsctl.config.drivers import DeviceConfig
from irsctl.daemon.clock import Clock
from irsctl.devices import DriverContext
from irsctl.errors import DeviceError, IrsctlError

Config = TypeVar("Config", bound=DeviceConfig)
_log = logging.getLogger(__name__)
_CALLS = frozenset({"describe", "apply", "read", "measure", "may_have_reset"})
_LONGEST_TURN_S = 2.0


class Watched:
    """Turns any failure into a DeviceError and closes the device, so that it is opened afresh."""

    def __init__(self, driver: Any, clock: Clock) -> None:
        self._driver, self._clock = driver, clock
        self._turn = threading.RLock()
        self._last_unexpected = ""
        self.is_open = False
        self.fault: str | None = None
        self.faults = 0
        self.busy_since: float | None = None

    def __getattr__(self, name: str) -> Any:
        own = getattr(self._driver, name)
        return partial(self._call, name) if name in _CALLS else own

    def open(self) -> None:
        self._call("open")
        self.is_open = True

    def close(self) -> None:
        self.is_open = False
        if self._turn.acquire(blocking=False):
            with suppress(Exception):
                self._driver.close()
            self._turn.release()

    def blame(self, reason: str) -> DeviceError:
        self.fault = reason
        self.faults += 1
        return DeviceError(reason)

    def _call(self, method: str, *arguments: Any) -> Any:
        # Only a shutdown that has given up on the loop's thread ever has to wait here.
        if not self._turn.acquire(timeout=_LONGEST_TURN_S):
            raise DeviceError("it has not returned from an earlier call.")
        self.busy_since = self._clock.monotonic()
        try:
            return getattr(self._driver, method)(*arguments)
        except (Exception, SystemExit) as error:
            self.close()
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
        if reason != self._last_unexpected:
            self._last_unexpected = reason
            _log.debug("a driver raised an unexpected exception", exc_info=error)
        return reason


def watching(config: BenchConfig, clock: Clock) -> BenchConfig:
    """The same bench, whose drivers are each built inside a `Watched`."""

    def wrap(device: Config) -> Config:
        def factory(_: object, context: DriverContext) -> Watched:
            return Watched(device.build(context), clock)

        return replace(device, factory=factory)

    return replace(
        config,
        surfaces=tuple(map(wrap, config.surfaces)),
        receiver=config.receiver and wrap(config.receiver),
        further_receivers=tuple(map(wrap, config.further_receivers)),
        transmitter=config.transmitter and wrap(config.transmitter),
    )
