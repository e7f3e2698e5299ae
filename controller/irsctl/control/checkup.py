"""Talks to each of a bench's devices and says what is wrong, leaving the pattern as it was."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Literal

import numpy as np

from irsctl.config.bench import BenchConfig
from irsctl.config.receivers import ReceiverConfig
from irsctl.control.bench import Bench, blaming, positioner_of
from irsctl.control.receivers import idle_keys
from irsctl.control.staleness import LONGEST_DELAY_S, Response, ResponseTest
from irsctl.core.arrays import States
from irsctl.core.layout import Layout
from irsctl.core.units import to_db
from irsctl.errors import DeviceError
from irsctl.estimate.base import Probe

Level = Literal["ok", "warning", "problem"]

_TRIAL_PATTERNS = 10
"""Among this many, two differ by several dB on any bench where the surface matters."""
_NEAR_CARRIER = 1.1
"""A board's states hold over some percent of its carrier, so a band further off is a mistake."""


@dataclass(frozen=True)
class Finding:
    level: Level
    device: str | None
    message: str


@dataclass
class Report:
    findings: list[Finding]
    responses: dict[str, Response] = field(default_factory=dict)
    """How each receiver's readings follow the pattern."""

    @property
    def response(self) -> Response | None:
        """The first receiver's."""
        return next(iter(self.responses.values()), None)

    @property
    def ok(self) -> bool:
        return all(finding.level != "problem" for finding in self.findings)


class Checkup:
    def __init__(self, config: BenchConfig, on_reading: Callable[[], None] = lambda: None) -> None:
        self._bench = Bench(config, surfaces_only=config.receiver is None)
        self._on_reading = on_reading
        self._report = Report([])

    def run(self) -> Report:
        """Every device is tried, even where another has failed."""
        bench = self._bench
        receivers = {receiver.name: receiver for receiver in bench.config.receivers}
        with closing(bench):
            for name, device in bench.devices.items():
                with self._noting_failure():
                    with blaming(bench.configs[name]):
                        device.open()
                        if name in bench.surfaces:
                            self._try_surface(name)
                        elif name not in receivers:
                            self._note("ok", name, f"{device.describe().antennas} antennas")
                    if name in receivers:
                        self._try_receiver(receivers[name])
                for advice in getattr(device, "advice", list)():
                    self._note("warning", name, advice)
            with self._noting_failure():
                self._try_positioner()
            if self._report.ok:
                with self._noting_failure():
                    self._try_together()
        return self._report

    def _try_surface(self, name: str) -> None:
        surface = self._bench.surfaces[name]
        info, found = surface.describe(), surface.read()
        rng = np.random.default_rng(0)
        trial = rng.integers(len(info.states), size=info.rows * info.columns, dtype=np.uint8)
        try:
            started = time.monotonic()
            surface.apply(trial)
            took_s = time.monotonic() - started
            held = surface.read()
        finally:
            surface.apply(np.zeros_like(trial) if found is None else found)
        if held is not None and (wrong := int((held != trial).sum())):
            raise DeviceError(f"{wrong} elements do not hold the state that was written to them.")
        size = f"{info.rows}×{info.columns} elements, {len(info.states)} states"
        self._note("ok", name, f"{size}, {_duration(took_s)} a pattern")
        if found is None:
            self._note("warning", name, "no read-back, so this check leaves it in state 0.")

    def _try_receiver(self, receiver: ReceiverConfig) -> None:
        started = time.monotonic()
        reading = self._bench.measure_one(receiver)
        took_s = time.monotonic() - started
        info = self._bench.receiver_infos[receiver.name]
        beam = np.full(info.antennas, info.antennas**-0.5, dtype=np.complex128)
        power_dbm = to_db(Probe(np.zeros(0, np.uint8), beam).power_mw(reading))
        kind = f"{info.observation.replace('_', '-')} readings"
        if band := info.frequencies_hz:
            kind += f" at {len(band)} points from {band[0] / 1e9:g} to {band[-1] / 1e9:g} GHz"
        self._note("ok", receiver.name, f"{kind}, {power_dbm:.1f} dBm, {_duration(took_s)} each")
        carrier_hz = self._bench.context.carrier_hz
        if band and not band[0] / _NEAR_CARRIER <= carrier_hz <= band[-1] * _NEAR_CARRIER:
            self._note("warning", receiver.name, "its band is far from carrier_hz.")

    def _try_positioner(self) -> None:
        """It is opened, and never moved."""
        if (positioner := positioner_of(self._bench)) is None:
            return
        with positioner:
            axes = [
                "{} from {:g} to {:g}".format(axis, *positioner.limits[axis])
                if axis in positioner.limits
                else f"{axis} without limits"
                for axis in positioner.axes
            ]
        message = f"{positioner.label}: {', '.join(axes)}"
        self._report.findings.append(Finding("ok", "positioner", message))

    def _try_together(self) -> None:
        bench = self._bench
        bench.describe()
        for one, other in _overlapping(bench.layout):
            message = f"surfaces {one} and {other} overlap. origin_m is a tile's centre, in metres."
            self._report.findings.append(Finding("warning", None, message))
        if bench.receiver is None:
            self._report.findings.append(
                Finding("warning", None, "there is no [receiver] to measure with.")
            )
            return
        problem = bench.problem()
        found = problem.first_probe
        for warning in idle_keys(bench.config, problem):
            self._report.findings.append(Finding("warning", None, warning))

        def measure_dbm(receiver: ReceiverConfig) -> float:
            self._on_reading()
            return to_db(found.power_mw(bench.measure_one(receiver)))

        try:
            for receiver in bench.config.receivers:
                test = ResponseTest(bench.apply_pattern, partial(measure_dbm, receiver))
                response = test.run(trial_patterns(bench.layout, found.states))
                self._report.responses[receiver.short_name] = response
                self._report.findings.append(_judged(response, receiver))
        finally:
            bench.apply_pattern(found.states)

    def _note(self, level: Level, name: str, message: str) -> None:
        self._report.findings.append(
            Finding(level, name, f"{self._bench.configs[name].label}: {message}")
        )

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            self._report.findings.append(Finding("problem", error.device, str(error)))


def trial_patterns(layout: Layout, found: States) -> list[States]:
    """The pattern found comes late: were it the loudest, a max-hold would look frozen."""
    rng = np.random.default_rng(0)
    patterns = [rng.integers(layout.state_counts).astype(np.uint8) for _ in range(_TRIAL_PATTERNS)]
    patterns[2] = (layout.state_counts // 2).astype(np.uint8)
    patterns[3] = found
    return patterns


def _overlapping(layout: Layout) -> Iterator[tuple[int, int]]:
    corners = [(t.positions_m.min(axis=0), t.positions_m.max(axis=0)) for t in layout.tiles]
    for (one, a), (other, b) in combinations(enumerate(corners, start=1), 2):
        if (a[0] <= b[1]).all() and (b[0] <= a[1]).all():
            yield one, other


def _judged(response: Response, receiver: ReceiverConfig) -> Finding:
    name, settling = receiver.name, receiver.keys
    whose, table = ("", "[receiver]") if name == "receiver" else (f"{name}: ", "its table")
    delay = _duration(response.delay_s)
    if response.verdict == "fresh":
        evidence = f"{response.contrast_db:.2g} dB apart; scatter {response.scatter_db:.2g} dB"
        message = f"the first reading reflects a new pattern, within {delay} (patterns {evidence})"
        return Finding("ok", name, whose + message)
    if response.verdict == "unknown":
        message = (
            f"patterns changed the readings too little against their scatter of "
            f"{response.scatter_db:.2g} dB to time them. Do both antennas face the surface?"
        )
        return Finding("warning", name, whose + message)
    settle_s = math.ceil(150 * response.delay_s) / 100
    discard = settling.discard + response.stale_readings
    causes = {
        "slow": f"a new pattern shows only after {delay}. "
        f"Trigger a sweep for each reading, or set settle_s = {settle_s:g} in {table}.",
        "queued": f"a new pattern shows only after {response.stale_readings} more reading(s), "
        "and waiting does not help. Trigger a sweep for each reading, "
        f"or set discard = {discard} in {table}.",
        "max-hold": "they rose but never fell. Turn max-hold off: set the trace to clear/write.",
        "frozen": "every one was the same. Is the instrument sweeping, and is max-hold off?",
        "unrelated": f"they do not follow the pattern within {LONGEST_DELAY_S:g} s. Shorten the "
        f"sweep, turn averaging off, or set settle_s in {table} to twice the sweep time.",
    }
    hint = " Only falls are late: is max-hold on?" if response.only_falls else ""
    return Finding("problem", name, f"{whose}readings are stale: {causes[response.verdict]}{hint}")


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{1000 * seconds:.{int(seconds < 0.01)}f} ms"
