"""The centre of a ContRIS network: the two sockets that all of a bench's nodes share.

Messages have no sequence numbers. But a node works through them in order, and answers `new-ack`
with `ready` at any time, so that exchange tells when its earlier answers have all come. It also
adopts a node that registered with an earlier centre, which would never send `new` again.
"""

import threading
import time
from dataclasses import dataclass, field
from typing import Any

import zmq

from irsctl.errors import DeviceError
from irsctl_drivers.contris import codec
from irsctl_drivers.contris.codec import Address, Message

_GREETING_EVERY_S = 0.25
"""Often enough to find a new node at once, and seldom enough not to flood a busy one."""
_QUIET_S = 0.1
"""After this long without a message, a node is taken to owe no more answers."""
_POLL_MS = 50
"""Closing the centre takes up to this long."""
_MOST_MESSAGE_BYTES = 1 << 20
"""A list of 10,000 powers fits."""


@dataclass
class Node:
    """What the centre knows of one node."""

    address: Address
    setup: dict[str, Any]
    """Goes with `new-ack`."""
    timeout_s: float
    start_s: float
    in_step: bool = False
    """It is registered, and owes no answer."""
    inbox: list[Message] = field(default_factory=list)


class Centre:
    def __init__(self, address: tuple[str, int, int]) -> None:
        host, publish_port, pull_port = address
        self._where = f"{host}, ports {publish_port} and {pull_port}"
        self._nodes: dict[Address, Node] = {}
        self._news = threading.Condition()
        self._closing = False
        self._zmq: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            self._publisher = self._zmq.socket(zmq.PUB)
            self._publisher.linger = 200  # so that a last `restart` still goes out
            self._publisher.bind(f"tcp://{host}:{publish_port}")
            self._puller = self._zmq.socket(zmq.PULL)
            self._puller.maxmsgsize = _MOST_MESSAGE_BYTES
            self._puller.bind(f"tcp://{host}:{pull_port}")
        except zmq.ZMQError as error:
            self._zmq.destroy(linger=0)
            raise DeviceError(
                f"cannot listen on {self._where}: {error.strerror}. 'bind' must be an "
                "address of this computer, where no other centre is running."
            ) from None
        self._listener = threading.Thread(target=self._listen, name="irsctl-contris", daemon=True)
        self._listener.start()

    def close(self) -> None:
        self._closing = True
        self._listener.join()
        self._zmq.destroy()

    def register(self, node: Node) -> None:
        with self._news:
            self._nodes[node.address] = node
            self._bring_in_step(node)

    def request(self, node: Node, action: str, data: Any) -> Any:
        """The data of the node's acknowledgement."""
        with self._news:
            if not node.in_step or any(message.action != "ready" for message in node.inbox):
                self._bring_in_step(node)
            node.in_step = False
            self._send(Message(node.address, action, data))
            deadline = time.monotonic() + node.timeout_s
            while (reply := self._next(node, deadline)) is not None:
                if reply.action == f"{action}-ack":
                    node.in_step = True
                    return reply.data
                if reply.action == "restart":
                    raise DeviceError(f"the radio of {node.address} failed. All nodes restart.")
                if reply.action == "new":
                    raise DeviceError(f"{node.address} restarted.")
        # A surface node acknowledges even when its board is silent, but only after 10 s.
        raise DeviceError(
            f"no answer from {node.address} to {action!r} in {node.timeout_s:g} s. "
            "Is the node running, and its device connected?"
        )

    def _bring_in_step(self, node: Node) -> None:
        node.in_step = False
        node.inbox.clear()
        deadline = time.monotonic() + node.start_s
        while time.monotonic() < deadline:
            # Repeated, because what is published before a node has subscribed is lost.
            self._send(Message(node.address, "new-ack", node.setup))
            last = self._next(node, time.monotonic() + _GREETING_EVERY_S)
            while last is not None and time.monotonic() < deadline + node.timeout_s:
                later = self._next(node, time.monotonic() + _QUIET_S)
                if later is None and last.action == "ready":
                    node.in_step = True
                    return
                last = later
        raise DeviceError(
            f"{node.address} did not register in {node.start_s:g} s. Is it running, and can it "
            f"reach {self._where}? A node on another computer needs 'bind'."
        )

    def _next(self, node: Node, deadline: float) -> Message | None:
        self._news.wait_for(lambda: node.inbox, deadline - time.monotonic())
        return node.inbox.pop(0) if node.inbox else None

    def _send(self, message: Message) -> None:
        self._publisher.send(codec.encode(message))

    def _listen(self) -> None:
        while not self._closing:
            if self._puller.poll(_POLL_MS) and (message := codec.decode(self._puller.recv())):
                with self._news:
                    self._take(message)
                    self._news.notify_all()

    def _take(self, message: Message) -> None:
        if (node := self._nodes.get(message.node)) is None:
            return
        node.inbox[:] = [*node.inbox[-15:], message]
        if message.action == "new":
            # The generator is asked nothing later, so it would wait for ever otherwise.
            self._send(Message(node.address, "new-ack", node.setup))
        elif message.action == "restart":
            self._publisher.send(codec.RESTART)
            for each in self._nodes.values():
                each.in_step = False
