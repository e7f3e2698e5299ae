"""The points of the paper's figures. Every trial has its own angles and its own fade."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from irsctl.core import (
    Design,
    Link,
    Statistics,
    ergodic_capacity,
    paper_link,
    round_design,
    solve,
    solve_alternating,
    solve_rayleigh,
    uniform_states,
)
from irsctl.core.arrays import Floats
from irsctl.core.baselines import random_design
from irsctl.core.capacity import Capacity
from irsctl.core.general import with_best_beam
from irsctl.core.units import from_db
from irsctl_sim.paper.peers import fft_probe, random_readings, ridge_probe, solve_sdr
from irsctl_sim.probing.acquiring import acquire, problem_of
from irsctl_sim.worlds.paper import random_paper_bench

SIZES = (8, 16, 32, 48, 64, 96, 128)
_SDR_SIZES = (8, 16, 32, 64, 128)
_HALF_STEPS = 10
_POWERS_DBM = range(-60, -19, 5)
_BITS = range(1, 6)


@dataclass(frozen=True)
class Effort:
    trials: int
    sdr_trials: int
    """At the largest surface. Smaller surfaces get more, in proportion."""
    probe_trials: int
    seed: int
    most_elements: int = 128

    def sizes(self, sizes: tuple[int, ...] = SIZES) -> list[int]:
        return sorted({min(size, self.most_elements) for size in sizes})


@dataclass(frozen=True)
class Point:
    group: str
    """Points of one group share a colour."""
    series: str
    x: float
    snr: Floats = field(repr=False)
    """One linear SNR a trial."""

    @property
    def capacity(self) -> Capacity:
        return Capacity.from_snr(self.snr)


Job = Callable[[], list[Point]]


def tightness(effort: Effort) -> Iterator[Job]:
    for k in (0.1, 1, 10):
        for size in effort.sizes():
            yield partial(_proposed_points, effort, size, k, k, f"K = {k}", "Monte Carlo", "bound")


def convergence(effort: Effort) -> Iterator[Job]:
    def points(antennas: int, size: int) -> list[Point]:
        rng, traces = np.random.default_rng([effort.seed, size]), []
        for _ in range(effort.trials):
            link = paper_link(rng, antennas=antennas, elements=size)
            trace = solve_alternating(link, start=random_design(link, rng)).trace
            traces.append(
                [*(trace + trace[-1:] * _HALF_STEPS)[: _HALF_STEPS + 1], solve(link).mean_snr]
            )
        *steps, optimum = np.array(traces).T
        group = f"M = {antennas}, N = {size}"
        return [
            Point(group, series, step, snr)
            for step, reached in enumerate(steps)
            for series, snr in (("Algorithm 1", reached), ("exact optimum", optimum))
        ]

    for size in effort.sizes((16, 128)):
        for antennas in (4, 8):
            yield partial(points, antennas, size)


def against_peers(effort: Effort, rayleigh: bool) -> Iterator[Job]:
    for k in (1, 10):
        setting = (k, 0 if rayleigh else k, f"K = {k}")
        bound = "Proposition 2" if rayleigh else None
        for size in effort.sizes():
            yield partial(_proposed_points, effort, size, *setting, "proposed", bound)
        for size in effort.sizes(_SDR_SIZES):
            yield partial(_random_points, effort, size, *setting)
            if effort.sdr_trials:
                yield partial(_sdr_points, effort, size, *setting)


def rician_against_rayleigh(effort: Effort) -> Iterator[Job]:
    for size in effort.sizes():
        yield partial(_proposed_points, effort, size, 1, 1, "Rician", "Monte Carlo")
        yield partial(_proposed_points, effort, size, 1, 0, "Rayleigh", "Monte Carlo")


def against_power(effort: Effort) -> Iterator[Job]:
    def points(size: int, direct_k: float, series: str) -> list[Point]:
        snr = _proposed(effort, size, 1, direct_k)[0]  # the design does not depend on the power
        return [Point(f"N = {size}", series, dbm, snr * from_db(dbm + 40)) for dbm in _POWERS_DBM]

    for size in effort.sizes((8, 32, 128)):
        yield partial(points, size, 1, "Rician")
        yield partial(points, size, 0, "Rayleigh")


def against_bits(effort: Effort) -> Iterator[Job]:
    def points(size: int, bits: int) -> list[Point]:
        table = uniform_states(bits)

        def designs(link: Link, _: np.random.Generator) -> list[Design]:
            continuous = solve(link)
            return [solve(link, table), round_design(link, continuous, table), continuous]

        faded = _faded(effort, size, 1, 1, designs)[0]
        names = ("exact quantizer", "rounding", "continuous")
        return [Point(f"N = {size}", n, bits, snr) for n, snr in zip(names, faded, strict=True)]

    for size in effort.sizes((16, 128)):
        for bits in _BITS:
            yield partial(points, size, bits)


def against_probes(effort: Effort) -> Iterator[Job]:
    def points(method: str, probes: int) -> list[Point]:
        rates = []
        for seed in range(effort.seed, effort.seed + effort.probe_trials):
            world, rng = (
                random_paper_bench(seed, elements=effort.most_elements),
                np.random.default_rng(seed),
            )
            if method == "irsctl":
                probe = acquire(world, problem_of(world, probes, "coherent"), seed).outcome.probe
            elif method == "true statistics":
                probe = world.best()
            elif method == "peak of an FFT":
                probe = fft_probe(world.layout, random_readings(world, probes, rng))
            else:
                probe = ridge_probe(world, random_readings(world, probes, rng))
            design = Design(world.layout.reflections(probe.states), probe.beam, np.nan)
            rates.append(ergodic_capacity(world.link, design, rng, 400).bps_hz)
        # One trial is a geometry, which stands here for the SNR that has its ergodic capacity.
        return [Point(method, "", probes, np.exp2(rates) - 1)]

    yield from (partial(points, "irsctl", probes) for probes in (16, 24, 32, 48, 64, 128))
    yield from (partial(points, "peak of an FFT", 16 * 2**n) for n in range(8))
    yield from (partial(points, "ridge least squares", 16 * 2**n) for n in range(8))
    yield from (partial(points, "true statistics", probes) for probes in (16, 2048))


def _faded(
    effort: Effort,
    size: int,
    k: float,
    direct_k: float,
    designs: Callable[[Link, np.random.Generator], list[Design]],
) -> tuple[Floats, Floats]:
    """The SNR in one fade and the mean SNR, each (designs, trials).

    Curves at one size share their angles and fades, so differences are sharper than the curves.
    """
    rng, own_rng = (np.random.default_rng([effort.seed, size, stream]) for stream in (0, 1))
    faded, means = [], []
    for _ in range(effort.trials):
        link = paper_link(rng, elements=size, rician_k=k, direct_k=direct_k)
        direct, cascade = link.draw(rng)
        made = designs(link, own_rng)
        amplitudes = [(direct + design.reflections @ cascade) @ design.beam for design in made]
        faded.append([abs(amplitude) ** 2 / link.noise_mw for amplitude in amplitudes])
        means.append([design.mean_snr for design in made])
    return np.array(faded).T, np.array(means).T


@cache
def _proposed(effort: Effort, size: int, k: float, direct_k: float) -> tuple[Floats, Floats]:
    solver = solve_alternating if direct_k else solve_rayleigh
    faded, means = _faded(effort, size, k, direct_k, lambda link, _: [solver(link)])
    return faded[0], means[0]


def _proposed_points(
    effort: Effort,
    size: int,
    k: float,
    direct_k: float,
    group: str,
    series: str,
    bound: str | None = None,
) -> list[Point]:
    faded, means = _proposed(effort, size, k, direct_k)
    return [
        Point(group, series, size, faded),
        *([Point(group, bound, size, means)] if bound else []),
    ]


def _random_points(effort: Effort, size: int, k: float, direct_k: float, group: str) -> list[Point]:
    def designs(link: Link, rng: np.random.Generator) -> list[Design]:
        return [with_best_beam(link.statistics(), np.exp(2j * np.pi * rng.random(size)))]

    return [Point(group, "random phases", size, _faded(effort, size, k, direct_k, designs)[0][0])]


def _sdr_points(effort: Effort, size: int, k: float, direct_k: float, group: str) -> list[Point]:
    rng, snrs = np.random.default_rng([effort.seed, size, 2]), []
    for _ in range(effort.sdr_trials * effort.most_elements // size):
        link = paper_link(rng, elements=size, rician_k=k, direct_k=direct_k)
        direct, cascade = link.draw(rng)
        snrs.append(solve_sdr(Statistics(cascade, direct, noise_mw=link.noise_mw), rng).mean_snr)
    return [Point(group, "SDR, instantaneous CSI", size, np.array(snrs))]
