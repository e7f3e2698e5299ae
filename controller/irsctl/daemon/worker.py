"""The one thread that touches the devices, and how other threads ask it for a turn."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from irsctl.daemon.loop import Loop
from irsctl.messages import DaemonError

Result = TypeVar("Result")

# While idle, a hold's expiry and the store are looked at this often.
_TICK_S = 0.25
# A job has this long to start, and as long again to end. Both together are under a client's 60 s.
_LONGEST_WAIT_S = 25.0
# An order is in force once it is stored. Its reply waits this long for the devices to show it.
_SETTLING_S = 10.0


class Worker:
    def __init__(self, loop: Loop) -> None:
        self._loop, self._clock = loop, loop.clock
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._stepped = threading.Condition()
        self._beat = loop.clock.monotonic()
        self.thread = threading.Thread(target=self._run, name="irsctl-loop", daemon=True)
        self.failure: BaseException | None = None
        """What ended the thread, other than `stop`."""
        loop.orders.on_change = lambda: self._jobs.put(None)

    @property
    def silent_s(self) -> float:
        """How long the thread has been inside one turn."""
        return self._clock.monotonic() - self._beat

    def stop(self) -> None:
        self._loop.stopping = True
        self._jobs.put(None)

    def call(self, job: Callable[[Callable[[], None]], Result], arrived: float) -> Result:
        """Run a job between two turns. One that cannot start in time never runs.

        The job is given a function to call before it does anything lasting, which raises if the
        caller has been refused meanwhile.
        """
        future: Future[Result] = Future()
        decided = threading.Lock()  # Whichever side takes it first decides.
        deadline = arrived + _LONGEST_WAIT_S
        if self._clock.monotonic() > deadline:
            raise DaemonError("the daemon is waiting for a device, and did nothing.")

        def commit() -> None:
            if not decided.acquire(blocking=False):
                raise DaemonError("the request was refused while a device did not answer.")

        self._jobs.put((future, lambda: job(commit)))
        while True:
            try:
                return future.result(_TICK_S)
            except TimeoutError:
                late_s = self._clock.monotonic() - deadline
            if (self._loop.stopping or late_s > 0) and future.cancel():
                why = "is stopping" if self._loop.stopping else "is waiting for a device"
                raise DaemonError(f"the daemon {why}, and did nothing.")
            if late_s > _LONGEST_WAIT_S and decided.acquire(blocking=False):
                raise DaemonError("a device has not answered, so the request is dropped.")

    def settle(self, since: float, timeout_s: float = _SETTLING_S) -> None:
        """Wait until the devices reflect the orders so far, unless a fault is in the way."""
        loop, revision = self._loop, self._loop.orders.revision

        def settled() -> bool:
            failing = loop.view.applied_revision >= 0 and loop.view.fault is not None
            stalled = self.silent_s > loop.config.daemon.stall_s
            return loop.view.applied_revision >= revision or failing or stalled or loop.stopping

        with self._stepped:
            self._stepped.wait_for(settled, since + timeout_s - self._clock.monotonic())

    def _run(self) -> None:
        try:
            while not self._loop.stopping:
                self._beat = self._clock.monotonic()
                pause_s = self._loop.step()
                self._announce()
                self._idle(self._clock.monotonic() + pause_s)
        except BaseException as error:
            self.failure = error
            self._loop.stopping = True
        self._announce()

    def _announce(self) -> None:
        with self._stepped:
            self._stepped.notify_all()

    def _idle(self, until: float) -> None:
        """Run jobs until the next turn is due, or a new order calls for one."""
        loop = self._loop
        while not loop.stopping:
            self._beat = self._clock.monotonic()
            try:
                job = self._jobs.get(timeout=min(max(until - self._beat, 0), _TICK_S))
            except queue.Empty:
                job = None
            if job is not None and job[0].set_running_or_notify_cancel():
                try:
                    job[0].set_result(job[1]())
                except Exception as error:
                    job[0].set_exception(error)
            if (
                self._clock.monotonic() >= until
                or loop.orders.revision != loop.view.applied_revision
            ):
                return
            loop.orders.check_clocks()
            loop.journal.flush()
