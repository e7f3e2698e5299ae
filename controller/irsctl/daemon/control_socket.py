"""The request socket and the event stream, served by one thread that never waits on a device."""

import json
import logging
import socket
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq

from irsctl.config.bench import BenchConfig
from irsctl.daemon.requests import Request, parse_object, parse_request
from irsctl.daemon.service import INSTANT_OPS, Service, refusal
from irsctl.errors import InputError
from irsctl.messages import API_VERSION, DaemonError, Event
from irsctl.security import Listener, Socket, is_local, tcp_address

_log = logging.getLogger(__name__)
_MOST_WAITING = 32
_HEARTBEAT_S = 1.0
_LINGER_MS = 500
_ADVICE = "Set secret_key and allowed_keys in [daemon] (see `irsctl keys`), or insecure = true."


class ControlSocket:
    def __init__(self, config: BenchConfig, service: Service) -> None:
        keys, self._service = config.daemon, service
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
            bound = self._listener.bind(
                zmq.XPUB, _anchored(keys.events_endpoint or beside, config), 4096
            )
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
        self._slots = threading.Semaphore(_MOST_WAITING)
        self._pool = ThreadPoolExecutor(_MOST_WAITING, thread_name_prefix="irsctl-request")
        self._closing = self._subscribed = False
        self.thread = threading.Thread(target=self._serve, name="irsctl-control", daemon=True)

    def publish(self, event: Event) -> None:
        """For any thread. A subscriber that falls far behind loses events, and delays nobody."""
        if self._subscribed:
            self._post(self._events, [_event_frame(event)])

    def close(self) -> None:
        self._pool.shutdown()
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
            if request.op in INSTANT_OPS:
                self._reply(route, request_id, self._service.answer(request))
            elif self._slots.acquire(blocking=False):
                self._pool.submit(self._work, route, request_id, request)
            else:
                raise DaemonError(f"{_MOST_WAITING} requests are waiting already.")
        except Exception as error:
            self._reply(route, request_id, refusal(error))

    def _work(self, route: list[bytes], request_id: object, request: Request) -> None:
        try:
            self._reply(route, request_id, self._service.answer(request))
        finally:
            self._slots.release()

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
    if value is not None and (type(value) not in (int, str) or len(str(value)) > 200):
        raise InputError("an id is an integer, or a text of up to 200 characters.")
    return value


def _event_frame(event: Event) -> bytes:
    return json.dumps({"version": API_VERSION, **vars(event)}).encode()
