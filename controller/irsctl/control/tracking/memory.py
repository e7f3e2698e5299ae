"""The answers that have served this link, the present one first."""

from dataclasses import dataclass, field

import numpy as np

from irsctl.control.tracking.fading import Fading
from irsctl.core.units import from_db
from irsctl.estimate.base import Estimate, Probe

MOST_PLACES = 8


@dataclass(frozen=True, eq=False)
class Place:
    """An answer, and what was known of the link when it served."""

    probe: Probe
    power_dbm: float
    surface_share: float
    """The share of the amplitude that is owed to the pattern."""
    estimate: Estimate

    @property
    def amplitude(self) -> float:
        return from_db(self.power_dbm / 2)

    def resembles(self, other: "Place") -> bool:
        alike = np.mean(self.probe.states == other.probe.states) > 0.85
        return bool(alike and abs(self.amplitude / other.amplitude - 1) < 0.25 * self.surface_share)


@dataclass
class Memory:
    places: list[Place] = field(default_factory=list)
    fading: Fading = field(default_factory=Fading)
    revision: int = 0

    @property
    def present(self) -> Place:
        return self.places[0]

    def remember(self, place: Place, *, in_passing: bool = False) -> None:
        """Make a place the present one. With `in_passing`, the last was only on the way to it."""
        others = [other for other in self.places[in_passing:] if not place.resembles(other)]
        self.places = [place, *others][:MOST_PLACES]
        self.touch()

    def touch(self) -> None:
        self.revision += 1
