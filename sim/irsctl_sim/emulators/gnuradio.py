"""A GNU Radio flowgraph that streams a tone's samples from a ZMQ PUB or PUSH sink."""

import struct
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import zmq

from irsctl.core.units import from_db
from irsctl_drivers.gnuradio.codec import HEADER, MAGIC, VERSION
from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import LOOPBACK, PortKeeper

_BLOCK_S = 0.004
_TONE = np.exp(2j * np.pi * np.arange(4096) / 16)
_TAG = b"\x02\x00\x07rx_freq" + b"\x04" + struct.pack(">d", 5.53e9) + b"\x01"


class FlowgraphModel(DeviceModel):
    """Each block waits in a buffer until the next is due, so a new reader's first one is old."""

    def __init__(self, rig: Rig, tags: bool) -> None:
        super().__init__(rig)
        self._tags, self._offset = tags, 0
        self._buffered = self._capture()

    def receive(self, data: bytes) -> Iterator[bytes]:
        header = HEADER.pack(MAGIC, VERSION, self._offset, 1) + struct.pack("<Q", self._offset)
        self._offset += len(_TONE)
        yield (header + _TAG if self._tags else b"") + self._buffered
        self._buffered = self._capture()

    def damage(self, reply: bytes) -> bytes:
        return reply[:-1]

    def garble(self, data: bytes) -> None:
        return None

    def invalid(self, reply: bytes) -> bytes:
        return reply[:-4] + struct.pack("<f", np.nan)

    def _capture(self) -> bytes:
        return (from_db(self.rig.power_dbm() / 2) * _TONE).astype("<c8").tobytes()


class SinkEmulator(Emulator):
    """Runs only while someone reads, so that an idle bench takes no readings and no CPU."""

    def __init__(self, model: DeviceModel, sink: str) -> None:
        super().__init__(model)
        self._pushes = sink == "push"
        self._keeper = PortKeeper()
        self.replug()
        endpoint = f"tcp://{LOOPBACK}:{self._keeper.port}"
        self.table = {"driver": "gnuradio", "endpoint": endpoint, "sink": sink, "guard_s": 0.01}

    def stop(self) -> None:
        super().stop()
        self._keeper.release()

    def _connect(self, rename: bool) -> None:
        self._keeper.release()
        self._zmq: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sink = self._zmq.socket(zmq.PUSH if self._pushes else zmq.XPUB)
        self._sink.bind(f"tcp://{LOOPBACK}:{self._keeper.port or '*'}")
        self._keeper.port = int(self._sink.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        self._spawn(self._stream)

    def _disconnect(self) -> None:
        self._join()
        self._zmq.destroy(linger=0)
        self._keeper.hold()

    def _stream(self) -> None:
        subscribed = False
        while not self._leaving.wait(_BLOCK_S):
            while not self._pushes and self._sink.poll(0 if subscribed else 20):
                subscribed = self._sink.recv().startswith(b"\x01")
            if self._sink.poll(20, zmq.POLLOUT) if self._pushes else subscribed:
                self.exchange(b"", self._send)

    def _send(self, message: bytes) -> None:
        with suppress(zmq.Again):
            self._sink.send(message, zmq.NOBLOCK)


def flowgraph(site: Site, sink: str = "pub", tags: bool = False) -> Emulator:
    return SinkEmulator(FlowgraphModel(site.rig, tags), sink)
