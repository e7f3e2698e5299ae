"""All of a bench's devices, as one thing that takes a probe and gives a reading."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from irsctl.config.bench import BenchConfig
from irsctl.config.drivers import DeviceConfig
from irsctl.control.tiles import build_layout
from irsctl.core.arrays import Complexes, States
from irsctl.core.layout import Layout
from irsctl.devices import Device, Observation, Reading, Receiver, Surface, Transmitter
from irsctl.errors import DeviceError, InputError
from irsctl.estimate.base import Probe, Problem

Result = TypeVar("Result")


@contextmanager
def blaming(device: DeviceConfig) -> Iterator[None]:
    """Puts the device's name and address in front of its driver's error."""
    try:
        yield
    except DeviceError as error:
        named = DeviceError(f"{device.label}: {error}")
        named.device = device.name
        raise named from error


class Bench:
    """Use as a context manager. `layout`, `observation` and `antennas` are set by `open()`."""

    layout: Layout
    observation: Observation = "power"
    antennas = 1

    def __init__(self, config: BenchConfig, *, surfaces_only: bool = False) -> None:
        context = config.context
        if config.receiver is None and not surfaces_only:
            raise InputError(f"{config.path}: there is no [receiver] table.")
        self.config = config
        others = () if surfaces_only else (config.receiver, config.transmitter)
        self.configs = {c.name: c for c in (*config.surfaces, *others) if c is not None}
        for device in self.configs.values():
            device.require_address(config.path)
        built: dict[str, Any] = {name: c.build(context) for name, c in self.configs.items()}
        self.devices: dict[str, Device] = built
        self.surfaces: dict[str, Surface] = {c.name: built[c.name] for c in config.surfaces}
        self.receiver: Receiver | None = built.get("receiver")
        self.transmitter: Transmitter | None = built.get("transmitter")
        self._pool: ThreadPoolExecutor | None = None
        self._applied_at: float | None = None

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self) -> None:
        self._together([(name, device.open) for name, device in self.devices.items()])
        self.describe()

    def describe(self) -> None:
        """Ask the open devices what they are."""
        infos = [self._call(name, surface.describe) for name, surface in self.surfaces.items()]
        self.layout = build_layout(self.config, infos)
        self.antennas = 1
        if self.transmitter is not None:
            self.antennas = self._call("transmitter", self.transmitter.describe).antennas
        if self.receiver is None:
            return
        info = self._call("receiver", self.receiver.describe)
        self.observation = info.observation
        if info.observation != "power":
            if self.transmitter is not None and info.antennas != self.antennas:
                raise DeviceError(
                    f"the receiver reads {info.antennas} transmit antennas, "
                    f"but the transmitter has {self.antennas}."
                )
            self.antennas = info.antennas

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None
        for device in self.devices.values():
            device.close()

    def apply(self, probe: Probe) -> None:
        """Write every tile and the beam, all at the same time."""
        self.apply_pattern(probe.states, probe.beam)

    def apply_pattern(self, states: States, beam: Complexes | None = None) -> None:
        """Without a `beam`, the transmitter is left as it is."""
        calls: list[tuple[str, Callable[[], None]]] = [
            (name, partial(surface.apply, states[part]))
            for (name, surface), part in zip(self.surfaces.items(), self.layout.slices, strict=True)
        ]
        if self.transmitter is not None and beam is not None:
            calls.append(("transmitter", partial(self.transmitter.apply, beam)))
        self._together(calls)
        self._applied_at = time.monotonic()

    def read_tiles(self) -> list[States | None]:
        """What each tile holds; None for a tile without read-back."""
        return self._together([(name, surface.read) for name, surface in self.surfaces.items()])

    def read(self) -> States | None:
        """The whole pattern, if every tile has read-back."""
        held = [states for states in self.read_tiles() if states is not None]
        return np.concatenate(held) if len(held) == len(self.surfaces) else None

    def measure(self) -> Reading:
        """After a new pattern, this first waits `settle_s` and drops `discard` readings."""
        if self.receiver is None:
            raise InputError(f"{self.config.path}: the bench was opened without its receiver.")
        if self._applied_at is not None:
            settling = self.config.settling
            if (left_s := self._applied_at + settling.settle_s - time.monotonic()) > 0:
                time.sleep(left_s)
            for _ in range(settling.discard):
                self._call("receiver", self.receiver.measure)
            self._applied_at = None
        reading = self._call("receiver", self.receiver.measure)
        for name, device in self.devices.items():
            if getattr(device, "may_have_reset", bool)():
                with blaming(self.configs[name]):
                    raise DeviceError(
                        "it restarted during a reading, and may have lost its setting."
                    )
        return reading

    def take(self, probe: Probe) -> Reading:
        self.apply(probe)
        reading = self.measure()
        self.confirm(probe)
        return reading

    def confirm(self, probe: Probe) -> None:
        """Raises unless every tile with read-back still holds `probe`, as a reading needs."""
        for name, held, part in zip(
            self.surfaces, self.read_tiles(), self.layout.slices, strict=True
        ):
            if held is not None and not np.array_equal(held, probe.states[part]):
                with blaming(self.configs[name]):
                    raise DeviceError(
                        "the board lost its pattern during a reading. Did its power fail, "
                        "or is another program writing to it?"
                    )

    def problem(self, budget: int | None = None) -> Problem:
        """What an estimator may know of this bench, starting from the pattern it holds."""
        goal = self.config.control.goal
        blank = Problem(self.layout, self.observation, self.antennas).first_probe
        states = blank.states.copy()
        for held, part in zip(self.read_tiles(), self.layout.slices, strict=True):
            if held is not None:
                states[part] = np.minimum(held, self.layout.state_counts[part] - 1)
        start = Probe(states, blank.beam)
        return Problem(self.layout, self.observation, self.antennas, goal, start, budget)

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
