"""Two fits that know no physics, as peers for `irsctl fit`. Both predict amplitudes from bits."""

from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from irsctl.core.arrays import Floats, States

# Noise against signal variance, and a kernel's length against the median distance between patterns.
_NOISE_SHARES = np.logspace(-6, 1, 15)
_LENGTHS = 2.0 ** np.arange(-1, 8)


def ridge(patterns: States, amplitudes: Floats, others: States) -> Floats:
    """Linear in the bits, with the ridge that has the most evidence."""
    bits = np.concatenate([patterns, others]).astype(float)
    bits -= bits[: len(patterns)].mean(axis=0)
    kernel = bits @ bits[: len(patterns)].T
    return _likeliest([kernel / (np.trace(kernel) / len(patterns) or 1)], amplitudes)


def gaussian_process(patterns: States, amplitudes: Floats, others: States) -> Floats:
    """A squared-exponential kernel on the bits, with the length and noise of the most evidence."""
    bits = np.concatenate([patterns, others]).astype(float)
    known = bits[: len(patterns)]
    differing = bits @ (1 - known).T + (1 - bits) @ known.T
    typical = np.median(differing[: len(patterns)]) or 1
    return _likeliest([np.exp(-differing / (length * typical)) for length in _LENGTHS], amplitudes)


def _likeliest(kernels: list[Floats], amplitudes: Floats) -> Floats:
    """Each kernel is (known + other, known). Its scale is profiled out of the likelihood."""
    count, centred = len(amplitudes), amplitudes - amplitudes.mean()
    best_cost, predicted = np.inf, np.zeros(len(kernels[0]) - count)
    for kernel, noise in product(kernels, _NOISE_SHARES):
        factor = cho_factor(kernel[:count] + noise * np.eye(count))
        weights = cho_solve(factor, centred)
        cost = count * np.log(centred @ weights) + 2 * np.log(factor[0].diagonal()).sum()
        if cost < best_cost:
            best_cost, predicted = cost, kernel[count:] @ weights
    return np.asarray(amplitudes.mean() + predicted)
