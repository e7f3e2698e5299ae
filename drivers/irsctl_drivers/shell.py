"""The serial shell of the tinySA and the NanoVNA: it echoes, answers, and prompts with `ch> `."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

from pydantic import Field

from irsctl.config.attached import is_firmware_version
from irsctl.config.reading import Timeout
from irsctl.devices import DriverContext
from irsctl.errors import DeviceError
from irsctl_drivers.serial_link import SerialLink, SerialSettings

PROMPT = b"ch> "
_LEAVING_S = 0.5
"""For each reply while letting go, so that an instrument which has gone holds nothing up."""


class ShellSettings(SerialSettings):
    timeout_s: Timeout = 5.0
    frequency_hz: Annotated[float, Field(ge=1e4, le=1e11)] | None = None


class Shell:
    """Replies carry no sequence number, so after a failure it finds its place before it goes on."""

    def __init__(self, settings: ShellSettings, context: DriverContext) -> None:
        self._carrier_hz, self._usb_serial = context.carrier_hz, settings.usb_serial
        self._converted_hz = (settings.frequency_hz or context.carrier_hz) - context.carrier_hz
        self.tune(context.carrier_hz)
        self.leaving: list[str] | None = None
        """The commands that put the instrument back as it was found. They are kept until they
        have been sent, since a second look would find our own settings."""
        self._link = SerialLink(settings, context.base_dir)
        self._in_step = False

    def tune(self, frequency_hz: float) -> None:
        """To a frequency at the surface. Behind a converter, the instrument's own differs."""
        self.frequency_hz = round(frequency_hz + self._converted_hz)

    def advice(self) -> list[str]:
        if self._usb_serial is None or not is_firmware_version(self._usb_serial):
            return []
        return [
            f"'usb_serial' is {self._usb_serial}, a firmware version that other units share. "
            "Use 'port', with a name under /dev/serial/by-path."
        ]

    @contextmanager
    def opening(self) -> Iterator[None]:
        """Opens the port, and closes it again if the block fails."""
        self._in_step = False
        self._link.open()
        try:
            yield
        except DeviceError:
            self._link.close()
            raise

    def close(self) -> None:
        self.tune(self._carrier_hz)
        if self.leaving:
            with suppress(DeviceError):
                if not self._in_step:
                    self._find_place(_LEAVING_S)
                for command in self.leaving:
                    self._link.write(command.encode() + b"\r")
                    self._link.read_until(PROMPT, command, _LEAVING_S)
                self.leaving = None
        self._in_step = False
        self._link.close()

    def ask(self, command: str) -> str:
        with self._exchange(command):
            reply = self._link.read_until(PROMPT, repr(command))
        return reply.removesuffix(PROMPT).decode("ascii", "replace").strip()

    def ask_binary(self, command: str, opening: bytes, count: int) -> bytes:
        """`count` bytes that start with `opening`: counted, since they may spell the prompt."""
        link, what = self._link, repr(command)
        with self._exchange(command):
            reply = link.read_exactly(len(opening), what)
            if reply != opening:
                reply += link.read_until(PROMPT, what).removesuffix(PROMPT)
                raise DeviceError(f"the reply to {what} was {reply.strip()[:80]!r}.")
            reply += link.read_exactly(count - len(opening), what)
            if link.read_until(PROMPT, what) != PROMPT:
                raise DeviceError(f"the reply to {what} was too long.")
        return reply

    @contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        if not self._in_step or self._link.drain():
            self._find_place()
        self._in_step = False
        self._link.write(command.encode() + b"\r")
        echo = self._link.read_until(b"\r\n", repr(command))
        if echo != command.encode() + b"\r\n":
            raise DeviceError(f"{command!r} was echoed as {echo.strip()[:80]!r}. Did it restart?")
        yield
        self._in_step = True

    def _find_place(self, timeout_s: float | None = None) -> None:
        """The shell repeats a word that it does not know, and all before that is old."""
        self._in_step = False
        word = b"irsctl" + secrets.token_hex(4).encode()
        self._link.write(b"\r" + word + b"\r")
        self._link.read_until(word + b"?\r\n" + PROMPT, "a greeting", timeout_s)
