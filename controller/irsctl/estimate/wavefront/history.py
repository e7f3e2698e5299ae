"""The probes and readings so far, in the form that the model takes."""

import numpy as np

from irsctl.core.arrays import Array, Complexes, States
from irsctl.core.board import COLUMN_REACH, Board
from irsctl.core.layout import Layout
from irsctl.estimate.wavefront.likelihood import Likelihood

_OBSERVATIONS_KEPT, _KEPT_ON_A_WALL, _WALL_ELEMENTS = 2048, 1024, 2048
"""A fit's time grows as the cube of the observations, and its memory with the elements too."""
_COLUMN_COUPLING_ELEMENTS = 1024
"""On a larger surface, coupling between columns is left out: it would double the memory."""
_OPENING = 16
"""So many first readings set the scales on which priors are centred."""


class History:
    """Under beam f, reading t sees the field

        f·direct + (f·mode)·(centred_reflections[t] + couplings @ coupling_terms[:, t]) @ cascade.

    A centred reflection is an element's reflection less the mean of its states, so `direct` holds
    all that no pattern changes. Values are in units of `unit`. Only the latest readings are kept.
    """

    def __init__(self, layout: Layout, likelihood: Likelihood, antennas: int = 1) -> None:
        self.layout, self.likelihood, self.antennas = layout, likelihood, antennas
        coupled = any(len(tile.states) == 2 for tile in layout.tiles)
        columns = COLUMN_REACH * (coupled and layout.elements <= _COLUMN_COUPLING_ELEMENTS)
        self.couplings = 1 + columns
        self._board = Board(layout, 0j, (0j,) * columns)
        kept = _KEPT_ON_A_WALL if layout.elements > _WALL_ELEMENTS else _OBSERVATIONS_KEPT
        self.capacity = min(kept, _OBSERVATIONS_KEPT // likelihood.parts)
        self.count = 0
        """Every reading told, those no longer kept included."""
        self.unit = 1.0
        """√mW"""
        self.opening_variance = self.opening_power = self.opening_element_power = 1.0
        self.centred_reflections, self.coupling_terms = self.encode(
            np.empty((0, layout.elements), dtype=np.uint8)
        )
        self.values: Array = np.empty(0)
        """Amplitudes, or complex gains."""
        self.beams: Complexes = np.empty((0, antennas), dtype=np.complex128)
        self._pending: list[tuple[States, complex, Complexes]] = []

    def __len__(self) -> int:
        return len(self.values)

    @property
    def variance(self) -> float:
        """Of one observation, over all readings."""
        return float(np.var(self.values)) / self.likelihood.parts

    def add(self, states: States, value: complex, beam: Complexes) -> None:
        self._pending.append((states.astype(np.uint8), value, beam))
        del self._pending[: -self.capacity]
        self.count += 1

    def encode(self, states: Array) -> tuple[Array, Array]:
        """The centred reflections and the coupling terms of (..., elements) patterns."""
        centred = self.layout.reflections(states) - self.layout.mean_reflections
        return centred.astype(np.complex64), self._board.coupling_terms(states)

    def with_pending(self) -> tuple[Array, Array, Complexes]:
        """Centred reflections, values and beams, with what `absorb` has not yet taken in."""
        if not self._pending:
            return self.centred_reflections, self.values, self.beams
        states, values, beams = (np.array(column) for column in zip(*self._pending, strict=True))
        centred = self.layout.reflections(states) - self.layout.mean_reflections
        return (
            np.concatenate([self.centred_reflections, centred.astype(np.complex64)]),
            np.concatenate([self.values, values / self.unit]),
            np.concatenate([self.beams, beams]),
        )

    def absorb(self) -> None:
        """Bring the arrays up to date with what was added."""
        if not self._pending:
            return
        states, values, beams = (np.array(column) for column in zip(*self._pending, strict=True))
        self._pending = []
        known = len(self)
        if not known:
            self.unit = float(np.abs(values).max()) or 1.0
        centred, terms = self.encode(states)
        kept = slice(-self.capacity, None)
        self.centred_reflections = np.concatenate([self.centred_reflections, centred])[kept]
        self.coupling_terms = np.concatenate([self.coupling_terms, terms], axis=1)[:, kept]
        self.values = np.concatenate([self.values, values / self.unit])[kept]
        self.beams = np.concatenate([self.beams, beams])[kept]
        if known < _OPENING:
            self._set_scales()

    def _set_scales(self) -> None:
        # Readings under other beams than the usual one would show the antennas, not the surface.
        beams, values = self.beams[:_OPENING], self.values[:_OPENING]
        usual = (beams == beams[min(1, len(beams) - 1)]).all(1)
        values = values[usual] if usual.mean() > 0.5 else values
        self.opening_power = max(float(np.mean(np.abs(values) ** 2)), 1e-12)
        variance = float(np.var(values)) / self.likelihood.parts
        self.opening_variance = max(variance, 1e-8 * self.opening_power)
        moved = float(np.var(self.centred_reflections[:_OPENING], axis=0).sum())
        self.opening_element_power = self.opening_variance / max(moved, 1e-3)


def coupled(centred_reflections: Array, coupling_terms: Array, couplings: Complexes) -> Array:
    """Centred reflections with the coupling's share."""
    flat = coupling_terms.reshape(len(couplings), -1)
    share = (couplings.astype(np.complex64) @ flat).reshape(centred_reflections.shape)
    return np.asarray(centred_reflections + share)
