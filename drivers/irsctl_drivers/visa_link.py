"""A PyVISA session whose every failure is a `DeviceError` in bounded time."""

import os
import select
import socket
import time
import warnings
from contextlib import suppress
from typing import Any

from irsctl.errors import DeviceError
from irsctl_drivers.scpi_replies import block_span, is_whole

_MOST_BYTES = 16 << 20


class VisaLink:
    def __init__(self, resource: str, backend: str, timeout_s: float) -> None:
        self._name, self._backend, self._timeout_s = resource, backend, timeout_s
        self._session: Any = None
        self._socket: socket.socket | None = None

    def open(self) -> None:
        import pyvisa

        self.close()
        timeout_ms = max(round(1000 * self._timeout_s), 1)
        try:
            with warnings.catch_warnings(action="ignore"):  # about buses that are not in use
                manager = pyvisa.ResourceManager(self._backend)
            self._session = manager.open_resource(self._name, open_timeout=timeout_ms)
            self._session.timeout = timeout_ms
            self._socket = _raw_socket(self._session)
            if self._socket is not None:
                # pyvisa-py takes a refused connection for an open one.
                if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    raise OSError(os.strerror(code))
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._socket.settimeout(self._timeout_s)
            elif self._name.upper().startswith("ASRL") or self._name.upper().endswith("SOCKET"):
                self._session.read_termination = "\n"
            else:
                # On these buses an unread reply outlives the connection.
                with suppress(pyvisa.Error, NotImplementedError):
                    self._session.clear()
        except Exception as error:  # the backends raise anything, down to plain Exception
            self.close()
            raise DeviceError(f"cannot connect: {error}. Is the instrument on?") from error

    def close(self) -> None:
        session, self._session, self._socket = self._session, None, None
        if session is not None:
            with suppress(Exception):
                session.close()

    def write(self, command: str) -> None:
        try:
            self._session.write_raw(command.encode() + b"\n")
        except Exception as error:
            raise self._failed(command, error) from error

    def query(self, command: str) -> bytes:
        """After a failure the link is closed, lest a late reply be taken for the next one's."""
        try:
            self._session.write_raw(command.encode() + b"\n")
            return self._reply()
        except Exception as error:
            raise self._failed(command, error) from error

    def is_in_step(self) -> bool:
        """Open, and since the last reply the instrument has neither hung up nor said more."""
        if self._socket is None:
            return self._session is not None
        try:
            return not self._receive(0).strip()
        except OSError as error:
            return isinstance(error, TimeoutError)

    def _reply(self) -> bytes:
        deadline, reply = time.monotonic() + self._timeout_s, bytearray()
        while True:
            reply += self._receive(max(deadline - time.monotonic(), 0))
            # Other buses mark the end of a message themselves, and need no line end.
            if is_whole(reply) or (
                self._socket is None and reply.strip() and not block_span(reply)
            ):
                return bytes(reply)
            if len(reply) > _MOST_BYTES:
                raise ConnectionError(f"the reply is longer than {_MOST_BYTES >> 20} MiB")
            if time.monotonic() > deadline:
                raise TimeoutError

    def _receive(self, wait_s: float) -> bytes:
        if self._socket is None:
            return bytes(self._session.read_raw())
        # pyvisa-py's own read spins on a closed connection, and times out by the wall clock.
        if not select.select([self._socket], [], [], wait_s)[0]:
            raise TimeoutError
        if not (data := self._socket.recv(1 << 16)):
            raise ConnectionError("the instrument closed the connection")
        return data

    def _failed(self, command: str, error: Exception) -> DeviceError:
        self.close()
        if isinstance(error, TimeoutError) or getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
            return DeviceError(
                f"no reply to {command} in {self._timeout_s:g} s. Does the instrument know this "
                "query? If its sweep is slow, raise `timeout_s`."
            )
        return DeviceError(f"{command} failed: {error}.")


def _raw_socket(session: Any) -> socket.socket | None:
    """The socket under a pyvisa-py `::SOCKET` session; None under any other."""
    inner = getattr(session.visalib, "sessions", {}).get(session.session)
    interface = getattr(inner, "interface", None)
    return interface if isinstance(interface, socket.socket) else None
