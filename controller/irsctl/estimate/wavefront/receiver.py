"""One receiver's links: one frequency, or a band with a full model at a few of its points."""

from collections import deque
from dataclasses import replace

import numpy as np

from irsctl.core.arrays import Array
from irsctl.core.board import Board
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem, ReceiverSpec
from irsctl.estimate.wavefront.band import Traces, anchors_of, band_estimate
from irsctl.estimate.wavefront.link import LinkModel
from irsctl.estimate.wavefront.report import describe

_PRIOR_TOLERANCE, _PRIOR_SIGMAS, _PRIOR_MISSES = 0.2, 3.0, 0.2
"""An earlier estimate still holds if it predicts the first reading, and all but the last share of
the others, to the first share of the standing answer's amplitude and so much of the scatter."""


class ReceiverModel:
    def __init__(
        self,
        problem: Problem,
        spec: ReceiverSpec,
        prior: Estimate | None,
        rng: np.random.Generator,
        fixed_beam: bool,
    ) -> None:
        self.spec, self._antennas = spec, problem.antennas
        own = replace(
            problem, observation=spec.observation, prior=prior, receivers=(), objective=None
        )
        points = len(spec.frequencies_hz) or 1
        usable = prior is not None and len(prior.links) == points and prior.surface_matters
        self.prior = prior if usable and problem.receivers else None
        self._misses: list[bool] = []
        self._tolerance = 0.0
        self._anchors = anchors_of(spec.frequencies_hz)
        self.links = [LinkModel(own, rng, fixed_beam) for _ in self._anchors]
        self._traces: deque[tuple[Probe, Array]] = deque(maxlen=self.links[0].history.capacity)

    @property
    def prior_holds(self) -> bool:
        """Whether the estimate from before this search has foretold its readings so far."""
        misses = self._misses
        return bool(misses) and not misses[0] and sum(misses) <= _PRIOR_MISSES * len(misses)

    def values(self, probe: Probe, reading: Reading) -> Array:
        """(frequencies,) powers in mW, or (frequencies, antennas) gains."""
        name, points = self.spec.name, len(self.spec.frequencies_hz) or 1
        if self.spec.observation == "power":
            values: Array = probe.spectrum_mw(reading)
        else:
            gains = reading.channel if reading.channels is None else reading.channels
            if gains is None or gains.shape[-1] != self._antennas:
                kind = self.spec.observation.replace("_", "-")
                raise ValueError(f"a {kind} reading needs a channel of {self._antennas} gains")
            values = gains.reshape(-1, self._antennas)
        if len(values) != points:
            raise ValueError(f"a reading from {name} needs {points} points, not {len(values)}")
        if not np.isfinite(values).all():
            raise ValueError("a reading must be finite")
        return values

    def add(self, probe: Probe, values: Array) -> None:
        for link, point in zip(self.links, self._anchors, strict=True):
            link.add(probe, values[point] if values.ndim == 2 else float(values[point]))
        if self.prior is not None:
            self._misses.append(self._prior_misses(self.prior, probe, values))
        if len(values) > 1:
            self._traces.append((probe, values))

    def estimate(self, like: Board | None) -> Estimate | None:
        """None while the readings are too few."""
        links = [link.caught_up() for link in self.links]
        if any(link.posterior is None for link in links):
            return None
        if not self._traces:
            return describe(links[0], like)
        told = ((probe.states, probe.beam, values) for probe, values in self._traces)
        traces = Traces(*map(np.array, zip(*told, strict=True)))
        return band_estimate(links, self._anchors, traces, like)

    def _prior_misses(self, prior: Estimate, probe: Probe, values: Array) -> bool:
        assert prior.board is not None
        reflections = prior.board.reflections(probe.states)
        expected = np.sqrt([link.mean_power_mw(reflections, probe.beam) for link in prior.links])
        read = np.abs(values @ probe.beam) if values.ndim == 2 else np.sqrt(values)
        if not self._misses:
            self._tolerance = _PRIOR_TOLERANCE * float(expected.mean())
            self._tolerance += _PRIOR_SIGMAS * ((prior.scatter_mw or 0.0) / 2) ** 0.5
        return bool(np.sqrt(np.mean((read - expected) ** 2)) > self._tolerance)
