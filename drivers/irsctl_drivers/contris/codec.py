"""Messages on a ContRIS network (github.com/lukasz-kulacz/ContRIS), without I/O."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from irsctl.core.arrays import Floats, States
from irsctl.errors import DeviceError
from irsctl_drivers.opensourceris import encode_pattern

RESTART = b'{"action": "restart"}'
"""Every node obeys this, whoever it is addressed to."""


@dataclass(frozen=True)
class Address:
    component: str
    """`ris`, `rx` or `generator`."""
    id: str

    def __str__(self) -> str:
        return f"{self.component} node {self.id}"


@dataclass(frozen=True)
class Message:
    node: Address
    action: str
    data: Any = None


def encode(message: Message) -> bytes:
    address = {"component": message.node.component, "id": message.node.id}
    return json.dumps({**address, "action": message.action, "data": message.data}).encode()


def decode(frame: bytes) -> Message | None:
    """None for a frame that is no node's message."""
    try:
        fields = json.loads(frame)
        node = Address(str(fields["component"]), str(fields["id"]))
        return Message(node, str(fields["action"]), fields.get("data"))
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def pattern_data(index: int, states: States) -> dict[str, Any]:
    return {"pattern_index": index, "pattern_hex": "0x" + encode_pattern(states).decode()}


def powers_db(data: Any) -> Floats:
    """The list in a `measure-ack`. A failed capture shows in it as -Infinity."""
    try:
        if isinstance(data, list) and data and all(type(item) in (int, float) for item in data):
            return np.array(data, np.float64)
    except OverflowError:
        pass
    raise DeviceError(f"the reading was {data!r:.60}, not a list of powers.")
