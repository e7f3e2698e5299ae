"""Puts a device model behind a ZMQ reply socket."""

from contextlib import suppress
from functools import partial
from typing import Any

import zmq

from irsctl.security import Socket
from irsctl_sim.emulators.base import DeviceModel, Emulator
from irsctl_sim.emulators.streams import LOOPBACK, PortKeeper


class RepEmulator(Emulator):
    """The model's `receive` is given one whole request. `table` gets its `endpoint` here."""

    def __init__(self, model: DeviceModel, table: dict[str, Any]) -> None:
        super().__init__(model)
        self._keeper = PortKeeper()
        self.replug()
        self.table = table | {"endpoint": self.endpoint}

    def stop(self) -> None:
        super().stop()
        self._keeper.release()

    def _connect(self, rename: bool) -> None:
        self._keeper.release()
        self._context = zmq.Context()
        # To a client ROUTER looks like REP, but it is free to leave a request unanswered.
        server = self._context.socket(zmq.ROUTER)
        server.linger = 0
        server.maxmsgsize = 16 << 20
        server.zap_domain = b"irsctl-sim"  # turns away peers without ZMQ's greeting
        server.bind(f"tcp://{LOOPBACK}:{self._keeper.port or '*'}")
        self.endpoint = server.getsockopt_string(zmq.LAST_ENDPOINT)
        self._keeper.port = int(self.endpoint.rpartition(":")[2])
        self._spawn(self._serve, server)

    def _disconnect(self) -> None:
        self._context.term()
        self._join()
        self._keeper.hold()

    def _serve(self, server: Socket) -> None:
        with server, suppress(zmq.ContextTerminated):
            while True:
                *envelope, request = server.recv_multipart()
                self.exchange(request, partial(_reply, server, envelope))


def _reply(server: Socket, envelope: list[bytes], reply: bytes) -> None:
    server.send_multipart([*envelope, reply])
