"""Talks to a running daemon, from a notebook or a script."""

import getpass
import json
import os
import socket
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import zmq

from irsctl.client.connection import Connection, client_socket
from irsctl.errors import InputError
from irsctl.files.text import printable
from irsctl.jsonable import jsonable
from irsctl.messages import (
    API_VERSION,
    DEFAULT_ENDPOINT,
    LARGEST_REQUEST_BYTES,
    DaemonError,
    DeviceHealth,
    Event,
    HeldError,
    Hold,
    Measurement,
    ReceiverReading,
    ReceiverStatus,
    State,
    Status,
    decode,
)
from irsctl.security import tcp_address

__all__ = [
    "Client",
    "DaemonError",
    "DeviceHealth",
    "Event",
    "HeldError",
    "Hold",
    "Measurement",
    "ReceiverReading",
    "ReceiverStatus",
    "Status",
]

_ERRORS = {"bad_request": InputError, "held": HeldError}
# The daemon answers within 50 s even when a device hangs, so it decides, and not a timeout here.
_DEVICE_WAIT_S = 60.0
# Three heartbeats missed.
_SILENCE_S = 3.0


class Client:
    """For one thread at a time. Holds are taken in the name of `owner`, by default user@host.

    A request that timed out is not sent again, and does not wait for the next daemon.
    """

    def __init__(
        self,
        endpoint: str | None = None,
        *,
        owner: str | None = None,
        server_key: str | Path | None = None,
        secret_key: str | Path | None = None,
        timeout_s: float = 5.0,
    ) -> None:
        endpoint = endpoint or os.environ.get("IRSCTL_ENDPOINT") or DEFAULT_ENDPOINT
        address = tcp_address(endpoint)
        if address is not None and (address[0] == "*" or address[1] in ("0", "*")):
            raise InputError(f"{endpoint} names no daemon: a client needs the real host and port.")
        self.endpoint, self.timeout_s = endpoint, timeout_s
        self.owner = _user_at_host() if owner is None else owner
        self._keys = (_path(server_key), _path(secret_key))
        self._connection: Connection | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def status(self) -> Status:
        return decode(Status, self._ask("status"))

    def wait_for(self, state: State, timeout_s: float = 60.0) -> Status:
        """Wait until the daemon is in `state`."""
        deadline = time.monotonic() + timeout_s
        while (status := self.status()).state != state:
            if time.monotonic() > deadline:
                why = f": {status.reason}" if status.reason else "."
                raise DaemonError(f"after {timeout_s:g} s the daemon is still {status.state}{why}")
            time.sleep(0.02)
        return status

    def get(self) -> list[int]:
        """The pattern that stands between probes."""
        return list(self._ask("get")["states"])

    def statistics(self) -> dict[str, Any]:
        """The board and every link's statistics, as a statistics file holds them."""
        return dict(self._ask("statistics", _DEVICE_WAIT_S)["statistics"])

    def set(
        self,
        states: Iterable[Any],
        beam: Iterable[complex] | None = None,
        *,
        duration_s: float | None = None,
        force: bool = False,
    ) -> Status:
        """Put a pattern (flat, or a grid of rows) on the surface, and hold it there."""
        flat = [s for row in jsonable(list(states)) for s in (row if type(row) is list else [row])]
        return self._order(
            "set",
            states=[int(s) if isinstance(s, int | float) and s == int(s) else s for s in flat],
            beam=None if beam is None else [complex(weight) for weight in beam],
            duration_s=duration_s,
            force=force,
        )

    def measure(self) -> Measurement:
        """One fresh reading under the standing pattern."""
        return decode(Measurement, self._ask("measure", _DEVICE_WAIT_S))

    def hold(self, duration_s: float | None = None, *, force: bool = False) -> Status:
        """Stop probing and keep the pattern. `force` takes over another owner's hold."""
        return self._order("hold", duration_s=duration_s, force=force)

    def release(self, *, force: bool = False) -> Status:
        return self._order("release", force=force)

    def reacquire(self) -> Status:
        """Start a new search. `wait_for("tracking")` waits for its end."""
        return decode(Status, self._ask("reacquire", _DEVICE_WAIT_S))

    def stop(self, *, force: bool = False) -> None:
        """Returns once the daemon has left its pattern on the devices and let go of them."""
        self._ask("stop", _DEVICE_WAIT_S, owner=self.owner, force=force)

    def events(self, *, readings: bool = False) -> Iterator[Event]:
        """Everything that happens from this call on, until the daemon stops."""
        stream = self._stream(readings)
        next(stream)
        return (event for event in stream if event is not None)

    def _stream(self, readings: bool) -> Iterator[Event | None]:
        """Yields None once subscribed. Silence means a restart, perhaps on another port."""
        while True:
            endpoint = self.status().events_endpoint
            own, told = tcp_address(self.endpoint), tcp_address(endpoint)
            if own is not None and told is not None:
                endpoint = f"tcp://{own[0]}:{told[1]}"
            with client_socket(zmq.SUB, endpoint, self._keys) as subscriber:
                subscriber.subscribe(b"")
                subscriber.connect(endpoint)
                if not subscriber.poll(int(1000 * self.timeout_s)):
                    raise DaemonError(f"no events come from {endpoint}. Is a firewall in the way?")
                yield None
                while subscriber.poll(int(1000 * _SILENCE_S)):
                    event = decode(Event, json.loads(subscriber.recv()))
                    if event.kind != "heartbeat" and (readings or event.kind != "reading"):
                        yield event
                    if event.kind == "stopped":
                        return

    def _order(self, op: str, **values: Any) -> Status:
        return decode(Status, self._ask(op, _DEVICE_WAIT_S, owner=self.owner, **values))

    def _ask(self, op: str, extra_s: float = 0.0, **values: Any) -> dict[str, Any]:
        request = json.dumps({"version": API_VERSION, "op": op, **jsonable(values)}).encode()
        if len(request) > LARGEST_REQUEST_BYTES:
            raise InputError(f"the request is over the limit of {LARGEST_REQUEST_BYTES:,} bytes.")
        try:
            frame = self._exchange(request, self.timeout_s + extra_s)
        except BaseException:
            self.close()
            raise
        try:
            reply: dict[str, Any] = json.loads(frame)
            reply["version"]
        except (ValueError, KeyError, TypeError):
            raise DaemonError(f"what answers at {self.endpoint} is no irsctl daemon.") from None
        if "error" in reply:
            raise _ERRORS.get(reply.get("code", ""), DaemonError)(printable(reply["error"]))
        return reply

    def _exchange(self, request: bytes, wait_s: float) -> bytes:
        if self._connection is None or self._connection.is_broken:
            self.close()
            self._connection = Connection(self.endpoint, self._keys)
            self._connection.open(self.timeout_s)
        return self._connection.exchange(request, wait_s)


def _path(name: str | Path | None) -> Path | None:
    return None if name is None else Path(name)


def _user_at_host() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "someone"
    return f"{user}@{socket.gethostname()}"[:80]
