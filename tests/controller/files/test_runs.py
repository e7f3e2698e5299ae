import csv
import shlex
import signal
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.io import loadmat

from commands import ROOT, program, run, run_json, wait_for
from daemons import running, write_bench
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.files.export import export_run
from irsctl.files.plotting import pyplot
from irsctl.files.runs import RunHeader, RunWriter, read_run
from irsctl_sim.emulators.bench import EmulatedBench
from lab_files import TILES, random_patterns, write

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


@pytest.mark.parametrize(
    ("ending", "load"), [("npz", np.load), ("mat", lambda path: loadmat(path, squeeze_me=True))]
)
def test_arrays_are_exported_with_the_config_and_the_seed(ending, load, saved):
    (path,) = export_run(read_run(saved), saved.with_suffix(f".{ending}"))
    arrays = dict(load(path))
    assert np.array_equal(arrays["states"], STATES)
    assert arrays["power_dbm"] == pytest.approx([-20, -40, -60])
    assert arrays["channel"][0] == pytest.approx([0.06, -0.08j])
    assert (str(arrays["config"]), arrays["seed"]) == (HEADER.config, 7)


def test_an_exported_table_is_safe_in_a_spreadsheet(saved):
    table, config = export_run(read_run(saved), saved.with_suffix(".csv"))
    first = next(csv.DictReader(table.read_text().splitlines()))
    assert (first["label"], first["seed"], first["beam_2_im"]) == ("'=cmd(1)", "7", "0.8")
    assert config.read_text().endswith(HEADER.config)
    with pytest.raises(InputError, match="--force"):
        export_run(read_run(saved), table)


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


def test_drawing_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="figures"):
        pyplot()
