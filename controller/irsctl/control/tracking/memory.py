"""The answers that have served this link, the present one first."""

from dataclasses import dataclass, field

import numpy as np

from irsctl.control.tracking.fading import Fading
from irsctl.core.units import from_db
from irsctl.estimate.base import Estimate, Probe

MOST_PATTERNS = 8
"""Each costs one reading after a jump, before the search can begin."""
_SAME_STATES, _SAME_AMPLITUDE = 0.85, 0.25
"""Two answers count as one if this share of their states agree, and their amplitudes do to within
this share of what the surface adds."""


@dataclass(frozen=True, eq=False)
class RememberedPattern:
    """An answer, and what was known of the link when it served."""

    probe: Probe
    power_dbm: float
    surface_share: float
    """The share of the amplitude that is owed to the pattern."""
    estimate: Estimate

    @property
    def amplitude(self) -> float:
        return from_db(self.power_dbm / 2)

    def resembles(self, other: "RememberedPattern") -> bool:
        alike = np.mean(self.probe.states == other.probe.states) > _SAME_STATES
        apart = abs(self.amplitude / other.amplitude - 1)
        return bool(alike and apart < _SAME_AMPLITUDE * self.surface_share)


@dataclass
class Memory:
    patterns: list[RememberedPattern] = field(default_factory=list)
    fading: Fading = field(default_factory=Fading)
    revision: int = 0

    @property
    def present(self) -> RememberedPattern:
        return self.patterns[0]

    def remember(self, pattern: RememberedPattern, *, in_passing: bool = False) -> None:
        """Make a pattern the present one. With `in_passing`, the last was only on the way to it."""
        others = [other for other in self.patterns[in_passing:] if not pattern.resembles(other)]
        self.patterns = [pattern, *others][:MOST_PATTERNS]
        self.touch()

    def touch(self) -> None:
        self.revision += 1
