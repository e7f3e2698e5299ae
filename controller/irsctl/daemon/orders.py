"""What users have told the daemon to do. An order is on the disk before it takes effect."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from irsctl.core.layout import Layout
from irsctl.daemon.clock import Clock
from irsctl.daemon.encoding import layout_from_json, layout_to_json, probe_from_json, probe_to_json
from irsctl.daemon.feed import Feed
from irsctl.daemon.journal import Journal
from irsctl.estimate.base import Probe
from irsctl.messages import HeldError

# Slewing, and the time between reading two clocks on a busy computer, stay far below this.
_CLOCK_STEP_S = 2.0


@dataclass(frozen=True, eq=False)
class Claim:
    """A hold on the bench."""

    owner: str
    deadline: float | None
    """Monotonic."""
    probe: Probe | None = None
    """Set by hand. Without one, the controller's answer stands."""
    layout: Layout | None = None


class Orders:
    """For any thread. `revision` rises with each order, and then `on_change` is called."""

    def __init__(self, journal: Journal, feed: Feed, clock: Clock) -> None:
        self._journal, self._feed, self._clock = journal, feed, clock
        self._lock = threading.RLock()
        self._claim: Claim | None = None
        self._layout: Layout | None = None
        self._offset_s = clock.wall() - clock.monotonic()
        self.revision = 0
        self.reacquiring = 0
        """The revision of a request to reacquire that has not been carried out, or 0."""
        self.on_change: Callable[[], None] = lambda: None

    @property
    def claim(self) -> Claim | None:
        claim = self._claim
        return None if claim is None or self.remaining_s(claim) == 0 else claim

    def remaining_s(self, claim: Claim) -> float | None:
        return None if claim.deadline is None else max(claim.deadline - self._clock.monotonic(), 0)

    def load(self) -> None:
        with self._lock:
            self.revision += 1
            self.reacquiring = self.revision if self._journal.kept.get("reacquire") else 0
            try:
                saved = self._journal.kept.get("hold")
                self._claim = saved and self._from_json(saved)
            except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
                self._drop("set_aside", "The stored hold cannot be read.")

    def check_owner(self, owner: str | None, force: bool = False) -> None:
        claim = self.claim
        if claim is not None and claim.owner != owner and not force:
            left_s = self.remaining_s(claim)
            until = "" if left_s is None else f" for another {left_s:.0f} s"
            advice = "Release it first." if owner is None else "Ask them, or use force."
            raise HeldError(f"the bench is held by {claim.owner}{until}. {advice}")

    def hold(
        self, owner: str, duration_s: float | None, force: bool, probe: Probe | None = None
    ) -> None:
        """A pattern set by hand stays through a new hold, and its owner's expiry through a set."""
        with self._lock:
            self.check_owner(owner, force)
            old = self.claim
            deadline = None if duration_s is None else self._clock.monotonic() + duration_s
            if probe is not None and deadline is None and old is not None and old.owner == owner:
                deadline = old.deadline
            claim = Claim(owner, deadline, probe, self._layout)
            if old is not None and probe is None:
                claim = replace(old, owner=owner, deadline=deadline)
            self._journal.write_durably("hold", self._to_json(claim))
            self._claim = claim
            did = "holds the bench" if probe is None else "set a pattern and holds it"
            until = "" if duration_s is None else f" for {duration_s:g} s"
            taken = f", taken from {old.owner}" if old is not None and old.owner != owner else ""
            self._changed("held" if probe is None else "set", f"{owner} {did}{until}{taken}.")

    def release(self, owner: str, force: bool) -> None:
        with self._lock:
            self.check_owner(owner, force)
            if (old := self.claim) is not None:
                self._journal.write_durably("hold", None)
                self._claim = None
                whose = "the bench" if old.owner == owner else f"the hold of {old.owner}"
                self._changed("released", f"{owner} released {whose}.")

    def reacquire(self) -> None:
        with self._lock:
            self.check_owner(None)
            self._journal.write_durably("reacquire", True)
            self.reacquiring = self.revision + 1
            self._changed("reacquire", "A new search was asked for.")

    def reacquired(self, request: int) -> None:
        with self._lock:
            if self.reacquiring == request:
                self.reacquiring = 0
                self._journal.keep("reacquire", False)

    def use_layout(self, layout: Layout) -> None:
        """The surface has said what it is. A hold on another surface ends here."""
        with self._lock:
            self._layout = layout
            if self._claim is not None and self._claim.layout not in (None, layout):
                self._drop("set_aside", f"The hold of {self._claim.owner} was on another bench.")

    def check_clocks(self) -> None:
        with self._lock:
            offset_s = self._clock.wall() - self._clock.monotonic()
            step_s, self._offset_s = offset_s - self._offset_s, offset_s
            if abs(step_s) > _CLOCK_STEP_S:
                self._feed.event("clock_step", f"The clock stepped by {step_s:+.0f} s.")
                self._journal.keep("hold", self._claim and self._to_json(self._claim))
            if self._claim is not None and self.claim is None:
                self._drop("expired", f"The hold of {self._claim.owner} has expired.")

    def _drop(self, kind: str, message: str) -> None:
        self._claim = None
        self._journal.keep("hold", None)
        self._changed(kind, message)

    def _changed(self, kind: str, message: str) -> None:
        self.revision += 1
        self._feed.event(kind, message)
        self._journal.flush()
        self.on_change()

    def _to_json(self, claim: Claim) -> dict[str, Any]:
        return {
            "owner": claim.owner,
            "boot_id": self._clock.boot_id,
            "deadline": claim.deadline,
            "saved_s": self._clock.wall(),
            "remaining_s": self.remaining_s(claim),
            "probe": claim.probe and probe_to_json(claim.probe),
            "layout": claim.layout and layout_to_json(claim.layout),
        }

    def _from_json(self, saved: dict[str, Any]) -> Claim:
        deadline = None if saved["deadline"] is None else float(saved["deadline"])
        same_boot = saved["boot_id"] is not None and saved["boot_id"] == self._clock.boot_id
        if deadline is not None and not same_boot:
            # Only the wall clock spans a reboot. If it ran backwards, the hold must not grow.
            passed_s = max(self._clock.wall() - saved["saved_s"], 0)
            deadline = self._clock.monotonic() + saved["remaining_s"] - passed_s
        layout = saved["layout"] and layout_from_json(saved["layout"])
        probe = saved["probe"] and probe_from_json(saved["probe"], layout)
        return Claim(str(saved["owner"]), deadline, probe, layout)
