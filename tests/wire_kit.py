"""Builds drivers for tests, and stands scripted peers in front of them."""

from contextlib import closing, contextmanager
from functools import cache

import numpy as np

from irsctl.config.drivers import device_config
from irsctl.devices import DriverContext
from irsctl_sim.emulators.base import DeviceModel
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.scpi import on_socket
from irsctl_sim.worlds.kinds import CARRIER_HZ, random_bench


def driver(role, table, **keys):
    config = device_config(role, role, table | keys, "test", frozenset())
    return config.build(DriverContext(CARRIER_HZ))


@contextmanager
def opened(role, table, **keys):
    with closing(driver(role, table, **keys)) as device:
        device.open()
        yield device


@contextmanager
def running(emulator):
    try:
        yield emulator
    finally:
        emulator.stop()


def random_pattern(seed, elements=256, levels=2):
    return np.random.default_rng(seed).integers(levels, size=elements, dtype=np.uint8)


@cache
def _idle_rig():
    return Rig(random_bench("chamber", 0))


@contextmanager
def scpi_socket(answer):
    """An instrument that answers the bytes of each read with `answer(data)`."""
    with running(on_socket(Scripted(answer))) as emulator:
        yield emulator


def block(values, dtype="<f4"):
    data = np.array(values, dtype).tobytes()
    return b"#%d%d%s\n" % (len(str(len(data))), len(data), data)


class Scripted(DeviceModel):
    """Answers each read with `answer(data)`, and keeps all that it heard."""

    def __init__(self, answer):
        super().__init__(_idle_rig())
        self.answer, self.heard = answer, b""

    def receive(self, data):
        self.heard += data
        return [self.answer(data)]
