"""A REQ socket to one device, whose every failure is a `DeviceError` in bounded time."""

import json
import logging
import time
import uuid
from itertools import count
from pathlib import Path
from typing import Any, Self

import zmq
from pydantic import field_validator, model_validator

from irsctl.config.reading import Section, Timeout
from irsctl.errors import DeviceError, InputError
from irsctl.security import Socket, secure_client, tcp_address

_LARGEST_REPLY = 16 << 20
"""The pattern of the largest tile fits."""
_POLL_MS = 100
"""Between looks at whether the peer has hung up."""
_log = logging.getLogger(__name__)


class ZmqSettings(Section):
    endpoint: str
    timeout_s: Timeout = 3.0
    server_key: Path | None = None
    secret_key: Path | None = None

    @field_validator("endpoint")
    @classmethod
    def _can_be_reached(cls, endpoint: str) -> str:
        try:
            address = tcp_address(endpoint)
        except InputError:
            raise ValueError("write tcp://HOST:PORT or ipc://PATH") from None
        if address is not None and ("*" in endpoint or int(address[1]) == 0):
            raise ValueError("name the host and the port that the device listens on")
        return endpoint

    @model_validator(mode="after")
    def _has_both_keys(self) -> Self:
        if (self.server_key is None) != (self.secret_key is None):
            raise ValueError("CURVE needs both 'server_key' and 'secret_key'.")
        return self


class Refused(DeviceError):
    """The device answered with an error of its own."""

    def __init__(self, op: str, reason: str) -> None:
        super().__init__(f"{op!r} failed: {reason}")
        self.reason = reason


class ZmqLink:
    def __init__(self, settings: ZmqSettings, base_dir: Path) -> None:
        self._settings = settings
        keys = (settings.server_key, settings.secret_key)
        self._keys = [key and base_dir / key.expanduser() for key in keys]
        self._socket: Socket | None = None
        self._drops: Socket | None = None
        self._ids = count(1)

    def open(self) -> None:
        self.close()
        socket: Socket = zmq.Context.instance().socket(zmq.REQ)
        self._socket = socket
        self._drops = _monitor(socket)
        socket.linger = 0
        # Otherwise commands would queue for an absent peer, and run when it is back.
        socket.immediate = True
        socket.maxmsgsize = _LARGEST_REPLY
        socket.sndtimeo = socket.rcvtimeo = max(round(1000 * self._settings.timeout_s), 1)
        socket.ipv6 = "://[" in self._settings.endpoint
        try:
            secure_client(socket, *self._keys)
            socket.connect(self._settings.endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise DeviceError(f"cannot connect: {error}.") from error
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        if self._socket is not None and self._drops is not None:
            self._socket.disable_monitor()
            self._drops.close()
            self._socket.close()
        self._socket = self._drops = None

    def was_dropped(self) -> bool:
        """Whether the peer has hung up since this was last asked. ZMQ reconnects in silence."""
        dropped = False
        while self._drops is not None and int(self._drops.get(zmq.EVENTS)) & zmq.POLLIN:
            dropped = bool(self._drops.recv_multipart())
        return dropped

    def request(self, op: str, **fields: Any) -> dict[str, Any]:
        """A request whose reply is lost is sent again, unless it would be one more reading."""
        if self._socket is None:
            raise DeviceError("the device is not open.")
        try:
            return self.exchange(op, fields)
        except DeviceError as error:
            if isinstance(error, Refused) or op == "measure":
                raise
            _log.info("%s: trying again: %s", self._settings.endpoint, error)
            return self.exchange(op, fields)

    def exchange(
        self, op: str, fields: dict[str, Any], *, until_dropped: bool = False
    ) -> dict[str, Any]:
        """One request and its reply, with no second try.

        With `until_dropped` the wait also ends when the peer hangs up, for a long timeout.
        """
        assert self._socket is not None
        number, started = next(self._ids), time.monotonic()
        try:
            self._socket.send(json.dumps({"op": op, "id": number, **fields}).encode())
            while until_dropped and not self._socket.poll(_POLL_MS):
                # One more look: the reply may have come just before the peer left.
                is_gone = self.was_dropped() and not self._socket.poll(_POLL_MS)
                if is_gone or time.monotonic() - started > self._settings.timeout_s:
                    raise zmq.Again
            frames = self._socket.recv_multipart()
        except zmq.ZMQError as error:
            # A REQ socket is stuck after a lost reply, and a new one cannot get a late reply.
            self.open()
            keys = "are the keys right" if self._keys[0] else "does it expect CURVE keys"
            raise DeviceError(
                f"no reply to {op!r} in {time.monotonic() - started:.2g} s. "
                f"Is the device running, and {keys}?"
            ) from error
        return _parsed(frames, op, number)


def _monitor(socket: Socket) -> Socket:
    address = f"inproc://{uuid.uuid4()}"
    socket.monitor(address, zmq.EVENT_DISCONNECTED)
    events: Socket = socket.context.socket(zmq.PAIR)
    events.rcvhwm = 0  # a full queue would block ZMQ's own thread
    events.connect(address)
    return events


def _parsed(frames: list[bytes], op: str, number: int) -> dict[str, Any]:
    try:
        (frame,) = frames
        reply = json.loads(frame)
    except (ValueError, RecursionError):
        reply = None
    if not isinstance(reply, dict):
        raise DeviceError(f"the reply to {op!r} is not one JSON object: {frames[0][:60]!r}.")
    if reply.get("error") and reply.get("id") in (number, None):
        text = "".join(c if c.isprintable() else " " for c in str(reply["error"])[:500])
        raise Refused(op, text)
    if reply.get("id") != number:
        raise DeviceError(f"the reply to {op!r} has the id {reply.get('id')!r:.40}, not {number}.")
    return reply
