"""The bench as the daemon needs it: devices that come and go."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from irsctl.config.bench import BenchConfig
from irsctl.control.bench import Bench, blaming
from irsctl.control.guarded import GuardedDevice
from irsctl.control.tiles import build_layout
from irsctl.core.layout import Layout
from irsctl.daemon.clock import Backoff, Clock
from irsctl.devices import Reading
from irsctl.errors import DeviceError, IrsctlError
from irsctl.estimate.base import Probe, Problem
from irsctl.files.text import printable
from irsctl.messages import DeviceHealth


class Rig:
    """For the loop's thread, but for `health`. Every failure is an IrsctlError."""

    def __init__(self, config: BenchConfig, clock: Clock) -> None:
        self.bench = Bench(config, unattended=True, clock=clock.monotonic)
        self._devices = self.bench.devices
        self._clock, self._stall_s = clock, config.daemon.stall_s
        self._retries = {
            name: _ReceiverRetry(receiver, clock, config.daemon.retry_max_s)
            for name, receiver in self.bench.receivers.items()
        }
        self.layout: Layout | None = None
        """Known as soon as every tile has answered, even with the receivers absent."""
        self._described = False

    @property
    def connected(self) -> bool:
        return self._described and not self._closed_and_needed()

    def retry_receivers(self) -> None:
        """While some receivers work, the others are tried on threads that delay no reading."""
        for name, retry in self._retries.items():
            if retry.has_succeeded():
                self._devices[name].is_open, self._described = True, False
            elif not self._devices[name].is_open and self.connected:
                retry.start_if_due()

    def connect(self) -> Problem:
        """Open what is closed. It may come back as something else, so ask what it is."""
        self._described, bench = False, self.bench
        closed = self._closed_and_needed()
        with ThreadPoolExecutor(len(self._devices), thread_name_prefix="irsctl-open") as pool:
            failures = [failure for failure in pool.map(self._open, closed) if failure is not None]
        if all(surface.is_open for surface in bench.surfaces.values()):
            infos = [surface.describe() for surface in bench.surfaces.values()]
            self.layout = build_layout(bench.config, infos)
        if failures and self._closed_and_needed():
            raise failures[0]
        bench.describe()
        self.layout = bench.layout
        problem = bench.problem()
        self._described = True
        return problem

    def close(self) -> None:
        for device in self._devices.values():
            device.close()

    def take(self, probe: Probe) -> Reading:
        reading = self.bench.take(probe)
        for name in self.bench.receivers.keys() - self.bench.receiver_failures.keys():
            self._devices[name].fault = None
        return reading

    def restore(self, probe: Probe) -> bool:
        """Write to each device that is there, and say whether the whole surface took it."""
        if self.layout is None or len(probe.states) != self.layout.elements:
            return False
        self.bench.written, taken = None, 0
        for surface, part in zip(self.bench.surfaces.values(), self.layout.slices, strict=True):
            if surface.is_open:
                with suppress(IrsctlError):
                    surface.apply(probe.states[part])
                    held = surface.read()
                    taken += held is None or np.array_equal(held, probe.states[part])
        if (transmitter := self.bench.transmitter) and transmitter.is_open:
            with suppress(IrsctlError):
                if transmitter.describe().antennas == len(probe.beam):
                    transmitter.apply(probe.beam)
        return taken == len(self.bench.surfaces)

    def reopen_surfaces(self) -> None:
        for name, surface in self.bench.surfaces.items():
            if not surface.is_open:
                self._open(name)

    def failed_receivers(self, just_read: bool) -> str | None:
        """Why the loop goes on without some receivers. A hold reads none, so it sees less."""
        failed = [
            f"{self.bench.configs[name].label}: {receiver.fault}"
            for name, receiver in self.bench.receivers.items()
            if not receiver.is_open or (just_read and name in self.bench.receiver_failures)
        ]
        return " ".join(failed) or None

    def clear_faults(self) -> None:
        for device in self._devices.values():
            device.fault = None

    def health(self) -> list[DeviceHealth]:
        now, health = self._clock.monotonic(), []
        for name, device in self._devices.items():
            since, reason = device.busy_since, device.fault
            if since is not None and now - since > self._stall_s:
                reason = f"it has not answered for {now - since:.0f} s."
            ok = reason is None and device.is_open
            label = printable(self.bench.configs[name].label)
            health.append(
                DeviceHealth(name, label, ok, reason and printable(reason), device.faults)
            )
        return health

    def _closed_and_needed(self) -> list[str]:
        """A receiver can be done without once it has said what it is, if another one works."""
        bench = self.bench
        spare = bench.receiver_infos if any(r.is_open for r in bench.receivers.values()) else ()
        return [name for name, d in self._devices.items() if not d.is_open and name not in spare]

    def _open(self, name: str) -> IrsctlError | None:
        try:
            with blaming(self.bench.configs[name]):
                if name in self._retries:
                    self._retries[name].abandon()
                self._devices[name].open()
        except IrsctlError as error:
            return error
        if name not in self.bench.receivers:
            # A receiver can open well and still read nonsense; only a reading clears it.
            self._devices[name].fault = None
        return None


class _ReceiverRetry:
    """Opens a failed receiver and tries a reading, while it still counts as closed."""

    def __init__(self, receiver: GuardedDevice, clock: Clock, longest_pause_s: float) -> None:
        self._receiver, self._clock = receiver, clock
        self._backoff, self._due = Backoff(longest_pause_s), float("-inf")
        self._thread: threading.Thread | None = None
        self._works = False

    def has_succeeded(self) -> bool:
        """True once for each success."""
        if self._thread is None or self._thread.is_alive():
            return False
        self._thread, self._due = None, self._clock.monotonic() + self._backoff.next_pause_s()
        if self._works:
            self._backoff.reset()
        return self._works

    def start_if_due(self) -> None:
        if self._thread is None and self._clock.monotonic() >= self._due:
            self._works = False
            self._thread = threading.Thread(target=self._try, name="irsctl-retry", daemon=True)
            self._thread.start()

    def abandon(self) -> None:
        """Leaves the receiver closed, for the loop to open."""
        if self._thread is not None and self._thread.is_alive():
            raise DeviceError(self._receiver.fault or "it is being opened again.")
        if self._thread is not None:
            self._thread = None
            self._receiver.close()

    def _try(self) -> None:
        with suppress(IrsctlError):
            self._receiver.open()
            self._receiver.is_open = False
            self._receiver.measure()
            self._works = True
