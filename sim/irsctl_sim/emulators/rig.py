"""What the emulated devices of one bench hold, in front of the world that they measure."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.units import to_db
from irsctl.devices import Observation, Reading
from irsctl.estimate.base import Probe, Problem
from irsctl_sim.worlds.base import World


@dataclass(frozen=True)
class Staleness:
    """How the receiver's readings trail the pattern."""

    readings: int = 0
    """It answers from a queue this deep."""
    seconds: float = 0.0
    """It sees the pattern of this long ago."""
    max_hold: bool = False
    """It answers with its strongest reading so far."""


class Rig:
    """Safe to use from any thread. Hold `lock` to change `world`. Tiles count from 0."""

    def __init__(
        self, world: World, observation: Observation = "power", *, paced: bool = False
    ) -> None:
        self.world, self.layout = world, world.layout
        self.observation, self.paced = observation, paced
        self.reading_s = 0.025
        """How long a reading takes, if the rig is paced."""
        self.lock = threading.RLock()
        self.readings = 0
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

    def measure(self, observation: Observation | None = None) -> Reading:
        with self.lock:
            self.readings += 1
            probe = self._probe_seen()
            reading = self.world.measure(probe, observation or self.observation)
            if self._stale.max_hold and self._queue:
                reading = max(reading, self._queue[-1], key=probe.power_mw)
            self._queue.append(reading)
            return self._queue[0]

    def power_dbm(self) -> float:
        """One reading, as a power meter gives it."""
        return to_db(self.probe.power_mw(self.measure("power")))

    def gain(self) -> complex:
        """One reading, as a network analyser gives it: the amplitude under the beam, in √mW."""
        channel = self.measure("coherent").channel
        assert channel is not None
        return complex(channel @ self.probe.beam)

    def pause(self, seconds: float) -> None:
        """Take the time that real hardware would, if the rig is paced."""
        if self.paced:
            time.sleep(seconds)

    def make_stale(self, stale: Staleness) -> None:
        with self.lock:
            self._stale = stale
            self._queue: deque[Reading] = deque(maxlen=stale.readings + 1)
            self._past = deque([(-np.inf, self.probe)])

    def truth(self) -> dict[str, Any]:
        """For scoring only: the mean power now, the best possible, and the loss between them."""
        with self.lock:
            power_dbm = self.world.mean_power_dbm(self.probe)
            best_dbm = self.world.mean_power_dbm(self.world.best())
            return {
                "power_dbm": power_dbm,
                "best_power_dbm": best_dbm,
                "loss_db": best_dbm - power_dbm,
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
