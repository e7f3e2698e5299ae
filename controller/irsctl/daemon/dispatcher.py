"""Queues the requests that may have to wait, for threads that exist from the start.

A request is either in a queue or refused, never both, even when the system can start no thread.
"""

import queue
import threading
from collections.abc import Callable
from typing import Any

from irsctl.daemon.requests import Request
from irsctl.daemon.service import INSTANT_OPS, Service, refusal
from irsctl.messages import DaemonError

Reply = Callable[[dict[str, Any]], None]
_Queue = queue.SimpleQueue[tuple[Request, float, Reply] | None]

# More clients than a bench has, and few enough that the last in line is not kept for long.
_MOST_WAITING = 32
# These take turns at the devices, so one thread serves them in the order in which they came.
_DEVICE_OPS = ("set", "measure")
# A hold may wait for a slow device. With these, a release or a stop need not wait behind it.
_ORDER_THREADS = 3


class Dispatcher:
    """For any thread."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._slots = threading.Semaphore(_MOST_WAITING)
        self._device_queue: _Queue = queue.SimpleQueue()
        self._order_queue: _Queue = queue.SimpleQueue()
        self._threads: list[tuple[threading.Thread, _Queue]] = []
        self._lock, self._closed = threading.Lock(), False

    def start(self) -> None:
        for waiting in (self._device_queue, *[self._order_queue] * _ORDER_THREADS):
            thread = threading.Thread(target=self._work, args=(waiting,), name="irsctl-request")
            thread.daemon = True
            thread.start()
            self._threads.append((thread, waiting))

    def submit(self, request: Request, reply: Reply) -> None:
        """Never waits. `reply` is called once, on this thread or another."""
        arrived = self._service.loop.clock.monotonic()
        if request.op in INSTANT_OPS:
            reply(self._service.answer(request, arrived))
            return
        with self._lock:
            if not self._closed and self._slots.acquire(blocking=False):
                waiting = self._device_queue if request.op in _DEVICE_OPS else self._order_queue
                waiting.put((request, arrived, reply))
                return
        busy = f"{_MOST_WAITING} requests are waiting already."
        reply(refusal(DaemonError("the daemon is stopping." if self._closed else busy)))

    def close(self) -> None:
        """Returns once every request in the queues has its reply."""
        with self._lock:
            self._closed = True
        for _, waiting in self._threads:
            waiting.put(None)
        for thread, _ in self._threads:
            thread.join()

    def _work(self, waiting: _Queue) -> None:
        while (job := waiting.get()) is not None:
            request, arrived, reply = job
            answer = self._service.answer(request, arrived)
            self._slots.release()
            reply(answer)
