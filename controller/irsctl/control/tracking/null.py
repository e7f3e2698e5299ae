"""Keeps a drifting link at its null, by changing a few elements at a time."""

import numpy as np

from irsctl.control.tracking.memory import Place
from irsctl.control.tracking.script import Script
from irsctl.core.coupling import coupled_reflections
from irsctl.core.layout import Layout
from irsctl.estimate.base import Estimate, Probe

_CANDIDATES = 96
_MOST_CHANGES = 24


class NullKeeper:
    """What leaks through a null is one complex number z. Two probes add ±s to it, and their powers
    differ by 4·Re(z·conj(s)); that part of z is then cancelled. The next pair takes s at a right
    angle.
    """

    def __init__(self, layout: Layout, home: Place, rng: np.random.Generator) -> None:
        self._layout, self._home, self._rng = layout, home, rng
        known = home.estimate.cascade
        self.can_steer = known is not None and bool(known.any())
        self._cascade = np.zeros(layout.elements, dtype=np.complex128) if known is None else known
        self._least_step = 2 * float(np.mean(np.abs(self._cascade)))
        self._way, self._moved = 1 + 0j, 0j
        self.answer: Probe = home.probe

    def step(self, elapsed: int, amplitude: float, noise: float) -> Script[None]:
        """Take two probes, and move `answer`. `noise` is one reading's, relative to `amplitude`."""
        self._way *= 1j
        size = max(amplitude, self._least_step)
        ahead, behind = self._shifted([size * self._way, -size * self._way])
        leak = ((yield ahead) ** 2 - (yield behind) ** 2) / (4 * size)
        trust = 0.9 / (1 + 2 * noise**2)
        shift = -trust * min(max(leak, -1.5 * amplitude), 1.5 * amplitude) * self._way
        self._moved += shift
        (self.answer,) = self._shifted([shift])

    def has_moved(self) -> bool:
        """Since this was last asked, by well more than the null's depth."""
        moved, self._moved = self._moved, 0j
        return abs(moved) > 3 * max(self._home.amplitude, self._least_step)

    def estimate(self) -> Estimate:
        return self._home.estimate

    def _shifted(self, shifts: list[complex]) -> list[Probe]:
        """For each shift, the answer with a few elements changed so as to add it to the signal."""
        layout, states = self._layout, self.answer.states
        elements = self._rng.permutation(layout.elements)[:_CANDIDATES]
        counts = layout.state_counts[elements]
        others = (states[elements] + self._rng.integers(1, np.maximum(counts, 2))) % counts
        trials = np.tile(states, (len(elements) + 1, 1))
        trials[np.arange(len(elements)), elements] = others
        sums = coupled_reflections(layout, trials, self._home.estimate.coupling) @ self._cascade
        probes = []
        for wanted in shifts:
            shifted, effects = states.copy(), sums[:-1] - sums[-1]
            for _ in range(_MOST_CHANGES):
                best = int(np.argmin(np.abs(wanted - effects)))
                if abs(wanted - effects[best]) >= abs(wanted):
                    break
                shifted[elements[best]] = others[best]
                wanted -= effects[best]
                effects[best] = 0
            probes.append(Probe(shifted, self.answer.beam))
        return probes
