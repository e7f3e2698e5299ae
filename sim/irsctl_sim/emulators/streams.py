"""Puts a device model on a pseudo-terminal or on a TCP port."""

import os
import select
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from irsctl_sim.emulators.base import DeviceModel, Emulator, HangUp

if sys.platform != "win32":
    import tty

LOOPBACK = "127.0.0.1"


class PtyEmulator(Emulator):
    """A USB serial adapter, named as udev would: FOLDER/ttyUSB0, with a link in serial/by-id."""

    def __init__(self, model: DeviceModel, folder: Path, table: dict[str, Any]) -> None:
        """`table` gets its `port` here."""
        super().__init__(model)
        self._folder = folder
        self.port = self._free_name()
        self._alias = folder / "serial" / "by-id" / f"usb-emulated-{self.port.name}"
        self._alias.parent.mkdir(parents=True, exist_ok=True)
        self.table = table | {"port": str(self.port)}
        self.replug()

    def _free_name(self, besides: Path | None = None) -> Path:
        names = (self._folder / f"ttyUSB{number}" for number in count())
        return next(name for name in names if name != besides and not name.is_symlink())

    def _connect(self, rename: bool) -> None:
        if rename or self.port.is_symlink():
            self.port = self._free_name(besides=self.port)
        # The far end stays open here too, so that reading never fails between clients.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._woken, self._wake = os.pipe()
        self.port.symlink_to(os.ttyname(self._far))
        self._alias.symlink_to(self.port)
        self._spawn(self._serve)

    def _disconnect(self) -> None:
        # The links go first: the system gives the terminal's number to whoever asks next.
        self._alias.unlink()
        self.port.unlink()
        os.close(self._wake)
        self._join()
        for descriptor in (self._near, self._far, self._woken):
            os.close(descriptor)

    def _serve(self) -> None:
        while self._woken not in select.select([self._near, self._woken], [], [])[0]:
            with suppress(BlockingIOError, HangUp):
                self.exchange(os.read(self._near, 1 << 16), self._say)

    def _say(self, data: bytes) -> None:
        """Like a UART, this drops what nobody reads."""
        while data and select.select([], [self._near], [], 1.0)[1]:
            with suppress(BlockingIOError):
                data = data[os.write(self._near, data) :]


class PortKeeper:
    """Holds a loopback port while its device is away, so that no other program is given it."""

    def __init__(self) -> None:
        self.port = 0
        self._holder: socket.socket | None = None

    def hold(self) -> None:
        self._holder = socket.socket()
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with suppress(OSError):
            self._holder.bind((LOOPBACK, self.port))

    def release(self) -> None:
        if self._holder is not None:
            self._holder.close()
            self._holder = None


class TcpEmulator(Emulator):
    """A loopback port. With `one_client`, the next client waits until the last has left."""

    def __init__(
        self,
        model: DeviceModel,
        table: Callable[[int], dict[str, Any]],
        *,
        one_client: bool = False,
    ) -> None:
        """`table` is given the port's number."""
        super().__init__(model)
        self._one_client = one_client
        self._keeper = PortKeeper()
        self._clients: set[socket.socket] = set()
        self.replug()
        self.port = self._keeper.port
        self.table = table(self.port)

    def stop(self) -> None:
        super().stop()
        self._keeper.release()

    def _connect(self, rename: bool) -> None:
        self._keeper.release()
        self._listener = socket.create_server((LOOPBACK, self._keeper.port))
        self._keeper.port = self._listener.getsockname()[1]
        self._woken, self._wake = socket.socketpair()
        self._spawn(self._accept)

    def _disconnect(self) -> None:
        self._wake.close()
        self._join()
        self._woken.close()
        self._listener.close()
        self._keeper.hold()

    def _accept(self) -> None:
        while self._readable(self._listener):
            with suppress(ConnectionError):
                client, _ = self._listener.accept()
                if self._one_client:
                    self._serve(client)
                else:
                    self._spawn(self._serve, client)

    def _serve(self, client: socket.socket) -> None:
        with client, suppress(OSError, HangUp):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.settimeout(5)
            with self._model_lock:
                client.sendall(self.model.connected())
            self._clients.add(client)
            while self._readable(client) and (data := client.recv(1 << 16)):
                self.exchange(data, client.sendall)
        self._clients.discard(client)

    def _readable(self, connection: socket.socket) -> bool:
        return self._woken not in select.select([connection, self._woken], [], [])[0]

    def _say(self, data: bytes) -> None:
        for client in self._clients.copy():
            with suppress(OSError):
                client.sendall(data)


def serial_over_tcp(model: DeviceModel, table: dict[str, Any]) -> Emulator:
    """On a TCP port that pyserial reads as a serial one. `table` gets its `port` here."""
    return TcpEmulator(
        model, lambda port: table | {"port": f"socket://{LOOPBACK}:{port}"}, one_client=True
    )


def serial_emulator(model: DeviceModel, folder: Path, table: dict[str, Any]) -> Emulator:
    """On a pseudo-terminal, or over TCP on Windows, which has none."""
    if sys.platform == "win32":
        return serial_over_tcp(model, table)
    return PtyEmulator(model, folder, table)
