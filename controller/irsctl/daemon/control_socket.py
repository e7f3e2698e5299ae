"""The request socket and the event stream, served by one thread that never waits on a device."""

import json
import logging
import socket
import threading
from collections import deque
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import zmq

from irsctl.config.bench import BenchConfig
from irsctl.daemon.dispatcher import Dispatcher
from irsctl.daemon.requests import parse_object, parse_request
from irsctl.daemon.service import Service, refusal
from irsctl.errors import InputError
from irsctl.messages import API_VERSION, Event
from irsctl.security import Listener, Socket, is_local, tcp_address

_log = logging.getLogger(__name__)
# Subscribers take a silence of three of these for a restart.
_HEARTBEAT_S = 1.0
# Time for the reply to `stop`, and the last events, to get out.
_LINGER_MS = 500
# A subscriber sends nothing but the prefix that it subscribes to.
_LARGEST_SUBSCRIPTION_BYTES = 4096
# Room for any UUID, without letting a client make the replies large.
_LONGEST_ID = 200
_ADVICE = "Set secret_key and allowed_keys in [daemon] (see `irsctl keys`), or insecure = true."


class ControlSocket:
    def __init__(self, config: BenchConfig, service: Service, dispatcher: Dispatcher) -> None:
        keys, self._service, self._dispatcher = config.daemon, service, dispatcher
        self._listener = Listener(
            keys.secret_key and config.resolve(keys.secret_key),
            [config.resolve(path) for path in keys.allowed_keys],
            insecure=keys.insecure,
            advice=_ADVICE,
        )
        try:
            endpoint = _anchored(keys.endpoint, config)
            self._requests, self.endpoint = self._listener.bind(zmq.ROUTER, endpoint)
            address = tcp_address(self.endpoint)
            beside = f"{self.endpoint}.events" if address is None else f"tcp://{address[0]}:*"
            events = _anchored(keys.events_endpoint or beside, config)
            bound = self._listener.bind(zmq.XPUB, events, _LARGEST_SUBSCRIPTION_BYTES)
        except BaseException:
            self._listener.close()
            raise
        self._events, service.events_endpoint = bound
        if keys.secret_key is None and not is_local(self.endpoint):
            _log.warning("anyone who can reach %s can control the bench", self.endpoint)
        self._events.xpub_verbose = True
        self._outbox: deque[tuple[Socket, list[bytes]]] = deque()
        self._wake, self._woken = socket.socketpair()
        self._wake.setblocking(False)
        self._closing = self._subscribed = False
        self.thread = threading.Thread(target=self._serve, name="irsctl-control", daemon=True)

    def publish(self, event: Event) -> None:
        """For any thread. A subscriber that falls far behind loses events, and delays nobody."""
        if self._subscribed:
            self._post(self._events, [_event_frame(event)])

    def close(self) -> None:
        self._closing = True
        if self.thread.is_alive():
            self._post(self._events, [])
            self.thread.join()
        self._requests.linger = self._events.linger = _LINGER_MS
        self._listener.close()
        self._wake.close()
        self._woken.close()

    def _serve(self) -> None:
        poller, clock = zmq.Poller(), self._service.loop.clock
        for source in (self._requests, self._events, self._woken.fileno()):
            poller.register(source, zmq.POLLIN)
        beat_due = 0.0
        while not self._closing or self._outbox:
            ready = dict(poller.poll(int(1000 * _HEARTBEAT_S / 2)))
            if self._woken.fileno() in ready:
                self._woken.recv(4096)
            if self._requests in ready:
                self._receive(self._requests.recv_multipart())
            if self._events in ready and self._events.recv().startswith(b"\x01"):
                # A heartbeat at once tells the subscriber that it will miss nothing from here on.
                self._subscribed, beat_due = True, 0.0
            if clock.monotonic() >= beat_due:
                beat_due, probes = clock.monotonic() + _HEARTBEAT_S, self._service.loop.feed.probes
                self._events.send(_event_frame(Event(clock.wall(), "heartbeat", "", probes)))
            while self._outbox:
                target, frames = self._outbox.popleft()
                if frames:
                    target.send_multipart(frames)

    def _receive(self, frames: list[bytes]) -> None:
        split = frames.index(b"") + 1 if b"" in frames[:-1] else 1
        route, body, request_id = frames[:split], frames[split:], None
        try:
            if len(body) != 1:
                raise InputError("a request is one frame of JSON.")
            plain = parse_object(body[0])
            request_id = _checked_id(plain.get("id"))
            request = parse_request(plain)
        except Exception as error:
            self._reply(route, request_id, refusal(error))
        else:
            self._dispatcher.submit(request, partial(self._reply, route, request_id))

    def _reply(self, route: list[bytes], request_id: object, reply: dict[str, Any]) -> None:
        self._post(self._requests, [*route, json.dumps({"id": request_id, **reply}).encode()])

    def _post(self, target: Socket, frames: list[bytes]) -> None:
        self._outbox.append((target, frames))
        with suppress(OSError):
            self._wake.send(b"!")


def _anchored(endpoint: str, config: BenchConfig) -> str:
    """An ipc path is relative to the config, like every other path in it."""
    path = endpoint.removeprefix("ipc://")
    if path == endpoint or path.startswith(("@", "*")):
        return endpoint
    return f"ipc://{config.resolve(Path(path))}"


def _checked_id(value: object) -> object:
    if value is not None and (type(value) not in (int, str) or len(str(value)) > _LONGEST_ID):
        raise InputError(f"an id is an integer, or a text of up to {_LONGEST_ID} characters.")
    return value


def _event_frame(event: Event) -> bytes:
    return json.dumps({"version": API_VERSION, **vars(event)}).encode()
