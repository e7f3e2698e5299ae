"""What every emulator shares: a device model apart from its wire, and faults on that wire."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from irsctl.core.layout import Layout
from irsctl.devices import Observation
from irsctl_sim.emulators.rig import Rig

WireFault = Literal["damaged", "late", "partial", "timeout", "garbled", "invalid"]


class HangUp(Exception):
    """A model raises this, after its last reply, to close the TCP connection."""


class DeviceModel:
    """A device's protocol and quirks, without I/O. Only `receive` has to be overridden."""

    boot_s = 0.0
    """On a paced rig, the device is deaf for this long after a power cycle."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig

    def receive(self, data: bytes) -> Iterable[bytes]:
        """Take the bytes of one read, and give each whole reply that they call for."""
        raise NotImplementedError

    def connected(self) -> bytes:
        """A TCP client has connected. Returns what the device says first."""
        return b""

    def power_cycle(self) -> bytes:
        """Forget what a power cut loses. Returns what the device says when it is back."""
        return b""

    def damage(self, reply: bytes) -> bytes:
        """The reply after line noise."""
        middle = len(reply) // 2
        return reply[:middle] + bytes([reply[middle] ^ 0x80]) + reply[middle + 1 :]

    def garble(self, data: bytes) -> bytes | None:
        """The request after line noise, or None to wait for another request."""
        return DeviceModel.damage(self, data)

    def invalid(self, reply: bytes) -> bytes | None:
        """What an instrument says in place of this reading, or None if the reply is no reading."""
        return None


@dataclass
class _Armed:
    left: int | None
    seconds: float


class Emulator:
    """A running device. A subclass gives `_connect`, `_disconnect` and `_say`."""

    table: dict[str, Any]
    """The BENCH.toml table that points at this device."""

    def __init__(self, model: DeviceModel) -> None:
        self.model = model
        self.plugged = False
        self._model_lock = threading.RLock()
        self._armed: dict[WireFault, _Armed] = {}
        self._booting = False
        self._leaving = threading.Event()
        self._threads: list[threading.Thread] = []

    def replug(self, *, rename: bool = False) -> None:
        """Connect, at the start too. Only a serial port can come back under another name."""
        if not self.plugged:
            self._leaving.clear()
            self._connect(rename)
            self.plugged = True

    def unplug(self) -> None:
        if self.plugged:
            self.plugged = False
            self._leaving.set()
            self._disconnect()

    def stop(self) -> None:
        self.unplug()

    def power_cycle(self) -> None:
        with self._model_lock:
            greeting = self.model.power_cycle()
        self._booting = True
        self.model.rig.pause(self.model.boot_s)
        self._booting = False
        if greeting and self.plugged:
            self._say(greeting)

    def arm(self, fault: WireFault, count: int | None = 1, seconds: float = 0.0) -> None:
        """Spoil the next `count` exchanges, or with None all of them until `disarm`."""
        with self._model_lock:
            self._armed[fault] = _Armed(count, seconds)

    def disarm(self) -> None:
        with self._model_lock:
            self._armed.clear()

    def exchange(self, data: bytes, send: Callable[[bytes], object]) -> None:
        """Hand a request to the model and its replies to `send`, with the faults that are armed."""
        if self._booting:
            return
        with self._model_lock:
            if "garbled" in self._armed and (garbled := self.model.garble(data)) is not None:
                self._spend("garbled")
                data = garbled
            replies = iter(self.model.receive(data))
        while True:
            with self._model_lock:
                if (reply := next(replies, None)) is None:
                    return
                reply, delay_s = self._spoil(reply) if reply and self._armed else (reply, 0.0)
            if delay_s and self._leaving.wait(delay_s):
                return
            if reply:
                send(reply)

    def _spoil(self, reply: bytes) -> tuple[bytes, float]:
        if "invalid" in self._armed and (invalid := self.model.invalid(reply)) is not None:
            self._spend("invalid")
            reply = invalid
        if self._spend("damaged"):
            reply = self.model.damage(reply)
        if self._spend("partial"):
            reply = reply[: len(reply) // 2]
        if self._spend("timeout"):
            reply = b""
        late = self._spend("late")
        return reply, late.seconds if late else 0.0

    def _spend(self, fault: WireFault) -> _Armed | None:
        armed = self._armed.get(fault)
        if armed is not None and armed.left is not None:
            armed.left -= 1
            if armed.left == 0:
                del self._armed[fault]
        return armed

    def _spawn(self, work: Callable[..., None], *arguments: Any) -> None:
        thread = threading.Thread(target=work, args=arguments, name="irsctl-emulator", daemon=True)
        thread.start()
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]

    def _join(self) -> None:
        while self._threads:
            self._threads.pop(0).join()

    def _connect(self, rename: bool) -> None:
        raise NotImplementedError

    def _disconnect(self) -> None:
        raise NotImplementedError

    def _say(self, data: bytes) -> None:
        """Send something unasked, where the wire allows it."""


@dataclass(frozen=True)
class Site:
    """Where one emulator is to run."""

    rig: Rig
    tile: int
    """Which tile a surface is, from 0."""
    folder: Path
    """Scratch space, which goes away with the bench."""
    shared: dict[str, Any] = field(default_factory=dict)
    """For the emulators of one bench that have something in common."""
    receiver: int = 0
    """Which of the world's receivers a receiver is, from 0."""


@dataclass(frozen=True)
class Emulation:
    """One choice of `--surface` or `--receiver`."""

    start: Callable[[Site], Emulator]
    """Returns the device running."""
    layout: Callable[[], Layout] | None = None
    """One such board at its carrier, where a surface is not an OpenSourceRIS."""
    observation: Observation | None = "power"
    """What a receiver gives; None if it can give whatever the scenario has."""
