"""The pattern that is expected to read least.

The expected power is |posterior mean|² + posterior variance. The variance is small only near
patterns that were measured, so the search stays close to them and cancels what is left.
"""

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, States
from irsctl.core.coupling import aligned_patterns, single_changes
from irsctl.estimate.coherent.posterior import Posterior

_MOST_STEPS = 8
_TRIED = 12
_PAIRED = 192


def quietest_pattern(posterior: Posterior, starts: States) -> tuple[States, float]:
    """Descends from the best of `starts`. Returns the pattern and its expected power."""
    layout = posterior.layout
    centre = posterior.direct + layout.state_table.mean(1) @ posterior.cascade
    opposed = aligned_patterns(
        layout, -np.conj(centre) * posterior.cascade[None], posterior.coupling
    )
    candidates, least = np.vstack([starts, opposed]), np.inf
    for step in range(_MOST_STEPS):
        powers, fields = _expected(posterior, candidates)
        best = int(np.argmin(powers))
        if step and powers[best] >= least:
            break
        pattern, least = candidates[best], float(powers[best])
        candidates = _neighbours(posterior, pattern, complex(fields[best]), step)
    return pattern, least


def _expected(posterior: Posterior, patterns: Array) -> tuple[Floats, Complexes]:
    forecast = posterior.forecast(patterns)[0]
    variances = np.maximum(forecast.covariance.diagonal().real, 0)
    return np.abs(forecast.fields) ** 2 + variances, forecast.fields


def _neighbours(posterior: Posterior, pattern: States, field: complex, step: int) -> States:
    """Patterns one, two or many elements away whose mean is nearer to zero."""
    layout = posterior.layout
    changes = single_changes(layout, posterior.cascade, posterior.coupling, pattern)
    changes[layout.state_table == layout.reflections(pattern)[:, None]] = 1e30  # no move at all
    elements = np.arange(len(pattern))
    states = np.abs(field + changes).argmin(1).astype(np.uint8)
    change = changes[elements, states]
    order = np.argsort(np.abs(field + change))
    moves = [order[n : n + 1] for n in range(min(_TRIED, len(order)))]
    runs = np.abs(field + np.cumsum(change[order])).argmin() + 1
    moves += [order[: max(round(runs * share), 1)] for share in (0.25, 0.5, 0.75, 1.0, 1.3)]
    some = np.roll(elements, step)[:: -(-len(pattern) // _PAIRED)]
    sums = np.abs(field + change[some, None] + change[some])[np.triu_indices(len(some), 1)]
    pairs = np.column_stack(np.triu_indices(len(some), 1))
    moves += list(some[pairs[np.argsort(sums)[:_TRIED]]])
    neighbours = np.tile(pattern, (len(moves), 1))
    for neighbour, move in zip(neighbours, moves, strict=True):
        neighbour[move] = states[move]
    return neighbours
