"""A controller in a simulated room, one reading at a time."""

import time
from collections import Counter

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.control.controller import Controller
from irsctl.core.arrays import Floats
from irsctl.devices import Observation
from irsctl.estimate.base import Probe, Problem
from irsctl_sim.worlds.geometric import GeometricWorld


class Link:
    """It begins with its first acquisition made, and the counts at zero."""

    def __init__(
        self,
        world: GeometricWorld,
        config: ControlConfig,
        seed: int,
        observation: Observation = "power",
    ) -> None:
        self.world, self._observation = world, observation
        problem = Problem(world.layout, observation, world.antennas)
        self.controller = Controller(problem, config, np.random.default_rng(seed))
        self.reset_counts()
        while self.controller.state == "acquiring":
            self.step()
        self.reset_counts()

    def reset_counts(self) -> None:
        self.readings = self.probes = self.reacquisitions = 0
        self.events: Counter[str] = Counter()
        self.cpu_s = 0.0
        """The controller's own."""

    def step(self) -> Probe:
        """Take one reading. Returns the probe that the link had while it was taken."""
        controller = self.controller
        tracking = controller.state == "tracking"
        self.readings += 1
        self.probes += controller.purpose != "watch"
        began = time.process_time()
        probe = controller.next_probe()
        asked = time.process_time()
        reading = self.world.measure(probe, self._observation)
        measured = time.process_time()
        events = controller.observe(probe, reading)
        self.cpu_s += time.process_time() - measured + asked - began
        self.events.update(event.kind for event in events)
        self.reacquisitions += tracking and controller.state == "acquiring"
        return probe

    def run(self, readings: int) -> None:
        for _ in range(readings):
            self.step()

    def loss_db(self) -> float:
        """Of the controller's answer, against the best possible."""
        world = self.world
        return world.mean_power_dbm(world.best()) - world.mean_power_dbm(self.controller.answer)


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
