"""Conditional sample mean: give each element the state under which readings were best."""

import math

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.board import Board
from irsctl.core.layout import Layout
from irsctl.estimate.base import Problem
from irsctl.estimate.peers.peer import Peer, Search

_READINGS_AN_ELEMENT = 4
_ROUNDS = 8


class _Covariance:
    """Σ (score − mean)·conj(reflection − mean) for each element, in constant memory.

    With two states its sign is that of the difference of the conditional means. With more, it
    fits one sinusoid through them, so 256 states need no more readings than 4.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._count, self._score = layout, 0, 0.0
        self._reflections = np.zeros(layout.elements, dtype=np.complex128)
        self._products = np.zeros(layout.elements, dtype=np.complex128)

    def add(self, states: States, score: float) -> None:
        reflections = self._layout.reflections(states).conj()
        self._count += 1
        self._score += score
        self._reflections += reflections
        self._products += score * reflections

    @property
    def value(self) -> Complexes:
        return self._products - self._score / max(self._count, 1) * self._reflections


class SampleMean(Peer):
    """Random patterns throughout. Its answer is then read, and must beat the best of them."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__(problem, rng)
        self._covariance = _Covariance(problem.layout)
        self._sampling = True
        # The means point as far from the present signal as they can, which overshoots a null.
        self._shares = (1.0,) if problem.goal == "maximize" else (1.0, 0.5, 0.25, 0.12, 0.06)

    def _search(self) -> Search:
        readings = self._budget or _READINGS_AN_ELEMENT * self._layout.elements
        self._sampling = True
        yield from self._sample(max(readings - len(self._shares), 1))
        means, top = self._means(), self._top_states
        for share in self._shares:
            yield np.where(self._rng.random(len(top)) < share, means, top)
            self._sampling = False

    def _sample(self, readings: int) -> Search:
        for _ in range(readings):
            yield self._random_states()

    def _learn(self, states: States, score: float) -> None:
        super()._learn(states, score)
        if self._sampling and not np.array_equal(states, self._states):
            self._covariance.add(states, score)

    def _weights(self) -> Complexes:
        return self._covariance.value

    def _means(self) -> States:
        weights = self._weights()
        means = Board(self._layout).aligned(weights[None, :])[0]
        return np.where(self._layout.by_entry(weights) == 0, self._states, means)

    def _answer(self) -> States:
        return self._means() if self._sampling and self._sign > 0 else self._top_states


class GroupedSampleMean(SampleMean):
    """Half the elements are random while the rest hold their best, and stand in for a direct path.

    The halves take turns. What a round learned is kept, at a discount, for the later ones.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__(problem, rng)
        self._earlier = np.zeros(problem.layout.elements, dtype=np.complex128)
        self._group = np.ones(problem.layout.elements, dtype=np.bool_)

    def _sample(self, readings: int) -> Search:
        elements = self._layout.elements
        rounds = min(2 * math.ceil(readings / 64), _ROUNDS, readings)
        half = self._rng.permutation(elements) < (elements + 1) // 2
        held = self._top_states
        for number, part in enumerate(np.array_split(np.arange(readings), rounds)):
            self._earlier = 0.9 * self._weights()
            self._covariance = _Covariance(self._layout)
            self._group = half if number % 2 == 0 else ~half
            for _ in part:
                yield np.where(self._group, self._random_states(), held)
            held = self._means() if self._sign > 0 else self._top_states

    def _weights(self) -> Complexes:
        return self._earlier + self._group * self._covariance.value
