"""Devices that follow a written transcript, and drivers built as a config would build them."""

import re
from contextlib import closing, contextmanager
from pathlib import Path

from irsctl.config.drivers import device_config
from irsctl.devices import DriverContext
from irsctl_sim.emulators.base import DeviceModel
from irsctl_sim.emulators.streams import PtyEmulator
from wire_kit import running


class Script(DeviceModel):
    """Steps of (request, reply). A request that is a pattern lends its groups to the reply."""

    def __init__(self, *steps):
        super().__init__(None)
        self.steps, self.unmatched = list(steps), b""

    def receive(self, data):
        self.unmatched += data
        while self.steps:
            request, reply = self.steps[0]
            is_pattern = isinstance(request, re.Pattern)
            match = re.match(request if is_pattern else re.escape(request), self.unmatched)
            if match is None:
                return
            self.unmatched = self.unmatched[match.end() :]
            del self.steps[0]
            yield match.expand(reply) if is_pattern else reply


@contextmanager
def playing(emulator):
    """Yields the device's table, and then checks that all of its script and no more was sent."""
    with running(emulator):
        yield emulator.table
    assert (emulator.model.steps, emulator.model.unmatched) == ([], b"")


def on_pty(folder, driver, *steps):
    return playing(PtyEmulator(Script(*steps), folder, {"driver": driver, "timeout_s": 10}))


def built(role, table, carrier_hz=5.53e9, folder=Path(), **keys):
    """The driver for a config table, closed at the end of a `with` block."""
    config = device_config(role, role, table | keys, "test", frozenset())
    return closing(config.build(DriverContext(carrier_hz, folder)))
