"""The loop on a virtual clock, where devices take as long as real ones."""

from dataclasses import replace

import numpy as np
import pytest

from commands import ROOT
from irsctl.config.bench import load_bench
from irsctl.daemon.loop import Loop
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.endurance.unreliable import (
    FaultInjector,
    UnreliableReceiver,
    UnreliableSurface,
    VirtualClock,
)
from irsctl_sim.worlds.kinds import random_bench


def tracking_loop(folder, watch_interval_s, max_probe_share):
    world, clock = random_bench("chamber", 1), VirtualClock()
    injector = FaultInjector(Rig(world), clock, np.random.default_rng(0))
    config = load_bench(ROOT / "configs" / "sim-office.toml")
    control = {"probes": 32, "seed": 0, "max_probe_share": max_probe_share}
    config = replace(
        config,
        surfaces=(replace(config.surfaces[0], factory=lambda *_: UnreliableSurface(injector)),),
        receiver=replace(config.receiver, factory=lambda *_: UnreliableReceiver(injector)),
        control=config.control.model_copy(update=control),
        daemon=config.daemon.model_copy(
            update={"state_dir": folder, "watch_interval_s": watch_interval_s}
        ),
    )
    loop = Loop(config, clock)
    while (pause_s := loop.step()) == 0 and loop.view.state == "acquiring":
        pass
    clock.now_s += pause_s
    assert loop.view.fault is None and loop.view.state == "tracking"
    return loop, clock, world


def test_a_search_runs_back_to_back_and_watching_is_paced(tmp_path):
    loop, clock, _ = tracking_loop(tmp_path, 1.0, 0.5)
    began = clock.now_s
    assert began < 32 * 0.05 + 1
    for _ in range(20):
        pause_s = loop.step()
        clock.now_s += pause_s
    assert clock.now_s - began == pytest.approx(20)


def test_the_cap_on_probes_holds_for_time_even_with_no_interval(tmp_path):
    loop, clock, world = tracking_loop(tmp_path, 0.0, 0.1)
    purposes, probing_s, start = [], 0.0, clock.now_s
    loop.feed.listeners.append(lambda event: event.purpose and purposes.append(event.purpose))
    for turn in range(3000):
        if turn % 10 == 0:
            right, up, ahead = world.receiver_m
            moved = complex(ahead, right) * np.exp(1e-3j)
            world.place_receiver(np.array([moved.imag, up, moved.real]))
        began, pause_s = clock.now_s, loop.step()
        probing_s += (clock.now_s - began) * (purposes[-1] != "watch")
        clock.now_s += pause_s
    assert 0.02 < probing_s / (clock.now_s - start) <= 0.11
