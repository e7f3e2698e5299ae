"""The best design for statistics of any rank."""

import cmath
from collections.abc import Callable, Iterator

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.design import Design
from irsctl.core.quantize import best_pattern, has_equal_sizes
from irsctl.core.state_tables import reflections_of
from irsctl.core.statistics import Statistics

_MOST_STEPS = 200
_MOST_MODES = 3


def solve_statistics(statistics: Statistics, table: Complexes | None) -> Design:
    _, sizes, modes = np.linalg.svd(statistics.cascade, full_matrices=False)
    modes = modes[: max(min(int((sizes > 1e-9 * sizes[0]).sum()), _MOST_MODES), 1)]
    best = _solve_rank_one(statistics, table, modes[0])
    rank_one = len(modes) == 1
    if rank_one and (
        table is None or has_equal_sizes(table) or not statistics.surface_scatter.any()
    ):
        return best
    beams = [best.beam]
    if statistics.antennas > 1:
        beams += _starting_beams(statistics, modes)
    designs = [best, *(_alternate(statistics, table, beam) for beam in beams)]
    return max(designs, key=lambda design: design.mean_snr)


def _solve_rank_one(statistics: Statistics, table: Complexes | None, mode: Complexes) -> Design:
    """Exact for a cascade c·modeᵀ and a covariance R that does not depend on the pattern.

    A mean channel h beats the power p exactly if hᴴ(p − R)⁻¹h > 1. The pattern that maximizes
    that form is the best of a one-antenna link; raise p to its power until nothing beats it.
    """
    gains = statistics.cascade @ mode.conj()

    def aligned(offset: complex) -> Design:
        return with_best_beam(statistics, *_phase_step(offset, gains, table, 0.0))

    def better(design: Design) -> Design:
        powers, ways = np.linalg.eigh(statistics.covariance(design.reflections))
        margins = 1 - powers / (design.mean_snr * statistics.noise_mw)
        weighted = ways @ (ways.conj().T @ mode / np.maximum(margins, 1e-12))
        return aligned(complex(np.vdot(weighted, statistics.direct) / np.vdot(weighted, mode)))

    first = aligned(complex(np.vdot(mode, statistics.direct)))
    return _ascend(first, better) if statistics.antennas > 1 and first.mean_snr > 0 else first


def _alternate(statistics: Statistics, table: Complexes | None, beam: Complexes) -> Design:
    def answer(beam: Complexes) -> Design:
        scatter = float((beam @ statistics.surface_scatter @ beam.conj()).real)
        direct, cascade = complex(statistics.direct @ beam), statistics.cascade @ beam
        pattern = _phase_step(direct, cascade, table, max(scatter, 0.0) / statistics.elements)
        return with_best_beam(statistics, *pattern)

    return _ascend(answer(beam), lambda design: answer(design.beam))


def _starting_beams(statistics: Statistics, modes: Complexes) -> Iterator[Complexes]:
    yield from modes.conj()
    for mode in modes[1:]:
        for turn in (1, 1j, -1, -1j):
            yield (modes[0] + turn * mode).conj() / np.sqrt(2)
    if statistics.direct.any():
        yield statistics.direct.conj() / np.linalg.norm(statistics.direct)
    yield np.linalg.eigh(statistics.scatter + statistics.surface_scatter)[1][:, -1].conj()


def _ascend(design: Design, step: Callable[[Design], Design]) -> Design:
    for _ in range(_MOST_STEPS):
        following = step(design)
        if following.mean_snr <= design.mean_snr * (1 + 1e-12):
            break
        design = following
    return design


def _phase_step(
    direct: complex, cascade: Complexes, table: Complexes | None, scatter: float
) -> tuple[Complexes, States | None]:
    if table is None:
        return np.exp(1j * (cmath.phase(direct) - np.angle(cascade))), None
    states = best_pattern(direct, cascade, table, scatter)
    return reflections_of(table, states), states


def with_best_beam(
    statistics: Statistics, reflections: Complexes, states: States | None = None
) -> Design:
    beam, power_mw = statistics.best_beam(reflections)
    return Design(reflections, beam, power_mw / statistics.noise_mw, states)
