"""The pattern that maximizes |direct + Σ cascade·reflection|, for any state table.

The objective is convex in the sum, so the best sum is a vertex of the Minkowski sum of the
elements' state polygons. That sum's edges are the polygons' edges in order of angle, so one sort
and one cumulative sum give every vertex: O(NL log NL) for N elements with L states.
"""

import cmath
import math
from collections import defaultdict
from functools import cache

import numpy as np

from irsctl.core.arrays import Complexes, Floats, Indices, States
from irsctl.core.state_tables import polygon_of, reflections_of

_MANY_ELEMENTS = 1024


def best_pattern(
    direct: complex, cascade: Complexes, table: Complexes, scatter: float = 0.0
) -> States:
    """Maximize |direct + Σ cascade·φ|² + scatter·Σ|φ|², with each φ from its row of `table`.

    `cascade` is (elements,), and `table` (states,) or (elements, states). The result is exact if
    `scatter` is 0 or each element's states are of one size. Otherwise it is the best vertex by
    the whole objective, improved until no change of one element helps.
    """
    if table.ndim == 1 and polygon_of(table).regular:
        return best_regular_pattern(direct / table.item(0), cascade, len(table))
    states = _best_vertex(direct, cascade, table, scatter)
    if scatter == 0 or has_equal_sizes(table):
        return states
    return _improved(states, direct, cascade, table, scatter)


def best_regular_pattern(direct: complex, cascade: Complexes, levels: int) -> States:
    """Maximize |direct + Σ cascade·exp(j·2π·state/levels)|.

    Turning every element by one state turns their sum rigidly, so the best total points within
    half a state of `direct`. Across that sector each element changes state once: O(N log N).
    Arrays are reused, since on a large surface fresh memory costs more than the arithmetic.
    """
    lead = np.arctan2(cascade.imag, cascade.real)
    lead += 2 * math.pi - cmath.phase(direct)
    lead *= levels / (2 * math.pi)
    steps = lead.astype(np.int16)
    lead -= steps
    # In state −steps an element leads `direct` by under one state. Those that lead least keep
    # it, and the rest go one state back.
    order = _sorted_order(lead)
    turns, state_of = _steps_back(levels)
    sums = turns.take(steps)
    sums *= cascade
    sums = sums.take(order)
    np.add.accumulate(sums, out=sums)
    back = turns.item(1)
    none_kept = direct + back * sums.item(-1)
    sums *= 1 - back
    sums += none_kept
    reach = np.abs(sums, out=lead)
    last = int(reach.argmax())
    steps[order[last + 1 if reach.item(last) >= abs(none_kept) else 0 :]] += 1
    return state_of.take(steps)


def _sorted_order(fractions: Floats) -> Indices:
    """argsort for values in [0, 1).

    Many values go sooner through a radix sort of their first 16 bits, which is what numpy's
    stable sort of short integers is, and then a merge sort, which is quick on what is left.
    """
    if len(fractions) < _MANY_ELEMENTS:
        return fractions.argsort()
    order = (fractions * 65_535).astype(np.uint16).argsort(kind="stable")
    return order.take(fractions.take(order).argsort(kind="stable"))


@cache
def _steps_back(levels: int) -> tuple[Complexes, States]:
    """The turn and the state that k steps back give, for k up to three whole turns."""
    states = -np.arange(3 * levels + 1) % levels
    return np.exp(2j * np.pi * states / levels), states.astype(np.uint8)


def nearest_states(reflections: Complexes, table: Complexes) -> States:
    """Plain rounding: for each element, the state nearest in phase."""
    if table.ndim == 1 and polygon_of(table).regular:
        turns = np.angle(reflections * table[0].conjugate()) * (len(table) / (2 * np.pi))
        return np.asarray(np.rint(turns).astype(np.intp) % len(table), dtype=np.uint8)
    alignment = (reflections[:, None] * np.exp(-1j * np.angle(table))).real
    # A state that absorbs has no phase to be near to.
    return np.asarray(np.where(table == 0, -np.inf, alignment).argmax(axis=1), dtype=np.uint8)


def has_equal_sizes(table: Complexes) -> bool:
    """Whether Σ|φ|² is the same for every pattern."""
    sizes = np.abs(table)
    return bool((np.ptp(sizes, axis=-1) <= 1e-12 * sizes.max(axis=-1)).all())


def _best_vertex(direct: complex, cascade: Complexes, table: Complexes, scatter: float) -> States:
    corners, counts = _corners(table, len(cascade))
    rows = np.arange(len(cascade))
    points = np.broadcast_to(table, (len(cascade), table.shape[-1]))[rows[:, None], corners]
    # Padding repeats the first corner, so the roll closes every polygon and adds empty edges.
    edges = (np.roll(points, -1, axis=1) - points) * np.where(cascade == 0, 1, cascade)[:, None]
    angles = np.where(np.arange(corners.shape[1]) < counts[:, None], np.angle(edges), np.inf)
    edges[cascade == 0] = 0
    first = angles.argmin(axis=1)
    order = angles.ravel().argsort()[: counts.sum()]
    scores = abs(direct + cascade @ points[rows, first] + edges.ravel()[order].cumsum()) ** 2
    if scatter:
        energy = abs(points) ** 2
        scores += scatter * (np.roll(energy, -1, axis=1) - energy).ravel()[order].cumsum()
    walked = np.bincount(order[: scores.argmax() + 1] // corners.shape[1], minlength=len(rows))
    states: States = corners[rows, (first + walked) % counts]
    return states


def _corners(table: Complexes, elements: int) -> tuple[States, Indices]:
    """Each element's corner states, padded with its first, and how many it has."""
    if table.ndim == 1:
        shared = polygon_of(table).corners
        return np.broadcast_to(shared, (elements, len(shared))), np.full(elements, len(shared))
    alike: dict[bytes, list[int]] = defaultdict(list)
    for element, row in enumerate(table):
        alike[row.tobytes()].append(element)
    corners, counts = np.empty(table.shape, dtype=np.uint8), np.empty(elements, dtype=np.intp)
    for members in alike.values():
        hull = polygon_of(table[members[0]]).corners
        corners[members], counts[members] = hull[0], len(hull)
        corners[members, : len(hull)] = hull
    return corners[:, : counts.max()], counts


def _improved(
    states: States, direct: complex, cascade: Complexes, table: Complexes, scatter: float
) -> States:
    rows = np.arange(len(cascade))
    terms = cascade[:, None] * table
    bonus = np.broadcast_to(scatter * abs(table) ** 2, terms.shape)
    while True:
        total = direct + cascade @ reflections_of(table, states)
        slack = 1e-12 * (abs(total) ** 2 + bonus[rows, states].sum())
        change = terms - terms[rows, states][:, None]
        # The objective lies above its tangent, so changes that gain on the tangent gain together.
        gain = 2 * (change * total.conjugate()).real + bonus - bonus[rows, states][:, None]
        if (wanted := gain.max(axis=1) > slack).any():
            states[wanted] = gain[wanted].argmax(axis=1)
            continue
        gain += abs(change) ** 2
        element, state = np.unravel_index(gain.argmax(), gain.shape)
        if gain[element, state] <= slack:
            return states
        states[element] = state
