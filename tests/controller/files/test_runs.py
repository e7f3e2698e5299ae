import shlex
import signal
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

from commands import ROOT, program, run, run_json, wait_for
from daemons import running, write_bench
from irsctl.core.objective import Objective, Role
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Problem, ReceiverSpec
from irsctl.files.runs import RunHeader, RunWriter, read_run
from irsctl_sim.emulators.bench import EmulatedBench
from lab_files import LAYOUT, SAVINGS, TILES, random_patterns, write
from sample_runs import write_run

BENCH = ROOT / "configs" / "sim-office.toml"
HEADER = RunHeader("sweep", "carrier_hz = 5.53e9  # für\n", TILES, 7, {"random": 3})
STATES = random_patterns(3)


@pytest.fixture
def saved(tmp_path):
    beam = np.array([0.6, 0.8j])
    with RunWriter(tmp_path / "run.jsonl", HEADER) as writer:
        for n, states in enumerate(STATES, start=1):
            writer.add(states, Reading(channel=beam.conj() * 10.0**-n), beam, label=f"=cmd({n})")
    return tmp_path / "run.jsonl"


def test_a_run_cut_anywhere_in_its_last_line_reads_and_goes_on(saved):
    whole = saved.read_bytes()
    for lost in (1, 2, 40, len(whole.splitlines()[-1])):
        saved.write_bytes(whole[:-lost])
        before = read_run(saved)
        assert (len(before.rows), len(before.warnings)) == ((3, 0) if lost == 1 else (2, 1))
        with RunWriter(saved, HEADER, resume=True) as writer:
            writer.add(STATES[0], Reading(-1.0))
        after = read_run(saved)
        assert (len(after.rows), after.warnings) == (len(before.rows) + 1, [])


def test_a_newer_version_and_a_damaged_line_are_refused(saved):
    text = saved.read_text()
    with pytest.raises(InputError, match=r"version 3.*Upgrade"):
        read_run(write(saved, text.replace('"version": 2', '"version": 3')))
    with pytest.raises(InputError, match="line 2 is damaged"):
        read_run(write(saved, text.replace('"0x', '"0xZ', 1)))


def test_a_run_has_one_writer(saved):
    with RunWriter(saved, HEADER, resume=True), pytest.raises(InputError, match="another command"):
        RunWriter(saved, HEADER, resume=True)


@pytest.mark.parametrize("end", ["},", ",}\n"])
def test_a_comma_at_the_end_of_the_last_line_does_not_cut_it(end, saved):
    saved.write_text(saved.read_text().removesuffix("}\n") + end)
    assert (len(read_run(saved).rows), read_run(saved).warnings) == (3, [])
    with RunWriter(saved, HEADER, resume=True) as writer:
        writer.add(STATES[0], Reading(-1.0))
    assert len(read_run(saved).rows) == 4


@pytest.mark.parametrize("saving", ["bom", "utf-16", "cr", "crlf", "blank rows"])
def test_a_run_however_it_was_saved(saving, saved):
    rows = read_run(write(saved, SAVINGS[saving](saved.read_text()))).rows
    assert [row.power_dbm for row in rows] == pytest.approx([-20, -40, -60])


def test_only_the_last_readings_are_parsed(tmp_path):
    sample = write_run(path := tmp_path / "run.jsonl", "one meter")
    path.write_text(path.read_text().replace('"0x', '"0xZ', 1))
    assert np.array_equal([row.states for row in read_run(path, last=3).rows], sample.states[-3:])
    assert read_run(path, last=3).result["states"]


def test_each_receiver_is_saved_with_the_served_level_and_the_score(tmp_path):
    sample = write_run(tmp_path / "run.jsonl", "two meters", failed=[5])
    loaded = read_run(tmp_path / "run.jsonl")
    assert [receiver.role for receiver in loaded.header.receivers] == ["serve", "avoid"]
    (desk, hall), row = sample.power_dbm[0], loaded.rows[0]
    assert [own.power_dbm for own in row.receivers] == [desk, hall]
    assert (row.power_dbm, row.score_db) == pytest.approx((desk, desk - hall))
    assert loaded.rows[5].receivers[1] is None
    assert loaded.rows[5].power_dbm == pytest.approx(sample.power_dbm[5, 0])


def test_a_run_goes_on_only_with_the_same_frequencies(tmp_path):
    write_run(path := tmp_path / "run.jsonl", "a trace")
    wider = ReceiverSpec("sa", "power", (5.4e9, 5.5e9, 5.6e9))
    problem = Problem(LAYOUT, receivers=(wider,), objective=Objective((Role(frequencies=3),)))
    with pytest.raises(InputError, match="other receivers or frequencies"):
        RunWriter(path, HEADER, resume=True, problem=problem)


def test_the_exported_command_repeats_the_run(tmp_path):
    first = run_json("optimize", BENCH, "--probes", 16, "--record", tmp_path / "run.jsonl")
    run("export", "run.jsonl", "run.csv", cwd=tmp_path)
    line = (tmp_path / "run.bench.toml").read_text().splitlines()[1]
    assert run_json(*shlex.split(line.partition("irsctl")[2]), cwd=tmp_path) == first
    fits = [run_json("fit", tmp_path / name, "--bench", BENCH) for name in ("run.jsonl", "run.csv")]
    assert fits[0]["rows"] == 16
    assert fits[0]["states"] == fits[1]["states"]


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_sweep_resumes_where_it_stopped(ending, tmp_path):
    out = tmp_path / "sweep.jsonl"
    with EmulatedBench("office") as sim:
        words = ["sweep", sim.write_config(tmp_path / "b.toml"), "--random", "400", "--out", out]
        with subprocess.Popen([program("irsctl"), *words], stderr=subprocess.PIPE) as process:
            wait_for(lambda: out.exists() and out.read_text().count("\n") > 3)
            sim.fault("timeout", "receiver", count=0)
            process.send_signal(ending)
            assert (b"resumes" in process.communicate()[1]) == (ending == signal.SIGTERM)
        sim.fault("clear")
        before = read_run(out)
        assert "other patterns" in run(*words, "--seed", 1, status=2).stderr
        result = run_json(*words, "--apply")
        assert sim.rig.probe.states.tolist() == result["states"]
    after = read_run(out)
    assert 3 <= result["resumed"] == len(before.rows) < 400
    assert [row.label for row in after.rows] == [str(n + 1) for n in range(400)]
    assert [r.time_s for r in after.rows[: len(before.rows)]] == [r.time_s for r in before.rows]
    assert result["power_dbm"] == pytest.approx(max(row.power_dbm for row in after.rows))


def test_a_sweep_never_writes_over_another_file(tmp_path):
    notes = write(tmp_path / "notes.jsonl", "mine")
    assert "--force" in run("sweep", BENCH, "--random", 5, "--out", notes, status=2).stderr
    assert notes.read_text() == "mine"


def test_a_steering_sweep_is_drawn_and_replayed(tmp_path):
    angles = ("--azimuth", "-60:60:10", "--elevation", "-10:10:10")
    swept = run_json("sweep", BENCH, *angles, "--out", tmp_path / "sweep.jsonl")
    run("plot", tmp_path / "sweep.jsonl", tmp_path / "sweep.svg")
    assert ElementTree.parse(tmp_path / "sweep.svg").getroot().tag.endswith("svg")
    assert "elevation" in (tmp_path / "sweep.svg").read_text()
    replay = write(tmp_path / "replay.toml", '[replay]\nfile = "sweep.jsonl"\n')
    found = run_json("optimize", replay, "--probes", 39)
    assert (found["codeword"], found["probes"]) == (swept["codeword"], swept["probes"])


def test_a_daemons_store_is_a_run_even_while_it_serves(tmp_path):
    with EmulatedBench("office") as sim, running(write_bench(sim, tmp_path)) as (_, client):
        wait_for(lambda: client.status().probes > 20)
        run("export", tmp_path / "state", tmp_path / "run.npz", "--last", 5)
    arrays = np.load(tmp_path / "run.npz")
    assert (arrays["states"].shape, arrays["seed"]) == ((5, 256), 1)
    assert str(arrays["config"]) == (tmp_path / "bench.toml").read_text()
    assert run_json("fit", tmp_path / "state", "--bench", BENCH)["rows"] > 20
    assert run_json("plot", tmp_path / "state", tmp_path / "run.png")["rows"] > 20
