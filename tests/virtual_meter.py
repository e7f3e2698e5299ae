"""A simulated bench on a virtual clock, whose meter can trail the pattern in several ways."""

import numpy as np

from irsctl.control.checkup import trial_patterns
from irsctl.control.staleness import ResponseTest
from irsctl.estimate.base import Probe
from irsctl_sim.worlds.kinds import random_bench


class VirtualMeter:
    def __init__(self, kind="office", seed=0, reading_s=0.002, **trailing):
        """`trailing` is one of delay_s, sweep_s (free-running), queue, hold and averaging."""
        self.world = random_bench(kind, seed)
        self.reading_s, self.trailing = reading_s, trailing
        self.time_s, self.taken, self.sweeps, self.mean = 0.0, [], {}, None
        self.applied = [(-np.inf, np.zeros(256, np.uint8))]

    def sleep(self, seconds):
        self.time_s += seconds

    def apply(self, states):
        self.time_s += 0.02
        self.applied.append((self.time_s, states))

    def read_at(self, time_s):
        states = next(s for since, s in reversed(self.applied) if since <= time_s)
        return self.world.measure(Probe(states)).power_dbm

    def measure_dbm(self):
        started, how = self.time_s, self.trailing
        self.time_s += self.reading_s
        if "sweep_s" in how:
            last = started // how["sweep_s"] - 1
            return self.sweeps.setdefault(last, self.read_at(last * how["sweep_s"]))
        self.taken.append(self.read_at(started - how.get("delay_s", 0)))
        if "averaging" in how:
            return float(np.mean(self.taken[-how["averaging"] :]))
        if "hold" in how:
            return max(self.taken[-how["hold"] - 1 :])
        return self.taken[max(len(self.taken) - 1 - how.get("queue", 0), 0)]

    def response(self):
        test = ResponseTest(self.apply, self.measure_dbm, lambda: self.time_s, self.sleep)
        return test.run(trial_patterns(self.world.layout, self.applied[0][1]))
