"""What the loop shows to other threads."""

from dataclasses import dataclass

from irsctl.control.levels import Levels
from irsctl.core.layout import Layout
from irsctl.daemon.link import UNKNOWN, LinkModel
from irsctl.estimate.base import Probe
from irsctl.messages import State


@dataclass(frozen=True, eq=False)
class Latest:
    """The last levels under the pattern that stood between probes."""

    probe: Probe
    levels: Levels
    """Smoothed, if they come from the controller."""
    taken: float
    live_until: float
    """Both are monotonic times."""


@dataclass(frozen=True, eq=False)
class View:
    """It is replaced whole, so it needs no lock."""

    fault: str | None = "opening the devices"
    state: State = "acquiring"
    """The controller's own."""
    layout: Layout | None = None
    standing: Probe | None = None
    latest: Latest | None = None
    start: Levels = UNKNOWN
    model: LinkModel | None = None
    gains_db: tuple[float | None, float | None] = (None, None)
    advice: str | None = None
    applied_revision: int = -1
    """The revision of the orders that this view follows."""

    def live_levels(self, now: float) -> Levels:
        return self.latest.levels if self.latest and now <= self.latest.live_until else UNKNOWN
