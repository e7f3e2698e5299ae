"""The waves that a hypothesis holds, and what they suggest about further ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Floats, Indices
from irsctl.estimate.wavefront.patches import SHAPE_SIZE, Patch

WAVE_SIZE = 2 + SHAPE_SIZE
"""A wave's parameters: its gain's two parts, then its shape."""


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
    share = 0.8 if len(others) == len(waves) else 0.3
    return (1 - share) * prior + share * led / total


def likely_bend(waves: Sequence[Wave], patches: Sequence[Patch], number: int) -> Floats:
    """The curvature and astigmatisms that further waves on a patch are taken to share."""
    wave, patch = strongest(waves, number) or strongest(waves), patches[number]
    if wave is None:
        return np.array([min(patch.shape_spread[2] / 2, 0.3 / patch.bend_rad), 0, 0])
    return wave.shape[2:]
