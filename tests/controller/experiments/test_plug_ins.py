import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import irsctl
import plug_ins
from commands import run_json
from daemons import quiet_bench, running, write_bench
from irsctl.errors import InputError, MethodError
from irsctl.estimate.base import Probe
from plug_ins import Flips, asking_for, rig_of, sim_config

SOURCE = Path(plug_ins.__file__).read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def own_search_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())


def test_a_class_a_file_a_module_and_an_entry_point_run_alike(tmp_path, monkeypatch):
    point = EntryPoint("flips", "plug_ins:Flips", "irsctl.methods")
    monkeypatch.setattr("irsctl.estimate.plugins.entry_points", lambda group: [point])
    (tmp_path / "random.py").write_text(SOURCE, encoding="utf-8")
    ways = [Flips, f"{tmp_path}/random.py:Flips", "plug_ins:Flips", "flips"]
    results = [irsctl.optimize(sim_config(tmp_path), 40, 1, method) for method in ways]
    assert all(np.array_equal(result.states, results[0].states) for result in results)
    assert results[0].gain_db > 3
    assert [result.method for result in results] == ["Flips", *ways[1:]]
    assert set(results[0].statistics.values()) == {None}


def test_a_configs_method_lies_beside_it_and_its_prints_keep_out_of_the_json(tmp_path):
    (tmp_path / "mine.py").write_text(f"{SOURCE}\nprint('loaded')", encoding="utf-8")
    path = sim_config(tmp_path, tail='[control]\nmethod = "mine.py:Flips"')
    assert run_json("optimize", path, "--probes", 8)["method"].endswith("mine.py:Flips")


def test_a_plug_in_runs_under_the_daemon(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE, encoding="utf-8")
    with quiet_bench() as sim:
        bench = write_bench(sim, tmp_path, control={"method": "mine:Flips", "probes": 40})
        with running(bench) as (_, client):
            client.wait_for("tracking")
            columns = np.reshape(client.hold().states, (16, 16))
    assert columns.any() and (columns == columns[0]).all()


@pytest.mark.parametrize(
    ("source", "method", "complaint"),
    [
        ("", "absent.py:A", "there is no file"),
        ("", "m.py", "name the class as well"),
        ("", "absent_module:A", "No module named 'absent_module'"),
        ("", "gready", "Did you mean 'greedy'"),
        (SOURCE, "m.py:Flip", "has no 'Flip'. It has Flips"),
        ("def A(:", "m.py:A", "SyntaxError.*line 1"),
        ("\nimport absent", "m.py:A", r"ModuleNotFoundError.*\(m.py, line 2\)"),
        ("raise SystemExit(0)", "m.py:A", "SystemExit"),
        ("A = 3", "m.py:A", "it is no class"),
        ("class A: pass", "m.py:A", r"Name\(problem, rng\) raised TypeError"),
        ("A = lambda problem, rng: 3", "m.py:A", r"no next_probe\(\)"),
        (f"{SOURCE}\ndel Flips.finished", "m.py:Flips", "never stop. Give --probes"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_one_is_refused_before_any_reading(
    source, method, complaint, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("m.py").write_text(source, encoding="utf-8")
    with irsctl.open_bench(sim_config(tmp_path)) as bench:
        with pytest.raises(InputError, match=complaint):
            irsctl.optimize(bench, method=method)
        assert bench.readings == 0


@pytest.mark.parametrize(
    ("probe", "complaint"),
    [
        (lambda: 1 / 0, r"next_probe\(\) raised ZeroDivisionError"),
        (lambda: None, "bad probe: a pattern is an array"),
        (lambda: Probe(np.zeros(64, np.uint8)), "256 elements, not 64"),
        (lambda: Probe(np.full(256, 256)), "states 0 to 1, not 256"),
        (lambda: Probe(np.zeros(256), np.array([10.0])), "unit norm, not 10"),
        (lambda: Probe(np.zeros(256), np.array([np.nan])), "unit norm"),
        (lambda: Probe(np.zeros(256), np.ones(4) / 2), "1 complex weights"),
    ],
)
def test_one_that_goes_wrong_is_named_and_the_best_pattern_stays(probe, complaint, tmp_path):
    with irsctl.open_bench(sim_config(tmp_path)) as bench:
        start_dbm = rig_of(bench).truth()["power_dbm"]
        with pytest.raises(MethodError, match=rf"(?s)method 'Wrong'.*{complaint}.*is in place"):
            irsctl.optimize(bench, 64, 1, asking_for(probe))
        assert rig_of(bench).truth()["power_dbm"] > start_dbm + 2


def test_one_that_changes_its_arrays_in_place_spoils_no_result(tmp_path):
    class InPlace(Flips):
        def observe(self, probe, reading):
            probe.states[:] = self.problem.start.states[:] = 1

        def best(self):
            return np.zeros((16, 16), dtype=bool)

    with irsctl.open_bench(sim_config(tmp_path)) as bench:
        assert not irsctl.optimize(bench, 12, 1, InPlace).states.any()
        assert not bench.read().any()
