"""Improves a pattern under a fixed beam, for any objective, a few entries at a time."""

from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Complexes, Floats, Indices, States
from irsctl.core.board import Board
from irsctl.core.objective import Objective

_MOST_STEPS = 64
"""Each step changes as many entries as pay, so even a wall needs few."""
_PAIR_VALUES = 20_000
"""Pairs × links that are tried where no single change helps: every pair of 200 entries, on one."""
_LEAST_RISE_DB = 1e-4


@dataclass(frozen=True, eq=False)
class BeamedLinks:
    """Under one beam, link l has the mean power |direct_l + cascade_l @ reflections|² + floor_l."""

    board: Board
    objective: Objective
    direct: Complexes
    """(links,)"""
    cascade: Complexes
    """(links, elements)"""
    floor: Floats
    """(links,)"""
    measured: States | None = None
    """A pattern under which the fields are known better than elsewhere."""
    variance: Floats | None = None
    """(links, elements): the cascade's. Each change from `measured` adds to an avoided link's
    expected power, so that a search stays near what it knows."""

    def fields(self, patterns: States) -> Complexes:
        return np.asarray(self.direct + self.board.reflections(patterns) @ self.cascade.T)

    def powers(self, patterns: States) -> Floats:
        return np.asarray(np.abs(self.fields(patterns)) ** 2 + self.floors(patterns))

    def floors(self, patterns: States) -> Floats:
        if self.variance is None:
            return self.floor
        moved = self.distances()[np.arange(patterns.shape[-1]), patterns]
        return np.asarray(self.floor + moved @ self.board.layout.by_entry(self.variance).T)

    def distances(self) -> Floats:
        """(elements, states): each state's squared distance from that in `measured`."""
        table = self.board.layout.state_table
        return np.asarray(np.abs(table - table[np.arange(len(table)), self.measured][:, None]) ** 2)

    def score_db(self, patterns: States, softness_db: float = 0.0) -> Floats:
        return self.objective.score_db(self.powers(patterns), softness_db)


def improve(
    links: BeamedLinks, pattern: States, softness_db: float = 0.0, *, pairs: bool = True
) -> States:
    """Ascend until no change of one entry, or of two, raises the score."""
    layout, entries = links.board.layout, np.arange(len(pattern))
    score = float(links.score_db(pattern, softness_db))

    def scores_of(fields: Complexes, floors: Floats) -> Floats:
        return links.objective.score_db(fields.real**2 + fields.imag**2 + floors, softness_db)

    for _ in range(_MOST_STEPS):
        field, floor = links.fields(pattern), links.floors(pattern)
        changes = np.moveaxis(links.board.single_changes(links.cascade, pattern), 0, -1)
        costs = np.zeros((*changes.shape[:2], 1))
        if links.variance is not None:
            distances = links.distances()
            distances -= distances[entries, pattern][:, None]
            costs = distances[..., None] * layout.by_entry(links.variance).T[:, None]
        if changes.shape[1] == 2:
            states = 1 - pattern.astype(np.intp)
        else:
            scores = scores_of(field + changes, floor + costs)
            states = np.where(changes.any(-1), scores, -np.inf).argmax(1)
        change, cost = changes[entries, states], costs[entries, states]
        states = np.minimum(states, layout.state_counts - 1)
        singles = scores_of(field + change, floor + cost)
        order = np.argsort(-singles)

        moves: list[Indices] = []
        if helpful := int((singles > score + _LEAST_RISE_DB).sum()):
            run = order[:helpful]
            runs = scores_of(field + change[run].cumsum(0), floor + cost[run].cumsum(0))
            # Neighbours interact, so shorter runs are tried too.
            longest = int(runs.argmax()) + 1
            moves = [order[:length] for length in sorted({longest, -(-longest // 2), 1})]
        elif pairs and len(pattern) > 1:
            some = order[: max(int((2 * _PAIR_VALUES / len(field)) ** 0.5), 2)]
            one, other = (some[side] for side in np.triu_indices(len(some), 1))
            sums = scores_of(field + change[one] + change[other], floor + cost[one] + cost[other])
            likeliest = np.argpartition(-sums, min(3, len(sums) - 1))[:4]
            moves = [np.array([one[at], other[at]]) for at in likeliest]
        if not moves:
            break
        trials = np.tile(pattern, (len(moves), 1))
        for trial, move in zip(trials, moves, strict=True):
            trial[move] = states[move]
        scores = links.score_db(trials, softness_db)
        if scores.max() <= score + _LEAST_RISE_DB:
            break
        pattern, score = trials[scores.argmax()], float(scores.max())
    return pattern


def shifted(board: Board, cascade: Complexes, pattern: States, shift: complex) -> States:
    """A pattern few entries from `pattern` whose field is greater by about `shift`.

    That is a null of the field less its target, with each change taken to be a tenth off.
    """
    target = board.reflections(pattern) @ cascade + shift
    null = BeamedLinks(
        board, Objective.for_goal("minimize"), np.array([-target]), cascade[None], np.zeros(1)
    )
    variance = np.full((1, len(cascade)), 0.01 * np.mean(np.abs(cascade) ** 2))
    return improve(replace(null, measured=pattern, variance=variance), pattern)
