"""A GNU Radio flowgraph that streams a tone at each frequency from a ZMQ PUB or PUSH sink."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import zmq

from irsctl_drivers.gnuradio.codec import HEADER, MAGIC, VERSION
from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import LOOPBACK, PortKeeper

_BLOCK_S = 0.004
"""Between messages: about a million samples a second."""
_BLOCK = 4096
"""Samples in a message."""
_TAG = b"\x02\x00\x07rx_freq" + b"\x04" + struct.pack(">d", 5.53e9) + b"\x01"


class FlowgraphModel(DeviceModel):
    """Each block waits in a buffer until the next is due, so a new reader's first one is old."""

    def __init__(self, rig: Rig, tags: bool, receiver: int = 0) -> None:
        super().__init__(rig)
        self._tags, self._offset, self._receiver = tags, 0, receiver
        self.keys: dict[str, Any] = {}
        cycles = np.array([1 / 16])
        if band := rig.band_keys:
            # At this rate every tone fills a block with whole cycles, so blocks join smoothly.
            rate_hz = band["span_hz"] / (band["points"] - 1) * 2 ** band["points"].bit_length()
            self.keys = {"band": True, "sample_rate_hz": rate_hz} | band
            cycles = (rig.band_hz - rig.layout.carrier_hz) / rate_hz
        self._tones = np.exp(2j * np.pi * np.outer(cycles, np.arange(_BLOCK)))
        self._buffered = self._capture()

    def receive(self, data: bytes) -> Iterator[bytes]:
        header = HEADER.pack(MAGIC, VERSION, self._offset, 1) + struct.pack("<Q", self._offset)
        self._offset += _BLOCK
        yield (header + _TAG if self._tags else b"") + self._buffered
        self._buffered = self._capture()

    def damage(self, reply: bytes) -> bytes:
        return reply[:-1]

    def garble(self, data: bytes) -> None:
        return None

    def invalid(self, reply: bytes) -> bytes:
        return reply[:-4] + struct.pack("<f", np.nan)

    def _capture(self) -> bytes:
        amplitudes = 10 ** (self.rig.spectrum_dbm(self._receiver) / 20)
        return np.asarray(amplitudes @ self._tones, "<c8").tobytes()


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
    model = FlowgraphModel(site.rig, tags, site.receiver)
    emulator = SinkEmulator(model, sink)
    emulator.table |= model.keys
    return emulator
