"""A surface, a receiver and a transmitter on irsctl's ZMQ messages."""

import json
from collections.abc import Iterator

import numpy as np

from irsctl.config.drivers import Role
from irsctl.share.messages import DeviceService
from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rep import RepEmulator
from irsctl_sim.emulators.rig_devices import RigReceiver, RigSurface, RigTransmitter

_DEVICES = {"surface": RigSurface, "receiver": RigReceiver, "transmitter": RigTransmitter}


class ZmqModel(DeviceModel):
    def __init__(self, site: Site, role: Role) -> None:
        super().__init__(site.rig)
        self._device = _DEVICES[role](site.rig, site.receiver if role == "receiver" else site.tile)
        self._service = DeviceService(role, self._device)

    def receive(self, data: bytes) -> Iterator[bytes]:
        yield self._service.answer([data])

    def power_cycle(self) -> bytes:
        self._device.power_cycle()
        return b""

    def invalid(self, reply: bytes) -> bytes | None:
        message = json.loads(reply)
        for key in message.keys() & {"power_dbm", "channel", "spectrum_dbm", "channels"}:
            spoilt = np.full(np.shape(message[key]), 9.91e37).tolist()
            return json.dumps(message | {key: spoilt}).encode()
        return None


def zmq_device(site: Site, role: Role) -> Emulator:
    return RepEmulator(ZmqModel(site, role), {"driver": "zmq"})
