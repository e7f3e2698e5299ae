"""All of a bench's devices, as one thing that takes a probe and gives a reading.

`Bench.take` is the one checked step: write, read, validate, read back.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from irsctl.config.bench import BenchConfig
from irsctl.config.receivers import ReceiverConfig
from irsctl.control.guarded import GuardedDevice, blaming
from irsctl.control.receivers import with_receivers
from irsctl.control.tiles import build_layout
from irsctl.core.arrays import Complexes, States
from irsctl.core.layout import Layout
from irsctl.core.units import to_db
from irsctl.devices import Observation, Reading, ReceiverInfo
from irsctl.errors import DeviceError, InputError
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.probes import as_probe
from irsctl.plausibility import Implausible, reading_check
from irsctl.positioning import LimitedPositioner, Positioner

__all__ = ["Bench", "ReceiverError", "blaming", "positioner_of"]

Result = TypeVar("Result")
Readings = tuple[Reading | None, ...]
"""One for each receiver; None for one that failed."""


class ReceiverError(DeviceError):
    """One or more receivers failed. The others' readings are sound, and are kept here."""

    def __init__(self, failures: dict[str, DeviceError], readings: Readings) -> None:
        super().__init__(" ".join(map(str, failures.values())))
        self.device = next(iter(failures))
        self.failures, self.readings = failures, readings


class Bench:
    """Use as a context manager. `layout`, `observation` and `antennas` are set by `open()`.

    A device that fails is closed, and opened again when it is next needed. An `unattended` bench,
    which a daemon reads for months, differs in four ways:

    - its owner opens failed devices, and receivers that are closed are left out;
    - while some receivers work, a failed one's last reading stands in for it in the score;
    - a pattern that the tiles were just seen to hold is not written again;
    - what has no read-back is written again after the reading, to show that it is still there.
    """

    layout: Layout
    observation: Observation = "power"
    antennas = 1

    def __init__(
        self,
        config: BenchConfig,
        *,
        surfaces_only: bool = False,
        unattended: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.config, self.context = config, config.context
        if config.receiver is None and not surfaces_only:
            raise InputError(f"{config.path}: there is no [receiver] table.")
        self.configs = {c.name: c for c in (config.surfaces if surfaces_only else config.devices)}
        for device in self.configs.values():
            device.require_address(config.path)
        self.devices = {
            name: GuardedDevice(device.build(self.context), clock, reopens=not unattended)
            for name, device in self.configs.items()
        }
        self.surfaces, self.receivers = (
            {name: self.devices[name] for name, c in self.configs.items() if c.role == role}
            for role in ("surface", "receiver")
        )
        self.receiver = next(iter(self.receivers.values()), None)
        self.transmitter = self.devices.get("transmitter")
        self.receiver_infos: dict[str, ReceiverInfo] = {}
        self.receiver_failures: dict[str, DeviceError] = {}
        """Those of the latest reading."""
        self.readings = 0
        """How often the receivers were asked, whatever came of it."""
        self.written: Probe | None = None
        """What the devices are believed to hold. Set it to None after writing to one directly."""
        self._checks = {name: reading_check(device) for name, device in self.receivers.items()}
        self._unattended, self._reads_back = unattended, False
        self._beam: Complexes | None = None
        self._last: Readings = (None,) * len(self.receivers)
        self._faults_when_described: dict[str, int] = {}
        self._applied_at: dict[str, float] = {}
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        if not self.is_open:
            try:
                self.open()
            except BaseException:
                self.close()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_open(self) -> bool:
        return hasattr(self, "layout") and any(device.is_open for device in self.devices.values())

    def open(self) -> None:
        self._together([(name, device.open) for name, device in self.devices.items()])
        self.describe()

    def describe(self) -> None:
        """Ask the open devices what they are. A receiver that is left out stays what it was."""
        self.written = None
        infos = [self._call(name, surface.describe) for name, surface in self.surfaces.items()]
        self.layout = build_layout(self.config, infos)
        for name, receiver in self.receivers.items():
            if not (self._is_left_out(name) and name in self.receiver_infos):
                info = self._call(name, receiver.describe)
                if info != self.receiver_infos.get(name, info):
                    self._last = (None,) * len(self.receivers)
                self.receiver_infos[name] = info
                self._faults_when_described[name] = receiver.faults
        self.antennas = self._count_antennas()
        self._blank = Problem(self.layout, antennas=self.antennas, goal=self.config.control.goal)
        if self.receivers:
            self._blank = with_receivers(
                self._blank,
                [receiver.short_name for receiver in self.config.receivers],
                [receiver.keys for receiver in self.config.receivers],
                [self.receiver_infos[name] for name in self.receivers],
                self.config.control,
            )
        self.observation = self._blank.observation

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None
        for device in self.devices.values():
            device.close()

    def problem(self, budget: int | None = None) -> Problem:
        """What an estimator may know of this bench, starting from the pattern it holds.

        A tile without read-back holds what was last written to it, or else state 0.
        """
        known = self.written or self._blank.first_probe
        states = known.states.copy()
        for held, part in zip(self.read_tiles(), self.layout.slices, strict=True):
            if held is not None:
                states[part] = np.minimum(held, self.layout.state_counts[part] - 1)
        return replace(self._blank, start=Probe(states, known.beam), budget=budget)

    def take(self, probe: Probe | ArrayLike, kept: Readings | None = None) -> Reading:
        """A plausible reading, with proof that the surface held the pattern from start to end.

        A plain array or grid leaves the beam as it is. Receivers that have a reading in `kept`,
        from a `ReceiverError` under the same probe, are not read again.
        """
        probe = self.put(probe)
        readings = self._read_receivers(probe, kept)
        if any(readings):
            self.confirm(probe)
        return self._combined(probe, readings)

    def put(self, probe: Probe | ArrayLike) -> Probe:
        """The step's write. Returns the probe as it was checked."""
        checked = as_probe(probe, self.layout, self._present_beam())
        gives_channels = any(info.observation != "power" for info in self.receiver_infos.values())
        if not (isinstance(probe, Probe) or gives_channels or self._beam is not None):
            self.apply_pattern(checked.states)
        elif self._unattended and self._reads_back and self._holds(checked):
            self._send_beam(checked)
        else:
            self.apply_pattern(checked.states, checked.beam)
        return checked

    def apply(self, probe: Probe | ArrayLike) -> None:
        """Write every tile and the beam, all at the same time."""
        checked = as_probe(probe, self.layout, self._present_beam())
        self.apply_pattern(checked.states, checked.beam if isinstance(probe, Probe) else None)

    def apply_pattern(self, states: States, beam: Complexes | None = None) -> None:
        """Without a `beam`, the transmitter is left as it is."""
        calls: list[tuple[str, Callable[[], None]]] = [
            (name, partial(surface.apply, states[part]))
            for (name, surface), part in zip(self.surfaces.items(), self.layout.slices, strict=True)
        ]
        if self.transmitter is not None and beam is not None:
            calls.append(("transmitter", partial(self.transmitter.apply, beam)))
        self.written = None
        self._together(calls)
        self._beam = self._beam if beam is None else beam
        self.written = Probe(states, self._present_beam())
        self._applied_at = dict.fromkeys(self.receivers, time.monotonic())

    def measure(self) -> Reading:
        """Read every receiver at the same time, under whatever the devices hold.

        After a new pattern, each first waits its `settle_s` and drops its `discard` readings.
        """
        probe = Probe(self._blank.first_probe.states, self._present_beam())
        return self._combined(probe, self._read_receivers(probe))

    def measure_one(self, receiver: ReceiverConfig) -> Reading:
        """One receiver's validated reading."""
        name, device = receiver.name, self.receivers[receiver.name]
        with blaming(receiver):
            if device.faults != self._faults_when_described.get(name):
                self._check_description(name)
            if (applied_at := self._applied_at.get(name)) is not None:
                if (left_s := applied_at + receiver.keys.settle_s - time.monotonic()) > 0:
                    time.sleep(left_s)
                for _ in range(receiver.keys.discard):
                    device.measure()
                del self._applied_at[name]
            try:
                reading = self._checks[name](device.measure(), self.receiver_infos[name])
            except Implausible as error:
                raise device.blame(str(error)) from None
        self._check_for_restart(name)
        return reading

    def confirm(self, probe: Probe) -> None:
        """The step's read-back: raises unless every tile that can tell still holds `probe`."""
        written, self.written = self.written, None
        tiles = self.read_tiles()
        for name, held, part in zip(self.surfaces, tiles, self.layout.slices, strict=True):
            if held is not None and not np.array_equal(held, probe.states[part]):
                with blaming(self.configs[name]):
                    raise self.devices[name].blame(
                        "it lost its pattern during a reading. Did its power fail, "
                        "or is another program writing to it?"
                    )
        self._reads_back = all(held is not None for held in tiles)
        if self._unattended and self._reads_back:
            self._send_beam(probe)
        elif self._unattended:
            self.apply_pattern(probe.states, probe.beam)
        self.written = probe if self._unattended else written

    def read_tiles(self) -> list[States | None]:
        """What each tile holds; None for a tile without read-back."""

        def read(surface: GuardedDevice, elements: int) -> States | None:
            if (held := surface.read()) is None:
                return None
            states = (
                np.asarray(held).ravel() if isinstance(held, np.ndarray | list) else np.empty(0)
            )
            if states.dtype.kind not in "biu" or len(states) != elements or states.min() < 0:
                raise surface.blame(f"its read-back was {held!r:.60}, not {elements} states.")
            return cast(States, states)

        tiles = zip(self.surfaces.items(), self.layout.tiles, strict=True)
        return self._together(
            [(name, partial(read, s, tile.elements)) for (name, s), tile in tiles]
        )

    def read(self) -> States | None:
        """The whole pattern, if every tile has read-back."""
        held = [states for states in self.read_tiles() if states is not None]
        return np.concatenate(held) if len(held) == len(self.surfaces) else None

    def _read_receivers(self, probe: Probe, kept: Readings | None = None) -> Readings:
        if not self.receivers:
            raise InputError(f"{self.config.path}: the bench was opened without its receiver.")
        self.readings += 1
        failures: dict[str, DeviceError] = {}

        def read(receiver: ReceiverConfig) -> Reading | None:
            try:
                if self._is_left_out(receiver.name):
                    with blaming(receiver):
                        raise DeviceError(self.devices[receiver.name].fault or "it is not open.")
                reading = self.measure_one(receiver)
            except DeviceError as error:
                failures[receiver.name] = error
                return None
            if reading.power_dbm is None:
                return replace(reading, power_dbm=to_db(probe.power_mw(reading)))
            return reading

        readings = dict(zip(self.receivers, kept or (None,) * len(self.receivers), strict=True))
        wanted = [r for r in self.config.receivers if readings[r.name] is None]
        fresh = self._together([(r.name, partial(read, r)) for r in wanted])
        readings.update(zip((r.name for r in wanted), fresh, strict=True))
        self.receiver_failures = {name: failures[name] for name in readings if name in failures}
        if any(readings.values()):
            for name in self.devices.keys() - self.receivers.keys():
                self._check_for_restart(name)
        return tuple(readings.values())

    def _combined(self, probe: Probe, readings: Readings) -> Reading:
        self._last = tuple(new or old for new, old in zip(readings, self._last, strict=True))
        bridged = self._unattended and any(readings) and all(self._last)
        if self.receiver_failures and not bridged:
            raise ReceiverError(self.receiver_failures, readings)
        return self._blank.combine(probe, readings, self._last)

    def _check_description(self, name: str) -> None:
        """A receiver that was opened afresh may have been set to another band in between."""
        device = self.receivers[name]
        info = device.describe()
        if info != (known := self.receiver_infos.setdefault(name, info)):
            then, now = (len(each.frequencies_hz) for each in (known, info))
            change = "its frequencies or its kind of reading changed"
            if then != now:
                change = f"the trace changed its length, from {then or 1} points to {now or 1}"
            raise device.blame(f"{change}. Were the instrument's settings changed?")
        self._faults_when_described[name] = device.faults

    def _check_for_restart(self, name: str) -> None:
        with blaming(self.configs[name]):
            if getattr(self.devices[name], "may_have_reset", bool)():
                raise self.devices[name].blame(
                    "it restarted during a reading, and may have lost its setting."
                )

    def _count_antennas(self) -> int:
        counts = {}
        if self.transmitter is not None:
            counts["the transmitter has"] = self._call("transmitter", self.transmitter.describe)
        for name, info in self.receiver_infos.items():
            if info.observation != "power":
                counts[f"{'the ' * (name == 'receiver')}{name} reads"] = info
        (first, antennas), *others = [(who, i.antennas) for who, i in counts.items()] or [("", 1)]
        for who, count in others:
            if count != antennas:
                raise DeviceError(f"{who} {count} transmit antennas, but {first} {antennas}.")
        return int(antennas)

    def _is_left_out(self, name: str) -> bool:
        return self._unattended and not self.devices[name].is_open

    def _holds(self, probe: Probe) -> bool:
        return self.written is not None and probe.same_as(self.written)

    def _present_beam(self) -> Complexes:
        if self._beam is not None and len(self._beam) == self.antennas:
            return self._beam
        return self._blank.first_probe.beam

    def _send_beam(self, probe: Probe) -> None:
        """A transmitter has no read-back, and one that restarted has forgotten its beam."""
        if self.transmitter is not None:
            self._call("transmitter", partial(self.transmitter.apply, probe.beam))

    def _call(self, name: str, action: Callable[[], Result]) -> Result:
        with blaming(self.configs[name]):
            return action()

    def _together(self, calls: Sequence[tuple[str, Callable[[], Result]]]) -> list[Result]:
        """Run the calls concurrently. A failure is raised only after all have ended."""
        if len(calls) == 1:
            return [self._call(*calls[0])]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(len(self.devices), thread_name_prefix="irsctl-device")
        futures = [self._pool.submit(partial(self._call, name, call)) for name, call in calls]
        wait(futures)
        return [future.result() for future in futures]


def positioner_of(bench: Bench) -> LimitedPositioner | None:
    """The bench's positioner, not yet open. Only a job that has positions needs it."""
    config = bench.config
    if (device := config.positioner) is None:
        return None
    device.require_address(config.path)
    guarded = GuardedDevice(device.build(bench.context))
    return LimitedPositioner(cast(Positioner, guarded), config.positioning, device.label)
