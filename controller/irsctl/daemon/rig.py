"""The bench as the daemon needs it: devices that come and go, and readings it can vouch for."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import cast

import numpy as np

from irsctl.config.bench import BenchConfig
from irsctl.control.bench import Bench, blaming
from irsctl.control.tiles import build_layout
from irsctl.core.layout import Layout
from irsctl.daemon.clock import Clock
from irsctl.daemon.watched import Watched, watching
from irsctl.devices import Reading
from irsctl.errors import IrsctlError
from irsctl.estimate.base import Probe, Problem
from irsctl.files.text import printable
from irsctl.messages import DeviceHealth

# Far outside anything a receiver can read, and inside SCPI's markers for "no result".
_PLAUSIBLE_DBM = (-400.0, 200.0)


class Rig:
    """For the loop's thread, but for `health`. Every failure is an IrsctlError."""

    def __init__(self, config: BenchConfig, clock: Clock) -> None:
        self._bench = Bench(watching(config, clock))
        self._devices = cast(dict[str, Watched], self._bench.devices)
        self._clock, self._stall_s = clock, config.daemon.stall_s
        self.layout: Layout | None = None
        """Known as soon as every tile has answered, even with the receiver absent."""
        self.written: Probe | None = None
        """What the devices are believed to hold."""
        self._described = False
        self._reads_back = False

    @property
    def connected(self) -> bool:
        return self._described and all(device.is_open for device in self._devices.values())

    def connect(self) -> Problem:
        """Open what is closed. It may come back as something else, so ask what it is."""
        self._described, self.written = False, None
        closed = [name for name, device in self._devices.items() if not device.is_open]
        with ThreadPoolExecutor(len(self._devices), thread_name_prefix="irsctl-open") as pool:
            failures = [failure for failure in pool.map(self._open, closed) if failure is not None]
        if all(self._devices[name].is_open for name in self._bench.surfaces):
            infos = [surface.describe() for surface in self._bench.surfaces.values()]
            self.layout = build_layout(self._bench.config, infos)
        if failures:
            raise failures[0]
        self._bench.describe()
        self.layout = self._bench.layout
        problem = self._bench.problem()
        self._described = True
        return problem

    def close(self) -> None:
        for device in self._devices.values():
            device.close()

    def take(self, probe: Probe) -> Reading:
        """A reading, with proof that the surface held the pattern from start to end."""
        self.put(probe)
        reading = self._bench.measure()
        self._check_reading(reading)
        self.confirm(probe)
        return reading

    def put(self, probe: Probe) -> None:
        """Write a probe, unless the surface has it and can show so."""
        if self.written is None or not self._reads_back or not probe.same_as(self.written):
            self.written = None
            self._bench.apply(probe)
            self.written = probe
        else:
            self._send_beam(probe)

    def confirm(self, probe: Probe) -> None:
        """Read the pattern back. Where that cannot be done, writing it again must succeed."""
        self.written, bench = None, self._bench
        held = bench.read_tiles()
        for name, states, part in zip(bench.surfaces, held, bench.layout.slices, strict=True):
            if states is not None and not np.array_equal(states, probe.states[part]):
                with blaming(bench.configs[name]):
                    raise self._devices[name].blame("it lost its pattern. Was its power cut?")
        self._reads_back = all(states is not None for states in held)
        if self._reads_back:
            self._send_beam(probe)
        else:
            bench.apply(probe)
        self.written = probe

    def restore(self, probe: Probe) -> bool:
        """Write to each device that is there, and say whether the whole surface took it."""
        if self.layout is None or len(probe.states) != self.layout.elements:
            return False
        self.written, taken = None, 0
        for name, part in zip(self._bench.surfaces, self.layout.slices, strict=True):
            if (surface := self._devices[name]).is_open:
                with suppress(IrsctlError):
                    surface.apply(probe.states[part])
                    held = surface.read()
                    taken += held is None or np.array_equal(held, probe.states[part])
        if (transmitter := self._devices.get("transmitter")) and transmitter.is_open:
            with suppress(IrsctlError):
                if transmitter.describe().antennas == len(probe.beam):
                    transmitter.apply(probe.beam)
        return taken == len(self._bench.surfaces)

    def reopen_surfaces(self) -> None:
        for name in self._bench.surfaces:
            if not self._devices[name].is_open:
                self._open(name)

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
            label = printable(self._bench.configs[name].label)
            health.append(
                DeviceHealth(name, label, ok, reason and printable(reason), device.faults)
            )
        return health

    def _send_beam(self, probe: Probe) -> None:
        """A transmitter has no read-back, and one that restarted has forgotten its beam."""
        if self._bench.transmitter is not None:
            with blaming(self._bench.configs["transmitter"]):
                self._bench.transmitter.apply(probe.beam)

    def _open(self, name: str) -> IrsctlError | None:
        try:
            with blaming(self._bench.configs[name]):
                self._devices[name].open()
        except IrsctlError as error:
            return error
        if name != "receiver":
            # A receiver can open well and still read nonsense; only a reading clears it.
            self._devices[name].fault = None
        return None

    def _check_reading(self, reading: Reading) -> None:
        low, high = _PLAUSIBLE_DBM
        try:
            if self._bench.observation == "power":
                sound = reading.power_dbm is not None and low < reading.power_dbm < high
            else:
                gains = np.abs(np.asarray(reading.channel))
                sound = gains.shape == (self._bench.antennas,) and bool(np.all(gains < 1e10))
        except (AttributeError, TypeError):
            sound = False
        if not sound:
            with blaming(self._bench.configs["receiver"]):
                raise self._devices["receiver"].blame(f"{reading!r:.120} is no reading.")
