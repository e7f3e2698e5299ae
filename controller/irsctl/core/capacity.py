"""Ergodic capacity: Jensen's bound, and Monte Carlo."""

import math
from typing import NamedTuple

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.design import Design
from irsctl.core.link import Link, complex_normal, fade
from irsctl.core.statistics import Statistics
from irsctl.core.units import from_db

_DRAWS_AT_ONCE = 1 << 18


class Capacity(NamedTuple):
    bps_hz: float
    standard_error: float

    @classmethod
    def from_snr(cls, snr: Floats) -> "Capacity":
        """The mean of log2(1 + snr) over independent trials."""
        rates = np.log1p(snr) / math.log(2)
        spread = float(rates.std(ddof=1)) if len(rates) > 1 else math.nan
        return cls(float(rates.mean()), spread / math.sqrt(len(rates)))


def capacity_bound(link: Link | Statistics, design: Design) -> float:
    """log2(1 + mean SNR) in bit/s/Hz, for a design that may have been made for another link."""
    statistics = link.statistics() if isinstance(link, Link) else link
    power_mw = statistics.mean_power_mw(design.reflections, design.beam)
    return math.log1p(power_mw / statistics.noise_mw) / math.log(2)


def ergodic_capacity(
    link: Link | Statistics, design: Design, rng: np.random.Generator, trials: int = 10_000
) -> Capacity:
    """E log2(1 + SNR) by Monte Carlo. The scatter of `Statistics` is taken to be Gaussian."""
    if trials < 1:
        raise ValueError(f"trials must be at least 1, not {trials}")
    if isinstance(link, Link):
        batch = max(_DRAWS_AT_ONCE // link.elements, 1)
        counts = [min(batch, trials - done) for done in range(0, trials, batch)]
        amplitudes = np.concatenate([_amplitudes(link, design, rng, count) for count in counts])
    else:
        mean = link.mean_channel(design.reflections) @ design.beam
        scattered = (design.beam @ link.covariance(design.reflections) @ design.beam.conj()).real
        amplitudes = mean + complex_normal(rng, (trials,), max(float(scattered), 0.0))
    return Capacity.from_snr(abs(amplitudes) ** 2 / link.noise_mw)


def _amplitudes(link: Link, design: Design, rng: np.random.Generator, count: int) -> Complexes:
    """Under a beam f of unit norm, H̃1·f and g̃ᵀf are CN(0, 1) too, so H1 need not be drawn whole."""
    shape, steering = (count, link.elements), link.steering
    arriving, leaving = link.surface_waves
    arriving = arriving * (steering.to_surface @ design.beam)
    cascade = fade(link.incident, np.broadcast_to(arriving, shape), rng)
    cascade *= fade(link.reflected, np.broadcast_to(leaving, shape), rng)
    amplitudes = cascade @ design.reflections
    if link.direct:
        steady = np.full(count, steering.to_receiver @ design.beam)
        amplitudes += fade(link.direct, steady, rng)
    return from_db(link.power_dbm / 2) * amplitudes
