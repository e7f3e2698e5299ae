"""State tables: the reflection coefficients that an element can take."""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from irsctl.core.arrays import Complexes, States

MOST_BITS = 8
_ROUNDING = 1e-12


def uniform_states(bits: int) -> Complexes:
    """The table in which state k has size 1 and phase 2πk/2^bits."""
    if bits not in range(1, MOST_BITS + 1):
        raise ValueError(f"bits must be from 1 to {MOST_BITS}, not {bits}")
    table: Complexes = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    return table


def state_table(states: ArrayLike, elements: int) -> Complexes:
    """`states` as an array: (states,) for all elements alike, or (elements, states)."""
    table = np.asarray(states, dtype=np.complex128)
    if table.ndim == 0 or table.shape[:-1] not in ((), (elements,)):
        raise ValueError(
            f"states must have shape (states,) or ({elements}, states), not {table.shape}. "
            "For evenly spaced phases, pass uniform_states(bits)."
        )
    if not 1 <= table.shape[-1] <= 2**MOST_BITS:
        raise ValueError(f"an element has 1 to {2**MOST_BITS} states, not {table.shape[-1]}")
    if not cmath.isfinite(table.sum()):
        raise ValueError("states must be finite")
    return table


def reflections_of(table: Complexes, states: States) -> Complexes:
    return table.take(states) if table.ndim == 1 else table[np.arange(len(table)), states]


@dataclass(frozen=True, eq=False)
class Polygon:
    """The convex hull of one element's states."""

    corners: States
    """State indices, anticlockwise."""
    equal_sizes: bool
    regular: bool
    """State k is state 0 turned by 2πk/(the number of states)."""


def polygon_of(table: Complexes) -> Polygon:
    return _polygon(table.tobytes())


@lru_cache(maxsize=64)
def _polygon(table: bytes) -> Polygon:
    points: list[complex] = np.frombuffer(table, dtype=np.complex128).tolist()
    size, turn = abs(points[0]), 2j * math.pi / len(points)
    distinct = {point: state for state, point in reversed(list(enumerate(points)))}
    ordered = sorted(distinct, key=lambda point: (point.real, point.imag))
    hull = _half_hull(ordered) + _half_hull(ordered[::-1]) or ordered
    return Polygon(
        corners=np.array([distinct[point] for point in hull], dtype=np.uint8),
        equal_sizes=all(abs(abs(point) - size) <= _ROUNDING * size for point in points),
        regular=all(
            abs(point - points[0] * cmath.exp(turn * state)) < _ROUNDING * size
            for state, point in enumerate(points)
        ),
    )


def _half_hull(points: list[complex]) -> list[complex]:
    """Andrew's monotone chain, without its last point."""
    chain: list[complex] = []
    for point in points:
        while len(chain) > 1 and not _turns_left(chain[-1] - chain[-2], point - chain[-1]):
            chain.pop()
        chain.append(point)
    return chain[:-1]


def _turns_left(first: complex, second: complex) -> bool:
    # Edges that are parallel but for rounding could swap places when they are sorted by angle.
    turn = first.conjugate() * second
    return turn.imag > (_ROUNDING * turn.real if turn.real > 0 else 0.0)
