"""The probes and readings so far, in the form that the models take."""

import numpy as np

from irsctl.core.arrays import Array, Floats, States
from irsctl.core.coupling import coupling_term
from irsctl.core.layout import Layout

_READINGS_KEPT, _KEPT_ON_A_WALL = 2048, 1024
_WALL_ELEMENTS = 2048
_OPENING = 16


class History:
    """Reading t has the amplitude |h + (swings[t] + e·contacts[t]) @ cascade|, plus noise.

    A swing is an element's reflection less the mean of its states, so h holds the direct path
    and all that no pattern changes. Amplitudes are in units of `unit`. Only the latest readings
    are kept, which bounds memory on any surface.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.mean_state = np.array([np.mean(t.states) for t in layout.tiles])[layout.tile_index]
        self.capacity = _KEPT_ON_A_WALL if layout.elements > _WALL_ELEMENTS else _READINGS_KEPT
        self.count = 0
        """Every reading told, those no longer kept included."""
        self.unit = 1.0
        """√mW"""
        self.opening_variance = self.opening_power = self.opening_element_power = 1.0
        """The first readings' scales, on which priors are centred."""
        self.swings = self.contacts = np.empty((0, layout.elements), dtype=np.complex64)
        self.amplitudes: Floats = np.empty(0)
        self._pending: list[tuple[States, float]] = []

    def __len__(self) -> int:
        return len(self.amplitudes)

    def add(self, states: States, power_mw: float) -> None:
        self._pending.append((states.astype(np.uint8), power_mw**0.5))
        del self._pending[: -self.capacity]
        self.count += 1

    def encode(self, states: Array) -> tuple[Array, Array]:
        """The swings and contacts of (..., elements) patterns."""
        swings = self.layout.reflections(states) - self.mean_state
        return swings.astype(np.complex64), coupling_term(self.layout, states).astype(np.complex64)

    def absorb(self) -> None:
        """Bring the arrays up to date with what was added."""
        if not self._pending:
            return
        states, amplitudes = (np.array(column) for column in zip(*self._pending, strict=True))
        self._pending = []
        known = len(self)
        if not known:
            self.unit = float(amplitudes.max()) or 1.0
        swings, contacts = self.encode(states)
        kept = slice(-self.capacity, None)
        self.swings = np.concatenate([self.swings, swings])[kept]
        self.contacts = np.concatenate([self.contacts, contacts])[kept]
        self.amplitudes = np.concatenate([self.amplitudes, amplitudes / self.unit])[kept]
        if known < _OPENING:
            self._set_scales()

    def _set_scales(self) -> None:
        amplitudes = self.amplitudes[:_OPENING]
        self.opening_power = max(float(np.mean(amplitudes**2)), 1e-12)
        self.opening_variance = max(float(np.var(amplitudes)), 1e-8 * self.opening_power)
        moved = float(np.var(self.swings[:_OPENING], axis=0).sum())
        self.opening_element_power = self.opening_variance / max(moved, 1e-3)
