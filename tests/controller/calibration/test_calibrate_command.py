import json
import signal
import subprocess

import numpy as np
import pytest

import irsctl
from commands import program, run, run_json, wait_for
from irsctl.cli.board_report import states_picture, wiring_picture
from irsctl.errors import InputError
from irsctl.experiments.job import Monitor
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.homemade import Build, gray_order, homemade_board
from irsctl_sim.worlds.kinds import random_bench

BOARD = homemade_board(Build(4, gray_order, "serpentine"), 0)


def office(seed, surface="framed"):
    return EmulatedBench(world=random_bench("office", seed, board=BOARD), surface=surface)


def put_a_pattern(sim):
    pattern = np.random.default_rng(0).integers(4, size=256)
    with irsctl.open_bench(sim.path) as bench:
        bench.take(pattern)
    return pattern.tolist()


def test_a_calibration_over_a_pty_serves_another_driver_in_another_room(tmp_path):
    out = tmp_path / "board.toml"
    with office(0) as sim:
        pattern, before = put_a_pattern(sim), sim.truth()["readings"]
        result = run_json("calibrate", sim.path, "--out", out, "--probes", 600, "--seed", 0)
        assert sim.truth()["states"] == pattern
        assert sim.truth()["readings"] - before == result["probes"] == 600
        assert "--force" in run("calibrate", sim.path, "--out", out, status=2).stderr
    (tile,) = result["tiles"]
    assert result["changed"]
    assert tile["wiring"]["value"] == {"order": "rows", "serpentine": True}
    assert "in the order 0, 1, 3, 2" in tile["states"]["note"]

    losses = []
    for seed in (1, 2, 3):
        with office(seed, "zmq") as sim:
            sim.path.write_text(sim.config_text(surface={"calibration": str(out)}))
            assert irsctl.optimize(sim.path, probes=64, seed=seed).advice is None
            losses.append(sim.truth()["loss_db"])
    assert np.median(losses) < 0.8


def test_a_signal_puts_the_pattern_back_and_writes_no_file(tmp_path):
    out = tmp_path / "board.toml"
    with office(0) as sim:
        pattern = put_a_pattern(sim)
        command = [program("irsctl"), "calibrate", sim.path, "--out", out]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda: sim.truth()["readings"] > 10)
            process.send_signal(signal.SIGTERM)
            assert "no file was written" in process.communicate()[1]
        assert process.returncode == 128 + signal.SIGTERM
        assert sim.truth()["states"] == pattern
    assert not out.exists()


def test_an_error_puts_the_pattern_back():
    class Failing(Monitor):
        @property
        def stop_requested(self):
            if sim.truth()["readings"] > 5:
                raise RuntimeError("the user's own")
            return False

    with office(0) as sim:
        pattern = put_a_pattern(sim)
        with pytest.raises(RuntimeError, match="the user's own"):
            irsctl.calibrate(sim.path, monitor=Failing())
        assert sim.truth()["states"] == pattern


def test_what_cannot_work_is_refused_before_any_reading(tmp_path):
    with office(0) as sim:
        # The file that a config names is not read, so it need not exist yet.
        sim.path.write_text(sim.config_text(surface={"calibration": "missing.toml"}))
        with pytest.raises(InputError, match="needs at least 128"):
            irsctl.calibrate(sim.path, probes=100)
        with pytest.raises(InputError, match="the bench's config"):
            irsctl.calibrate(sim.path, sim.path, force=True)
        with pytest.raises(InputError, match="there is no folder"):
            irsctl.calibrate(sim.path, tmp_path / "nowhere" / "board.toml")
        assert sim.truth()["readings"] == 0


def test_the_pictures_put_each_code_and_element_in_its_place():
    _, *lines = states_picture([1, 1j, -1j, -1])
    assert (lines[0][14], lines[6][2], lines[6][26], lines[12][14]) == ("1", "3", "0", "2")
    assert wiring_picture([[0, 1, -1], [12, 11, 10]], [(1, 1)])[1:] == ["   0  1  -", "  12  x 10"]


def test_the_benchmark_shows_what_a_calibration_gains(tmp_path):
    options = [
        "--build",
        "gray",
        "--benches",
        1,
        "--probes",
        200,
        "--search",
        48,
        "--out",
        tmp_path,
    ]
    printed = run("benchmark", "calibration", *options, name="irsctl-sim").stdout
    (row,) = json.loads((tmp_path / "calibration.json").read_text())["rows"]
    assert row["calibrated_db"]["median"] < row["declared_db"]["median"] - 1
    assert f"{row['calibrated_db']['median']:.2f}" in printed
