"""The family of patterns near an answer: its wave, turned, tilted and refocused."""

from dataclasses import replace

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.coupling import aligned_patterns, coupled_reflections
from irsctl.core.layout import Layout
from irsctl.estimate.base import Estimate, Probe

PHASE, ACROSS, UP, FOCUS = range(4)
"""The first axes of a position. One for each antenna's phase, but the first, follows them."""

_BENDS_RAD = (0, 0.7, -0.7, 1.5, -1.5, 2.5, -2.5, 4, -4, 6, -6)


class Steering:
    """A position is in radians on every axis: the rms phase that it adds across the surface.

    The surface's weights are split into one wave a tile and the detail (other paths, dead
    elements). The wave moves with the receiver. The detail does not, so it is let go with distance.
    """

    def __init__(self, layout: Layout, home: Probe, estimate: Estimate) -> None:
        self._layout, self._home, self._estimate = layout, home, estimate
        reflections = coupled_reflections(layout, home.states, estimate.coupling)
        self._turn = 1 + 0j
        if estimate.cascade is None:
            self._weights = (reflections - layout.state_table.mean(axis=1)).conj()
        else:
            total = (estimate.direct or 0) + estimate.cascade @ reflections
            self._turn = complex(np.exp(-1j * np.angle(total)))
            self._weights = estimate.cascade * self._turn
        self._wave = np.concatenate(
            [_main_wave(layout, number, self._weights) for number in range(len(layout.tiles))]
        )
        share = np.sum(abs(self._wave) ** 2) / max(np.sum(abs(self._weights) ** 2), 1e-300)
        # Two states make a mirror image of the wave, which halves its share of a bare pattern.
        self.has_wave = bool(share > 0.15) and estimate.structured is not False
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
            distance = (position[PHASE] / 2.5) ** 2 + np.sum((position[ACROSS:FOCUS] / 0.25) ** 2)
            self._detail = min(self._detail, float(np.exp(-distance)))

    def probes(self, positions: Floats) -> list[Probe]:
        """One for each row of `positions`."""
        patterns = np.tile(self._home.states, (len(positions), 1))
        if PHASE in self.axes:
            weights = self._weights_at(positions)
            patterns = aligned_patterns(self._layout, weights, self._estimate.coupling)
        turns = np.exp(1j * np.pad(positions[:, FOCUS + 1 :], ((0, 0), (1, 0))))
        return [Probe(s, self._home.beam * turn) for s, turn in zip(patterns, turns, strict=True)]

    def estimate_at(self, position: Floats) -> Estimate:
        """What was known at home, carried along to `position`."""
        known = self._estimate
        if known.cascade is None:
            return known
        step = known.phase_step_rad
        if step is not None:
            tile = self._layout.tiles[0]
            slope = complex(*(position[ACROSS:FOCUS] * self._scales[:2]))
            slope *= np.exp(-1j * np.deg2rad(tile.rotation_deg))
            moved = np.add(step, [slope.real * tile.pitch_m[0], -slope.imag * tile.pitch_m[1]])
            across, down = np.angle(np.exp(1j * moved)).tolist()
            step = (across, down)
        cascade = self._weights_at(position[None, :])[0] / self._turn
        return replace(known, cascade=cascade, phase_step_rad=step)

    def _weights_at(self, positions: Floats) -> Complexes:
        weights = self._weights
        if self.has_wave:
            weights = self._wave + self._detail * (weights - self._wave)
        return np.asarray(weights * np.exp(1j * positions[:, : FOCUS + 1] @ self._basis.T))


def _main_wave(layout: Layout, number: int, weights: Complexes) -> Complexes:
    """The wave of quadratic phase that best fits one tile's weights."""
    tile = layout.tiles[number]
    grid = weights[layout.slices[number]].reshape(tile.rows, tile.columns)
    row, column = np.indices(grid.shape)
    y, x = (row - row.mean()) * tile.pitch_m[1], (column - column.mean()) * tile.pitch_m[0]
    reach = max(np.abs(x).max(), np.abs(y).max(), 1e-9)
    x, y = x / reach, y / reach

    bends = np.array(_BENDS_RAD)[:, None, None] * (x**2 + y**2)
    padded = (4 * tile.rows, 4 * tile.columns)
    spectra = np.abs(np.fft.fft2(grid * np.exp(-1j * bends), padded))
    bend, down, across = np.unravel_index(spectra.argmax(), spectra.shape)
    phase = bends[bend] + 2 * np.pi * (down * row / padded[0] + across * column / padded[1])

    basis = np.stack([np.ones(grid.shape), x, y, x * x, y * y, x * y], axis=-1)
    projection = np.linalg.pinv(basis.reshape(-1, 6))
    for _ in range(3):
        left = grid * np.exp(-1j * phase)
        if (gain := left.mean()) != 0:
            phase = phase + basis @ np.clip(projection @ (left / gain).imag.ravel(), -1, 1)
    wave = np.exp(1j * phase)
    return np.asarray(np.mean(grid * wave.conj()) * wave).ravel()
