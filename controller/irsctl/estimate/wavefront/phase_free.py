"""Complex gains for several antennas, with a new unknown phase on every reading.

Such a reading gives the power under any beam at all, so beam and pattern are learned from the
same probes: when a better beam is known, the pattern is refitted to the old readings under it.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.posterior import Posterior
from irsctl.estimate.wavefront.power import PowerEstimator

_FIRST_LOOK = 7
_SAME_BEAM, _SIMILAR_BEAM = 0.97, 0.6


class PhaseFreeEstimator:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self._readings: deque[tuple[States, Complexes]] = deque(
            maxlen=History(problem.layout).capacity
        )
        self._count, self._next_look = 0, _FIRST_LOOK
        self._steady = False
        self._beam = problem.first_probe.beam
        self._pattern = PowerEstimator(problem, rng)

    @property
    def finished(self) -> bool:
        return self._pattern.finished and self._steady

    def next_probe(self) -> Probe:
        if self._count >= self._next_look:
            self._next_look = self._count + max(self._count // 3, 4)
            self._reconsider_beam()
        return self._pattern.next_probe()

    def observe(self, probe: Probe, reading: Reading) -> None:
        if reading.channel is None:
            raise ValueError("a phase-free reading needs its channel")
        self._count += 1
        self._readings.append((probe.states, reading.channel))
        self._pattern.observe(Probe(probe.states, self._beam), reading)

    def best(self) -> Probe:
        probe, posterior = self._pattern.best(), self._pattern.posterior()
        if posterior is None:
            return probe
        direct, surface = self._separate(posterior, probe.states)
        return Probe(probe.states, _matched(direct + surface))

    def estimate(self) -> Estimate:
        return self._pattern.estimate()

    def _reconsider_beam(self) -> None:
        known = self._pattern.roughly_right or self._pattern.finished
        if known and (posterior := self._pattern.posterior()) is not None:
            direct, surface = self._separate(posterior, self._pattern.best().states)
            # Another pattern can turn the surface's share to add to the direct path.
            beam = _matched(direct + surface * np.exp(-1j * np.angle(np.vdot(direct, surface))))
            same = _SAME_BEAM
        else:
            beam, same = self._inclusive_beam(), _SIMILAR_BEAM
        overlap = abs(np.vdot(beam, self._beam)) ** 2
        self._steady = known and (
            overlap >= same or self._count > 4 * self._problem.layout.elements
        )
        if overlap >= same and self._count > _FIRST_LOOK:
            return
        self._beam = beam
        start = Probe(self._problem.first_probe.states, beam)
        prior = self.estimate() if known else self._problem.prior
        self._pattern = PowerEstimator(replace(self._problem, start=start, prior=prior), self._rng)
        for states, channel in self._readings:
            self._pattern.observe(Probe(states, beam), Reading(channel=channel))

    def _inclusive_beam(self) -> Complexes:
        """Sees both the direct path and the surface, while it is unknown which is which."""
        channels = np.array([channel for _, channel in self._readings])
        sizes, ways = np.linalg.svd(channels, full_matrices=False)[1:]
        two_paths = len(sizes) > 1 and (len(sizes) == 2 or sizes[1] > 1.8 * sizes[2])
        return _matched(ways[0] + ways[1] if two_paths else ways[0])

    def _separate(self, posterior: Posterior, answer: States) -> tuple[Complexes, Complexes]:
        """Each antenna's direct gain, and its gain by way of the surface under `answer`.

        The model supplies each reading's lost phase, after which both are a linear regression.
        The model may be the conjugate of the truth, so that is tried too.
        """
        history = posterior.history
        channels = np.array([channel for _, channel in self._readings])[-len(history) :]
        channels = channels * np.exp(-1j * np.angle(channels @ self._beam))[:, None]
        fields = posterior.fields(history.swings, history.contacts)
        target = posterior.fields(*history.encode(answer)) - posterior.direct
        weights = np.abs(fields)[:, None] / (np.abs(fields).mean() + np.abs(fields))[:, None]
        fits = []
        for seen, centre, reach in (
            (fields, posterior.direct, target),
            (fields.conj(), np.conj(posterior.direct), np.conj(target)),
        ):
            terms = np.column_stack([np.ones(len(seen)), seen - centre]) * weights
            aligned = channels * np.exp(1j * np.angle(seen))[:, None] * weights
            gains = np.linalg.lstsq(terms, aligned)[0]
            fits.append((np.linalg.norm(aligned - terms @ gains), gains[0], reach * gains[1]))
        return min(fits, key=lambda fit: fit[0])[1:]


def _matched(channel: Complexes) -> Complexes:
    size = np.linalg.norm(channel)
    even = np.full(len(channel), len(channel) ** -0.5, dtype=np.complex128)
    return np.asarray(channel.conj() / size) if size > 0 else even
