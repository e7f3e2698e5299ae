import threading
from pathlib import Path

import numpy as np
import pytest

from commands import ROOT, run, run_json
from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench
from irsctl.errors import InputError
from irsctl_sim.children import running
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.side_channel import send_fault
from irsctl_sim.scenarios import SCENARIOS

SIM_OFFICE = ROOT / "configs" / "sim-office.toml"


@pytest.fixture
def tuned():
    """A chamber with the best pattern on its board."""
    with EmulatedBench("chamber") as sim:
        sim.rig.set_tile(0, sim.rig.world.best().states)
        yield sim


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_scenarios_config_reaches_its_world(scenario):
    with EmulatedBench(scenario, seed=2) as sim, Bench(load_bench(sim.path)) as bench:
        assert bench.observation == SCENARIOS[scenario].observation
        np.testing.assert_allclose(bench.layout.state_table, sim.rig.layout.state_table)
        assert sim.truth()["loss_db"] > 0.2
        bench.take(sim.rig.world.best())
        assert sim.truth()["loss_db"] == pytest.approx(0, abs=1e-9)
        assert sim.truth()["readings"] == sim.rig.world.receivers


def test_a_bench_leaves_no_threads_or_files():
    before = set(threading.enumerate())
    with EmulatedBench("multi-antenna") as sim, Bench(load_bench(sim.path)) as bench:
        bench.take(bench.problem().first_probe)
        sim.fault("unplug", "receiver")
    assert set(threading.enumerate()) <= before and not sim.path.parent.exists()


def test_moving_the_receiver(tuned):
    tuned.fault("move", degrees=20)
    assert tuned.truth()["loss_db"] > 6
    tuned.fault("move", degrees=-20)
    assert tuned.truth()["loss_db"] == pytest.approx(0, abs=1e-6)
    tuned.fault("move")
    assert tuned.truth()["loss_db"] > 0.1


def test_blocking_a_path_until_cleared(tuned):
    tuned.fault("block", db=10)
    tuned.fault("block", db=15)
    assert tuned.truth()["power_dbm"] == pytest.approx(-60)
    tuned.fault("clear")
    assert tuned.truth()["power_dbm"] == pytest.approx(-45)


@pytest.mark.parametrize(
    ("kind", "options", "loud"),
    [
        ("clear", {}, [False] * 3),
        ("stale", {"count": 2}, [True, True, False]),
        ("stale", {"seconds": 600}, [True] * 3),
        ("max-hold", {}, [True] * 3),
    ],
)
def test_stale_readings(tuned, kind, options, loud):
    tuned.fault(kind, **options)
    tuned.rig.measure()
    tuned.rig.set_tile(0, None)
    assert [tuned.rig.power_dbm() > -47 for _ in loud] == loud


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("unplugg", {}, "Did you mean 'unplug'"),
        ("unplug", {"device": "transmitter"}, "no 'transmitter'"),
        ("unplug", {"db": 3}, "takes no 'db'"),
        ("late", {"seconds": -1}, "'seconds'"),
    ],
)
def test_a_mistaken_fault(tuned, kind, options, message):
    with pytest.raises(InputError, match=message):
        tuned.fault(kind, **options)


def test_the_bench_as_a_process_takes_faults_from_the_side(tmp_path):
    path = tmp_path / "bench.toml"
    with running("irsctl-sim", "bench", "office", "--out", path):
        port = Path(load_bench(path).surfaces[0].settings.port)
        with Bench(load_bench(path)) as bench:
            bench.apply_pattern(np.ones(256, np.uint8))
        assert run_json("fault", path, "truth", name="irsctl-sim")["states"] == [1] * 256
        run("fault", path, "replug", "--rename", name="irsctl-sim")
        assert not port.exists() and port.with_name("ttyUSB1").exists()
        send_fault(path, "power-cycle")
        assert send_fault(path, "truth")["states"] == [0] * 256
        with pytest.raises(InputError, match="Did you mean 'move'"):
            send_fault(path, "mve")
    assert not port.parent.exists()


def test_a_users_own_config_is_neither_replaced_nor_sent_faults(tmp_path):
    (tmp_path / "bench.toml").write_text("carrier_hz = 1e9\n")
    assert "--out" in run("bench", name="irsctl-sim", cwd=tmp_path, status=2, timeout=60).stderr
    assert (tmp_path / "bench.toml").read_text() == "carrier_hz = 1e9\n"
    with pytest.raises(InputError, match="not written by"):
        send_fault(tmp_path / "bench.toml", "unplug")


def test_in_process_benches_repeat_and_do_not_share_a_world():
    with Bench(load_bench(SIM_OFFICE)) as one, Bench(load_bench(SIM_OFFICE)) as other:
        assert one.measure().power_dbm == other.measure().power_dbm
        one.apply(one.receiver.rig.world.best())
        assert one.measure().power_dbm > other.measure().power_dbm + 6


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("5.53e9", "3.5e9", "needs carrier_hz = 5.53e9"),
        ("[receiver]", "[receiver]\nseed = 5", "in the first table"),
        ("[receiver]", '[[surface]]\ndriver = "sim"\n[receiver]', "more .* tables than the 1"),
    ],
)
def test_an_in_process_bench_that_contradicts_itself(tmp_path, right, wrong, message):
    (tmp_path / "b.toml").write_text(SIM_OFFICE.read_text().replace(right, wrong))
    with pytest.raises(InputError, match=message):
        Bench(load_bench(tmp_path / "b.toml"))
