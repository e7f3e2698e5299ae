"""A controller in a simulated room, one reading at a time."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.control.controller import Controller
from irsctl.core.arrays import Floats
from irsctl.devices import Observation
from irsctl.estimate.base import Probe
from irsctl.estimate.methods import Method
from irsctl_sim.probing.acquiring import problem_of, read
from irsctl_sim.worlds.geometric import GeometricWorld


class Link:
    """It begins with its first acquisition made, and the counts at zero."""

    def __init__(
        self,
        world: GeometricWorld,
        config: ControlConfig,
        seed: int,
        observation: Observation = "power",
        method: Method | None = None,
        memory: Mapping[str, Any] | None = None,
    ) -> None:
        self.world, self.problem = world, problem_of(world, observation=observation)
        self.controller = Controller(
            self.problem, config, np.random.default_rng(seed), memory, method
        )
        self.reset_counts()
        while self.controller.searching:
            self.step()
        self.reset_counts()

    def reset_counts(self) -> None:
        self.readings = self.probes = 0
        self.reacquisitions = 0
        """Searches after a change. Those that retry a fruitless one are among the `events`."""
        self.events: Counter[str] = Counter()
        self.cpu_s = 0.0
        """The controller's own."""

    def step(self) -> Probe:
        """Take one reading. Returns the probe that the link had while it was taken."""
        controller = self.controller
        searched = controller.searching
        self.readings += 1
        self.probes += controller.purpose != "watch"
        began = time.process_time()
        probe = controller.next_probe()
        asked = time.process_time()
        reading = read(self.world, self.problem, probe)
        measured = time.process_time()
        events = controller.observe(probe, reading)
        self.cpu_s += time.process_time() - measured + asked - began
        self.events.update(event.kind for event in events)
        retrying = any(event.kind == "retrying" for event in events)
        self.reacquisitions += controller.searching and not searched and not retrying
        return probe

    def run(self, readings: int) -> None:
        for _ in range(readings):
            self.step()

    def loss_db(self) -> float:
        """Of the controller's answer, against the best possible."""
        return self.world.loss_db(self.controller.answer)


def azimuth_rad(position_m: Floats) -> float:
    return float(np.arctan2(position_m[0], position_m[2]))


def turned(position_m: Floats, angle_rad: float) -> Floats:
    """A point, moved along a level arc around the surface's centre."""
    right, up, out = position_m
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.array([right * cos + out * sin, up, out * cos - right * sin])


def beamwidth_rad(world: GeometricWorld) -> float:
    """Between the half-power points, toward the receiver: 0.886·λ / (width·cos azimuth)."""
    layout = world.layout
    width_m = np.ptp(layout.positions_m[:, 0]) + layout.tiles[0].pitch_m[0]
    seen_m = width_m * np.cos(azimuth_rad(world.receiver_m))
    return float(0.886 * 2 * np.pi / layout.wavenumber_rad_m / seen_m)
