"""The level under the standing answer has got worse. Is it a blockage, an outage or a new room?

              the answer    random patterns
blockage      falls         fall by as much
outage        noise         the same noise
new room      falls         read as before
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median, pstdev

import numpy as np

from irsctl.control.tracking.recall import AUDIT_PROBES, random_probe
from irsctl.control.tracking.script import Script
from irsctl.estimate.base import Probe, Problem

_BACK = 0.75
"""The answer is back when it is within this share of the least change that counts as a jump."""
_DISTINCT_DEVIATIONS = 3.0
"""A smaller setback, in standard deviations of one reading, often seems to be over by chance."""
_SPECKLE = 1.5
"""Over √elements: a random pattern's amplitude against the best one's, on a 1-bit board."""
_BLOCKAGE = 0.5
"""A fall to less than this share of the amplitude (6 dB) is tested for being a blockage."""
_BLOCKAGE_SLACK, _BLOCKAGE_NOISE = 1.4, 0.08
"""In a blockage, random patterns read at most this much above their share of the answer's
amplitude, plus this share of it for the noise floor, which has not fallen."""
_SILENCE = 1 / 3
"""Without a signal, random patterns read under this share of their old amplitude (10 dB)."""
_NOISE_PEAK = 3.0
"""Over their median: one reading of noise in 500 is higher."""
_NOISE_SCATTER = 0.35
"""Amplitudes that scatter by this share of their mean are noise, whose own figure is 0.52."""
_LEAST_GAIN = 0.12
"""Of what the surface adds to the amplitude (1 dB): a smaller gain shows no new room."""
_UNVERIFIED_LEAD = 1.4
"""Where the budget could not verify a gain, it must be 3 dB, and end within 10 dB of before."""


@dataclass
class Setback:
    """Amplitudes are in √mW, under the standing answer."""

    problem: Problem
    reference: float
    """Before the setback."""
    now: float
    surface_share: float
    least_jump: float
    noise: float
    """The last two are shares of `reference`; the noise is one reading's."""
    searches_kept: int = 0
    """Searches since, which showed that the surface has an effect and found nothing better."""

    @property
    def is_distinct(self) -> bool:
        """Whether a few readings can tell that it is over."""
        return abs(self.now / self.reference - 1) > _DISTINCT_DEVIATIONS * self.noise

    def is_over(self, amplitude: float) -> bool:
        change = self.now / self.reference - 1
        left = (amplitude / self.reference - 1) * math.copysign(1, change)
        return left < min(_BACK * self.least_jump, abs(change) / 2)

    def is_worth(self, amplitude: float, standing: float, *, verified: bool) -> bool:
        """Whether a new answer gains enough on the standing one to take its place."""
        if self.problem.goal == "minimize":
            return verified or amplitude < standing / _UNVERIFIED_LEAD
        if not verified and amplitude < max(_UNVERIFIED_LEAD * standing, _SILENCE * self.reference):
            return False
        return amplitude > standing * (1 + _LEAST_GAIN * self.surface_share)

    def is_blockage(self, answer: Probe, rng: np.random.Generator) -> Script[bool]:
        """Whether random patterns have fallen as far as the answer, which is then still right."""
        # The worst of several receivers is poor under a random pattern, blockage or not.
        if self.now > _BLOCKAGE * self.reference or len(self.problem.receivers) > 1:
            return False
        most = (_BLOCKAGE_SLACK * self._random_share + _BLOCKAGE_NOISE) * self.now
        total = 0.0
        for count in range(1, AUDIT_PROBES + 1):
            total += yield random_probe(self.problem, answer, rng)
            if total > most * min(count + 0.5, AUDIT_PROBES):
                return False
        return True

    def is_plainly_silent(self, amplitudes: Sequence[float]) -> bool:
        """Whether a search's first readings are all far under what any pattern used to read."""
        if self.problem.scoring.avoided.any():
            return False  # a contrast is as poor in a new room as it is in noise
        level = median(amplitudes)
        flat = max(self.now, sorted(amplitudes)[-2]) < _NOISE_PEAK * level
        return flat and level < _SILENCE * self._random_share * self.reference

    def is_silent(self, amplitudes: Sequence[float]) -> bool:
        """For a search that found no effect: whether it read noise, and not the direct path."""
        level = median(amplitudes) / self.reference
        noisy = pstdev(amplitudes) > _NOISE_SCATTER * fmean(amplitudes)
        return level < _SILENCE * (1 if noisy else self._random_share)

    @property
    def _random_share(self) -> float:
        """A random pattern's amplitude over the answer's, before the setback."""
        speckle = _SPECKLE * self.surface_share / math.sqrt(self.problem.layout.elements)
        return math.hypot(1 - self.surface_share, speckle)
