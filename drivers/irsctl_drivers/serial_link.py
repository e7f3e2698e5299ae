"""A serial port, or any pyserial URL, whose every failure is a `DeviceError` in bounded time."""

import errno
import select
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import serial
from pydantic import Field

from irsctl.config.reading import Section, Timeout
from irsctl.errors import DeviceError
from irsctl_drivers.serial_finder import PortFinder

_POLL_S = 0.01
"""Where a port cannot be waited on, a deadline is missed by up to this much."""
_MOST_BYTES = 1 << 20
"""Bounds the memory that a device which never stops talking can take."""
RIVAL_READER = "Is another program, such as a serial monitor, reading the port?"
"""Our lock on a port is only advisory, and a second reader takes some or all of each reply."""


class SerialSettings(Section):
    port: str = ""
    """Not needed with `usb_serial`, nor by commands that open no device."""
    usb_serial: Annotated[str, Field(min_length=1)] | None = None
    baud: Annotated[int, Field(gt=0, le=100_000_000)] = 115_200
    timeout_s: Timeout = 0.5


class NoReply(DeviceError):
    """The port works, but a whole reply did not come in time. Trying again may help."""


class SerialLink:
    """`what` names the request in errors: "no reply to ?Pattern in 0.5 s"."""

    def __init__(self, settings: SerialSettings, base_dir: Path = Path()) -> None:
        self.settings = settings
        self._finder = PortFinder(settings.port, settings.usb_serial, base_dir)
        self._port: serial.Serial | None = None
        self._descriptor: int | None = None
        self._unread = bytearray()

    def open(self) -> None:
        self.close()
        name = self._finder.locate()
        try:
            port = serial.serial_for_url(
                name, self.settings.baud, timeout=_POLL_S, exclusive=True, do_not_open=True
            )
            if not name.lower().startswith("rfc2217://"):  # which rejects a write timeout
                port.write_timeout = max(self.settings.timeout_s, 2.0)
            # This asserts RTS and DTR, and unlike setting them later it allows for a pty.
            port.open()
            self._port = port
            with suppress(OSError):
                self._descriptor = port.fileno()
                port.timeout = 0
        except Exception as error:  # termios.error is no OSError, and URL handlers raise anything
            self.close()
            raise DeviceError(_why_not_open(name, error)) from error
        self._finder.remember(name)

    def close(self) -> None:
        port, self._port, self._descriptor = self._port, None, None
        self._unread.clear()
        if port is not None:
            with suppress(Exception):
                port.close()

    def write(self, data: bytes) -> None:
        port = self._opened()
        try:
            port.write(data)
        except Exception as error:
            raise self._lost(error) from error

    def read_some(self, timeout_s: float) -> bytes:
        """Whatever has come, or comes first within the time. Empty if nothing does."""
        deadline = time.monotonic() + timeout_s
        while not self._unread:
            self._receive(max(deadline - time.monotonic(), 0))
            if time.monotonic() >= deadline:
                break
        return self._take(len(self._unread))

    def read_until(self, end: bytes, what: str, timeout_s: float | None = None) -> bytes:
        """Everything up to and with `end`. Never a part of that: `NoReply` is raised instead."""
        started = time.monotonic()
        while (found := self._unread.find(end)) < 0:
            self._await_more(what, started, timeout_s)
        return self._take(found + len(end))

    def read_exactly(self, count: int, what: str, timeout_s: float | None = None) -> bytes:
        started = time.monotonic()
        while len(self._unread) < count:
            self._await_more(what, started, timeout_s)
        return self._take(count)

    def drain(self, quiet_s: float = 0.0) -> bytes:
        """What came unasked or late, read until the line has been quiet for `quiet_s`."""
        deadline = time.monotonic() + quiet_s + self.settings.timeout_s
        drained = bytearray()
        while more := self.read_some(quiet_s):
            drained += more
            if time.monotonic() > deadline or len(drained) > _MOST_BYTES:
                break
        return bytes(drained)

    def _await_more(self, what: str, started: float, timeout_s: float | None) -> None:
        timeout_s = self.settings.timeout_s if timeout_s is None else timeout_s
        left_s = started + timeout_s - time.monotonic()
        # Even past the deadline there is one more look: this process may have been the slow one.
        before = len(self._unread)
        self._receive(max(left_s, 0))
        idle = len(self._unread) == before
        if (left_s > 0 or (not idle and left_s > -timeout_s)) and before < _MOST_BYTES:
            return
        part = self._take(len(self._unread))
        if part:
            raise NoReply(
                f"only part of a reply to {what} in {timeout_s:.2g} s: {part[:40]!r}. Is `baud` "
                f"right? {RIVAL_READER}"
            )
        raise NoReply(
            f"no reply to {what} in {timeout_s:.2g} s. Is the device powered? {RIVAL_READER}"
        )

    def _receive(self, wait_s: float) -> None:
        port = self._opened()
        try:
            if self._descriptor is None:
                # Changing the timeout would renegotiate an rfc2217 port, so this polls.
                self._unread += port.read(port.in_waiting or int(wait_s > 0))
            elif select.select([self._descriptor], [], [], wait_s)[0]:
                self._unread += port.read(4096)
        except Exception as error:
            raise self._lost(error) from error

    def _take(self, count: int) -> bytes:
        taken = bytes(self._unread[:count])
        del self._unread[:count]
        return taken

    def _opened(self) -> serial.Serial:
        if self._port is None:
            raise DeviceError("the port is not open.")
        return self._port

    def _lost(self, error: Exception) -> DeviceError:
        # While the old port stays open, a replugged adapter cannot have its name back.
        self.close()
        return DeviceError(f"the port stopped working ({error}). Was it unplugged? {RIVAL_READER}")


def _why_not_open(name: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # On Windows pyserial gives no code, and quotes the system's error in its text.
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in str(error):
        return "the port is in use by another program. Is an irsctl daemon running on it?"
    if code == errno.ENOENT or "FileNotFoundError(2" in str(error):
        return "there is no such port. Is it plugged in? `irsctl ports` lists what is."
    if code == errno.EACCES:
        return f"no permission to open {name}. Is this user in the group that owns it (dialout)?"
    return f"the port cannot be opened: {error}"
