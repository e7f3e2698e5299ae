"""An instrument that is set up on connecting, and left as it was found."""

import re
import time
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from irsctl.errors import DeviceError
from irsctl.plausibility import shown
from irsctl_drivers.scpi_framing import BLANK
from irsctl_drivers.visa_link import VisaLink, VisaSettings

Command = Annotated[str, Field(min_length=1)]
Header = Annotated[str, Field(pattern=r"^[:\w]+$")]
"""The name of a setting, with no value and no question mark."""

_SETTING = re.compile(rb"[A-Z]\w*(?:, ?\+?\d+)?|\+?\d[\d.]*(?:E[-+]?\d+)?", re.IGNORECASE)
_SETTING_S = 0.5
"""For the answer to a query of a setting, which needs no sweep."""
_POLL_S = 0.005
"""Between questions whether a sweep is done: short against a sweep."""
_TRUE = (b"1", b"+1", b"TRUE")


class SessionSettings(VisaSettings):
    trigger: Command | None = None
    done_query: Command | None = None
    setup: tuple[Command, ...] = ()
    finish: tuple[Command, ...] = ()
    restore: tuple[Header, ...] = ()


class Session:
    def __init__(self, settings: SessionSettings) -> None:
        self._settings = settings
        self._link = VisaLink(settings.resource, settings.backend, settings.timeout_s, settings)
        self._is_open = False
        self._found: dict[str, str] | None = None
        """The settings to put back. They outlive a failed connection, which leaves ours behind."""

    def open(self) -> None:
        self._connect()
        self._is_open = True

    def close(self) -> None:
        self._is_open = False
        if self._found is not None and (commands := self._leaving(self._found)):
            with suppress(DeviceError):
                if not self._link.is_in_step():
                    self._link.open()
                for command in commands:
                    self._send(command)
                told, self._found = list(self._found), None
                if told:  # its answer shows that the commands ran, before another client's can
                    self._link.query(f"{told[-1]}?", _SETTING_S)
        self._link.close()

    def sweep(self) -> None:
        """Starts a sweep, and returns when a query would get its result."""
        settings = self._settings
        self._be_in_step()
        if settings.trigger is not None:
            self._send(settings.trigger)
        if settings.done_query is not None:
            self._await(settings.done_query)

    def query(self, command: str) -> bytes:
        return self._link.query(command)

    def change(self, header: str, value: str) -> str | None:
        """Sets a value until `close`. Returns what the instrument then has, if it tells."""
        self._be_in_step()
        assert self._found is not None
        if header not in self._found and (found := self._setting(header)):
            self._found[header] = found
        self._link.write(f"{header} {value}")
        return self._setting(header)

    def distrust(self) -> None:
        """The last answer may have been another query's, whose own is still to come."""
        self._link.close()

    def _be_in_step(self) -> None:
        if not self._is_open:
            raise DeviceError("the instrument is not open.")
        if not self._link.is_in_step():
            self._connect()

    def _connect(self) -> None:
        self._link.open()
        if self._found is None:
            self._found = {h: v for h in self._settings.restore if (v := self._setting(h))}
        for command in self._settings.setup:
            self._send(command)

    def _send(self, command: str) -> None:
        """A command such as "INIT;*OPC?" is answered, and its answer is not the reading."""
        (self._link.query if "?" in command else self._link.write)(command)

    def _setting(self, header: str) -> str | None:
        """None if the instrument does not tell."""
        try:
            answer = self._link.query(f"{header}?", _SETTING_S).strip(BLANK)
        except DeviceError:
            self._link.open()
            return None
        if not _SETTING.fullmatch(answer):
            return None
        # Instruments answer "ASC,0", but not all of them take that back.
        return "ASC" if answer.upper().startswith(b"ASC") else answer.decode()

    def _leaving(self, found: dict[str, str]) -> list[str]:
        """`finish`, with the values that were found in place of its own, and then the others."""
        left, commands = dict(found), []
        for command in self._settings.finish:
            header = command.partition(" ")[0]
            commands.append(f"{header} {left.pop(header)}" if header in left else command)
        return commands + [f"{header} {value}" for header, value in left.items()]

    def _await(self, query: str) -> None:
        limit_s = self._settings.timeout_s
        deadline = time.monotonic() + limit_s
        while (answer := self._link.query(query)).strip(BLANK).upper() not in _TRUE:
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"the sweep did not end in {limit_s:g} s: {query} gave {shown(answer)}. "
                    "If it is slow, raise `timeout_s`."
                )
            time.sleep(_POLL_S)
