"""The one run loop. A search, a sweep, a comparison and a replay are all policies that it runs."""

from collections.abc import Callable
from typing import Protocol, TypeVar

Ask = TypeVar("Ask")
Told = TypeVar("Told")
Told_contra = TypeVar("Told_contra", contravariant=True)


class Policy(Protocol[Ask, Told_contra]):
    """Decides what to measure. It does no I/O, and reads no clock."""

    @property
    def done(self) -> bool: ...

    def next_probe(self) -> Ask: ...

    def observe(self, probe: Ask, reading: Told_contra, /) -> object: ...


def run_loop(
    policy: Policy[Ask, Told],
    take: Callable[[Ask], Told | None],
    stop: Callable[[], bool] = bool,
) -> None:
    """Until the policy is done, or `stop()` is true. `take` gives None for a probe it gave up."""
    while not (policy.done or stop()):
        probe = policy.next_probe()  # estimate, solve
        reading = take(probe)  # write, read, validate, read back
        if reading is not None:
            policy.observe(probe, reading)  # learn, and at the end verify
