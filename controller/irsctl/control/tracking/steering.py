"""The family of patterns near an answer: its wave, turned, tilted and refocused."""

from dataclasses import replace

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.board import Board
from irsctl.core.layout import Layout
from irsctl.core.statistics import Statistics
from irsctl.estimate.base import Estimate, Probe
from irsctl.estimate.wavefront.patches import split
from irsctl.estimate.wavefront.search import strongest_wave

PHASE, ACROSS, UP, FOCUS = range(4)
"""The first axes of a position. One for each antenna's phase, but the first, follows them."""

_LEAST_WAVE_SHARE = 0.15
"""Of the weights' power. Two states make a mirror image, which halves a bare pattern's wave."""
_DETAIL_PHASE_RAD, _DETAIL_TILT_RAD = 2.5, 0.25
"""Other paths keep their phase against the wave's for about this much turning, or tilting."""


class Steering:
    """A position is in radians on every axis: the rms phase that it adds across the surface.

    The surface's weights are split into one wave a patch and the detail (other paths, dead
    elements). The wave moves with the receiver. The detail does not, so it is let go with distance.
    """

    def __init__(self, layout: Layout, home: Probe, estimate: Estimate) -> None:
        self._layout, self._home, self._estimate = layout, home, estimate
        self._board = Board(layout, estimate.coupling)
        reflections = self._board.reflections(home.states)
        self._phasor = 1 + 0j
        if estimate.cascade is None:
            self._weights = (reflections - layout.mean_reflections).conj()
        else:
            total = (estimate.direct or 0) + estimate.cascade @ reflections
            self._phasor = complex(np.exp(-1j * np.angle(total)))
            self._weights = estimate.cascade * self._phasor
        self._wave = np.zeros(layout.elements, dtype=np.complex128)
        for patch in split(layout):
            self._wave[patch.elements] = strongest_wave(patch, self._weights)
        share = np.sum(abs(self._wave) ** 2) / (np.sum(abs(self._weights) ** 2) + 1e-300)
        self.has_wave = bool(share > _LEAST_WAVE_SHARE) and estimate.structured is not False
        self._detail = 0.0 if estimate.cascade is None else 1.0

        centred = layout.positions_m - layout.positions_m.mean(axis=0)
        shapes = np.column_stack([centred, np.sum(centred**2, axis=1)])
        shapes -= shapes.mean(axis=0)
        sizes = shapes.std(axis=0)
        self._scales = np.divide(1, sizes, out=np.zeros(3), where=sizes > 1e-9)
        self._basis = np.column_stack([np.ones(layout.elements), shapes * self._scales])
        tilts = [axis for axis in (ACROSS, UP, FOCUS) if self._scales[axis - 1] and self.has_wave]
        phase = [PHASE] if self.has_wave or estimate.cascade is not None else []
        self.size = len(home.beam) + FOCUS
        self.axes = [*phase, *tilts, *range(FOCUS + 1, self.size)]
        """Those that do anything on this bench."""

    def arrive(self, position: Floats) -> None:
        """The link is now taken to be here, so the detail has aged by this far."""
        if self.has_wave:
            distance = (position[PHASE] / _DETAIL_PHASE_RAD) ** 2
            distance += np.sum((position[ACROSS:FOCUS] / _DETAIL_TILT_RAD) ** 2)
            self._detail = min(self._detail, float(np.exp(-distance)))

    def probes(self, positions: Floats) -> list[Probe]:
        """One for each row of `positions`."""
        patterns = np.tile(self._home.states, (len(positions), 1))
        if PHASE in self.axes:
            weights = self._weights_at(positions)
            patterns = self._board.aligned(weights)
        return list(map(Probe, patterns, self._home.beam * self._antenna_phasors(positions)))

    def estimate_at(self, position: Floats) -> Estimate:
        """What was known at home, carried along to `position`."""
        known = self._estimate
        if known.cascade is None:
            return known
        step = known.phase_step_rad
        if step is not None:
            tile = self._layout.tiles[0]
            sideways = abs(np.sin(np.deg2rad(tile.rotation_deg))) > np.sqrt(0.5)
            pitch_m = tile.pitch_m[::-1] if sideways else tile.pitch_m
            moved = np.add(step, position[ACROSS:FOCUS] * self._scales[:2] * pitch_m * (1, -1))
            across, down = np.angle(np.exp(1j * moved)).tolist()
            step = (across, down)
        cascade = self._weights_at(position[None, :])[0] / self._phasor
        # Every link's cascade moves as the one that is steered does, and each antenna's gain
        # against its weight in the beam.
        phasors = np.exp(1j * self._basis @ position[: FOCUS + 1])[:, None]
        antennas, links = self._antenna_phasors(position[None, :])[0].conj(), []
        for link in known.links:
            gains = link.cascade * phasors
            if len(known.links) == 1:
                gains += np.outer(cascade - gains @ self._home.beam, self._home.beam.conj())
            scatter = link.scatter * np.outer(antennas, antennas.conj())
            links.append(
                Statistics(gains * antennas, link.direct * antennas, scatter, 0.0, link.noise_mw)
            )
        # The posterior behind the expected loss was for the link as it stood.
        return replace(
            known, cascade=cascade, phase_step_rad=step, links=tuple(links), expected_loss_db=None
        )

    def _antenna_phasors(self, positions: Floats) -> Complexes:
        return np.asarray(np.exp(1j * np.pad(positions[:, FOCUS + 1 :], ((0, 0), (1, 0)))))

    def _weights_at(self, positions: Floats) -> Complexes:
        weights = self._weights
        if self.has_wave:
            weights = self._wave + self._detail * (weights - self._wave)
        return np.asarray(weights * np.exp(1j * positions[:, : FOCUS + 1] @ self._basis.T))
