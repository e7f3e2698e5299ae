"""Nodes of a ContRIS network. They connect to a centre, which the driver provides."""

import json
import queue
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import zmq

from irsctl_sim.emulators.base import DeviceModel, Emulator, Site
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import LOOPBACK

_RESTART_S = 3.0
"""What a real node sleeps before it registers again."""
_UPDATE_S = 0.0225
"""As one lab measured for an OpenSourceRIS."""


class NodeModel(DeviceModel):
    """A generator node as it stands. Frames that go out together are joined by line ends."""

    def __init__(self, rig: Rig, component: str, name: str = "0") -> None:
        super().__init__(rig)
        self.address = {"component": component, "id": name}
        self.setup: dict[str, Any] = {}
        self.starts = 0
        self._exited = False

    def connected(self) -> bytes:
        self._exited, self._born_ms = False, time.time_ns() // 10**6
        self.starts += 1
        return self._message("new")

    def receive(self, data: bytes) -> Iterator[bytes]:
        try:
            message = json.loads(data)
        except ValueError:
            return
        action = message["action"]
        self._exited |= action == "done"
        if self._exited:
            return
        if action == "restart":
            self.rig.pause(_RESTART_S)
            yield self.connected()
        elif all(message.get(key, own) == own for key, own in self.address.items()):
            if action == "new-ack":
                self.setup = message["data"]
                yield self._message("ready")
            else:
                yield from self._work(action, message["data"])

    def _work(self, action: str, data: Any) -> Iterator[bytes]:
        if action == "configure":
            self.setup = data
            yield self._message("configure-ack")

    def _message(self, action: str, **more: Any) -> bytes:
        fields = {"action": action, **more, "_id": str(self._born_ms), **self.address}
        return json.dumps(fields).encode()


class SurfaceNode(NodeModel):
    def __init__(self, rig: Rig, tile: int) -> None:
        super().__init__(rig, "ris", str(tile))
        self._tile = tile

    def power_cycle(self) -> bytes:
        self.rig.set_tile(self._tile, None)
        return self.connected()

    def _work(self, action: str, data: Any) -> Iterator[bytes]:
        if action != "configure":
            return
        self.rig.pause(_UPDATE_S)
        prefix, digits = data["pattern_hex"][:2], data["pattern_hex"][2:]
        with suppress(ValueError):
            if prefix.lower() == "0x" and len(digits) == 64:
                packed = np.frombuffer(bytes.fromhex(digits), np.uint8)
                self.rig.set_tile(self._tile, np.unpackbits(packed))
        yield self._message("configure-ack")  # whether or not the board took it


class ReceiverNode(NodeModel):
    def __init__(self, rig: Rig, receiver: int = 0) -> None:
        super().__init__(rig, "rx", str(receiver))
        self._receiver = receiver

    def power_cycle(self) -> bytes:
        self.setup = {}
        return self.connected()

    def invalid(self, reply: bytes) -> bytes | None:
        if b"measure-ack" not in reply:
            return None
        return self._message("restart") + b"\n" + self._message("measure-ack", data=[-np.inf])

    def _work(self, action: str, data: Any) -> Iterator[bytes]:
        if action == "measure" and self.setup:
            repeats = self.setup["repeats"]
            self.rig.pause(repeats * self.setup["buffer_size"] / self.setup["samp_rate"])
            powers_dbm = [self.rig.power_dbm(self._receiver) for _ in range(repeats)]
            yield self._message("measure-ack", data=powers_dbm)
        else:
            yield from super()._work(action, data)


class NodeEmulator(Emulator):
    model: NodeModel

    def __init__(self, model: NodeModel, site: Site) -> None:
        super().__init__(model)
        self._reserved = ExitStack()
        if "contris" not in site.shared:
            site.shared["contris"] = {key: self._reserve() for key in ("publish_port", "pull_port")}
        self.table = {"driver": "contris", "node": model.address["id"], **site.shared["contris"]}
        self.replug()

    def stop(self) -> None:
        super().stop()
        self._reserved.close()

    def _reserve(self) -> int:
        """A free port for the centre. Linux lets it be held and still be listened on."""
        holder = self._reserved.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((LOOPBACK, 0))
        port: int = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()
        return port

    def _connect(self, rename: bool) -> None:
        self._outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._say(self.model.connected())
        self._spawn(self._run)

    def _disconnect(self) -> None:
        self._join()

    def _say(self, data: bytes) -> None:
        self._outbox.put(data)

    def _run(self) -> None:
        with zmq.Context() as context:
            context.setsockopt(zmq.LINGER, 0)
            with context.socket(zmq.SUB) as heard, context.socket(zmq.PUSH) as said:
                heard.subscribe(b"")
                heard.connect(f"tcp://{LOOPBACK}:{self.table['publish_port']}")
                said.connect(f"tcp://{LOOPBACK}:{self.table['pull_port']}")
                while not self._leaving.is_set():
                    while not self._outbox.empty():
                        for frame in self._outbox.get().split(b"\n"):
                            with suppress(zmq.Again):
                                said.send(frame, zmq.NOBLOCK)
                    if heard.poll(20):
                        self.exchange(heard.recv(), self._say)


def surface_node(site: Site) -> Emulator:
    return NodeEmulator(SurfaceNode(site.rig, site.tile), site)


def receiver_node(site: Site) -> Emulator:
    return NodeEmulator(ReceiverNode(site.rig, site.receiver), site)
