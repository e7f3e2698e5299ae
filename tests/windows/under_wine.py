"""What a user does on Windows, with the installed wheel. `make test-windows` runs this."""

import csv
import importlib
import json
import pkgutil
import subprocess
import sys
import tempfile
import time
import unittest
import urllib.request
from contextlib import ExitStack, chdir
from pathlib import Path

from irsctl.client import Client
from irsctl_sim.children import running
from irsctl_sim.emulators.side_channel import send_fault

ANY_PORTS = ("--endpoint", "tcp://127.0.0.1:0", "--http", "127.0.0.1:0")


def command(*arguments, name="irsctl"):
    """As the .exe would start it, which pip makes only when it runs on Windows."""
    start = f"from {name.replace('-', '_')}.cli import main; main()"
    return [sys.executable, "-c", start, *map(str, arguments)]


def run(*arguments, name="irsctl", status=0):
    done = subprocess.run(
        command(*arguments, name=name), input="", capture_output=True, text=True, timeout=300
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def run_json(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)


class OnWindows(unittest.TestCase):
    def setUp(self):
        assert sys.platform == "win32"
        self.enterContext(chdir(self.enterContext(tempfile.TemporaryDirectory(" Büro"))))

    def emulate(self, *options):
        self.enterContext(running("irsctl-sim", "bench", "chamber", *options))
        return Path("bench.toml")

    def test_every_module_and_help_page_loads(self):
        for name in ("irsctl", "irsctl_drivers"):
            for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
                if ".flowgraphs." not in module.name:
                    importlib.import_module(module.name)
        assert "optimize" in run("--help").stdout
        assert "solver" in run("benchmark", "--help", name="irsctl-sim").stdout
        assert "--probes" in run("optimize", "x.toml", "--probes", "-1", status=2).stderr

    def test_demo(self):
        assert "Measured gain: +" in run("demo", "--no-paced", name="irsctl-sim").stdout

    def test_check_optimize_and_the_files_of_a_run(self):
        bench = self.emulate()
        run("check", bench)
        assert run_json("optimize", bench, "--seed", 1, "--record", "run.jsonl")["gain_db"] > 6
        assert send_fault(bench, "truth")["loss_db"] < 1
        run("export", "run.jsonl", "run.csv")
        run("plot", "run.jsonl", "run.png")
        run("fit", "run.jsonl", "--bench", bench)

    def test_a_sweep_over_positions(self):
        bench = self.emulate("--positioner", "serial")
        run(
            "sweep",
            bench,
            "--random",
            1,
            "--position",
            "azimuth_deg=0:20:10",
            "--out",
            "a.jsonl",
        )
        run("export", "a.jsonl", "a.csv")
        with open("a.csv", encoding="utf-8", newline="") as file:
            rows = csv.DictReader(line for line in file if not line.startswith("#"))
            assert [float(row["position_azimuth_deg"]) for row in rows] == [0, 10, 20]

    def test_a_python_function_as_the_receiver(self):
        bench = self.emulate("--receiver", "python", "--surface", "framed")
        assert run_json("optimize", bench, "--seed", 1, "--probes", 60)["gain_db"] > 3

    def test_the_daemon_holds_stops_and_resumes(self):
        bench = self.emulate()
        with ExitStack() as stack:
            first = stack.enter_context(running("irsctl", "serve", bench, *ANY_PORTS))
            client = stack.enter_context(Client(first["endpoint"], timeout_s=30))
            wait_for(lambda: client.status().state == "tracking")
            assert "already running" in run("serve", bench, *ANY_PORTS, status=1).stderr
            run("hold", "--endpoint", first["endpoint"])
            assert client.status().state == "held"
            held = send_fault(bench, "truth")
            assert held["loss_db"] < 1
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                first["http"]
            ) as page:
                assert b"irsctl" in page.read()
            run("stop", "--endpoint", first["endpoint"])
            wait_for(lambda: not Path("state/daemon.json").exists())
        assert send_fault(bench, "truth")["states"] == held["states"]

        send_fault(bench, "power-cycle", device="surface")
        with ExitStack() as stack:
            second = stack.enter_context(running("irsctl", "serve", bench, *ANY_PORTS))
            client = stack.enter_context(Client(second["endpoint"], timeout_s=30))
            wait_for(lambda: client.status().state == "held")
            assert send_fault(bench, "truth")["states"] == held["states"]
            client.release()
            wait_for(lambda: client.status().state == "tracking")
        assert not Path("state/daemon.json").exists(), "a signal must end it in good order"

    def test_a_run_file_has_one_writer_and_any_reader(self):
        from irsctl.errors import InputError
        from irsctl.files.runs import RunWriter, read_run

        run("optimize", self.emulate(), "--probes", 12, "--record", "run.jsonl")
        path = Path("run.jsonl")
        header = read_run(path).header
        with RunWriter(path, header, resume=True):
            assert read_run(path).header.tiles == header.tiles
            with self.assertRaisesRegex(InputError, "another command"):
                RunWriter(path, header, resume=True)


if __name__ == "__main__":
    unittest.main(verbosity=2)
