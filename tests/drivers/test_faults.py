"""Under a fault a driver is right or raises DeviceError, and it recovers when the fault ends."""

import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench
from irsctl.core.units import to_db
from irsctl.errors import DeviceError
from irsctl.estimate.base import Probe
from irsctl_sim.emulators.bench import EmulatedBench
from wire_kit import random_pattern

TIMEOUT_S = 0.08
WIRE_FAULTS = ["damaged", "late", "partial", "timeout", "garbled"]
DEVICES = [
    ("surface", "opensourceris"),
    ("surface", "zmq"),
    ("receiver", "scpi"),
    ("receiver", "rs-zero-span"),
    ("receiver", "zmq"),
]


def eventually(bench, action):
    """Recover as the controller does. The short timeouts can also trip on a busy machine."""
    for _ in range(30):
        with suppress(DeviceError):
            return action()
        with suppress(DeviceError):
            bench.close()
            bench.open()
    return action()


@contextmanager
def connected(tmp_path, scenario="chamber", **choice):
    quick = {"timeout_s": TIMEOUT_S}
    with EmulatedBench(scenario, **choice) as sim:
        path = sim.write_config(
            tmp_path / "b.toml", surface=quick, receiver=quick, transmitter=quick
        )
        bench = Bench(load_bench(path))
        try:
            eventually(bench, bench.open)
            yield sim, bench
        finally:
            bench.close()


def take_true_reading(sim, bench, probe):
    power_dbm = to_db(probe.power_mw(bench.take(probe)))
    np.testing.assert_array_equal(sim.rig.probe.states, probe.states)
    best = sim.rig.world.best()
    below_db = sim.rig.world.mean_power_dbm(best) - power_dbm
    assert abs(below_db) < 1 if probe.same_as(best) else 6 < below_db < 80


def inject(sim, kind, role, count):
    sim.fault(kind, role, count=count, **({"seconds": 1.5 * TIMEOUT_S} if kind == "late" else {}))


@pytest.mark.parametrize(("role", "choice"), DEVICES)
def test_one_spoilt_exchange_never_makes_a_false_reading(tmp_path, role, choice):
    with connected(tmp_path, **{role: choice}) as (sim, bench):
        for kind in [*WIRE_FAULTS, "invalid"]:
            inject(sim, kind, role, 1)
            with suppress(DeviceError):
                take_true_reading(sim, bench, sim.rig.world.best())
            # A late reply is now on its way, and must not pass for this pattern's.
            with suppress(DeviceError):
                take_true_reading(sim, bench, Probe(random_pattern(1)))
            sim.fault("clear")
            eventually(bench, lambda: take_true_reading(sim, bench, Probe(random_pattern(2))))


@pytest.mark.parametrize(("role", "choice"), DEVICES)
def test_a_lasting_fault_is_an_error_that_names_the_device(tmp_path, role, choice):
    with connected(tmp_path, **{role: choice}) as (sim, bench):
        best = sim.rig.world.best()
        kinds = ["damaged", "partial", "timeout", "garbled"] + ["invalid"] * (role == "receiver")
        for kind in [*kinds, "unplug"]:
            sim.fault(kind, role, **({} if kind == "unplug" else {"count": 0}))
            with pytest.raises(DeviceError):
                bench.take(best)
            with pytest.raises(DeviceError) as caught:
                bench.apply(best) if role == "surface" else bench.measure()
            assert caught.value.device.startswith(role), kind
            sim.fault("clear")
            eventually(bench, lambda: take_true_reading(sim, bench, best))


@pytest.mark.parametrize("surface", ["opensourceris", "opensourceris-tcp", "zmq"])
@pytest.mark.parametrize("kind", ["power-cycle", "restart"])
def test_a_pattern_lost_during_a_reading_is_noticed(surface, kind):
    with EmulatedBench(surface=surface) as sim, Bench(load_bench(sim.path)) as bench:
        best = sim.rig.world.best()
        bench.apply(best)
        sim.fault(kind)
        with pytest.raises(DeviceError, match=r"lost its pattern|unplugged") as caught:
            bench.confirm(best)
        assert caught.value.device == "surface 1"
        eventually(bench, lambda: take_true_reading(sim, bench, best))


def test_tiles_that_swap_port_names_are_told_apart(tmp_path):
    with connected(tmp_path, "wall") as (sim, bench):
        first, second = sim.emulators["surface 1"], sim.emulators["surface 2"]
        names = first.port, second.port
        sim.fault("unplug", "surface 1")
        sim.fault("replug", "surface 2", rename=True)
        sim.fault("replug", "surface 1")
        assert (second.port, first.port) == names
        eventually(bench, lambda: take_true_reading(sim, bench, sim.rig.world.best()))


def test_commands_do_not_queue_for_an_absent_zmq_peer(tmp_path):
    with connected(tmp_path, surface="zmq") as (sim, bench):
        sim.fault("unplug")
        with pytest.raises(DeviceError, match="no reply to 'apply'"):
            bench.apply(Probe(random_pattern(1)))
        sim.fault("replug")
        assert not eventually(bench, bench.read).any()


def test_a_transmitter_that_restarts_spoils_the_reading_and_gets_its_beam_again():
    with EmulatedBench("multi-antenna") as sim, Bench(load_bench(sim.path)) as bench:
        best = sim.rig.world.best()
        bench.apply(best)

        def restart_during_the_sweep(seconds):
            del sim.rig.pause
            sim.fault("restart", "transmitter")
            time.sleep(0.5)  # the rest of the sweep, in which the hang-up reaches the driver

        sim.rig.pause = restart_during_the_sweep
        with pytest.raises(DeviceError, match=r"^transmitter .* restarted during a reading"):
            bench.measure()
        assert sim.truth()["loss_db"] > 1
        take_true_reading(sim, bench, best)
