"""A PyVISA session whose every failure is a `DeviceError` in bounded time."""

import os
import select
import socket
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from irsctl.config.reading import Section, Timeout
from irsctl.errors import DeviceError
from irsctl.plausibility import shown
from irsctl_drivers import scpi_framing as framing

_MOST_BYTES = 16 << 20
"""A complex trace of 100,001 points, as text, fits."""
_POLL_S = 0.002
"""VISA cannot wait for a serial byte without taking it. This is two bytes at 9600 baud."""
_PAUSE_S = 0.05
"""A reply that does not mark its end is over after this much silence."""
_SECOND_REPLY_S = 0.25
"""How long a serial line is watched for a second reply, where its past is unknown."""
_SERIAL_KEYS = {"baud", "data_bits", "parity", "stop_bits", "flow_control"}


class Wire(Section):
    """Line ends, and the settings of a serial line. None leaves VISA's own: 9600 baud, 8N1."""

    line_end: Literal["\n", "\r", "\r\n"] = "\n"
    reply_end: Literal["line", "silence"] = "line"
    baud: Annotated[int, Field(gt=0, le=100_000_000)] | None = None
    data_bits: Literal[7, 8] | None = None
    parity: Literal["none", "even", "odd"] | None = None
    stop_bits: Literal[1, 2] | None = None
    flow_control: Literal["none", "xon_xoff", "rts_cts"] | None = None


class _Address(Section):
    resource: str

    @field_validator("resource")
    @classmethod
    def _is_a_resource(cls, resource: str) -> str:
        # A name without "::" may be an alias that a vendor's VISA knows, but no address is.
        if "::" not in resource and not resource.replace("_", "").isalnum():
            raise ValueError("a VISA resource looks like 'TCPIP::192.0.2.7::5025::SOCKET'")
        return resource


class VisaSettings(Wire, _Address):
    """The keys of any device behind VISA. `resource` comes first, as `irsctl init` needs."""

    timeout_s: Timeout = 3.0
    backend: str = "@py"

    @model_validator(mode="after")
    def _is_serial_if_set_so(self) -> Self:
        if "::" in self.resource and not self.resource.upper().startswith("ASRL"):
            for key in sorted(self.model_fields_set & _SERIAL_KEYS):
                raise ValueError(f"{key!r} is for a serial resource, such as 'ASRL3::INSTR'.")
        return self


class VisaLink:
    """No reply is ever taken for a later query's.

    After a failure a socket is connected again, and another bus is cleared. A serial line can be
    neither, so there the link counts the replies that it is owed.
    """

    def __init__(
        self, resource: str, backend: str, timeout_s: float, wire: Wire | None = None
    ) -> None:
        self._name, self._backend, self._timeout_s = resource, backend, timeout_s
        self._wire = wire or Wire()
        self._session: Any = None
        self._socket: socket.socket | None = None
        self._is_serial = False
        self._owed = 0
        """Queries on a serial line that may still be answered. It outlives `close`."""
        self._wary = True
        """The serial line may hold a reply that this link did not ask for."""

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
            self._is_serial = isinstance(self._session, pyvisa.resources.SerialInstrument)
            if self._socket is not None:
                # pyvisa-py takes a refused connection for an open one.
                if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    raise OSError(os.strerror(code))
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._socket.settimeout(self._timeout_s)
            elif self._is_serial:
                self._set_up_serial()
            elif self._name.upper().endswith("SOCKET"):
                self._session.read_termination = self._wire.line_end[-1]
            else:
                # On these buses an unread reply outlives the connection.
                with suppress(pyvisa.Error, NotImplementedError):
                    self._session.clear()
        except Exception as error:  # the backends raise anything, down to plain Exception
            self.close()
            raise DeviceError(f"cannot connect: {error}. Is the instrument on?") from error

    def close(self) -> None:
        session, self._session, self._socket = self._session, None, None
        self._wary = True
        if session is not None:
            with suppress(Exception):
                session.close()

    def write(self, command: str) -> None:
        with self._failing(command, self._timeout_s):
            self._send(command)

    def query(self, command: str, timeout_s: float | None = None) -> bytes:
        """The answer. After a failure the link is closed."""
        timeout_s = min(timeout_s or self._timeout_s, self._timeout_s)
        with self._failing(command, timeout_s):
            if self._is_serial:
                return self._serial_query(command, timeout_s)
            self._send(command)
            return self._reply(command, timeout_s)

    def is_in_step(self) -> bool:
        """Open, and since the last reply the instrument has neither hung up nor said more."""
        if self._socket is None:
            return self._session is not None
        try:
            return not self._receive(0).strip(framing.BLANK)
        except OSError:
            return False

    def _set_up_serial(self) -> None:
        from pyvisa import constants

        session, wire = self._session, self._wire
        session.end_input = constants.SerialTermination.none
        if wire.baud:
            session.baud_rate = wire.baud
        if wire.data_bits:
            session.data_bits = wire.data_bits
        if wire.parity:
            session.parity = constants.Parity[wire.parity]
        if wire.stop_bits:
            session.stop_bits = constants.StopBits(10 * wire.stop_bits)
        if wire.flow_control:
            session.flow_control = constants.ControlFlow[wire.flow_control]

    def _serial_query(self, command: str, timeout_s: float) -> bytes:
        """An instrument answers in order, so once it has answered and is silent, it owes none."""
        with suppress(TimeoutError):
            while self._owed:
                self._reply("", self._timeout_s)
                self._owed -= 1
        if self._heard(0):
            self._wary = True
            self._heard(_PAUSE_S)
        is_doubtful, self._owed = bool(self._owed), self._owed + 1
        self._send(command)
        reply = self._reply(command, timeout_s)
        if self._wary and not is_doubtful:
            is_doubtful = framing.holds_more(reply) or self._heard(min(_SECOND_REPLY_S, timeout_s))
        if is_doubtful:
            self._heard(self._timeout_s)
            self._owed = 1
            self._send(command)
            reply = self._reply(command, timeout_s)
        self._owed, self._wary = 0, False
        return reply

    def _heard(self, quiet_s: float) -> bool:
        """Drops all that comes until a silence of `quiet_s`, and says whether there was any."""
        deadline, heard = time.monotonic() + (2 + self._owed) * self._timeout_s, b""
        while more := self._receive(quiet_s):
            heard = heard or more.strip(framing.BLANK)
            if time.monotonic() > deadline:
                raise ConnectionError(f"the instrument keeps sending unasked: {shown(heard)}")
        return bool(heard)

    def _send(self, command: str) -> None:
        self._session.write_raw((command + self._wire.line_end).encode())

    def _reply(self, command: str, timeout_s: float) -> bytes:
        deadline, came, answer = time.monotonic() + timeout_s, b"", b""
        is_stream = self._socket is not None or self._is_serial
        while True:
            ends_in_silence = self._ends_in_silence(answer)
            left_s = max(deadline - time.monotonic(), 0)
            if not (more := self._receive(_PAUSE_S if ends_in_silence else left_s)):
                if ends_in_silence:
                    return answer
                raise TimeoutError(came)
            came += more
            answer = framing.answer_to(command, came)
            if framing.is_whole(answer) and not (is_stream and framing.is_indefinite(answer)):
                return answer
            # Other buses mark the end of a message themselves, and need no line end.
            if not is_stream and answer and not framing.block_span(answer):
                return answer
            if len(came) > _MOST_BYTES:
                raise ConnectionError(f"the reply is longer than {_MOST_BYTES >> 20} MiB")
            if time.monotonic() > deadline + _PAUSE_S:
                raise TimeoutError(came)

    def _ends_in_silence(self, answer: bytes) -> bool:
        if not answer or framing.block_span(answer):
            return False
        return self._wire.reply_end == "silence" or framing.is_whole(answer)

    def _receive(self, wait_s: float) -> bytes:
        """Empty if nothing comes in time."""
        if self._is_serial:
            deadline = time.monotonic() + wait_s
            while not (waiting := self._session.bytes_in_buffer) and time.monotonic() < deadline:
                time.sleep(_POLL_S)
            return bytes(self._session.read_bytes(waiting)) if waiting else b""
        if self._socket is None:
            return bytes(self._session.read_raw())
        # pyvisa-py's own read spins on a closed connection, and times out by the wall clock.
        if not select.select([self._socket], [], [], wait_s)[0]:
            return b""
        if not (data := self._socket.recv(1 << 20)):
            raise ConnectionError("the instrument closed the connection")
        return data

    @contextmanager
    def _failing(self, command: str, timeout_s: float) -> Iterator[None]:
        """Closes the link on any failure, an interrupt too."""
        try:
            yield
        except BaseException as error:
            self.close()
            if not isinstance(error, Exception):
                raise
            raise DeviceError(self._explained(command, timeout_s, error)) from error

    def _explained(self, command: str, timeout_s: float, error: Exception) -> str:
        visa_code = getattr(error, "abbreviation", "")
        if not isinstance(error, TimeoutError) and visa_code != "VI_ERROR_TMO":
            return f"{command} failed: {error}."
        serial = " Are `baud` and `line_end` right?" if self._is_serial else ""
        came = error.args[0] if error.args and isinstance(error.args[0], bytes) else b""
        if not framing.answer_to(command, came):
            return (
                f"no reply to {command} in {timeout_s:g} s. Does the instrument know this "
                f"query? If its sweep is slow, raise `timeout_s`.{serial}"
            )
        if framing.block_span(came):
            advice = "That is less than its block announces."
        else:
            advice = 'If its replies never end in a line end, set `reply_end = "silence"`.'
        return f"no reply to {command} in {timeout_s:g} s, only {shown(came)}. {advice}{serial}"


def _raw_socket(session: Any) -> socket.socket | None:
    """The socket under a pyvisa-py `::SOCKET` session; None under any other."""
    inner = getattr(session.visalib, "sessions", {}).get(session.session)
    interface = getattr(inner, "interface", None)
    return interface if isinstance(interface, socket.socket) else None
