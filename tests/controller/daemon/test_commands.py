"""`irsctl serve` and the client commands, as processes."""

import json
import os
import shutil
import signal
import socket
import stat
import subprocess
import sys

import pytest

from commands import ROOT, run, run_json, wait_for
from daemons import LEFT_HALF, board, more_readings, running, serving, write_bench
from irsctl.config.daemon import DaemonConfig
from irsctl.daemon.history import History
from irsctl.daemon.web.server import _listen
from irsctl.security import read_key


def test_the_client_commands_in_a_day_at_the_bench(sim, tmp_path):
    bench = write_bench(sim, tmp_path)
    at, old_way = (bench, "--timeout", 60), ("--bench", bench, "--timeout", 60)
    (elsewhere := tmp_path / "other.toml").write_text(f'daemon.endpoint = "ipc://{tmp_path}/no"')
    with running(bench) as (_, client):
        client.wait_for("tracking")
        status = run_json("status", "--endpoint", client.endpoint, "--bench", elsewhere)
        assert (status["state"], status["states"]) == ("tracking", board(sim))
        assert status["probes"] >= 10
        assert status["power_dbm"] == pytest.approx(sim.truth()["power_dbm"], abs=0.3)

        run("get", *at, tmp_path / "best.csv")
        run("set", "0x" + "FF00" * 16, "--for", "15m", "--owner", "[b]ada", *old_way)
        assert board(sim) == LEFT_HALF
        assert "[b]ada, for another 15 min" in run("status", *at).stdout
        assert run("get", *at).stdout.strip() == "0x" + "FF00" * 16
        assert len(run_json("measure", "--count", 3, *at)["readings_dbm"]) == 3
        assert "held by [b]ada" in run("hold", *at, status=1).stderr
        assert run_json("set", tmp_path / "best.csv", "--force", *at)["states"] == status["states"]
        run("release", *old_way, env=os.environ | {"IRSCTL_ENDPOINT": f"ipc://{tmp_path}/no"})
        assert json.loads(run("watch", "--readings", "--count", 1, "--json", *at).stdout)["probes"]
        assert run_json("reacquire", "--wait", *at)["state"] == "tracking"
        run("stop", *at)
    assert "no daemon" in run("status", *at, status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (("status", "--endpoint", "bench:5570"), "tcp://HOST:PORT"),
        (("hold", "--for", "soon", "--endpoint", "ipc://unused"), "no length of time"),
        (("status", "--secret-key", "x", "--endpoint", "ipc://unused"), "both"),
        (("status", "a.toml", "--bench", "b.toml"), "one config"),
        (("set", "a.toml", "--endpoint", "ipc://unused"), "name a pattern"),
    ],
)
def test_bad_options_are_named(tmp_path, arguments, reason):
    assert reason in run(*arguments, status=2, cwd=tmp_path).stderr


def test_client_commands_import_nothing_heavy():
    code = "import sys, irsctl.cli.commands.status; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "zmq" in loaded.split() and not {"numpy", "pydantic", "starlette"} & set(loaded.split())


def test_sigterm_in_a_first_search_leaves_the_pattern_that_read_best(sim, tmp_path):
    with serving(write_bench(sim, tmp_path, control={"probes": 100_000})) as (process, client):
        more_readings(client, 10)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    with History(tmp_path / "state") as history:
        best = max(history.readings(1), key=lambda record: record.power_dbm)
    assert board(sim) == best.states.tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
def test_under_systemd_it_reports_ready_feeds_the_watchdog_and_stops_cleanly(sim, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sd")
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
        open(folder / "log", "w") as log,
    ):
        manager.bind(str(folder / "notify"))
        manager.settimeout(60)
        journal = os.fstat(log.fileno())
        env = {"NOTIFY_SOCKET": str(folder / "notify")}
        env["JOURNAL_STREAM"] = f"{journal.st_dev}:{journal.st_ino}"
        with serving(write_bench(sim, folder), env=os.environ | env, stderr=log) as (
            process,
            client,
        ):
            assert manager.recv(4096) == b"READY=1"
            wait_for(lambda: b"WATCHDOG=1" in manager.recv(4096))
            answer = client.wait_for("tracking").states
            sim.fault("power-cycle")
            process.terminate()
            wait_for(lambda: manager.recv(4096) == b"STOPPING=1")
            assert process.wait() == 0
    assert board(sim) == answer
    lines = (folder / "log").read_text().splitlines()
    assert lines[0].startswith("<6>started: ") and lines[-1].startswith("<6>stopped: ")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "deploy" / "irsctl.service").read_text()
    (tmp_path / "irsctl.service").write_text(unit.replace("/opt/irsctl/bin/irsctl", sys.executable))
    verify = ["systemd-analyze", "verify", "--man=no", tmp_path / "irsctl.service"]
    done = subprocess.run(verify, capture_output=True, text=True)
    assert done.returncode == 0 and "irsctl.service" not in done.stderr, done.stderr


def test_a_second_daemon_on_the_same_state_or_port_is_refused(sim, tmp_path):
    bench = write_bench(sim, tmp_path, {"http": "127.0.0.1:0"})
    with running(bench) as (daemon, client):
        assert f"pid {os.getpid()}" in run("serve", bench, status=1).stderr
        elsewhere = ("serve", bench, "--state-dir", tmp_path / "other")
        for taken in (("--endpoint", client.endpoint), ("--http", daemon.addresses["http"])):
            assert "already in use" in run(*elsewhere, *taken, status=1).stderr
        assert client.wait_for("tracking").states == board(sim)


def test_a_web_port_that_nobody_chose_gives_way():
    with _listen("127.0.0.1", 0, chosen=True) as first:
        port = first.getsockname()[1]
        with _listen("127.0.0.1", port, chosen=False) as second:
            assert second.getsockname()[1] != port


def test_a_config_that_contradicts_the_board_ends_the_start(sim, tmp_path):
    bench = write_bench(sim, tmp_path, surface={"states": [[1, 0], [0, 1], [-1, 0]]})
    assert "2 states" in run("serve", bench, status=2).stderr


@pytest.mark.parametrize("keys", [{"http": "8570"}, {"endpoint": "tcp://a:70000"}, {"stall_s": 0}])
def test_bad_daemon_keys_are_refused(keys):
    with pytest.raises(ValueError, match=next(iter(keys))):
        DaemonConfig(**keys)


def test_keys_are_private_and_never_overwritten(tmp_path):
    run("keys", "new", tmp_path / "ada")
    run("keys", "token", tmp_path / "token")
    secret = tmp_path / "ada.key_secret"
    assert {stat.S_IMODE(f.stat().st_mode) for f in (secret, tmp_path / "token")} == {0o600}
    key = read_key(secret, "secret")
    assert key.decode() not in (tmp_path / "ada.key").read_text()
    assert "exists" in run("keys", "new", tmp_path / "ada", status=2).stderr
    secret.write_text(secret.read_text(), encoding="utf-16", newline="\r\n")
    assert read_key(secret, "secret") == key
