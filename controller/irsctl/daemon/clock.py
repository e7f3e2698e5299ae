"""Time, which is passed in so that a month of running can be tested in minutes."""

import time
from functools import cached_property
from pathlib import Path

# Long enough for a glitch to pass, and too short to be noticed.
_FIRST_RETRY_S = 0.25


class Clock:
    """Intervals come from `monotonic`. `wall` only stamps records, since it can step."""

    def monotonic(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        return time.time()

    @cached_property
    def boot_id(self) -> str | None:
        """Two processes with the same id can compare their `monotonic` times."""
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            return None


class Backoff:
    """Pauses that double after each failure, up to a limit."""

    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._pause_s = 0.0

    def next_pause_s(self) -> float:
        self._pause_s = min(max(2 * self._pause_s, _FIRST_RETRY_S), self._longest_s)
        return self._pause_s

    def reset(self) -> None:
        self._pause_s = 0.0
