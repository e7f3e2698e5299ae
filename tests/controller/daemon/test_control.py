"""The request socket, the event stream and the client."""

import json
import socket
import threading
from contextlib import suppress

import numpy as np
import pytest
import zmq

from commands import wait_for
from daemons import (
    FULL_SEARCH,
    LEFT_HALF,
    board,
    event_kinds,
    more_readings,
    quiet_bench,
    running,
    write_bench,
)
from irsctl.client import Client, DaemonError, HeldError
from irsctl.errors import InputError, IrsctlError
from irsctl.security import Listener, create_keys


@pytest.fixture
def tracking(sim, tmp_path):
    with running(write_bench(sim, tmp_path)) as (daemon, client):
        client.wait_for("tracking")
        yield daemon, client


def raw_exchange(endpoint, *frames):
    with zmq.Context.instance().socket(zmq.REQ) as requester:
        requester.linger, requester.rcvtimeo = 0, 30_000
        requester.connect(endpoint)
        requester.send_multipart(frames)
        return json.loads(requester.recv())


def test_a_hold_stops_the_readings_and_belongs_to_its_owner(sim, tracking):
    daemon, ada = tracking
    held = ada.hold()
    assert (held.state, held.hold.owner, held.hold.expires_in_s) == ("held", "ada", None)
    with Client(ada.endpoint, owner="ben", timeout_s=30) as ben:
        for intrusion in (
            ben.hold,
            ben.release,
            ben.reacquire,
            ben.stop,
            lambda: ben.set(LEFT_HALF),
        ):
            with pytest.raises(HeldError, match="held by ada"):
                intrusion()
        assert ben.measure().probes == held.probes + 1 == sim.truth()["readings"]
        assert ben.hold(60, force=True).hold.owner == "ben"
        assert ben.release().state == ben.release().state == "tracking"
    assert event_kinds(daemon)[-3:] == ["held", "held", "released"]


def test_a_pattern_set_by_hand_stands_until_the_hold_ends(sim, tracking):
    _, client = tracking
    answer = client.get()
    status = client.set(np.reshape(LEFT_HALF, (16, 16)).astype(bool), duration_s=600)
    assert (status.state, status.power_dbm) == ("held", None)
    assert board(sim) == client.get() == LEFT_HALF
    assert client.measure().power_dbm == pytest.approx(sim.truth()["power_dbm"], abs=0.3)
    assert client.status().power_dbm is not None
    assert client.set(LEFT_HALF).hold.expires_in_s <= 600
    assert client.hold(0.2).states in (LEFT_HALF, answer)
    wait_for(lambda: board(sim) == answer)


def test_a_hold_in_mid_search_puts_the_last_good_pattern_back_first(sim, tmp_path):
    with running(write_bench(sim, tmp_path, control={"probes": 100_000})) as (_, client):
        more_readings(client)
        assert client.hold().states == board(sim) == [0] * 256
        assert client.release().state == "acquiring"


def test_it_follows_a_receiver_that_is_moved(sim, tmp_path):
    bench = write_bench(sim, tmp_path, {"watch_interval_s": 0}, FULL_SEARCH)
    with running(bench) as (daemon, client):
        client.wait_for("tracking")
        more_readings(client, 100)
        sim.fault("move", degrees=25)
        wait_for(lambda: event_kinds(daemon).count("acquired") > 1)
    assert sim.truth()["loss_db"] < 3


def test_beams_and_complex_readings_pass_through(tmp_path):
    with (
        quiet_bench(antennas=2, scenario="phase-free") as sim,
        running(write_bench(sim, tmp_path)) as (_, client),
    ):
        client.wait_for("tracking")
        assert client.set(LEFT_HALF, [3, 4j]).beam == pytest.approx([0.6, 0.8j])
        assert sim.rig.probe.beam == pytest.approx([0.6, 0.8j])
        assert len(client.measure().channel) == 2


def test_bad_requests_are_refused_and_change_nothing(sim, tracking):
    _, client = tracking
    hold, put = {"op": "hold", "owner": "x"}, {"op": "set", "owner": "x", "states": LEFT_HALF}
    for request, reason in [
        (b"", "not JSON"),
        (b"\x80\x04\x95pickle", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b"9" * 10_000, "not JSON"),
        (b" " * (2 << 20), "over the limit"),
        (b"[]", "JSON object"),
        ({"op": "stauts"}, "Did you mean 'status'"),
        ({"op": ["status"]}, "unknown op"),
        ({"op": "status", "version": 2}, "speaks version 1"),
        ({"op": "status", "id": [1]}, "an id is"),
        ({"op": "hold"}, "owner"),
        (hold | {"owner": "a\x1b[2J"}, "one line"),
        (hold | {"owner": "\ud800"}, "owner"),
        (hold | {"duration": 5}, "Did you mean 'duration_s'"),
        (hold | {"duration_s": float("nan")}, "duration_s"),
        (hold | {"duration_s": -1}, "duration_s"),
        (hold | {"force": "yes"}, "force"),
        (put | {"states": [0]}, "256 elements, not 1"),
        (put | {"states": [2] * 256}, "element 1 has states 0 to 1"),
        (put | {"states": [0.5] * 256}, "states.0"),
        (put | {"beam": [[0, 0]]}, "not all zero"),
        (put | {"beam": [[1, 0], [1, 0]]}, "1 weights"),
    ]:
        frame = request if isinstance(request, bytes) else json.dumps(request).encode()
        reply = raw_exchange(client.endpoint, frame)
        assert reply["code"] == "bad_request" and reason in reply["error"], reply
    assert "one frame" in raw_exchange(client.endpoint, b"{}", b"{}")["error"]
    assert raw_exchange(client.endpoint, b'{"op": "status", "id": 7}')["id"] == 7
    assert (client.status().state, client.status().states) == ("tracking", board(sim))


def test_a_peer_that_does_not_speak_zmq_is_hung_up_on(tracking):
    _, client = tracking
    with socket.create_connection(("127.0.0.1", int(client.endpoint.split(":")[2])), 20) as peer:
        peer.sendall(b"POST / HTTP/1.1\r\n\r\n")
        with suppress(ConnectionResetError):
            while peer.recv(4096):
                pass
    assert client.status().state == "tracking"


def test_events_start_with_the_call_and_end_with_the_daemon(tracking):
    _, client = tracking
    events, readings = client.events(), client.events(readings=True)
    assert client.reacquire().state in ("acquiring", "tracking")
    client.wait_for("tracking")
    client.stop()
    assert [event.kind for event in events] == ["reacquire", "acquired", "stopping", "stopped"]
    numbers = [event.probes for event in readings if event.kind == "reading"]
    assert len(numbers) > 5 and numbers == list(range(numbers[0], numbers[-1] + 1))


def test_a_command_for_an_absent_daemon_is_not_kept_for_the_next(sim, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipc")
    bench = write_bench(sim, folder, {"endpoint": "ipc://s"})
    with Client(f"ipc://{folder}/s", timeout_s=0.1) as early:
        with pytest.raises(DaemonError, match="no daemon answers"):
            early.hold()
        early.timeout_s = 30
        for _ in range(2):
            with running(bench):
                assert early.wait_for("tracking").hold is None
                assert next(early.events(readings=True)).kind == "reading"
                with Listener() as second, pytest.raises(IrsctlError, match="already in use"):
                    second.bind(zmq.ROUTER, early.endpoint)


def test_the_client_says_when_something_else_answers():
    with Listener() as listener:
        other, endpoint = listener.bind(zmq.REP, "tcp://127.0.0.1:0")
        thread = threading.Thread(target=lambda: other.send(other.recv()[:0]))
        thread.start()
        with (
            Client(endpoint, timeout_s=30) as client,
            pytest.raises(DaemonError, match="no irsctl"),
        ):
            client.status()
        thread.join()


@pytest.mark.parametrize("key", ["endpoint", "events_endpoint"])
def test_an_address_off_loopback_needs_keys_or_an_explicit_waiver(sim, tmp_path, key):
    with (
        pytest.raises(InputError, match="whole network"),
        running(write_bench(sim, tmp_path, {key: "tcp://0.0.0.0:0"})),
    ):
        pass
    waived = write_bench(sim, tmp_path, {key: "tcp://0.0.0.0:0", "insecure": True})
    with running(waived) as (_, client):
        assert next(client.events(readings=True)).kind


def test_curve_admits_only_keys_that_are_allowed_now(sim, tmp_path):
    server, _ = create_keys(tmp_path / "daemon")
    public, secret = create_keys(tmp_path / "allowed" / "ada")
    _, stranger = create_keys(tmp_path / "stranger")
    keys = {"secret_key": "daemon.key_secret", "allowed_keys": "allowed"}
    bench = write_bench(sim, tmp_path, keys | {"endpoint": "tcp://0.0.0.0:0"})

    def assert_refused(**options):
        with (
            Client(client.endpoint, timeout_s=30, **options) as other,
            pytest.raises(DaemonError, match="refused the connection"),
        ):
            other.status()

    with running(bench, server_key=server, secret_key=secret) as (_, client):
        assert next(client.events(readings=True)).kind
        assert_refused()
        assert_refused(server_key=server, secret_key=stranger)
        assert_refused(server_key=public, secret_key=secret)
        public.unlink()
        assert_refused(server_key=server, secret_key=secret)
