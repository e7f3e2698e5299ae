"""Rides out a device's passing faults, for commands that run once."""

import time
from collections.abc import Callable
from typing import TypeVar

from irsctl.control.bench import Bench
from irsctl.errors import DeviceError

Result = TypeVar("Result")

# A second is long enough for a board that lost power to come back.
_PAUSES_S = (0.0, 0.2, 1.0)


def retrying(
    bench: Bench,
    action: Callable[[], Result],
    on_retry: Callable[[DeviceError], None],
    final: tuple[type[DeviceError], ...] = (),
) -> Result:
    """Try `action` up to four times. Errors of the `final` kinds are raised at once."""
    for pause_s in _PAUSES_S:
        try:
            return action()
        except final:
            raise
        except DeviceError as error:
            on_retry(error)
            # A late reply would be taken for the next one's, so the connection starts afresh.
            for name in getattr(error, "failures", [error.device]):
                if name in bench.devices:
                    bench.devices[name].disconnect()
            time.sleep(pause_s)
    return action()
