"""The joint optimum of pattern and beam.

On a `Link` the pattern enters only through one number, S = element·Σ cφ. The best beam lies in the
plane of the two steering vectors s and ḡ, and its power is the top eigenvalue of a 2×2 matrix
whose determinant does not depend on S, and whose trace rises with |S + direct·sᴴḡ/M|. So the best
pattern is that of a one-antenna link, and nothing needs to be iterated.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from irsctl.core.arrays import Complexes
from irsctl.core.design import Design
from irsctl.core.general import solve_statistics
from irsctl.core.link import Link
from irsctl.core.quantize import best_pattern, best_regular_pattern
from irsctl.core.state_tables import polygon_of, state_table
from irsctl.core.statistics import Statistics


def solve(
    link: Link | Statistics,
    states: ArrayLike | None = None,
    *,
    stuck: Mapping[int, int] | None = None,
) -> Design:
    """The design with the highest mean SNR, and so the highest capacity bound.

    `states` is a table of reflection coefficients, (states,) or (elements, states); without it,
    phases are continuous. `stuck` maps an element's index to the state that it cannot leave.

    The optimum is exact where the cascade has rank one, as on every `Link`, and either each
    element's states are of one size or the surface scatters nothing. Elsewhere it is the best of
    several ascents.
    """
    table = None if states is None else state_table(states, link.elements)
    if stuck:
        return _solve_stuck(link, table, stuck)
    if not isinstance(link, Link):
        return solve_statistics(link, table)
    if table is None or (table.ndim == 1 and polygon_of(table).equal_sizes):
        return _solve_link(link, table)
    return solve_statistics(link.statistics(), table)


def _solve_stuck(
    link: Link | Statistics, table: Complexes | None, stuck: Mapping[int, int]
) -> Design:
    if table is None:
        raise ValueError("stuck elements need a table of states")
    rows = np.array(np.broadcast_to(table, (link.elements, table.shape[-1])))
    for element, state in stuck.items():
        if element not in range(rows.shape[0]) or state not in range(rows.shape[1]):
            raise ValueError(
                f"element {element} cannot be stuck in state {state}: there are "
                f"{rows.shape[0]} elements of {rows.shape[1]} states, both counted from 0"
            )
        rows[element] = rows[element, state]
    design = solve(link, rows)
    pattern = np.array(design.states)
    pattern[list(stuck)] = list(stuck.values())
    return replace(design, states=pattern)


def _solve_link(link: Link, table: Complexes | None) -> Design:
    element, direct, beamed_mw, surface_mw, direct_mw = link.weights
    departing, phasors = link.steering
    overlap = complex(np.vdot(departing[0], departing[1]))
    turn = cmath.rect(1, cmath.phase(overlap)) if direct else 1 + 0j
    if table is None:
        states, reflections, energy = None, turn / phasors, 1.0
        total = element * link.elements * turn
    else:
        first = table.item(0)
        offset = direct * abs(overlap) / (link.antennas * element) if element else 0.0
        if polygon_of(table).regular:
            states = best_regular_pattern(offset * turn / first, phasors, len(table))
        else:
            states = best_pattern(offset * turn, phasors, table)
        reflections, energy = table.take(states), abs(first) ** 2
        total = element * complex(phasors.dot(reflections))
    along, aside, power_mw = _best_beam(total, direct, energy * beamed_mw, overlap, link.antennas)
    beam = np.array((along, aside)).dot(departing).conj()
    power_mw += energy * surface_mw + direct_mw
    return Design(reflections, beam, power_mw / link.noise_mw, states)


def _best_beam(
    total: complex, direct: float, beamed_mw: float, overlap: complex, antennas: int
) -> tuple[complex, complex, float]:
    """The top eigenpair of AAᴴ, for A = [total·s + direct·ḡ, √beamed_mw·s] and overlap = sᴴḡ.

    Returns the unit eigenvector's parts along s and ḡ, and the eigenvalue, by way of AᴴA.
    """
    beamed = math.sqrt(beamed_mw)
    mean_mw = antennas * (abs(total) ** 2 + direct**2)
    mean_mw += 2 * direct * (total.conjugate() * overlap).real
    cross = beamed * (antennas * total + direct * overlap)
    lead = (mean_mw - antennas * beamed_mw) / 2
    power_mw = mean_mw - lead + math.hypot(lead, abs(cross))
    if power_mw <= 0:
        return antennas**-0.5, 0j, 0.0
    tilt = math.atan2(abs(cross), lead) / 2
    scale = power_mw**-0.5
    first, second = scale * math.cos(tilt), cmath.rect(scale * math.sin(tilt), cmath.phase(cross))
    return first * total + second * beamed, first * direct, power_mw
