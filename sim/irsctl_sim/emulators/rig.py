"""What the emulated devices of one bench hold, in front of the world that they measure."""

import threading
import time
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.units import to_db
from irsctl.devices import Observation, Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Probe, Problem
from irsctl_sim.worlds.base import World

_NO_SIGNAL = 1e-6j
"""An amplitude in √mW: −120 dBm."""


@dataclass(frozen=True)
class Staleness:
    """How the receivers' readings trail the pattern."""

    readings: int = 0
    """It answers from a queue this deep."""
    seconds: float = 0.0
    """It sees the pattern of this long ago."""
    max_hold: bool = False
    """It answers with its strongest reading so far."""


class Rig:
    """Safe from any thread. Hold `lock` to change `world`. Tiles and receivers count from 0."""

    def __init__(
        self, world: World, observation: Observation = "power", *, paced: bool = False
    ) -> None:
        self.world, self.layout = world, world.layout
        self.observation, self.paced = observation, paced
        self.reading_s = 0.025
        """How long a reading takes, if the rig is paced."""
        self.lock = threading.RLock()
        self.readings = 0
        """Of all receivers together."""
        self._blank = Problem(world.layout, antennas=world.antennas).first_probe
        self.probe = self._blank
        """The pattern and beam that the devices hold. It is replaced, never changed."""
        self.make_stale(Staleness())

    def tile(self, index: int) -> States:
        return self.probe.states[self.layout.slices[index]].copy()

    def set_tile(self, index: int, states: States | None) -> None:
        """None puts every element in state 0, as a power cycle does."""
        with self.lock:
            pattern = self.probe.states.copy()
            pattern[self.layout.slices[index]] = 0 if states is None else states
            self._hold(Probe(pattern, self.probe.beam))

    def set_beam(self, beam: Complexes | None) -> None:
        """None restores the even beam."""
        with self.lock:
            self._hold(Probe(self.probe.states, self._blank.beam if beam is None else beam.copy()))

    def measure(self, observation: Observation | None = None, receiver: int = 0) -> Reading:
        """A trace, if the world has a band."""
        with self.lock:
            self.readings += 1
            probe, queue = self._probe_seen(), self._queues[receiver]
            reading = self.world.measure(probe, observation or self.observation, receiver)
            if self._stale.max_hold and queue:
                reading = max(reading, queue[-1], key=probe.power_mw)
            queue.append(reading)
            return queue[0]

    def power_dbm(self, receiver: int = 0) -> float:
        """One reading, as a power meter gives it: over a band, the mean."""
        return to_db(self.probe.power_mw(self.measure("power", receiver)))

    def spectrum_dbm(self, receiver: int = 0) -> Floats:
        """One reading, as a spectrum analyser gives it: a level for each of `band_hz`."""
        reading = self.measure("power", receiver)
        levels_dbm = reading.power_dbm if reading.spectrum_dbm is None else reading.spectrum_dbm
        return np.array(levels_dbm, np.float64, ndmin=1)

    def gains(self, receiver: int = 0, frequencies_hz: Floats | None = None) -> Complexes:
        """One reading, as a network analyser gives it: in √mW under the beam, over `band_hz`.

        An analyser brings its own source, so it may ask for other frequencies.
        """
        if frequencies_hz is None:
            reading = self.measure("coherent", receiver)
            channels = reading.channel if reading.channels is None else reading.channels
            assert channels is not None
            return np.atleast_1d(channels @ self.probe.beam)
        distinct_hz, which = np.unique(frequencies_hz, return_inverse=True)
        if distinct_hz.shape == self.band_hz.shape and np.allclose(distinct_hz, self.band_hz, 1e-8):
            return self.gains(receiver)[which]
        with self.lock:
            self.readings += 1
            try:
                reading = self.world.measure(self.probe, "coherent", receiver, distinct_hz.tolist())
            except InputError:  # a world that knows nothing of these frequencies
                return np.full(len(which), _NO_SIGNAL)
        assert reading.channels is not None
        return np.asarray(reading.channels @ self.probe.beam)[which]

    def gain(self, receiver: int = 0) -> complex:
        """The middle one of `gains`."""
        gains = self.gains(receiver)
        return complex(gains[len(gains) // 2])

    @property
    def band_hz(self) -> Floats:
        """The world's frequencies, or its carrier alone."""
        return np.array(self.world.frequencies_hz or [self.layout.carrier_hz])

    @property
    def band_keys(self) -> dict[str, Any]:
        """`span_hz` and `points` of the world's band, for a config. Empty without one."""
        band_hz = self.world.frequencies_hz
        return {"span_hz": band_hz[-1] - band_hz[0], "points": len(band_hz)} if band_hz else {}

    def pause(self, seconds: float) -> None:
        """Take the time that real hardware would, if the rig is paced."""
        if self.paced:
            time.sleep(seconds)

    def make_stale(self, stale: Staleness) -> None:
        with self.lock:
            self._stale = stale
            self._queues: dict[int, deque[Reading]] = defaultdict(
                lambda: deque(maxlen=stale.readings + 1)
            )
            self._past = deque([(-np.inf, self.probe)])

    def truth(self) -> dict[str, Any]:
        """For scoring only: the first receiver's mean power now and under the best probe.

        `loss_db` is between those two, or with several receivers or a band, between the scores.
        """
        with self.lock:
            world, probe = self.world, self.probe
            return {
                "power_dbm": world.mean_power_dbm(probe),
                "best_power_dbm": world.mean_power_dbm(world.best()),
                "loss_db": world.loss_db(probe),
                "score_db": world.score_db(probe),
                "receivers_dbm": [world.mean_power_dbm(probe, n) for n in range(world.receivers)],
                "readings": self.readings,
                "states": self.probe.states.tolist(),
                "beam": self.probe.beam.tolist(),
            }

    def _hold(self, probe: Probe) -> None:
        self.probe = probe
        self._past.append((time.monotonic(), probe))
        self._probe_seen()

    def _probe_seen(self) -> Probe:
        seen_at = time.monotonic() - self._stale.seconds
        while len(self._past) > 1 and self._past[1][0] <= seen_at:
            self._past.popleft()
        return self._past[0][1]
