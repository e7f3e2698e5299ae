"""Tells fading from a change, by the readings taken under the answer.

Fading is what comes back. Each excursion of the level teaches how far this link strays, but only
once it has returned to the reference, so a lasting change is never learned as fading. Nor is an
excursion that begins with a sudden step, which is a blockage.

Everything is in amplitude, relative to the reference. There even the deepest Rayleigh fade lies
within two standard deviations, where in decibels it has no bound.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise

from irsctl.control.tracking.fading import SCALES, Fading

BLOCK = 5
"""Readings whose median is one value, so that two outliers in a row do nothing."""
LEAST_AMPLITUDE = 1e-15
"""−300 dBm, which keeps a ratio to a perfect null finite."""

_SIGMAS = 5.5
"""A change is this many standard deviations: under one false alarm in a million readings."""
_STRIKES = 2
"""Blocks in a row that must stray, so that three outliers in one block are no change."""
_SETTLED_BLOCKS = 800
"""The reference is the mean of this many blocks, and then stands, so that drift shows."""
_FIRST_REFERENCE_BLOCKS = 0.2
"""The weight of the reference that a search gave, which rests on about one reading."""
_SMOOTHING = 0.35
"""Of each new block in the smoothed level, which then lags by about ten readings."""
_READING_STEPS, _BLOCK_STEPS = 96, 48
"""Differences that the noise is measured from: enough for 15%, and few enough to keep up."""
_FEWEST_BLOCK_STEPS, _EARLY_CAUTION = 6, 2.5
"""With fewer steps between blocks, slow fading may be hidden, and the noise counts this much."""
_MEDIAN_VARIANCE = 0.29
"""Of the median of five readings, against that of one."""
_UPPER_QUARTILE = 1.15
"""Of the absolute value of a standard normal variable."""
_REACH = 1.5
"""Of the least change: the most that one block adds to a longer average, on a quiet link."""
_BELIEVABLE_STEPS = 8.0
"""A block further than this from the reference, in steps between blocks, is no estimate of it."""
_DROPOUT = -0.7
"""A sudden fall by 10 dB is a disturbance even at a null, where no fall is a change."""


class Level:
    """The amplitude under the answer. `changed` holds until `restart` or `dismiss`."""

    def __init__(self, fading: Fading, reference: float = 1.0, least_change: float = 1.0) -> None:
        self.fading = fading
        self._reading_steps: deque[float] = deque(maxlen=_READING_STEPS)
        self._block_steps: deque[float] = deque(maxlen=_BLOCK_STEPS)
        self.restart(reference, least_change)

    def restart(self, reference: float, least_change: float) -> None:
        """Watch a new answer, expected at `reference` √mW. Smaller changes are let pass."""
        self.reference, self._least_change = max(reference, LEAST_AMPLITUDE), least_change
        self.blocks = 0
        self.latest = self.smooth = self.reference
        self.noise = self.step = 0.0
        """Standard deviations: of one reading, and from one block to the next."""
        self._reading_steps.clear()
        self._block_steps.clear()
        self._counted, self._limit = 0, math.inf
        self.dismiss()

    def dismiss(self) -> None:
        """Carry on with the same reference."""
        self.changed = self.disturbed = False
        self._pending = Fading()
        self._sums = [0.0] * len(SCALES)
        self._since, self._last_deviation, self._strikes = 0, 0.0, 0

    def resume(self) -> None:
        """The level is known to be back at the reference."""
        self.latest = self.smooth = self.reference
        self.dismiss()

    @property
    def present(self) -> float:
        """The smoothed amplitude, or the latest block's after a step."""
        return self.latest if self._strikes or self.disturbed else self.smooth

    def is_block(self, amplitudes: Sequence[float]) -> bool:
        """Whether a block is full, or most of it strays so that the rest could not matter."""
        if len(amplitudes) != BLOCK // 2 + 1:
            return len(amplitudes) == BLOCK
        low, high = (end(amplitudes) / self.reference - 1 for end in (min, max))
        return low > self._limit or high < -self._limit

    def add(self, block: list[float]) -> None:
        median = sorted(block)[len(block) // 2]
        sudden = abs(median - self.latest) > _SIGMAS * self.step * self.reference
        if not self.disturbed:
            self._reading_steps.extend(abs(b - a) for a, b in pairwise(block))
            if self.blocks:
                self._block_steps.append(abs(median - self.latest))
            self._measure_noise()
        self.latest = median
        if not self.changed:
            self._judge(median / self.reference - 1, sudden and self.blocks > 0)
        if not self.disturbed:
            self.smooth += (median - self.smooth) * max(_SMOOTHING, 1 / (self.blocks + 1))
        self.blocks += 1

    def _measure_noise(self) -> None:
        self.noise = _spread(self._reading_steps) / math.sqrt(2) / self.reference
        self.step = math.sqrt(2 * _MEDIAN_VARIANCE) * self.noise
        if len(self._block_steps) < _FEWEST_BLOCK_STEPS:
            self.step *= _EARLY_CAUTION
        else:
            self.step = max(self.step, _spread(self._block_steps) / self.reference)

    def _judge(self, deviation: float, sudden: bool) -> None:
        spreads = self.fading.spreads(self.step)
        self._limit = max(_SIGMAS * spreads[0], self._least_change)
        stray = abs(deviation) > self._limit
        if deviation * self._last_deviation <= 0:
            self.fading.absorb(self._pending)
            self._pending, self._strikes = Fading(), 0
        self._last_deviation = deviation
        self._strikes = self._strikes + 1 if stray else 0
        self.changed = self._strikes >= _STRIKES
        dropout = deviation < min(_DROPOUT, -_SIGMAS * spreads[0])
        self.disturbed = (stray or dropout) and (sudden or self.disturbed)
        if self.disturbed:
            return

        self._since += 1
        reach = max(_SIGMAS * spreads[0], _REACH * self._least_change)
        for scale, length in enumerate(SCALES):
            self._sums[scale] += min(max(deviation, -reach), reach)
            if self._since % length == 0:
                mean, self._sums[scale] = self._sums[scale] / length, 0.0
                self._pending.add(scale, mean)
                if scale and abs(mean) > max(_SIGMAS * spreads[scale], self._least_change):
                    self.changed = True
        believable = abs(deviation) < max(_BELIEVABLE_STEPS * self.step, self._least_change)
        if not stray and believable and self._counted < _SETTLED_BLOCKS:
            self._counted += 1
            moved = self.reference * (1 + deviation / (self._counted + _FIRST_REFERENCE_BLOCKS))
            self.reference = max(moved, LEAST_AMPLITUDE)


def _spread(sizes: Iterable[float]) -> float:
    """The standard deviation behind some absolute values, unmoved by the largest quarter."""
    ordered = sorted(sizes)
    return ordered[(3 * len(ordered) - 1) // 4] / _UPPER_QUARTILE
