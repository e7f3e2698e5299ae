"""Tells fading from a change, by the readings taken under the answer.

Fading is what comes back. Each excursion of the level teaches how far this link strays, but only
once it has returned to the reference, so a lasting change is never learned as fading.

Everything is in amplitude, relative to the reference. There even the deepest Rayleigh fade lies
within two standard deviations, where in decibels it has no bound.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise

from irsctl.control.tracking.fading import SCALES, Fading

BLOCK = 5
"""Readings whose median is one value, so that two outliers in a row do nothing."""

_SIGMAS = 5.5
_SETTLED_BLOCKS = 800


class Level:
    """The amplitude under the answer. `changed` holds until `restart` or `dismiss`."""

    def __init__(self, fading: Fading) -> None:
        self.fading = fading
        self._reading_steps: deque[float] = deque(maxlen=96)
        self._block_steps: deque[float] = deque(maxlen=48)
        self.restart(1.0, 1.0)

    def restart(self, reference: float, least_change: float) -> None:
        """Watch a new answer, expected at `reference` √mW. Smaller changes are let pass."""
        self.reference, self._least_change = max(reference, 1e-15), least_change
        self.blocks = 0
        self.latest = self.smooth = self.reference
        self.noise = self.step = 0.0
        """Standard deviations: of one reading, and from one block to the next."""
        self._reading_steps.clear()
        self._block_steps.clear()
        self._counted = 0
        self.dismiss()

    def dismiss(self) -> None:
        """Carry on with the same reference."""
        self.changed = False
        self._pending = Fading()
        self._sums = [0.0] * len(SCALES)
        self._since, self._last_deviation, self._strikes = 0, 0.0, 0

    @property
    def confirmed(self) -> bool:
        """Whether any block has borne the reference out. At first it may be one lucky reading."""
        return self._counted > 0

    @property
    def abrupt(self) -> bool:
        return self._strikes > 0

    def add(self, block: list[float]) -> None:
        median = sorted(block)[BLOCK // 2]
        self._reading_steps.extend(abs(b - a) for a, b in pairwise(block))
        if self.blocks:
            self._block_steps.append(abs(median - self.latest))
        self.smooth += (median - self.smooth) * max(0.35, 1 / (self.blocks + 1))
        self.blocks += 1
        self.latest = median
        self._measure_noise()
        if not self.changed:
            self._judge(median / self.reference - 1)

    def _measure_noise(self) -> None:
        self.noise = _spread(self._reading_steps) / math.sqrt(2) / self.reference
        # The median of five readings has 0.29 of their variance.
        self.step = math.sqrt(2 * 0.29) * self.noise
        if len(self._block_steps) < 6:
            self.step *= 2.5
        else:
            self.step = max(self.step, _spread(self._block_steps) / self.reference)

    def _judge(self, deviation: float) -> None:
        self._since += 1
        spreads = self.fading.spreads(self.step)
        if deviation * self._last_deviation <= 0:
            self.fading.absorb(self._pending)
            self._pending, self._strikes = Fading(), 0
        self._last_deviation = deviation
        stray = abs(deviation) > max(_SIGMAS * spreads[0], self._least_change)
        self._strikes = self._strikes + 1 if stray else 0
        self.changed = self._strikes >= 2

        # Once a link is known, one wild block must not move a longer average.
        reach = max(_SIGMAS * spreads[0], 1.5 * self._least_change)
        for scale, length in enumerate(SCALES):
            self._sums[scale] += min(max(deviation, -reach), reach)
            if self._since % length == 0:
                mean, self._sums[scale] = self._sums[scale] / length, 0.0
                self._pending.add(scale, mean)
                if scale and abs(mean) > max(_SIGMAS * spreads[scale], self._least_change):
                    self.changed = True
        if not stray and self._counted < _SETTLED_BLOCKS and self._believes(deviation):
            self._counted += 1
            self.reference = max(self.reference * (1 + deviation / (self._counted + 0.2)), 1e-15)

    def _believes(self, deviation: float) -> bool:
        """A block far from the reference, for a link this quiet, is no estimate of it."""
        return abs(deviation) < max(8 * self.step, self._least_change)


def _spread(sizes: Iterable[float]) -> float:
    """The standard deviation behind some absolute values, unmoved by the largest quarter."""
    ordered = sorted(sizes)
    return ordered[(3 * len(ordered) - 1) // 4] / 1.15
