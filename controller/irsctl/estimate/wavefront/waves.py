"""The waves that a hypothesis holds, and what they suggest about further ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Floats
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


def wave_terms(waves: Sequence[Wave], patches: Sequence[Patch]) -> tuple[Array, Array]:
    """The waves' sum (elements,), and its derivative by each of their parameters."""
    elements = sum(patch.size for patch in patches)
    cascade = np.zeros(elements, dtype=np.complex64)
    tangents = np.zeros((len(waves), WAVE_SIZE, elements), dtype=np.complex64)
    for wave, tangent in zip(waves, tangents, strict=True):
        patch = patches[wave.patch]
        unit = patch.wave(wave.shape)
        cascade[patch.elements] += wave.gain * unit
        tangent[:, patch.elements] = unit * np.vstack(
            [np.ones(patch.size), np.full(patch.size, 1j), 1j * wave.gain * patch.basis.T]
        )
    return cascade, tangents.reshape(-1, elements)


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
