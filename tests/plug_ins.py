"""A researcher's own methods, sound and broken, and benches whose drivers misbehave."""

from dataclasses import replace

import numpy as np

import irsctl
from irsctl.config.bench import load_bench
from irsctl.estimate.base import Estimate, Probe


class Flips:
    """Flips a random column, and keeps what reads better."""

    finished = False

    def __init__(self, problem, rng):
        self.problem, self.rng = problem, rng
        self.kept, self.kept_mw, self.told = problem.first_probe, 0.0, []

    def next_probe(self):
        grid = self.kept.states.reshape(16, 16).copy()
        grid[:, self.rng.integers(16)] ^= 1
        return Probe(grid.ravel())

    def observe(self, probe, reading):
        self.told.append(probe)
        if probe.power_mw(reading) > self.kept_mw:
            self.kept, self.kept_mw = probe, probe.power_mw(reading)

    def best(self):
        return self.kept

    def estimate(self):
        return Estimate()


def asking_for(probe):
    """A method that goes wrong after twenty readings."""

    class Wrong(Flips):
        def next_probe(self):
            return probe() if len(self.told) >= 20 else super().next_probe()

    return Wrong


class Heard(irsctl.Monitor):
    def __init__(self):
        self.warnings = []

    def warn(self, message):
        self.warnings.append(message)


def sim_config(folder, scenario="office", receivers=("",), seed=1, tail=""):
    """In-process devices. Each of `receivers` is the further keys of one table."""
    path = folder / f"{scenario}.toml"
    surface = f'[[surface]]\ndriver = "sim"\nscenario = "{scenario}"\nseed = {seed}\n'
    tables = "".join(f'[[receiver]]\ndriver = "sim"\n{keys}\n' for keys in receivers)
    carrier = "3.5e9" if scenario == "paper" else "5.53e9"
    path.write_text(f"carrier_hz = {carrier}\n{surface}{tables}{tail}", encoding="utf-8")
    return path


def meddled(path, instead, receiver=0):
    """The config, where `instead(number, measure)` gives one receiver's readings."""
    config = load_bench(path)
    receivers = list(config.receivers)

    class Meddled(receivers[receiver].factory):
        asked = 0

        def measure(self):
            self.asked += 1
            return instead(self.asked, super().measure)

    receivers[receiver] = replace(receivers[receiver], factory=Meddled)
    return replace(config, receiver=receivers[0], further_receivers=tuple(receivers[1:]))


def with_surface(path, **methods):
    """The config, with these methods in place of its surface driver's."""
    config = load_bench(path)
    factory = type("Meddled", (config.surfaces[0].factory,), methods)
    return replace(config, surfaces=(replace(config.surfaces[0], factory=factory),))


def rig_of(bench):
    """The simulated truth behind an open bench of `sim` drivers."""
    return bench.receiver.driver.rig


def holds(bench, states):
    return np.array_equal(bench.read(), states)
