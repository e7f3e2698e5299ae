import re
import subprocess

import numpy as np

from commands import ROOT, program, run, run_json, wait_for
from irsctl.config.bench import load_bench
from irsctl.control.checkup import Checkup
from irsctl_sim.emulators.bench import EmulatedBench
from wire_kit import random_pattern


def problems(path):
    return [f.message for f in Checkup(load_bench(path)).run().findings if f.level == "problem"]


def test_a_sound_bench_passes_and_keeps_its_pattern_and_beam():
    with EmulatedBench("multi-antenna") as sim:
        sim.rig.set_tile(0, random_pattern(1))
        sim.rig.set_beam(sim.rig.world.best().beam)
        before = sim.rig.probe
        report = run_json("check", sim.path)
        assert sim.rig.probe.same_as(before)
    assert report["ok"] and report["response"]["verdict"] == "fresh"
    assert {f["device"] for f in report["findings"]} == {"surface 1", "receiver", "transmitter"}


def test_every_failed_device_is_named():
    with EmulatedBench("wall") as sim:
        sim.fault("unplug", "surface 2")
        sim.fault("invalid", count=0)
        done = run("check", sim.path, status=1)
    assert re.search(r"surface 2 \(.*\): there is no such port", done.stderr)
    assert re.search(r"receiver \(.*\): .*9\.91E37", done.stderr)
    assert "surface 4" in done.stdout


def test_a_free_running_sweep_is_caught_and_the_advice_mends_it(tmp_path):
    with EmulatedBench("chamber") as sim:
        sim.rig.set_tile(0, best := sim.rig.world.best().states)
        keys = {"query": ":FETCh:CHPower?"}
        (problem,) = problems(sim.write_config(tmp_path / "b.toml", receiver=keys))
        assert "stale" in problem and "discard = 1" in problem
        assert not problems(sim.write_config(tmp_path / "b.toml", receiver=keys | {"discard": 1}))
        np.testing.assert_array_equal(sim.rig.tile(0), best)


def test_being_stopped_still_restores_the_pattern():
    with EmulatedBench() as sim:
        sim.rig.set_tile(0, random_pattern(1))
        sim.fault("max-hold")
        with subprocess.Popen(
            [program("irsctl"), "check", sim.path], stderr=subprocess.PIPE
        ) as check:
            wait_for(lambda: sim.rig.readings > 20)
            check.terminate()
            assert b"Traceback" not in check.stderr.read()
        assert check.returncode != 0
        np.testing.assert_array_equal(sim.rig.tile(0), random_pattern(1))


def test_doubtful_settings_are_warned_of(tmp_path):
    with EmulatedBench("wall") as sim:
        text = sim.config_text(surface={"origin_m": [0, 0]}).replace("5.53e9", "3.5e9")
        (tmp_path / "b.toml").write_text(text.partition("[receiver]")[0])
        report = Checkup(load_bench(tmp_path / "b.toml")).run()
    warnings = " ".join(f.message for f in report.findings if f.level == "warning")
    assert report.ok
    assert all(w in warnings for w in ("5.15 to 5.875 GHz", "1 and 2 overlap", "no [receiver]"))


def test_a_config_mistake_is_exit_status_2(tmp_path):
    text = (ROOT / "configs" / "sim-office.toml").read_text()
    (tmp_path / "b.toml").write_text(text.replace("seed =", "sede ="))
    assert "Did you mean 'seed'" in run("check", tmp_path / "b.toml", status=2).stderr


def test_a_replay_is_checked_by_reading_its_sweep(tmp_path):
    (tmp_path / "sweep.csv").write_text("codeword,front\n0 ; 0,-60.5\n3 ; 0,-55.1\n6 ; 0,-58\n")
    (tmp_path / "b.toml").write_text('[replay]\nfile = "sweep.csv"\ncolumn = "front"\n')
    assert "3 codewords" in run("check", tmp_path / "b.toml").stdout
