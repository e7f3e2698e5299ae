"""How far a link's level strays when nothing has changed."""

import math
from dataclasses import dataclass, field

SCALES = (1, 4, 16, 64, 256)
"""Blocks that are averaged. A change too small to show at one scale shows at a longer one."""

_MOST_REMEMBERED = 4000
"""Values at one scale; older ones fade, so that a room which calms down is noticed."""
_WALK = 7.0
"""A level whose memory is 50 readings strays this much further, in variance, than it steps."""
_PRIOR_VALUES = 4
"""The weight, in values, of what a scale borrows before it has its own."""
_CORRELATED_CAUTION, _MOST_CAUTION = 6.0, 3.0
"""A variance from few correlated values is raised by this many of their memory spans over their
count, up to this many times itself. Less gave false alarms in slow fading."""
_LONG_CAUTION = 8.0
"""The same for the longer scales, whose values are nearly independent."""


@dataclass
class Fading:
    """How far the level has strayed and come back, at each scale. It outlives an answer."""

    squares: list[float] = field(default_factory=lambda: [0.0] * len(SCALES))
    counts: list[float] = field(default_factory=lambda: [0.0] * len(SCALES))

    def add(self, scale: int, deviation: float) -> None:
        self.squares[scale] += min(deviation**2, 1.0)
        self.counts[scale] += 1

    def absorb(self, other: "Fading") -> None:
        for scale, count in enumerate(other.counts):
            keep = min(_MOST_REMEMBERED / (self.counts[scale] + count + 1), 1.0)
            self.squares[scale] = keep * (self.squares[scale] + other.squares[scale])
            self.counts[scale] = keep * (self.counts[scale] + count)

    def spreads(self, step: float) -> list[float]:
        """Each scale's standard deviation, given that of the step from one block to the next.

        Averaging never adds variance, so a scale with few values borrows from the one before.
        """
        spreads, variance = [], _WALK * step**2
        for scale, (squares, count) in enumerate(zip(self.squares, self.counts, strict=True)):
            values = count + _PRIOR_VALUES
            measured = (squares + _PRIOR_VALUES * variance) / values
            if scale == 0:
                # Values that are correlated are fewer than they seem.
                memory = 2 * measured / max(step**2, 1e-12)
                caution = min(_CORRELATED_CAUTION * memory / values, _MOST_CAUTION)
                variance = max(measured * (1 + caution), step**2 / 2)
            else:
                variance = min(measured * (1 + _LONG_CAUTION / values), variance)
            variance = max(variance, step**2 / 2 / SCALES[scale])
            spreads.append(math.sqrt(variance))
        return spreads
