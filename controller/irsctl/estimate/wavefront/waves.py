"""The waves that a hypothesis holds, and what they suggest about further ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, Indices
from irsctl.estimate.wavefront.patches import SHAPE_SIZE, Patch

WAVE_SIZE = 2 + SHAPE_SIZE
"""A wave's parameters: its gain's two parts, then its shape."""
_LED_ON_BARE_PATCH, _LED_BESIDE_WAVE = 0.8, 0.3
"""The chance that a further wave on a patch continues one from another patch."""
_LEAST_GAIN_VARIANCE = 0.02
"""Of an element's power, so that a wave that has faded in the fit can grow again."""


@dataclass(eq=False)
class Wave:
    patch: int
    gain: complex
    shape: Floats


def strongest(waves: Sequence[Wave], patch: int | None = None) -> Wave | None:
    """Of all the waves, or of those on one patch."""
    here = (wave for wave in waves if patch in (None, wave.patch))
    return max(here, key=lambda wave: abs(wave.gain), default=None)


class WaveSum:
    """The waves' part of the cascade, and its derivative by each of their parameters.

    Derivatives are kept patch by patch: as one matrix, a wall's would grow as elements squared.
    """

    def __init__(self, waves: Sequence[Wave], patches: Sequence[Patch]) -> None:
        self.cascade = np.zeros(sum(patch.size for patch in patches), dtype=np.complex64)
        self._parameters = WAVE_SIZE * len(waves)
        self._blocks: list[tuple[Indices, Indices, Array]] = []
        for number in sorted({wave.patch for wave in waves}):
            patch = patches[number]
            here = [at for at, wave in enumerate(waves) if wave.patch == number]
            block = np.empty((len(here), WAVE_SIZE, patch.size), dtype=np.complex64)
            for wave, tangents in zip((waves[at] for at in here), block, strict=True):
                unit = patch.wave(wave.shape)
                self.cascade[patch.elements] += wave.gain * unit
                tangents[:] = unit * np.vstack(
                    [np.ones(patch.size), np.full(patch.size, 1j), 1j * wave.gain * patch.basis.T]
                )
            parameters = (WAVE_SIZE * np.array(here)[:, None] + np.arange(WAVE_SIZE)).ravel()
            self._blocks.append((parameters, patch.elements, block.reshape(-1, patch.size)))

    def slopes(self, rows: Array) -> Array:
        """(parameters, count): the derivatives of rows @ cascade."""
        slopes = np.empty((self._parameters, len(rows)), dtype=np.complex64)
        for parameters, elements, block in self._blocks:
            slopes[parameters] = block @ rows.take(elements, axis=1).T
        return slopes

    def changes(self, moves: Floats) -> Array:
        """(..., elements): what (..., parameters) moves add to the cascade, to first order."""
        changes = np.zeros((*moves.shape[:-1], len(self.cascade)), dtype=np.complex64)
        for parameters, elements, block in self._blocks:
            changes[..., elements] = moves[..., parameters].astype(np.float32) @ block
        return changes


def wave_prior(
    waves: Sequence[Wave], patches: Sequence[Patch], element_power: float
) -> tuple[Floats, Floats]:
    """The waves' parameters less their prior means, and their prior variances."""
    offsets: list[float] = []
    variances: list[float] = []
    powers = [abs(wave.gain) ** 2 + 1e-30 for wave in waves]
    for wave, power in zip(waves, powers, strict=True):
        bend, spread = wave.shape[2:], patches[wave.patch].shape_spread
        # The curvature's prior has a heavy tail, and astigmatism grows with the curvature.
        widening = max(1.0, (bend[0] / spread[2]) ** 2)
        if power < 0.5 * sum(powers):  # every path shares the transmitter's leg
            bend = bend - np.average([other.shape[2:] for other in waves], 0, powers)
            widening /= 4
        offsets += [wave.gain.real, wave.gain.imag, 0, 0, *bend]
        variances += [power + _LEAST_GAIN_VARIANCE * element_power] * 2
        variances += [*spread[:2] ** 2, *spread[2:] ** 2 * widening]
    return np.array(offsets), np.array(variances)


def log_chance(
    waves: Sequence[Wave], patches: Sequence[Patch], step_priors: Sequence[Floats]
) -> float:
    """Turns each wave's damping prior on its steps into the chance of a wave being there."""
    total = 0.0
    for wave in waves:
        patch, prior = patches[wave.patch], step_priors[wave.patch]
        width = min(1, 1.25 / patch.rows) * min(1, 1.25 / patch.columns)  # √(2π)·spread/2π
        total += float(np.log(prior[patch.cell(wave.shape[:2])] * prior.size * width))
    return total


def likely_steps(
    waves: Sequence[Wave], patches: Sequence[Patch], number: int, prior: Floats
) -> Floats:
    """Where one more wave on a patch is likely: by its prior, or where a known one leads."""
    patch = patches[number]
    others = [wave for wave in waves if wave.patch != number]
    if not others:
        return prior
    led, total = np.zeros_like(prior), 0.0
    for wave in others:
        source = patches[wave.patch]
        apart = float(np.linalg.norm(source.centre_m - patch.centre_m)) / patch.diagonal_m
        weight = abs(wave.gain) ** 2 / (0.1 + apart**2) + 1e-30
        led += weight * patch.bump(source.steps_on(patch, wave.shape), 0.5 + 0.5 * apart)
        total += weight
    share = _LED_ON_BARE_PATCH if len(others) == len(waves) else _LED_BESIDE_WAVE
    return (1 - share) * prior + share * led / total


def likely_bend(waves: Sequence[Wave], patches: Sequence[Patch], number: int) -> Floats:
    """The curvature and astigmatisms that further waves on a patch are taken to share."""
    wave, patch = strongest(waves, number) or strongest(waves), patches[number]
    if wave is None:
        return np.array([min(patch.shape_spread[2] / 2, 0.3 / patch.bend_rad), 0, 0])
    return wave.shape[2:]


def nearest_plane_wave(gains: Complexes) -> tuple[Complexes, float]:
    """For gains along a line of antennas: the plane wave that fits them best, and its step."""
    index, points = np.arange(len(gains)), 32 * len(gains)
    spectrum = np.abs(np.fft.fft(gains, points))
    peak = int(spectrum.argmax())
    before, top, after = spectrum[[peak - 1, peak, (peak + 1) % points]]
    vertex = (after - before) / (2 * (2 * top - before - after) + 1e-12 * top + 1e-300)
    step = float(2 * np.pi * (peak + vertex) / points % (2 * np.pi))
    steering = np.exp(1j * step * index)
    return steering * np.vdot(steering, gains) / len(gains), step
