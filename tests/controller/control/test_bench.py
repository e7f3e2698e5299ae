import threading
import time

import numpy as np
import pytest

from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench
from irsctl.errors import DeviceError, InputError
from irsctl.estimate.base import Probe
from irsctl_sim.emulators.bench import EmulatedBench
from wire_kit import opened, random_pattern


def test_tiles_are_written_concurrently_and_in_config_order():
    with EmulatedBench("wall") as sim, Bench(load_bench(sim.path)) as bench:
        np.testing.assert_allclose(bench.layout.positions_m, sim.rig.layout.positions_m, atol=1e-9)
        # No board answers until all four have been spoken to.
        all_four = threading.Barrier(4, timeout=20)
        sim.rig.pause = lambda seconds: all_four.wait()
        bench.apply(Probe(random_pattern(1, 1024)))
        np.testing.assert_array_equal(sim.rig.probe.states, random_pattern(1, 1024))


def test_a_failed_tile_is_named_and_the_others_are_still_written():
    with EmulatedBench("wall") as sim, Bench(load_bench(sim.path)) as bench:
        sim.fault("unplug", "surface 3")
        with pytest.raises(DeviceError, match=r"^surface 3 \(.*ttyUSB2\): ") as error:
            bench.apply(Probe(np.ones(1024, np.uint8)))
        assert error.value.device == "surface 3"
        assert [sim.rig.tile(index).all() for index in range(4)] == [True, True, False, True]


def test_a_bench_that_fails_to_open_lets_go_of_its_ports():
    with EmulatedBench() as sim:
        sim.fault("unplug", "receiver")
        with pytest.raises(DeviceError, match=r"^receiver "), Bench(load_bench(sim.path)):
            pass
        with opened("surface", sim.emulators["surface 1"].table) as board:
            assert not board.read().any()


def test_the_problem_starts_from_the_pattern_on_the_board():
    with EmulatedBench("multi-antenna") as sim, Bench(load_bench(sim.path)) as bench:
        sim.rig.set_tile(0, random_pattern(1))
        problem = bench.problem(64)
        assert (problem.antennas, problem.observation, problem.budget) == (4, "power", 64)
        np.testing.assert_array_equal(problem.start.states, random_pattern(1))
        assert sim.rig.readings == 0


def test_settling_applies_once_after_each_pattern(tmp_path):
    with EmulatedBench("chamber") as sim:
        path = sim.write_config(tmp_path / "b.toml", receiver={"discard": 2, "settle_s": 0.05})
        sim.fault("stale", count=2)
        with Bench(load_bench(path)) as bench:
            bench.measure()
            started = time.monotonic()
            assert bench.take(sim.rig.world.best()).power_dbm == pytest.approx(-45, abs=1)
            assert time.monotonic() - started >= 0.05
            bench.measure()
        assert sim.rig.readings == 1 + 3 + 1


def test_a_bench_without_a_receiver_serves_only_its_surfaces(tmp_path):
    path = tmp_path / "b.toml"
    path.write_text('carrier_hz = 5.53e9\n[[surface]]\ndriver = "sim"\n')
    with pytest.raises(InputError, match=r"no \[receiver\]"):
        Bench(load_bench(path))
    with Bench(load_bench(path), surfaces_only=True) as bench:
        assert bench.read().shape == (256,)
