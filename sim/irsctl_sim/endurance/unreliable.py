"""Devices that fail on a virtual clock, behind drivers that hide nothing from the daemon.

They do not retry, and they pass damaged patterns and nonsense readings on as they are.
"""

import math
import resource
from collections import Counter

import numpy as np

from irsctl.core.arrays import States
from irsctl.daemon.clock import Clock
from irsctl.devices import Reading
from irsctl.errors import DeviceError
from irsctl.estimate.base import Probe
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.rig_devices import RigReceiver, RigSurface

FAULTS = (
    "unplug",
    "power cycle",
    "damaged command",
    "damaged reply",
    "late reply",
    "timeout",
    "9.91E37",
    "peer restart",
    "driver exception",
    "full disk",
    "clock step",
)
# A serial board, a spectrum analyser, and a driver's usual timeout.
_UPDATE_S, _READING_S, _TIMEOUT_S = 0.0225, 0.025, 5.0
# Lengths are spread evenly in their logarithm, from a glitch of 1 s to a reboot.
_LONGEST_FAULT_S = 120.0
# At each call of a driver, so that a fault can land anywhere within a step.
_STRIKE_CHANCE = 0.3


class VirtualClock(Clock):
    def __init__(self) -> None:
        self.now_s, self.wall_offset_s = 0.0, 1.8e9

    def monotonic(self) -> float:
        return self.now_s

    def wall(self) -> float:
        return self.now_s + self.wall_offset_s


class FaultInjector:
    """Keeps the faults in force. One that was asked for strikes at a random call of a driver."""

    def __init__(self, rig: Rig, clock: VirtualClock, rng: np.random.Generator) -> None:
        self.rig, self.clock, self.rng = rig, clock, rng
        self.injected: Counter[str] = Counter()
        self.waiting: list[str] = []
        self.disk_is_full = False
        self._until: dict[str, float] = {}
        self._file_limit = resource.getrlimit(resource.RLIMIT_FSIZE)

    @property
    def is_quiet(self) -> bool:
        return not (self.waiting or self.disk_is_full or any(map(self.lasts, self._until)))

    def lasts(self, fault: str) -> bool:
        return self.clock.now_s < self._until.get(fault, 0.0)

    def maybe_inject(self) -> None:
        if self.disk_is_full and not self.lasts("full disk"):
            self.free_the_disk()
        if not self.waiting or self.rng.random() < 1 - _STRIKE_CHANCE:
            return
        fault = self.waiting.pop()
        self.injected[fault] += 1
        self._until[fault] = self.clock.now_s + _LONGEST_FAULT_S ** self.rng.random()
        if fault in ("unplug", "power cycle"):
            self.rig.set_tile(0, None)
        elif fault == "clock step":
            self.clock.wall_offset_s += self.rng.uniform(-86_400, 86_400)
        elif fault == "full disk":
            self.disk_is_full = True
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, self._file_limit[1]))

    def free_the_disk(self) -> None:
        self.disk_is_full = False
        resource.setrlimit(resource.RLIMIT_FSIZE, self._file_limit)

    def corrupt(self, fault: str, states: States) -> States:
        if not self.lasts(fault):
            return states
        corrupted = states.copy()
        corrupted[self.rng.integers(len(states))] ^= 1
        return corrupted

    def fail(self, *faults: str) -> None:
        self.maybe_inject()
        for fault in filter(self.lasts, faults):
            if fault == "driver exception":
                raise RuntimeError(fault)
            self.clock.now_s += _TIMEOUT_S * (fault != "unplug")
            raise DeviceError(fault)


class UnreliableSurface(RigSurface):
    def __init__(self, injector: FaultInjector) -> None:
        super().__init__(injector.rig)
        self._injector = injector

    def open(self) -> None:
        self._injector.fail("unplug")
        super().open()

    def apply(self, states: States) -> None:
        self._injector.fail("unplug")
        self._injector.clock.now_s += _UPDATE_S
        super().apply(self._injector.corrupt("damaged command", states))
        self._injector.fail("late reply")

    def read(self) -> States:
        self._injector.fail("unplug", "late reply")
        return self._injector.corrupt("damaged reply", super().read())


class UnreliableReceiver(RigReceiver):
    def __init__(self, injector: FaultInjector) -> None:
        super().__init__(injector.rig)
        self._injector = injector
        self.last: tuple[Probe, float | None] | None = None
        """The latest true reading, and what the board really held for it."""

    def open(self) -> None:
        self._injector.fail("peer restart")
        super().open()

    def measure(self) -> Reading:
        self.last = None
        self._injector.fail("timeout", "peer restart", "driver exception")
        self._injector.clock.now_s += _READING_S
        if self._injector.lasts("9.91E37"):
            return Reading(float(self._injector.rng.choice([9.91e37, -9.9e37, -999, math.nan])))
        reading = super().measure()
        self.last = (self.rig.probe, reading.power_dbm)
        return reading
