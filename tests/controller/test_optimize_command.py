import json
import signal
import subprocess

import pytest

from commands import program, run, run_json, wait_for
from irsctl.files.runs import read_run
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.kinds import random_bench


class Eventful:
    """A world in which something happens at given readings."""

    def __init__(self, world):
        self.world, self.at, self._count = world, {}, 0

    def __getattr__(self, name):
        return getattr(self.world, name)

    def measure(self, *arguments):
        self._count += 1
        self.at.get(self._count, lambda: None)()
        return self.world.measure(*arguments)


@pytest.fixture
def sim():
    with EmulatedBench(world=Eventful(random_bench("office", 0))) as bench:
        yield bench


def test_the_result_is_left_on_the_board_within_the_cap(sim, tmp_path):
    record = tmp_path / "run.jsonl"
    result = run_json("optimize", sim.path, "--probes", 64, "--seed", 1, "--record", record)
    truth = sim.truth()
    assert result["states"] == truth["states"]
    assert result["probes"] == truth["readings"] <= 64
    assert result["power_dbm"] == pytest.approx(truth["power_dbm"], abs=1)
    assert result["beam"] == [[1, 0]]
    assert truth["loss_db"] < 1.2

    saved = read_run(record)
    assert (len(saved.rows), saved.header.seed, saved.result) == (result["probes"], 1, result)
    assert "--force" in run("optimize", sim.path, "--record", record, status=2).stderr
    assert sim.truth()["readings"] == truth["readings"]


def test_it_shows_the_gain_and_a_picture_and_finds_the_beam():
    with EmulatedBench("multi-antenna") as sim:
        lines = run("optimize", sim.path, "--seed", 0).stdout.splitlines()
        assert sim.truth()["loss_db"] < 1.5
    assert [len(line) for line in lines[:16]] == [32] * 16
    assert lines[16].startswith("Gain +")
    assert lines[17].startswith("Beam:")


def test_a_seed_repeats_a_run_and_options_override_the_config(tmp_path):
    def states(*options):
        with EmulatedBench() as sim:
            control = {"method": "random", "probes": 12, "seed": 5}
            result = run_json(
                "optimize", sim.write_config(tmp_path / "b", control=control), *options
            )
        assert (result["method"], result["probes"]) == ("random", 12)
        return result["states"]

    assert states() == states("--seed", 5) != states("--seed", 6)


def test_a_start_that_cannot_be_bettered_is_kept(sim):
    best = sim.rig.world.best().states
    sim.rig.set_tile(0, best)
    done = run("optimize", sim.path, "--probes", 10, "--method", "random")
    assert "starting pattern is kept" in done.stdout
    assert sim.truth()["states"] == best.tolist()


def test_a_surface_without_effect_is_reported(sim):
    sim.rig.world.attenuate(surface_db=200)
    done = run("optimize", sim.path, "--probes", 64, "--seed", 0, "--json")
    assert "no measurable effect" in done.stderr
    assert json.loads(done.stdout)["surface_matters"] is False
    assert not any(sim.truth()["states"])


def test_discarded_readings_count_against_the_cap(sim, tmp_path):
    path = sim.write_config(tmp_path / "b.toml", receiver={"discard": 2})
    result = run_json("optimize", path, "--probes", 40, "--method", "codebook")
    assert result["probes"] == sim.truth()["readings"] == 39


@pytest.mark.parametrize("readings", [(5, 20), (46,), (47,)])
def test_failed_readings_are_ridden_out_within_the_cap(sim, readings):
    sim.rig.world.at = dict.fromkeys(readings, lambda: sim.fault("invalid", "receiver"))
    result = run_json("optimize", sim.path, "--probes", 48, "--seed", 0)
    truth = sim.truth()
    assert result["failed_readings"] == len(readings)
    assert truth["readings"] <= result["probes"] <= 48
    assert result["states"] == truth["states"]
    assert truth["loss_db"] < 3


def test_a_receiver_that_fails_for_good_leaves_the_best_reading(sim, tmp_path):
    sim.rig.world.at = {30: lambda: sim.fault("invalid", "receiver", count=0)}
    record = tmp_path / "run.jsonl"
    done = run("optimize", sim.path, "--probes", 64, "--seed", 0, "--record", record, status=1)
    assert "receiver" in done.stderr and "is in place" in done.stderr
    rows = read_run(record).rows
    assert len(rows) >= 29
    assert sim.truth()["states"] == max(rows, key=lambda row: row.power_dbm).states.tolist()


def test_a_board_that_is_unplugged_is_reported(sim):
    command = [program("irsctl"), "optimize", sim.path, "--method", "random", "--probes", "999999"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: sim.rig.readings > 5)
        sim.fault("unplug", "surface 1")
        errors = process.communicate()[1]
    assert process.returncode == 1
    assert "surface 1" in errors and "may still hold a probe" in errors


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_best_so_far_and_a_whole_record(sim, tmp_path, number):
    record = tmp_path / "run.jsonl"
    command = [program("irsctl"), "optimize", sim.path, "--probes", "5000", "--seed", "0"]
    with subprocess.Popen([*command, "--json", "--record", record], stdout=subprocess.PIPE) as job:
        sim.rig.world.at = {45: lambda: job.send_signal(number)}
        result = json.loads(job.communicate()[0])
    truth = sim.truth()
    assert (job.returncode, result["interrupted"]) == (128 + number, True)
    assert result["states"] == truth["states"]
    assert truth["loss_db"] < 1.5
    assert len(read_run(record).rows) == truth["readings"] < 50


@pytest.mark.parametrize(
    ("options", "complaint"),
    [(["--method", "gready"], "Did you mean 'greedy'"), (["--record", "no/r.jsonl"], "no folder")],
)
def test_bad_options_are_refused_before_any_reading(sim, options, complaint):
    assert complaint in run("optimize", sim.path, *options, status=2).stderr
    assert sim.truth()["readings"] == 0
