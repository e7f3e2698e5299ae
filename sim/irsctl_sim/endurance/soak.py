"""The daemon's real loop, controller and store, through many readings and faults."""

import logging
import math
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.config.bench import load_bench
from irsctl.daemon.loop import Loop
from irsctl.messages import DaemonError, Event
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.endurance.footprint import footprint
from irsctl_sim.endurance.unreliable import (
    FAULTS,
    FaultInjector,
    UnreliableReceiver,
    UnreliableSurface,
    VirtualClock,
)
from irsctl_sim.worlds.geometric import random_position
from irsctl_sim.worlds.kinds import CARRIER_HZ, random_bench

# Memory is sampled this often. Caches fill during the first few samples.
_SAMPLES = 20
_WARM_UP_SAMPLES = 4
# About every hour and a half, and every quarter of an hour: a busy day in a lab.
_READINGS_PER_MOVE = 50_000
_READINGS_PER_HOLD = 10_000
_BENCH = """carrier_hz = {carrier_hz}
surface = [{{ driver = "sim" }}]
receiver = {{ driver = "sim" }}
control = {{ seed = {seed} }}
daemon = {{ history_mb = {history_mb} }}
"""


class Soak:
    """On an office bench, where people also move the receiver and hold patterns by hand."""

    def __init__(self, folder: Path, history_mb: float, seed: int) -> None:
        self._rng, self._clock = np.random.default_rng([seed, 3]), VirtualClock()
        self._world = random_bench("office", seed)
        self._rig = Rig(self._world)
        self._injector = FaultInjector(self._rig, self._clock, self._rng)
        self._receiver, surface = (
            UnreliableReceiver(self._injector),
            UnreliableSurface(self._injector),
        )
        path = folder / "bench.toml"
        path.write_text(_BENCH.format(carrier_hz=CARRIER_HZ, seed=seed, history_mb=history_mb))
        config = load_bench(path)
        config.resolve(config.daemon.state_dir).mkdir()
        assert config.receiver is not None
        config = replace(
            config,
            surfaces=(replace(config.surfaces[0], factory=lambda *_: surface),),
            receiver=replace(config.receiver, factory=lambda *_: self._receiver),
        )
        self._loop = Loop(config, self._clock)
        self._loop.feed.listeners.append(self._audit)
        self._wrong: Counter[str] = Counter()
        logging.getLogger("irsctl").setLevel(logging.ERROR)

    def run(self, readings: int, faults: int, on_percent: Callable[[str], None]) -> dict[str, Any]:
        loop, injector, began = self._loop, self._injector, time.process_time()
        due = sorted(self._rng.integers(0, readings, faults), reverse=True)
        kinds = [FAULTS[n % len(FAULTS)] for n in self._rng.permutation(faults)]
        samples: list[dict[str, float]] = []
        moves = holds = percent = 0
        try:
            while (done := loop.feed.probes) < readings or due or not self._is_calm():
                while due and due[-1] <= done:
                    due.pop()
                    injector.waiting.append(kinds.pop())
                if done > (moves + 0.5) * _READINGS_PER_MOVE:
                    moves += 1
                    self._world.place_receiver(random_position(self._rng, (1.5, 8.0), 60))
                if done > (holds + 0.25) * _READINGS_PER_HOLD:
                    holds += 1
                    with suppress(DaemonError):
                        loop.set([holds % 2] * self._rig.layout.elements, None, "soak", 60, False)
                pause_s = loop.step()
                self._clock.now_s += pause_s
                if len(samples) < _SAMPLES and done >= (len(samples) + 1) * readings / _SAMPLES:
                    samples.append(self._sample())
                if percent < min(100 * done // readings, 100) and not injector.disk_is_full:
                    percent += 1
                    on_percent(f"{done:,} readings, {injector.injected.total():,} faults")
        finally:
            injector.free_the_disk()
        return self._verdict([*samples, self._sample()], moves, time.process_time() - began)

    def _is_calm(self) -> bool:
        loop = self._loop
        busy = (
            loop.view.fault
            or loop.view.state != "tracking"
            or loop.journal.fault
            or loop.orders.claim
        )
        return self._injector.is_quiet and not busy

    def _audit(self, event: Event) -> None:
        """Checks each reading that the daemon accepts against what the board really held."""
        if event.kind == "reading":
            truth, believed = self._receiver.last, self._loop.rig.bench.written
            sound = truth is not None and believed is not None and truth[0].same_as(believed)
            if not (sound and truth and math.isclose(truth[1] or 0, event.power_dbm or 0)):
                self._wrong["readings"] += 1
        elif event.kind == "degraded" and event.message.startswith("controller:"):
            self._wrong["errors"] += 1

    def _sample(self) -> dict[str, float]:
        store = self._loop.journal.path
        return {
            "readings": self._loop.feed.probes,
            **footprint(),
            "store_mb": sum(f.stat().st_size for f in store.parent.glob(f"{store.name}*")) / 1e6,
            "loss_db": self._rig.truth()["loss_db"],
        }

    def _verdict(self, samples: list[dict[str, float]], moves: int, cpu_s: float) -> dict[str, Any]:
        loop, standing = self._loop, self._loop.view.standing
        loop.journal.close()
        with closing(sqlite3.connect(loop.journal.path)) as store:
            integrity = store.execute("PRAGMA integrity_check").fetchone()[0]
            kept, first, last = store.execute(
                "SELECT count(*), min(probes), max(probes) FROM readings "
                "JOIN patterns ON patterns.seq = pattern"
            ).fetchone()
        warm, memory = samples[_WARM_UP_SAMPLES - 1 :], {}
        for key in footprint():
            memory[f"{key}_after_warm_up"] = warm[0][key]
            memory[f"{key}_most_since"] = max(sample[key] for sample in warm)
        return {
            "readings": loop.feed.probes,
            "faults": self._injector.injected.total(),
            "moves": moves,
            "virtual_hours": self._clock.now_s / 3600,
            "false_readings": self._wrong["readings"],
            "unhandled_errors": self._wrong["errors"],
            "right_pattern": standing is not None and standing.same_as(self._rig.probe),
            "loss_db": self._rig.truth()["loss_db"],
            **memory,
            "largest_store_mb": max(sample["store_mb"] for sample in samples),
            "readings_kept": kept,
            "store_is_whole": integrity == "ok"
            and (last, kept) == (loop.feed.probes, last - first + 1),
            "cpu_ms_per_reading": 1000 * cpu_s / loop.feed.probes,
            "faults_by_kind": dict(self._injector.injected),
            "events": loop.feed.counts(),
            "samples": samples,
        }
