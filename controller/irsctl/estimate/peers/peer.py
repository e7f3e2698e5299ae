"""What the peers share: a search written as a script, and a beam found around it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem

Search = Generator[States, float, None]
"""Yields each pattern to measure, and is sent its score."""

_THIRDS = np.exp(2j * np.pi * np.arange(3) / 3)
_NUDGE = 0.7


class Peer(ABC):
    """A search over patterns. A score is the amplitude read, negated when minimizing.

    A receiver that reads every antenna gives the beam with each reading. With a power meter, the
    antennas' gains are measured one by one, before the search and again after it.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.finished = False
        self._layout, self._rng = problem.layout, rng
        self._sign = 1.0 if problem.goal == "maximize" else -1.0
        self._states, self._beam = problem.first_probe.states, problem.first_probe.beam
        self._top_states, self._top_score = self._states, -math.inf
        self._tunes_beam = problem.antennas > 1 and problem.observation == "power"
        beam_readings = 3 * problem.antennas if self._tunes_beam else 1
        if problem.antennas == 1 or (problem.budget or math.inf) < 3 * beam_readings:
            self._tunes_beam, beam_readings = False, 0
        self._beam_readings = beam_readings
        # The start takes one reading.
        spent = 1 + beam_readings * (1 + self._tunes_beam)
        self._budget = problem.budget and max(problem.budget - spent, 1)
        self._script = self._run()
        self._asked: Probe | None = None

    @abstractmethod
    def _search(self) -> Search:
        """Keeps its answer so far in `_states`, and plans for `_budget` readings."""

    def _answer(self) -> States:
        return self._states

    def _learn(self, states: States, score: float) -> None:
        """Sees every reading, asked for or not."""
        if score > self._top_score:
            self._top_states, self._top_score = states, score

    def next_probe(self) -> Probe:
        if self._asked is None:
            self._asked = next(self._script)
        return self._asked

    def observe(self, probe: Probe, reading: Reading) -> None:
        score = self._score(probe, reading)
        if reading.channel is not None and score > self._top_score:
            self._aim(reading.channel)
        asked = self.next_probe()
        if reading.channel is not None or np.array_equal(probe.beam, self._beam):
            self._learn(probe.states, score)
        if probe.same_as(asked):
            self._asked = self._script.send(reading)

    def best(self) -> Probe:
        return Probe(self._answer(), self._beam)

    def estimate(self) -> Estimate:
        return Estimate()

    def _run(self) -> Generator[Probe, Reading, None]:
        if self._tunes_beam:
            yield from self._tune_beam()
            self._top_score = -math.inf
        while True:
            yield from self._read_search()
            if self._tunes_beam:
                yield from self._tune_beam()
            elif self._beam_readings:
                reading = yield self.best()
                if reading.channel is not None:
                    self._aim(reading.channel)
            self.finished = True

    def _read_search(self) -> Generator[Probe, Reading, None]:
        search, taken = self._search(), 0
        states = next(search)
        while not (self._beam_readings and taken == self._budget):
            probe = Probe(states, self._beam)
            score = self._score(probe, (yield probe))
            taken += 1
            try:
                states = search.send(score)
            except StopIteration:
                return

    def _tune_beam(self) -> Generator[Probe, Reading, None]:
        """Power is a sinusoid in the phase of what is added to one antenna's weight. Three readings
        give that antenna's gain, relative to the whole beam's.
        """
        states, channel = self._answer(), np.zeros(len(self._beam), dtype=np.complex128)
        for antenna, unit in enumerate(np.eye(len(channel))):
            for turn in _THIRDS:
                beam = self._beam + _NUDGE * turn * unit
                size = float(np.linalg.norm(beam))
                probe = Probe(states, beam / size)
                channel[antenna] += probe.power_mw((yield probe)) * size**2 / turn
        self._aim(channel)

    def _aim(self, channel: Complexes) -> None:
        if len(channel) == 1 or not channel.any():
            return
        beam = channel.conj() / np.linalg.norm(channel)
        if self._sign < 0:
            beam = self._beam - np.vdot(beam, self._beam) * beam
        if (size := np.linalg.norm(beam)) > 1e-9:
            self._beam = beam / size

    def _score(self, probe: Probe, reading: Reading) -> float:
        if reading.channel is not None:
            return self._sign * float(np.linalg.norm(reading.channel))
        return self._sign * math.sqrt(probe.power_mw(reading))

    def _random_states(self) -> States:
        draws = self._rng.random(self._layout.elements)
        return (draws * self._layout.state_counts).astype(np.uint8)
