"""The power in each part of a band, from complex samples. No I/O."""

import numpy as np

from irsctl.core.arrays import Complexes, Floats

_BINS_A_PART = 8
"""FFT bins in each part, at least. The window spreads a tone over four."""


class Periodogram:
    """Welch's average, with a Hann window and no overlap, summed over parts of equal width.

    `offsets_hz` are the parts' centres from the middle of the stream: evenly spaced and rising.
    """

    def __init__(self, offsets_hz: Floats, sample_rate_hz: float) -> None:
        width_hz = offsets_hz[1] - offsets_hz[0]
        self.length = 1 << int(np.ceil(np.log2(_BINS_A_PART * sample_rate_hz / width_hz)))
        """Samples in one FFT."""
        edges_hz = np.append(offsets_hz, offsets_hz[-1] + width_hz) - width_hz / 2
        self._edges = (edges_hz / sample_rate_hz + 0.5) * self.length + 0.5
        window = np.sin(np.pi * np.arange(self.length) / self.length) ** 2
        self._window = window / np.sqrt(self.length * np.sum(window**2))
        self._left: Complexes = np.zeros(0, np.complex128)
        self._sum, self._count = np.zeros(self.length), 0

    def add(self, samples: Complexes) -> None:
        samples = np.concatenate([self._left, samples])
        count = len(samples) // self.length
        whole, self._left = np.split(samples, [count * self.length])
        spectra = np.fft.fft(whole.reshape(count, self.length) * self._window)
        self._sum += (abs(spectra) ** 2).sum(axis=0)
        self._count += count

    def powers(self) -> Floats:
        """(parts,): linear, on the scale of |x|². A bin on an edge is shared by its two parts."""
        below = np.append(0, np.cumsum(np.fft.fftshift(self._sum))) / self._count
        return np.asarray(np.diff(np.interp(self._edges, np.arange(self.length + 1), below)))
