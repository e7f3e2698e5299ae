"""One connection for several devices, where the far end allows no more."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar

from irsctl.errors import DeviceError


class Closable(Protocol):
    def close(self) -> None: ...


Address = TypeVar("Address", bound=Hashable)
Connection = TypeVar("Connection", bound=Closable)


class Pool(Generic[Address, Connection]):
    """An address's connection is made for its first device, and closed after its last."""

    def __init__(self, connect: Callable[[Address], Connection]) -> None:
        self._connect = connect
        self._connections: dict[Address, Connection] = {}
        self._members: dict[object, tuple[Address, str]] = {}
        self._lock = threading.Lock()

    def join(self, address: Address, name: str, device: object) -> Connection:
        """`name` says which of the things at `address` the device drives, such as `tile 2`."""
        with self._lock:
            if (address, name) in self._members.values():
                raise DeviceError(f"{name} is listed twice. Give each table its own number.")
            if address not in self._connections:
                self._connections[address] = self._connect(address)
            self._members[device] = (address, name)
            return self._connections[address]

    def leave(self, device: object) -> None:
        """Safe for a device that has not joined."""
        with self._lock:
            if device not in self._members:
                return
            address, _ = self._members.pop(device)
            if all(other != address for other, _ in self._members.values()):
                self._connections.pop(address).close()
