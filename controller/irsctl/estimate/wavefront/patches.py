"""Parts of the surface that are small enough for one quadratic phase front.

A wave on a patch is `exp(j·basis @ shape)`. Its shape has five numbers: the phase steps along a
row and down a column (rad), the curvature 1/d₁ + 1/d₂, and two astigmatisms (all three in 1/m).
"""

import math
from functools import cached_property

import numpy as np
import scipy  # which loads a submodule on its first use, once the first probes are under way

from irsctl.core.arrays import Array, Complexes, Floats, Indices
from irsctl.core.layout import Layout, Tile

SHAPE_SIZE = 5
_MOST_TURN_RAD = 0.5
"""A wave's phase is near enough linear in its shape over this much, rms."""
_BEND_SPREADS = (0.4, 0.08, 0.1)
"""Of the curvature and the astigmatisms, times the diagonal: antennas are a few apertures away."""
_LEVEL_SHARE, _LEVEL_SPREADS = 0.75, (0.9, 0.35)
"""Most antennas stand near the surface's height: this share, with these spreads in the sum of
their direction cosines, across and up. The rest may be anywhere."""
_DIFFUSE_SPREADS = (0.7, 0.7)
"""A direction cosine of isotropic paths has a spread of 0.5, and two of them add."""
_HINT_SHARE = 0.3
"""Of the prior goes to where the link's waves were before it changed."""
_WHOLE_TILE, _PART_OF_TILE = 1024, 512
"""The most elements in a patch. A tile too large for one is a wall, whose antennas stand close by
its own measure and off to the side of most of it, so its parts are smaller still."""


class Patch:
    """A rectangle of one tile's elements, with its spatial spectrum on a twofold finer grid."""

    def __init__(self, tile: Tile, elements: Indices, layout: Layout) -> None:
        self.rows, self.columns = elements.shape
        self.elements = elements.ravel()
        self.size = elements.size
        self.grid = self.grid_size(2)
        self.two_state = len(tile.states) == 2
        self.centre_m = layout.positions_m[self.elements].mean(0)
        self.wavenumber = layout.wavenumber_rad_m
        cos, sin = np.cos(np.deg2rad(tile.rotation_deg)), np.sin(np.deg2rad(tile.rotation_deg))
        self.strides_m = np.array([[cos, sin], [sin, -cos]]) * np.array(tile.pitch_m)[:, None]
        """Where the next element along a row, and the next down a column, is: right and up."""

        row, column = np.divmod(np.arange(self.size), self.columns)
        right, up = (layout.positions_m[self.elements] - self.centre_m).T
        bends = -self.wavenumber / 2 * np.array([right**2 + up**2, right**2 - up**2, right * up])
        self.basis = np.column_stack([column, row, *bends])
        self.basis -= self.basis.mean(0)
        self.bend_rad = max(float(self.basis[:, 2].std()), 1e-9)
        """The rms phase across the patch for a curvature of 1/m."""
        self.diagonal_m = math.hypot(self.columns * tile.pitch_m[0], self.rows * tile.pitch_m[1])
        # The steps' spread is half a beamwidth: it only damps a fit, and `step_prior` says where
        # steps are likely.
        self.shape_spread = np.array(
            [np.pi / self.columns, np.pi / self.rows, *np.array(_BEND_SPREADS) / self.diagonal_m]
        )

    def grid_size(self, oversampling: int) -> tuple[int, int]:
        rows, columns = (
            _fast_length(n * oversampling) if n > 1 else 1 for n in (self.rows, self.columns)
        )
        return rows, columns

    def wave(self, shapes: Floats) -> Array:
        """(..., 5) shapes to (..., size) unit phasors."""
        phases = (shapes @ self.basis.T).astype(np.float32)
        wave: Array = np.cos(phases) + 1j * np.sin(phases)
        return wave

    def chirp(self, bend: Floats) -> Array:
        """The wave with no steps, and with the last three numbers of a shape."""
        return self.wave(np.concatenate([(0.0, 0.0), bend]))

    def spectrum(self, values: Array, grid: tuple[int, int] | None = None) -> Array:
        """Σ values·exp(j·steps·index) for every pair of steps: (..., size) to (..., *grid)."""
        rows, columns = grid or self.grid
        block = values.reshape(*values.shape[:-1], self.rows, self.columns)
        block = scipy.fft.ifft(block, rows, axis=-2, norm="forward")
        spectrum: Array = scipy.fft.ifft(block, columns, axis=-1, norm="forward")
        return spectrum

    def from_spectrum(self, spectrum: Array) -> Array:
        """The adjoint of `spectrum`."""
        block = scipy.fft.fft(spectrum, axis=-1)[..., : self.columns]
        block = scipy.fft.fft(block, axis=-2)[..., : self.rows, :]
        values: Array = block.reshape(*spectrum.shape[:-2], self.size)
        return values

    def steps(self, grid: tuple[int, int] | None = None) -> Floats:
        """(*grid, 2): each grid point's steps along a row and down a column."""
        down, along = (2 * np.pi * np.fft.fftfreq(n) for n in grid or self.grid)
        return np.stack(np.meshgrid(along, down), axis=-1)

    def centring(self, steps: Floats) -> Complexes:
        """Turns a gain in `spectrum`, whose phase is zero at the first element, into a `wave`'s."""
        return np.asarray(np.exp(0.5j * (steps @ np.array([self.columns - 1, self.rows - 1]))))

    def in_room_axes(self, steps: Floats) -> tuple[float, float]:
        """Steps along a row and down a column, as those one element to the right and one down."""
        axes = self.strides_m / np.linalg.norm(self.strides_m, axis=1, keepdims=True)
        right, up = wrapped(steps) @ axes
        return float(right), float(-up) + 0.0

    def cell(self, steps: Floats) -> tuple[Indices, Indices]:
        """The grid points nearest to (..., 2) steps."""
        rows, columns = self.grid
        turns = steps / (2 * np.pi)
        return (
            np.rint(turns[..., 1] * rows).astype(np.intp) % rows,
            np.rint(turns[..., 0] * columns).astype(np.intp) % columns,
        )

    @cached_property
    def step_prior(self) -> Floats:
        """(*grid), summing to 1: where waves are likely, before any reading.

        A wave's gradient is k times the sum of two direction cosines.
        """
        level = self._gaussian_in_cosines(_LEVEL_SPREADS)
        return np.asarray(_LEVEL_SHARE * level + (1 - _LEVEL_SHARE) / level.size)

    @cached_property
    def diffuse_prior(self) -> Floats:
        """The same, for paths that come from and go to every direction alike."""
        return self._gaussian_in_cosines(_DIFFUSE_SPREADS)

    def _gaussian_in_cosines(self, spreads: tuple[float, float]) -> Floats:
        aliases = 2 * np.pi * np.mgrid[-2:3, -2:3].reshape(2, -1, 1, 1).transpose(1, 2, 3, 0)
        cosines = (self.steps() + aliases) @ np.linalg.inv(self.strides_m).T / self.wavenumber
        density = np.exp(-0.5 * ((cosines / spreads) ** 2).sum(-1)).sum(0) + 1e-30
        return np.asarray(density / density.sum())

    def step_prior_after(self, earlier: Complexes | None) -> Floats:
        """`step_prior`, with some of the weight where an earlier cascade had its own."""
        if earlier is None:
            return self.step_prior
        power = np.abs(self.spectrum(earlier[self.elements].conj())) ** 2
        if not 0 < power.sum() < np.inf:
            return self.step_prior
        return np.asarray((1 - _HINT_SHARE) * self.step_prior + _HINT_SHARE * power / power.sum())

    def moved(self, shape: Floats, change: Floats) -> Floats:
        """A shape after a fit's step, cut to the half radian in which a linearisation holds."""
        turn_rad = float(np.std(self.basis @ change))
        return shape + change / max(1.0, turn_rad / _MOST_TURN_RAD)

    def bump(self, steps: Floats, beamwidths: float) -> Floats:
        """(*grid), summing to 1: a Gaussian round a pair of steps."""
        down, along = self._gaussians(steps, beamwidths)
        return np.asarray(np.outer(down / down.sum(), along / along.sum()))

    def sums_nearby(self, values: Floats, beamwidths: float) -> Floats:
        """At each grid point, the sum of `values` under a Gaussian whose peak is 1. Both flat."""
        down, along = map(scipy.linalg.circulant, self._gaussians(np.zeros(2), beamwidths))
        return np.asarray(down @ values.reshape(self.grid) @ along).ravel()

    def _gaussians(self, steps: Floats, beamwidths: float) -> list[Floats]:
        """Down the grid, and along it."""
        return [
            np.exp(-0.5 * (wrapped(2 * np.pi * np.fft.fftfreq(points) - step) / width) ** 2)
            for points, step, width in (
                (self.grid[0], steps[1], beamwidths * 2 * np.pi / self.rows),
                (self.grid[1], steps[0], beamwidths * 2 * np.pi / self.columns),
            )
        ]

    def steps_on(self, other: "Patch", shape: Floats) -> Floats:
        """The steps that a wave on this patch has where it crosses another."""
        gradient = np.linalg.solve(self.strides_m, wrapped(shape[:2]))
        gradient -= self.wavenumber * shape[2] * (other.centre_m - self.centre_m)
        steps: Floats = other.strides_m @ gradient
        return steps


def wrapped(angle: Floats) -> Floats:
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)


def split(layout: Layout) -> list[Patch]:
    """Each tile is a patch, or several if it is large. The most central patch comes first."""
    patches = []
    for tile, part in zip(layout.tiles, layout.slices, strict=True):
        down = across = 1
        most = _WHOLE_TILE if tile.elements <= _WHOLE_TILE else _PART_OF_TILE
        while math.ceil(tile.rows / down) * math.ceil(tile.columns / across) > most:
            if tile.rows / down > tile.columns / across:
                down += 1
            else:
                across += 1
        grid = np.arange(part.start, part.stop).reshape(tile.rows, tile.columns)
        for strip in np.array_split(grid, down):
            patches += [Patch(tile, block, layout) for block in np.array_split(strip, across, 1)]
    middle = layout.positions_m.mean(0)
    return sorted(patches, key=lambda p: round(float(np.linalg.norm(p.centre_m - middle)), 6))


def _fast_length(least: int) -> int:
    """From `least` on, the first length with no prime factor over 11: one that transforms fast."""
    return next(n for n in range(least, 2 * least + 1) if pow(2 * 3 * 5 * 7 * 11, 32, n) == 0)
