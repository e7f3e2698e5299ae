"""Follows a drifting link with pairs of gentle probes, one to either side of the answer."""

import math
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from irsctl.control.tracking.memory import RememberedPattern
from irsctl.control.tracking.script import Script
from irsctl.control.tracking.steering import ACROSS, FOCUS, PHASE, UP, Steering
from irsctl.core.arrays import Floats
from irsctl.core.layout import Layout
from irsctl.estimate.base import Estimate, Probe

# Standard deviations, in radians and readings: of the error on waking, of the speed, and of the
# speed's change in one reading. A step of one wavelength turns the direct path's phase by up to a
# whole circle, and tilts the wave by a small part of a beamwidth.
_MOTION = {PHASE: (0.7, 0.015, 2e-4), ACROSS: (0.2, 1e-3, 1e-5), UP: (0.12, 4e-4, 5e-6)}
_SLOW_MOTION = (0.08, 1e-4, 2e-6)
_PROBE_COST = (0.04, 0.12)
"""The share of the surface's amplitude that a probe gives up: on a quiet link, and at most."""
_WILD = 0.35
"""No gentle probe moves this share of it, so such a reading is an outlier."""
_WILD_DEVIATIONS = 4.0
"""To which this many times the noise is added."""
_COST_OVER_NOISE = 1.5
"""Between those limits a probe gives up this many times the noise, so that a pair can be read."""
_MOST_DITHER_RAD = 1.0
"""Beyond it, the amplitude is no longer near a parabola."""
_RIPPLE = 0.05
"""Of the surface's amplitude, at a dither of 1 rad: each element that changes also changes how
the other paths add."""
_MOST_INNOVATION = 2.5
"""Standard deviations. A larger correction is cut to this, so that an outlier steers little."""
_LEAST_PHASE_STIFFNESS, _LEAST_BEAM_STIFFNESS = 0.06, 0.02
"""Without a direct path, or with a weak antenna, an axis seems to cost nothing, and would be
dithered without limit."""
_MOVED_VARIANCES, _MOVED_COST = 12.0, 0.015
"""An axis has moved if by 3.5 standard deviations, and by enough to cost about 0.06 dB."""


@dataclass
class _Axis:
    """A Kalman filter on the best position and its speed.

    An error e along the axis costs `stiffness`·(1 − cos e) of the amplitude.
    """

    stiffness: float
    variance: float
    speed_variance: float
    wander: float
    position: float = 0.0
    speed: float = 0.0
    covariance: float = 0.0

    def advance(self, readings: int) -> None:
        wander = self.wander**2 * readings
        self.position += self.speed * readings
        self.variance += readings * (2 * self.covariance + readings * self.speed_variance)
        self.variance += wander * readings**2 / 3
        self.covariance += readings * (self.speed_variance + wander / 2)
        self.speed_variance += wander

    def correct(self, error: float, noise_variance: float) -> None:
        total = self.variance + noise_variance
        reach = min(_MOST_INNOVATION * math.sqrt(total), math.pi)
        error = min(max(error, -reach), reach)
        self.position += self.variance / total * error
        self.speed += self.covariance / total * error
        self.speed_variance -= self.covariance**2 / total
        self.covariance *= noise_variance / total
        self.variance *= noise_variance / total


class Follower:
    def __init__(self, layout: Layout, home: RememberedPattern) -> None:
        self._steering = Steering(layout, home.probe, home.estimate)
        self._share = home.surface_share
        self._axes: dict[int, _Axis] = {}
        for number in self._steering.axes:
            error, speed, wander = _MOTION.get(number, _SLOW_MOTION)
            stiffness = self._share
            if number == PHASE:
                stiffness = max(
                    self._share * (1 - self._share), _LEAST_PHASE_STIFFNESS * self._share
                )
            elif number > FOCUS:
                weight = abs(home.probe.beam[number - FOCUS]) ** 2
                stiffness = max(weight * (1 - weight), _LEAST_BEAM_STIFFNESS)
            self._axes[number] = _Axis(stiffness, error**2, speed**2, wander)
        self._turns = cycle(_schedule(self._steering.axes))
        self._mark = self._position()
        self.answer: Probe = home.probe

    @property
    def can_steer(self) -> bool:
        return bool(self._axes)

    def step(self, elapsed: int, amplitude: float, noise: float) -> Script[None]:
        """Take two probes, and move `answer`. `noise` is one reading's, relative to `amplitude`."""
        for axis in self._axes.values():
            axis.advance(elapsed)
        number = next(self._turns)
        axis = self._axes[number]
        least, most = (cost * self._share for cost in _PROBE_COST)
        cost = min(max(_COST_OVER_NOISE * noise, least), most)
        dither = min(math.sqrt(2 * cost / axis.stiffness), _MOST_DITHER_RAD)
        positions = np.tile(self._position(), (2, 1))
        positions[:, number] += (dither, -dither)
        ahead, behind = self._steering.probes(positions)
        first, second = (yield ahead) / amplitude, (yield behind) / amplitude
        if max(abs(first - 1), abs(second - 1)) > _WILD * self._share + _WILD_DEVIATIONS * noise:
            return

        slope = 2 * axis.stiffness * math.sin(dither)
        ripple = _RIPPLE * self._share * math.sqrt(dither)
        axis.correct((first - second) / slope, (2 * noise**2 + ripple**2) / slope**2)
        self._steering.arrive(self._position())
        self.answer = self._steering.probes(self._position()[None, :])[0]

    def has_moved(self) -> bool:
        """Since this was last asked, by more than the filters' own uncertainty."""
        mark, self._mark = self._mark, self._position()
        return any(
            (axis.position - mark[number]) ** 2 > _MOVED_VARIANCES * axis.variance
            and axis.stiffness * (axis.position - mark[number]) ** 2 > _MOVED_COST * self._share
            for number, axis in self._axes.items()
        )

    def estimate(self) -> Estimate:
        return self._steering.estimate_at(self._position())

    def _position(self) -> Floats:
        position = np.zeros(self._steering.size)
        for number, axis in self._axes.items():
            position[number] = axis.position
        return position


def _schedule(axes: list[int]) -> list[int]:
    """Every other pair goes to the phase, and the tilts come oftener than the slow axes."""
    tilts = [axis for axis in (ACROSS, UP, ACROSS) if axis in axes]
    slow = [axis for axis in axes if axis >= FOCUS]
    others = [axis for last in slow for axis in (*tilts, last)] or tilts
    if PHASE not in axes:
        return others
    return [axis for other in others for axis in (PHASE, other)] or [PHASE]
