"""The paper's own designs, and plain rounding: the baselines for `solve`."""

import cmath

import numpy as np
from numpy.typing import ArrayLike

from irsctl.core.arrays import Complexes
from irsctl.core.design import Design
from irsctl.core.link import Link, complex_normal
from irsctl.core.quantize import nearest_states
from irsctl.core.state_tables import reflections_of, state_table
from irsctl.core.statistics import Statistics

_MOST_ITERATIONS = 10_000


def solve_alternating(
    link: Link,
    states: ArrayLike | None = None,
    *,
    tolerance: float = 1e-4,
    start: Design | None = None,
) -> Design:
    """The paper's Algorithm 1: the best phases for the beam, the best beam for the phases, and
    again until the objective rises by less than the fraction `tolerance`.

    It starts from `start`, or else from zero phases under a beam aimed at the surface: the best
    start, since from others it can stop short. With `states`, each phase is then rounded to the
    nearest state, and the beam is made once more.
    """
    element, direct_size, beamed_mw, surface_mw, direct_mw = link.weights
    toward = link.steering.to_surface
    cascade = link.steering.cascade[:, None] * (element * toward)
    direct = direct_size * link.steering.to_receiver
    beamed = toward[:, None] * (beamed_mw * toward.conj())

    def beam_step(mean: Complexes, energy: float = 1.0) -> tuple[Complexes, float]:
        # The paper takes the SVD of an (N+1)×M matrix; its M×M Gram matrix gives the same sooner.
        powers, ways = np.linalg.eigh(mean[:, None] * mean.conj() + energy * beamed)
        return ways[:, -1].conj(), powers.item(-1)

    def objective(mean: Complexes, beam: Complexes) -> float:
        return float(abs(mean.dot(beam)) ** 2 + beamed_mw * abs(toward.dot(beam)) ** 2)

    beam = start.beam if start else toward.conj() * link.antennas**-0.5
    reflections = start.reflections if start else np.ones(link.elements, np.complex128)
    trace = [objective(direct + reflections.dot(cascade), beam)]
    for _ in range(_MOST_ITERATIONS):
        reflections = np.exp((cmath.phase(direct.dot(beam)) - np.angle(cascade.dot(beam))) * 1j)
        mean = direct + reflections.dot(cascade)
        trace.append(objective(mean, beam))
        beam, power_mw = beam_step(mean)
        trace.append(power_mw)
        if power_mw - trace[-3] <= tolerance * trace[-3]:
            break

    noise_mw = link.noise_mw
    snrs = tuple([(power + surface_mw + direct_mw) / noise_mw for power in trace])
    if states is None:
        return Design(reflections, beam, snrs[-1], trace=snrs)
    table = state_table(states, link.elements)
    pattern = nearest_states(reflections, table)
    reflections = reflections_of(table, pattern)
    energy = float(np.vdot(reflections, reflections).real) / link.elements
    beam, power_mw = beam_step(direct + reflections.dot(cascade), energy)
    power_mw += energy * surface_mw + direct_mw
    return Design(reflections, beam, power_mw / noise_mw, pattern, snrs)


def solve_rayleigh(link: Link) -> Design:
    """The paper's closed form, for a direct path that is blocked or has K = 0.

    φ = conj(c) and f = conj(s)/√M, for a power of M·(element²·N² + beamed) + the even scatter.
    """
    element, direct, beamed_mw, surface_mw, direct_mw = link.weights
    if direct:
        raise ValueError("the closed form needs a direct path with rician_k = 0, or none")
    power_mw = link.antennas * ((element * link.elements) ** 2 + beamed_mw) + surface_mw + direct_mw
    return Design(
        reflections=link.steering.cascade.conj(),
        beam=link.steering.to_surface.conj() / np.sqrt(link.antennas),
        mean_snr=power_mw / link.noise_mw,
    )


def round_design(link: Link | Statistics, design: Design, states: ArrayLike) -> Design:
    """`design` with each element in the state nearest in phase, under the best beam for that."""
    statistics = link.statistics() if isinstance(link, Link) else link
    table = state_table(states, link.elements)
    pattern = nearest_states(design.reflections, table)
    reflections = reflections_of(table, pattern)
    beam, power_mw = statistics.best_beam(reflections)
    return Design(reflections, beam, power_mw / statistics.noise_mw, pattern)


def random_design(link: Link, rng: np.random.Generator) -> Design:
    """Random phases under a random beam."""
    reflections = np.exp(2j * np.pi * rng.random(link.elements))
    beam = complex_normal(rng, (link.antennas,))
    beam /= np.linalg.norm(beam)
    return Design(
        reflections, beam, link.statistics().mean_power_mw(reflections, beam) / link.noise_mw
    )
