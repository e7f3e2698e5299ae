"""The connection to an OpenRIS server, which takes one client and so is shared by its tiles."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from irsctl.errors import DeviceError
from irsctl_drivers.openris.codec import ACCEPTED, PING, REFUSED


class Server:
    def __init__(self, address: tuple[str, int]) -> None:
        self._address = address
        self._socket: socket.socket | None = None
        self._lock = threading.Lock()

    def connect(self, timeout_s: float) -> None:
        with self._turn(timeout_s):
            self._connected(timeout_s)

    def send(self, command: bytes, timeout_s: float) -> None:
        with self._turn(timeout_s):
            reply = _exchange(self._connected(timeout_s), command, timeout_s)
            if reply == REFUSED:
                raise DeviceError("the server refused the pattern.")
            if reply != ACCEPTED:
                raise DeviceError(f"the server answered {reply!r} to a pattern.")

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    @contextmanager
    def _turn(self, timeout_s: float) -> Iterator[None]:
        """Any failure ends the connection, or a late `a` would answer the next command."""
        with self._lock:
            try:
                yield
            except TimeoutError:
                self.close()
                raise DeviceError(
                    f"no answer from port {self._address[1]} in {timeout_s:g} s. The server takes "
                    "one client at a time: is another, such as MATLAB, still connected?"
                ) from None
            except (OSError, ValueError) as error:
                self.close()
                reason = getattr(error, "strerror", None) or error
                raise DeviceError(
                    f"port {self._address[1]}: {reason}. Is the server running on the Raspberry Pi?"
                ) from None
            except BaseException:
                self.close()
                raise

    def _connected(self, timeout_s: float) -> socket.socket:
        if self._socket is None:
            # Connecting succeeds even while the server is busy with another client, and a
            # pattern sent then would be applied whenever that client left. So ask first.
            with socket.create_connection(self._address, timeout_s) as trial:
                if (reply := _exchange(trial, PING, timeout_s)) != REFUSED:
                    raise DeviceError(f"the answer {reply!r} is not that of an OpenRIS server.")
            self._socket = socket.create_connection(self._address, timeout_s)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._socket


def _exchange(connection: socket.socket, command: bytes, timeout_s: float) -> bytes:
    connection.settimeout(timeout_s)
    connection.sendall(command)
    if reply := connection.recv(64):
        return reply
    raise ConnectionError("the server hung up")
