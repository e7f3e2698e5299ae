"""Positioners that take lines of text, on a serial port or through VISA."""

import re
import time
from contextlib import suppress
from typing import Literal

from irsctl.config.reading import Timeout
from irsctl.devices import DriverContext
from irsctl.errors import DeviceError
from irsctl.positioning import Position, PositionerInfo
from irsctl_drivers.positioners.commands import CommandSettings, Expression
from irsctl_drivers.serial_link import NoReply, SerialLink, SerialSettings
from irsctl_drivers.visa_link import VisaLink, VisaSettings

_POLL_S = 0.05
"""Between two questions to a moving positioner: short against a move, long against a reply."""
_STILL_SHARE = 0.1
"""An axis stands still once it moves by less than this share of its tolerance between polls."""


class _CommandPositioner:
    """Moves one axis at a time, so that a controller never has two moves to queue."""

    def __init__(self, settings: CommandSettings) -> None:
        self._commands = settings
        self._is_open = False

    def open(self) -> None:
        self.close()
        try:
            self._connect()
            for command in self._commands.setup:
                self._send(command)
            for axis in self._commands.axes.values():
                if axis.position_query:
                    axis.position_in(self._ask(axis.position_query))
        except DeviceError:
            self.close()
            raise
        self._is_open = True

    def close(self) -> None:
        self._is_open = False
        self._disconnect()

    def describe(self) -> PositionerInfo:
        return PositionerInfo(tuple(self._commands.axes), self._commands.limits)

    def move(self, position: Position) -> None:
        if not self._is_open:
            raise DeviceError("the device is not open.")
        settings = self._commands
        moves = {
            name: settings.axes[name].move_command(value, settings.limits[name])
            for name, value in position.items()
        }
        try:
            for name, (command, target) in moves.items():
                deadline = time.monotonic() + settings.move_s
                self._start_move(command)
                self._await_done(deadline)
                self._await_position(name, target, deadline)
        except BaseException:  # Ctrl-C too
            if settings.stop is not None:
                with suppress(DeviceError):
                    self._interrupt(settings.stop)
            # A late reply would be taken for the next command's.
            self.close()
            raise

    def _await_done(self, deadline: float) -> None:
        query, expected = self._commands.done_query, self._commands.done_reply
        while query and not re.fullmatch(expected, reply := self._ask(query)):
            self._pause(deadline, f"{query} still gave {reply!r:.60}")

    def _await_position(self, name: str, target: float, deadline: float) -> None:
        axis, before = self._commands.axes[name], float("inf")
        while axis.position_query:
            now = axis.position_in(self._ask(axis.position_query))
            is_still = abs(now - before) <= _STILL_SHARE * axis.tolerance
            if is_still and abs(now - target) <= axis.tolerance:
                return
            self._pause(deadline, f"{name} was at {now:g}, not at rest at {target:g},")
            before = now

    def _pause(self, deadline: float, state: str) -> None:
        if time.monotonic() > deadline:
            limit_s = self._commands.move_s
            raise DeviceError(f"{state} after {limit_s:g} s. If it is only slow, raise 'move_s'.")
        time.sleep(_POLL_S)

    def _start_move(self, command: str) -> None:
        self._send(command)

    def _connect(self) -> None:
        raise NotImplementedError

    def _disconnect(self) -> None:
        raise NotImplementedError

    def _send(self, command: str) -> None:
        raise NotImplementedError

    def _ask(self, query: str) -> str:
        raise NotImplementedError

    def _interrupt(self, command: str) -> None:
        """Send a command whatever state the link is in, and wait for nothing."""
        raise NotImplementedError


class SerialPositioner(_CommandPositioner):
    class Settings(CommandSettings, SerialSettings):
        timeout_s: Timeout = 2.0
        line_end: Literal["\n", "\r", "\r\n"] = "\n"
        boot_s: Timeout | None = None
        """For a board that resets when its port opens."""
        command_reply: Expression | None = None
        arrival_reply: Expression | None = None

        @property
        def announces_arrival(self) -> bool:
            return self.arrival_reply is not None

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        super().__init__(settings)
        self._settings = settings
        self._link = SerialLink(settings, context.base_dir)

    def _connect(self) -> None:
        self._link.open()
        time.sleep(self._settings.boot_s or 0)

    def _disconnect(self) -> None:
        self._link.close()

    def _start_move(self, command: str) -> None:
        self._send(command)
        if (expected := self._settings.arrival_reply) is not None:
            self._expect(expected, command, self._settings.move_s)

    def _send(self, command: str) -> None:
        self._link.drain()
        self._interrupt(command)
        if (expected := self._settings.command_reply) is not None:
            self._expect(expected, command, self._settings.timeout_s)

    def _ask(self, query: str) -> str:
        self._link.drain()
        self._interrupt(query)
        return self._line(query, self._settings.timeout_s)

    def _interrupt(self, command: str) -> None:
        self._link.write((command + self._settings.line_end).encode())

    def _expect(self, expected: str, command: str, timeout_s: float) -> None:
        if not re.fullmatch(expected, reply := self._line(command, timeout_s)):
            raise DeviceError(f"the reply to {command} was {reply!r:.60}, not {expected!r}.")

    def _line(self, command: str, timeout_s: float) -> str:
        """The next line that is neither empty nor an echo, however the device ends its lines."""
        deadline, line = time.monotonic() + timeout_s, b""
        while time.monotonic() < deadline:
            try:
                byte = self._link.read_exactly(1, command, deadline - time.monotonic())
            except NoReply:
                break
            if byte not in b"\r\n":
                line += byte
            elif (text := line.decode(errors="replace").strip()) not in ("", command):
                return text
            else:
                line = b""
        raise DeviceError(f"no reply to {command} in {timeout_s:g} s. Is 'line_end' right?")


class ScpiPositioner(_CommandPositioner):
    class Settings(CommandSettings, VisaSettings):
        pass

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        super().__init__(settings)
        self._link = VisaLink(settings.resource, settings.backend, settings.timeout_s, settings)

    def _connect(self) -> None:
        self._link.open()

    def _disconnect(self) -> None:
        self._link.close()

    def _send(self, command: str) -> None:
        # A command such as "SK 10;*OPC?" is answered, and that answer is not the next query's.
        (self._link.query if "?" in command else self._link.write)(command)

    def _ask(self, query: str) -> str:
        return self._link.query(query).decode(errors="replace").strip()

    def _interrupt(self, command: str) -> None:
        if not self._link.is_in_step():
            self._link.open()
        self._link.write(command)
