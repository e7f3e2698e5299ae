"""The signal that transmitter.py sends, and how receiver.py finds the channel in it.

One frame repeats for ever. Each antenna has subcarriers of its own in it, its pilots, which the
beam does not touch. The radios share no clock, so a subcarrier k of antenna m arrives as

    Y[k + shift] = gain[m] · X[k] · exp(−2πj · k · delay / FRAME)

with an unknown frequency shift and delay. Both are the same for every antenna.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]

FRAME = 1024
"""Samples. At 1 MS/s, short enough for free-running oscillators to hold their phase."""
MOST_ANTENNAS = 16
TONE_BIN = FRAME // 4
"""The tone that carries the beam lies above the pilots."""

_BINS = np.r_[-200:-8, 9:201]
"""Clear of the carrier's leakage and of the filters' edges."""
_FINE_STEPS = 32
"""Of a bin, for each frame, and of a sample. What is left over costs under 0.01 dB."""
_FALSE_ALARM_MARGIN = 30.0
"""With 2 for each antenna, noise alone passes this in under one search in a million."""


class Channel(NamedTuple):
    gains: Complexes
    """(antennas,), up to one common phase, for pilots of unit power."""
    offset: float
    """Between the two radios' carriers, in cycles a sample."""
    detected: bool
    """Whether the pilots stood out. If not, `gains` is the noise floor."""


def spectra(antennas: int) -> Complexes:
    """(antennas, FRAME): each antenna's pilots, with unit power.

    The subcarriers are dealt at random: with a regular comb, a delay would look like a phase step
    between antennas. The seed is their number, so that ends that disagree on it detect nothing.
    """
    random = np.random.RandomState(antennas)  # whose numbers no numpy version will change
    pilots = np.zeros((antennas, FRAME), np.complex128)
    for antenna, bins in enumerate(np.array_split(random.permutation(_BINS), antennas)):
        pilots[antenna, bins] = np.exp(2j * np.pi * random.rand(len(bins))) / np.sqrt(len(bins))
    return pilots


def waveforms(antennas: int) -> Complexes:
    """(antennas, FRAME): one frame of each antenna's pilots, with unit mean power."""
    return np.asarray(np.fft.ifft(spectra(antennas)) * FRAME)


def tone() -> Complexes:
    """(FRAME,): one frame of the signal that is sent under the beam."""
    return np.asarray(np.exp(2j * np.pi * TONE_BIN * np.arange(FRAME) / FRAME))


def estimate(samples: Complexes, pilots: Complexes, most_offset: float) -> Channel:
    """`samples` is two or more frames, from any start. `most_offset` is in cycles a sample."""
    frames = (samples - samples.mean()).reshape(-1, FRAME)
    fraction = _fractional_shift(frames)
    ramp = np.exp(-2j * np.pi * fraction * np.arange(frames.size) / FRAME).reshape(frames.shape)
    spectrum = np.fft.fft((frames * ramp).mean(axis=0)) / FRAME

    reach = int(np.ceil(most_offset * FRAME))
    shifts = np.arange(-reach, reach + 1)
    shifted = spectrum[(np.arange(FRAME) + shifts[:, None]) % FRAME]
    fits = sum(np.abs(np.fft.ifft(shifted * own.conj())) ** 2 for own in pilots)
    best, delay = np.unravel_index(np.argmax(fits), np.shape(fits))

    sent, received = pilots[:, _BINS], shifted[best, _BINS]
    delays = delay + np.linspace(-1, 1, 2 * _FINE_STEPS + 1)
    aligned = received * np.exp(2j * np.pi * np.outer(delays, _BINS) / FRAME)
    candidates = aligned @ sent.conj().T
    nearest = np.argmax((np.abs(candidates) ** 2).sum(axis=1))
    gains = candidates[nearest]

    noise = np.mean(np.abs(aligned[nearest] - gains @ sent) ** 2)
    detected = np.sum(np.abs(gains) ** 2) > (_FALSE_ALARM_MARGIN + 2 * len(pilots)) * noise
    return Channel(gains, float(shifts[best] + fraction) / FRAME, bool(detected))


def _fractional_shift(frames: Complexes) -> float:
    """In bins, from −0.5 to 0.5: the rate at which the phase turns from frame to frame."""
    products = frames @ frames.conj().T
    by_lag = [np.trace(products, -lag) for lag in range(len(frames))]
    steps = _FINE_STEPS * len(frames)
    return float(np.fft.fftfreq(steps)[np.argmax(np.fft.fft(by_lag, steps).real)])
