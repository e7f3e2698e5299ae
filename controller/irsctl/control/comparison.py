"""Several methods on one bench, taking turns reading by reading, so that drift favours none."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from irsctl.control.acquisition import Acquisition, Outcome
from irsctl.devices import Reading
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.methods import Factory

SCORING_ROUNDS = 4
"""Readings of each final answer. They run forward and backward in turn, which cancels a drift."""
_CHECKPOINT_SHARES = (1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4)
"""Of the budget. Each is one reading of a method's answer so far, for the curve."""


@dataclass(eq=False)
class Entrant:
    """One method's run. The uniform surface takes part in the scoring, with no acquisition."""

    acquisition: Acquisition | None
    answer: Probe
    outcome: Outcome | None = None
    checkpoints: dict[int, tuple[Probe, Reading]] = field(default_factory=dict)
    """By the number of readings that the method had used."""
    scores: list[Reading] = field(default_factory=list)


class Turn(NamedTuple):
    entrant: Entrant
    probe: Probe
    kind: Literal["search", "checkpoint", "score"]
    """Only a search's readings reach the method, and count against its budget."""


def checkpoints_of(budget: int) -> list[int]:
    return sorted({round(share * budget) for share in _CHECKPOINT_SHARES} - {0, 1, budget})


class Comparison:
    """One repeat, as a policy. Each method starts from `problem` with the same random numbers."""

    def __init__(self, problem: Problem, methods: Sequence[Factory], seed: Sequence[int]) -> None:
        assert problem.budget is not None
        start = problem.first_probe
        self.entrants = [
            Entrant(Acquisition(problem, np.random.default_rng(seed), method), start)
            for method in methods
        ]
        self.uniform = Entrant(None, start)
        self._checkpoints = checkpoints_of(problem.budget)
        self._rng = np.random.default_rng([*seed, len(methods)])
        self._searching: deque[Entrant] = deque()
        self._scoring: deque[Entrant] | None = None

    @property
    def done(self) -> bool:
        return self._scoring is not None and not self._scoring

    def next_probe(self) -> Turn:
        if self._scoring is None and not self._searching:
            self._begin_round()
        if self._scoring is not None:
            return Turn(self._scoring[0], self._scoring[0].answer, "score")
        entrant = self._searching[0]
        acquisition = entrant.acquisition
        assert acquisition is not None
        due = acquisition.probes in self._checkpoints and acquisition.purpose == "probe"
        if due and acquisition.probes not in entrant.checkpoints:
            return Turn(entrant, acquisition.estimator.best(), "checkpoint")
        self._searching.popleft()
        return Turn(entrant, acquisition.next_probe(), "search")

    def observe(self, turn: Turn, reading: Reading) -> None:
        entrant, acquisition = turn.entrant, turn.entrant.acquisition
        if self._scoring is not None:
            self._scoring.popleft().scores.append(reading)
        elif acquisition is not None and turn.kind == "checkpoint":
            entrant.checkpoints[acquisition.probes] = (turn.probe, reading)
        elif acquisition is not None:
            acquisition.observe(turn.probe, reading)

    def _begin_round(self) -> None:
        """In a new order each time, so that no method always follows the same one."""
        shuffled = [self.entrants[index] for index in self._rng.permutation(len(self.entrants))]
        self._searching.extend(e for e in shuffled if e.acquisition and not e.acquisition.done)
        if self._searching:
            return
        scored = [self.uniform]
        for entrant in shuffled:
            if entrant.acquisition and entrant.acquisition.purpose != "baseline":
                entrant.outcome = outcome = entrant.acquisition.outcome()
                # The scoring judges an answer that the run had too few readings to prove.
                if outcome.verdict != "no_effect":
                    entrant.answer = outcome.candidate or outcome.probe
            if entrant.answer.same_as(self.uniform.answer):
                entrant.scores = self.uniform.scores  # no gain is made of noise
            else:
                scored.append(entrant)
        self._scoring = deque([*scored, *reversed(scored)] * (SCORING_ROUNDS // 2))
