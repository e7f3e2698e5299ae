"""Finds the transmit beam as well as the pattern, with a power meter alone.

Under a fixed beam the link has one antenna; under a fixed pattern it is one complex gain an
antenna. The two are learned in turn. The first pattern is found with one antenna radiating,
since any other beam might have a null on the surface.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from irsctl.core.arrays import Complexes
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.wavefront.power import PowerEstimator

_PHASES = 3
_TILT = 0.8
_WORTH_ANOTHER_TURN = 10 ** (1.0 / 10)
_MOST_TURNS = 4


class BeamEstimator:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self._count = self._turns = self._turn_began = 0
        self._settled = False
        self._answer = problem.first_probe
        self._estimate = Estimate()
        beam = self._answer.beam
        if problem.prior is None:
            beam = np.eye(problem.antennas, dtype=np.complex128)[problem.antennas // 2]
        self._beam: _BeamFit | None = None
        self._restart(beam, problem.prior)

    @property
    def finished(self) -> bool:
        return self._settled and self._beam is None and self._pattern.finished

    def next_probe(self) -> Probe:
        if self._beam is not None and self._beam.done:
            self._end_beam_turn(self._beam)
        if self._beam is None and self._beam_is_due():
            self._answer, self._estimate = self.best(), self.estimate()
            self._beam = _BeamFit(self._answer.beam, first=self._turns == 0, rng=self._rng)
        if self._beam is None:
            return self._pattern.next_probe()
        return Probe(self._answer.states, self._beam.next_beam())

    def observe(self, probe: Probe, reading: Reading) -> None:
        self._count += 1
        if self._beam is not None and np.array_equal(probe.states, self._answer.states):
            self._beam.observe(probe.beam, probe.power_mw(reading))
        elif np.allclose(probe.beam, self._pattern_beam):
            self._pattern.observe(probe, reading)

    def best(self) -> Probe:
        if self._beam is not None:
            return Probe(self._answer.states, self._beam.best)
        if self._pattern_is_news():
            return Probe(self._pattern.best().states, self._answer.beam)
        return self._answer

    def estimate(self) -> Estimate:
        return self._pattern.estimate() if self._pattern_is_news() else self._estimate

    def _pattern_is_news(self) -> bool:
        """A search that has just begun knows less than the one before it did."""
        searched = self._count - self._turn_began
        return self._pattern.roughly_right or searched >= self._turn_began / 2

    def _beam_is_due(self) -> bool:
        budget, cost = self._problem.budget, 1 + _PHASES * (self._problem.antennas - 1)
        left = np.inf if budget is None else budget - self._count
        if self._turns == 0:
            overdue = left <= cost or left <= (self._count + cost) / 2 + cost
            done = self._pattern.roughly_right or self._pattern.finished
            return done or (overdue and self._count >= left / 2)
        if left <= cost and self._count - self._turn_began >= cost:
            return True
        return self._pattern.finished and not self._settled

    def _end_beam_turn(self, fit: "_BeamFit") -> None:
        self._beam, self._turns = None, self._turns + 1
        self._answer = Probe(self._answer.states, fit.best)
        turned = abs(np.vdot(fit.best, self._pattern_beam)) ** -2 > _WORTH_ANOTHER_TURN
        no_effect = self._pattern.finished and not self._estimate.surface_matters
        self._settled = not turned or self._turns >= _MOST_TURNS or (no_effect and self._turns > 1)
        if not self._settled:
            self._restart(fit.best, self._estimate)

    def _restart(self, beam: Complexes, prior: Estimate | None) -> None:
        self._answer = Probe(self._answer.states, beam)
        self._pattern_beam, self._turn_began = beam, self._count
        single = replace(self._problem, start=self._answer, prior=prior)
        self._pattern = PowerEstimator(single, self._rng)


class _BeamFit:
    """Fits |channel @ beam| to amplitudes, tilting the best beam toward each other direction."""

    def __init__(self, beam: Complexes, first: bool, rng: np.random.Generator) -> None:
        self.best = self._origin = beam
        antennas = len(beam)
        self._directions = null_space(beam.conj()[None]).T
        # At first each antenna is taken to be as strong as the one known; later, the beam is close.
        self._spread = 1.0 if first else 0.5 / antennas**0.5
        self._offset = rng.random()
        self._beams: list[Complexes] = []
        self._sizes: list[float] = []
        self._channel = np.zeros(antennas, dtype=np.complex128)

    @property
    def done(self) -> bool:
        return len(self._sizes) > _PHASES * len(self._directions)

    def next_beam(self) -> Complexes:
        if not self._sizes:
            return self.best
        direction, phase = divmod(len(self._sizes) - 1, _PHASES)
        turn = np.exp(2j * np.pi * (phase + self._offset) / _PHASES)
        beam = self.best + _TILT * turn * self._directions[direction % len(self._directions)]
        return np.asarray(beam / np.linalg.norm(beam))

    def observe(self, beam: Complexes, power_mw: float) -> None:
        self._beams.append(beam)
        self._sizes.append(power_mw**0.5 + 1e-30)
        if len(self._sizes) % _PHASES == 1 and len(self._sizes) > 1:
            self._fit()

    def _fit(self) -> None:
        """Gauss-Newton under a prior round the first beam, with Cauchy weights for outliers."""
        beams, sizes = np.array(self._beams), np.array(self._sizes)
        typical = float(np.median(sizes[: 1 + _PHASES]))
        centre = typical * self._origin.conj()
        channel = self._channel if self._channel.any() else centre
        for robust in (False, False, False, True, True, True):
            fields = beams @ channel
            rows = np.exp(-1j * np.angle(fields))[:, None] * beams
            jacobian = np.hstack([rows.real, -rows.imag])
            errors = sizes - np.abs(fields)
            noise = 0.1 * np.maximum(np.abs(fields), typical)
            weights = noise**-2 / (1 + robust * (errors / (3 * noise)) ** 2)
            stiffness = 2 / (self._spread * typical) ** 2
            away = np.concatenate([(channel - centre).real, (channel - centre).imag])
            normal = (jacobian.T * weights) @ jacobian + stiffness * np.eye(len(away))
            step = np.linalg.solve(normal, (weights * errors) @ jacobian - stiffness * away)
            channel = channel + step[: len(channel)] + 1j * step[len(channel) :]
        self._channel, self.best = channel, channel.conj() / np.linalg.norm(channel)
