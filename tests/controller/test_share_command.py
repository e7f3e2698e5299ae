import json
import subprocess
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from commands import program, run
from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench
from irsctl.errors import DeviceError
from irsctl.security import create_keys
from irsctl.share.messages import LARGEST_REQUEST, DeviceService
from irsctl_sim.children import running
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.rig_devices import RigReceiver
from irsctl_sim.worlds.kinds import wideband_bench
from irsctl_sim.worlds.scoring import Scoring
from wire_kit import driver, opened, random_pattern

ANY_PORT = ("--endpoint", "tcp://127.0.0.1:0")


@pytest.fixture(scope="module")
def shared():
    with (
        EmulatedBench("multi-antenna") as sim,
        running("irsctl", "share", sim.path, *ANY_PORT) as ready,
    ):
        yield sim, ready["endpoints"]


@contextmanager
def requests_to(endpoint):
    with zmq.Context.instance().socket(zmq.REQ) as client:
        client.linger, client.rcvtimeo = 0, 30_000
        client.connect(endpoint)

        def ask(*frames):
            client.send_multipart(
                [f if type(f) is bytes else json.dumps(f).encode() for f in frames]
            )
            return client.recv_json()

        yield ask


def test_the_printed_tables_are_the_other_computers_bench(tmp_path):
    with EmulatedBench("wall") as sim:
        path = sim.write_config(tmp_path / "here.toml", receiver={"discard": 1})
        command = [program("irsctl"), "share", path, *ANY_PORT]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as share:
            try:
                text = "carrier_hz = 5.53e9\n"
                while "discard" not in text:
                    text += next(share.stdout)
                (tmp_path / "there.toml").write_text(text)
                with Bench(load_bench(tmp_path / "there.toml")) as bench:
                    reading = bench.take(sim.rig.world.best())
            finally:
                share.terminate()
        assert share.returncode == 0
        assert reading.power_dbm == pytest.approx(sim.truth()["best_power_dbm"], abs=1)
        np.testing.assert_allclose(bench.layout.positions_m, sim.rig.layout.positions_m, atol=1e-9)
    assert {table["driver"] for table in tomllib.loads(text)["surface"]} == {"zmq"}


def test_several_receivers_are_shared_with_their_names_and_their_traces(tmp_path):
    world = wideband_bench(0, points=5, scoring=Scoring(("serve", "avoid")))
    with EmulatedBench(world=world, receiver="rs-trace,rs-znb") as sim:
        command = [program("irsctl"), "share", sim.path, *ANY_PORT]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as share:
            try:
                text = "carrier_hz = 5.53e9\n"
                while "avoid" not in text:
                    text += next(share.stdout)
                (tmp_path / "there.toml").write_text(text)
                config, probe = load_bench(tmp_path / "there.toml"), world.best()
                with Bench(config) as bench:
                    user, eavesdropper = bench.take(probe).receivers
            finally:
                share.terminate()
    assert [receiver.short_name for receiver in config.receivers] == ["user-1", "eavesdropper-2"]
    assert probe.spectrum_mw(user) == pytest.approx(world.mean_powers_mw(probe), rel=0.4)
    assert eavesdropper.channels.shape == (5, 1)


def test_a_message_of_very_many_frames_is_refused(shared):
    with requests_to(shared[1]["surface 1"]) as ask:
        assert "one frame" in ask(*[b"x"] * 20_000)["error"]
    with requests_to(shared[1]["surface 1"]) as ask:
        assert ask({"op": "describe"})["rows"] == 16


def test_bad_requests_are_refused_and_change_nothing(shared):
    sim, endpoints = shared
    before = sim.rig.probe
    patterns = (None, [0] * 255, [2] * 256, [-1] * 256, [0.5] * 256, [[0]] * 256, "0" * 256)
    beams = (None, [[1, 0]], [[1, 0]] * 4, [[float("nan"), 0]] * 4, [[10**400, 0]] * 4, [0.5] * 4)
    with requests_to(endpoints["surface 1"]) as ask:
        for frame in (b"", b"\xff", b"[]", b"[" * 10**5, {}, {"op": ["read"]}, {"op": "measure"}):
            assert "error" in ask(frame)
        assert "error" in ask({"op": "read"}, b"second frame")
        assert "MiB" in ask(b" " * LARGEST_REQUEST + b'{"op": "read"}')["error"]
        for states in patterns:
            reply = ask({"op": "apply", "id": "x", "states": states})
            assert reply["id"] == "x" and "'states'" in reply["error"]
        assert ask({"op": "describe", "id": 7, "unknown": 1})["rows"] == 16
    with requests_to(endpoints["transmitter"]) as ask:
        for beam in beams:
            assert "'beam'" in ask({"op": "apply", "id": 1, "beam": beam})["error"]
    assert sim.rig.probe is before


def test_it_outlives_its_device(shared):
    sim, endpoints = shared
    with opened("surface", {"driver": "zmq", "endpoint": endpoints["surface 1"]}) as board:
        sim.fault("unplug")
        for _ in range(2):
            with pytest.raises(DeviceError, match="unplugged"):
                board.apply(random_pattern(1))
        sim.fault("replug", rename=True)
        board.apply(random_pattern(1))
    np.testing.assert_array_equal(sim.rig.tile(0), random_pattern(1))


def test_it_outlives_a_bug_in_a_driver():
    receiver = RigReceiver(EmulatedBench().rig)
    receiver.measure = lambda: 1 / 0
    reply = json.loads(DeviceService("receiver", receiver).answer([b'{"op": "measure", "id": 1}']))
    assert reply["id"] == 1 and "ZeroDivisionError" in reply["error"]


def test_only_allowed_keys_are_served(tmp_path):
    keys = {name: create_keys(tmp_path / name) for name in ("server", "friend", "stranger")}
    (tmp_path / "b.toml").write_text('carrier_hz = 5.53e9\n[receiver]\ndriver = "sim"\n')
    options = ("--secret-key", keys["server"][1], "--allow", keys["friend"][0], *ANY_PORT)
    with running("irsctl", "share", tmp_path / "b.toml", *options) as ready:
        plain = {"driver": "zmq", "endpoint": ready["endpoints"]["receiver"]}
        curve = plain | {"server_key": keys["server"][0]}
        with opened("receiver", curve, secret_key=keys["friend"][1]) as receiver:
            assert receiver.measure().power_dbm < 0
        for table in (plain, curve | {"secret_key": keys["stranger"][1]}):
            with pytest.raises(DeviceError, match="keys"):
                driver("receiver", table, timeout_s=0.15).open()


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--endpoint", "tcp://0.0.0.0:0"), 2, "--insecure"),
        (("--device", "reciever", *ANY_PORT), 2, "Did you mean 'receiver'"),
        (("--device", "surface", *ANY_PORT), 1, "in use by another program"),
    ],
)
def test_refusals(options, status, message):
    with EmulatedBench() as sim, opened("surface", sim.emulators["surface 1"].table):
        assert message in run("share", sim.path, *options, status=status, timeout=60).stderr
