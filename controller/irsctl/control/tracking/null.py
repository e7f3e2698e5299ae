"""Keeps a drifting link at its null, by changing a few elements at a time."""

import numpy as np

from irsctl.control.tracking.memory import RememberedPattern
from irsctl.control.tracking.script import Script
from irsctl.core.board import Board
from irsctl.core.layout import Layout
from irsctl.core.local_search import shifted
from irsctl.estimate.base import Estimate, Probe

_TRUST = 0.9
"""The share of a measured leak that is cancelled: the steps are only predicted."""
_MOST_LEAK, _PLAIN_MOVE = 1.5, 3.0
"""In amplitudes of the null: a larger measured leak is an outlier, and a larger move is drift."""


class NullKeeper:
    """What leaks through a null is one complex number z. Two probes add ±s to it, and their powers
    differ by 4·Re(z·conj(s)); that part of z is then cancelled. The next pair takes s at a right
    angle.
    """

    def __init__(self, layout: Layout, home: RememberedPattern, rng: np.random.Generator) -> None:
        self._board, self._home = home.estimate.board or Board(layout, home.estimate.coupling), home
        known = home.estimate.cascade
        self.can_steer = known is not None and bool(known.any())
        self._cascade = np.zeros(layout.elements, dtype=np.complex128) if known is None else known
        self._least_step = 2 * float(np.mean(np.abs(self._cascade)))
        self._direction, self._moved = complex(np.exp(2j * np.pi * rng.random())), 0j
        self.answer: Probe = home.probe

    def step(self, elapsed: int, amplitude: float, noise: float) -> Script[None]:
        """Take two probes, and move `answer`. `noise` is one reading's, relative to `amplitude`."""
        self._direction *= 1j
        size = max(amplitude, self._least_step)
        ahead, behind = (
            self._shifted(size * self._direction),
            self._shifted(-size * self._direction),
        )
        leak = ((yield ahead) ** 2 - (yield behind) ** 2) / (4 * size)
        trust = _TRUST / (1 + 2 * noise**2)
        shift = (
            -trust
            * min(max(leak, -_MOST_LEAK * amplitude), _MOST_LEAK * amplitude)
            * self._direction
        )
        self._moved += shift
        self.answer = self._shifted(shift)

    def has_moved(self) -> bool:
        """Since this was last asked, by well more than the null's depth."""
        moved, self._moved = self._moved, 0j
        return abs(moved) > _PLAIN_MOVE * max(self._home.amplitude, self._least_step)

    def estimate(self) -> Estimate:
        return self._home.estimate

    def _shifted(self, shift: complex) -> Probe:
        states = shifted(self._board, self._cascade, self.answer.states, shift)
        return Probe(states, self.answer.beam)
