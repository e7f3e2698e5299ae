import os
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from commands import program, run, run_json, wait_for


def processes_using(folder):
    found = []
    for file in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            found += [file] * (os.fsencode(folder) in file.read_bytes())
    return found


@pytest.fixture
def apart(tmp_path):
    """Options that keep all of a command's files in `tmp_path`."""
    return {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}


def test_the_demo_closes_the_loop_and_leaves_nothing(tmp_path, apart):
    result = run_json("demo", "--no-paced", name="irsctl-sim", **apart)
    assert result["gain_db"] > 10 and 0 <= result["loss_db"] < 1.5
    assert result["power_dbm"] == pytest.approx(result["best_power_dbm"] - result["loss_db"], abs=1)
    assert len(result["states"]) == 256
    assert not processes_using(tmp_path) and not any(tmp_path.iterdir())


def test_the_demo_draws_the_pattern(apart):
    shown = run("demo", "chamber", "--no-paced", name="irsctl-sim", **apart).stdout
    assert "Measured gain: +" in shown and "best possible" in shown
    assert "via surface" in shown and "phase step" in shown
    assert sum(len(line) == 32 for line in shown.splitlines()) == 16


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="finds processes through /proc")
def test_even_a_killed_demo_takes_its_children_along(tmp_path, apart):
    with subprocess.Popen([program("irsctl-sim"), "demo"], stderr=subprocess.PIPE, **apart) as demo:
        while b"searching" not in next(demo.stderr):
            pass
        children = processes_using(tmp_path)
        demo.kill()
    assert len(children) == 2
    wait_for(lambda: not processes_using(tmp_path))


def test_the_loop_benchmark_times_both_links_at_the_boards_pace():
    links = run_json("benchmark", "loop", "--probes", 10, name="irsctl-sim")["links"]
    assert len(links) == 4 and {row["link"] for row in links if row["paced"]} == {"serial", "zmq"}
    for row in links:
        most = 1 / 0.0225 if row["paced"] else float("inf")
        assert 0 < row["bare_probes_s"] < most and 0 < row["irsctl_probes_s"] < most


def test_the_optimize_benchmark_times_a_whole_process_beside_its_devices():
    result = run_json("benchmark", "optimize", "--probes", 4, "--rounds", 1, name="irsctl-sim")
    assert [row["link"] for row in result["links"]] == ["serial", "zmq"]
    assert all(row["devices_s"] > 3 * 0.045 and row["irsctl_s"] > 0 for row in result["links"])
