"""The best pattern for someone who is told the truth: the reference that losses are counted from.

It shares no code with the controller's solver.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize

from irsctl.core.arrays import Complexes, Floats, States
from irsctl_sim.worlds.board import FREE, Response, TrueBoard
from irsctl_sim.worlds.scoring import Scoring

# Phases tried for the received signal. The best is within cos(π/128), or 0.003 dB, of the optimum.
_PHASES = 128
# Patterns from which a search over several links starts, and how many of the best are pursued.
_CANDIDATES, _STARTS = 96, 6
# Each stage's order of the power mean, and the factor on avoided receivers' floor. Early stages are
# smooth, so that the search settles the served beams before it deepens a null.
_STAGES = ((2.0, 100.0), (8.0, 10.0), (32.0, 1.0), (np.inf, 1.0))
# A tabu search leaves a changed entry alone for so many steps, and ends after so many in vain.
_TENURE, _PATIENCE = 12, 60


def loudest_pattern(board: TrueBoard, direct: complex, cascade: Complexes) -> States:
    """Maximize |direct + Σ cascade·reflection| at the carrier.

    That is exact to 0.003 dB where the board separates by column, and a local search elsewhere.
    """
    carrier = np.array([board.layout.carrier_hz])
    response = board.response(np.array([direct]), cascade[None], carrier)
    phases = 2 * np.pi * np.arange(_PHASES) / _PHASES
    if not board.separates_by_column:
        starts = _aligned(board, np.exp(1j * phases[:: _PHASES // 8, None]) * cascade)
        found = [_tabu(board, response, lambda a: np.abs(a[..., 0]), start) for start in starts]
        return max(found, key=lambda states: abs(response.amplitudes(states)[0]))
    for _ in range(2):
        patterns = _aligned(board, np.exp(1j * phases[:, None]) * cascade)
        sums = np.array([response.amplitudes(states)[0] for states in patterns])
        top = int(abs(sums).argmax())
        finer = np.linspace(-np.pi, np.pi, 5) / _PHASES - np.angle(sums[top])
        phases = np.append(finer, phases[top])
    return np.asarray(patterns[top])


def best_scoring_pattern(
    board: TrueBoard,
    direct: Complexes,
    cascade: Complexes,
    frequencies_hz: Floats,
    scoring: Scoring,
    floor_mw: float,
) -> States:
    """For `direct` (receivers, frequencies) and `cascade` (receivers, frequencies, places)."""
    receivers, frequencies = direct.shape
    links = cascade.reshape(direct.size, -1)
    response = board.response(direct.ravel(), links, np.tile(frequencies_hz, receivers))

    def score(amplitudes: Complexes, order: float = np.inf, raised: float = 1.0) -> Floats:
        powers = (amplitudes.real**2 + amplitudes.imag**2).reshape(-1, receivers, frequencies)
        floors = floor_mw * np.where(scoring.served, 1.0, raised)[:, None]
        return scoring.score_db(powers + floors, order).reshape(amplitudes.shape[:-1])

    # A candidate aims at one frequency of each served receiver, each with a phase of its own.
    rng = np.random.default_rng(0)
    aimed = cascade[np.arange(receivers), rng.integers(frequencies, size=(_CANDIDATES, receivers))]
    shares = np.exp(2j * np.pi * rng.random((_CANDIDATES, receivers, 1)))
    if scoring.served.any():
        shares *= scoring.served[:, None]
    candidates = _aligned(board, (shares * aimed).sum(axis=1))
    promise = score(np.array([response.amplitudes(c) for c in candidates]), *_STAGES[0])
    found = []
    for states in candidates[np.argsort(-promise)[:_STARTS]]:
        for order, raised in _STAGES:
            states = _tabu(board, response, partial(score, order=order, raised=raised), states)
        found.append(states)
    return np.asarray(max(found, key=lambda states: float(score(response.amplitudes(states)))))


def best_scoring_beam(
    channels: Complexes, scoring: Scoring, floor_mw: float, beam: Complexes
) -> Complexes:
    """Improve a beam for `channels` (receivers, frequencies, antennas)."""

    def unit(parts: Floats) -> Complexes:
        return np.asarray(parts.view(complex) / np.linalg.norm(parts))

    def cost(parts: Floats, order: float) -> float:
        return -float(scoring.score_db(np.abs(channels @ unit(parts)) ** 2 + floor_mw, order))

    parts = beam.astype(complex).view(float)
    for order, _ in _STAGES[:-1]:
        parts = minimize(cost, parts, args=(order,)).x
    return unit(parts)


def _tabu(
    board: TrueBoard, response: Response, score: Callable[[Complexes], Floats], start: States
) -> States:
    """Make the best single change, uphill or not, among the entries not changed of late."""
    states, amplitudes = start.copy(), response.amplitudes(start)
    best, best_score = start, float(score(amplitudes))
    resting_until = np.zeros(len(states))
    tenure = min(_TENURE, len(states) // 3)
    step = last_gain = 0
    while step - last_gain < _PATIENCE:
        step += 1
        changes = response.changes(states)
        exists = np.arange(changes.shape[1]) < board.state_counts[:, None]
        entries, targets = np.nonzero(exists & changes.any(axis=2))
        scores = score(amplitudes + changes[entries, targets])
        allowed = (resting_until[entries] < step) | (scores > best_score + 1e-9 * abs(best_score))
        if not allowed.any():
            break
        move = int(np.where(allowed, scores, -np.inf).argmax())
        amplitudes = amplitudes + changes[entries[move], targets[move]]
        states[entries[move]], resting_until[entries[move]] = targets[move], step + tenure
        if scores[move] > best_score + 1e-9 * abs(best_score):
            best, best_score, last_gain = states.copy(), float(scores[move]), step
    return best


def _aligned(board: TrueBoard, weights: Complexes) -> States:
    """For each row w of (count, places), the pattern with the most Re Σ w·reflection.

    Of the couplings it heeds only the vertical one, and none where places share an entry.
    """
    weights = weights * board.alive
    patterns = np.zeros(weights.shape, dtype=np.uint8)
    for grid, states in zip(board.grids, board.tables, strict=True):
        table, entries = np.array(states), board.wiring[grid]
        if len(table) == 2 and len(np.unique(entries)) == grid.size:
            steps = weights[:, grid] * (table[1] - table[0])
            patterns[:, entries] = _best_columns(steps, board.coupling, board.stuck[grid])
            continue
        for pattern, row in zip(patterns, weights * (board.stuck == FREE), strict=True):
            pooled = np.zeros(len(row), dtype=complex)
            np.add.at(pooled, entries, row[grid])
            pattern[grid] = (pooled[grid][:, :, None] * table).real.argmax(axis=2)
    return patterns


def _best_columns(steps: Complexes, coupling: complex, stuck: np.ndarray) -> States:
    """Viterbi's algorithm down every column of (count, rows, columns).

    `steps` is what a place adds by being in state 1 rather than 0.
    """
    rows = steps.shape[1]
    own = np.stack([np.zeros(steps.shape), steps.real])
    own[0][:, stuck == 1] = own[1][:, stuck == 0] = -np.inf
    disturbed = (steps * coupling / 4).real
    disturbed[:, [0, -1]] *= 2
    totals, switched = own[:, :, 0], []
    for row in range(1, rows):
        from_other = totals[::-1] + disturbed[:, row - 1] + disturbed[:, row]
        switched.append(from_other > totals)
        totals = np.maximum(totals, from_other) + own[:, :, row]
    bits = [totals[1] > totals[0]]
    for came_from_other in reversed(switched):
        bits.append(bits[-1] ^ np.where(bits[-1], came_from_other[1], came_from_other[0]))
    return np.stack(bits[::-1], axis=1).astype(np.uint8)
