"""Puts the daemon together, runs it, and takes it apart in the right order."""

import logging
import os
from contextlib import ExitStack
from typing import Any, Self

from irsctl.config.bench import BenchConfig
from irsctl.daemon.clock import Clock
from irsctl.daemon.control_socket import ControlSocket
from irsctl.daemon.dispatcher import Dispatcher
from irsctl.daemon.loop import Loop
from irsctl.daemon.service import Service
from irsctl.daemon.state_folder import StateFolder
from irsctl.daemon.systemd import notify
from irsctl.daemon.web.server import WebServer
from irsctl.daemon.worker import Worker
from irsctl.errors import IrsctlError

_log = logging.getLogger(__name__)
# A signal is acted on within this time.
_TICK_S = 0.1
# Far more often than any watchdog of systemd's asks.
_NOTIFY_S = 1.0
# A search that takes longer than this shows its progress in the log.
_PROGRESS_S = 5.0
# Healthy devices open within this time. Slower ones show as degraded until they do.
_FIRST_TURN_S = 2.0
# A reading that is under way has this long to end, before the pattern is put back regardless.
_LAST_TURN_S = 3.0


class Daemon:
    """Listens from `with` on, and leaves its best pattern on the devices at the end of it."""

    def __init__(self, config: BenchConfig, clock: Clock | None = None) -> None:
        self.loop = Loop(config, clock or Clock())
        self.worker = Worker(self.loop)
        self.service = Service(self.loop, self.worker)
        self.addresses: dict[str, Any] = {}
        self.signalled = False
        """A plain flag, since a signal handler may take no lock."""

    def __enter__(self) -> Self:
        loop, config = self.loop, self.loop.config
        dispatcher = Dispatcher(self.service)
        with ExitStack() as undo:
            folder = StateFolder(config.resolve(config.daemon.state_dir))
            undo.callback(folder.close)
            loop.journal.claim_folder = folder.reclaim
            self._control = ControlSocket(config, self.service, dispatcher)
            undo.callback(self._control.close)
            undo.callback(dispatcher.close)
            undo.callback(self.service.stopped.set)
            dispatcher.start()
            web = WebServer(config, self.service, dispatcher) if config.daemon.http else None
            if web is not None:
                undo.callback(web.close)
                self.service.http = web.url
            undo.callback(loop.journal.close)
            loop.load()
            loop.feed.listeners.append(self._control.publish)
            self.addresses = {
                "endpoint": self._control.endpoint,
                "events_endpoint": self.service.events_endpoint,
                "http": self.service.http,
                "pid": os.getpid(),
            }
            page = f" The web page is {web.url}" if web else ""
            loop.feed.event("started", f"Listening on {self._control.endpoint}.{page}")
            self.worker.thread.start()
            undo.callback(self._park)
            # Early requests wait in the socket, so that a healthy start never shows as degraded.
            self.worker.settle(loop.clock.monotonic(), _FIRST_TURN_S)
            self._raise_failure()
            self._control.thread.start()
            if web is not None:
                web.thread.start()
            folder.announce(self.addresses)
            notify("READY=1")
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        notify("STOPPING=1")
        self.service.stop_requested.set()
        self._undo.close()

    def run(self) -> None:
        """Until a signal or a `stop` request. The watchdog is fed only while the loop turns."""
        clock, stall_s = self.loop.clock, self.loop.config.daemon.stall_s
        notify_at, progress_at = 0.0, clock.monotonic() + _PROGRESS_S
        while not self.signalled and not self.service.stop_requested.wait(_TICK_S):
            self._raise_failure()
            if (now := clock.monotonic()) < notify_at:
                continue
            notify_at, status = now + _NOTIFY_S, self.service.status()
            alive = ["WATCHDOG=1"] if self.worker.silent_s <= stall_s else []
            notify(f"STATUS={status.state}: {status.reason or f'{status.probes} readings'}", *alive)
            if status.state == "acquiring" and now >= progress_at:
                _log.info("still acquiring, at reading %d", status.probes)
            if status.state != "acquiring" or now >= progress_at:
                progress_at = now + _PROGRESS_S

    def _raise_failure(self) -> None:
        if self.worker.failure is not None:
            raise self.worker.failure
        if self._control.thread.ident is not None and not self._control.thread.is_alive():
            raise IrsctlError("the control socket has failed.")

    def _park(self) -> None:
        """A receiver that hangs must not keep a probe on the surface, so the wait is short."""
        self.worker.stop()
        self.worker.thread.join(_LAST_TURN_S)
        if not self.worker.thread.is_alive():
            try:
                self.loop.supervisor.save()
            except Exception as error:
                _log.warning("the controller's latest statistics were not saved: %s", error)
        parked = self.loop.park()
        note = "The pattern stays on the surface." if parked else "No pattern could be written."
        self.loop.feed.event("stopped", note)
